package mcsystem

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// unknown has the status that TS 24.379 16 gives for a group that cannot be resolved.
func unknown[ID ~string](id ID) mcxml.Verdict {
	return mcxml.Refusal(480, mcxml.WarnUnknownGroup).About(string(id))
}

// listedGroup returns a group of the fleet file, by its own ID, or nil.
func (s *System) listedGroup(id announce.GroupID) *group {
	if g := s.groups[id.Canonical()]; g != nil && !g.stub && g.key == id.Canonical() {
		return g
	}
	return nil
}

// checkNew makes all the checks on a regroup that is new here. others is as for [System.checkPolicy].
func (s *System) checkNew(r *Regroup, others []groupcfg.SystemName) mcxml.Verdict {
	if verdict := s.checkPolicy(r, others); !verdict.OK() {
		return verdict
	}
	return s.checkFree(r)
}

// checkPolicy holds a regroup against this system's fleet file. others are the systems that its groups must be open to.
func (s *System) checkPolicy(r *Regroup, others []groupcfg.SystemName) mcxml.Verdict {
	if verdict := s.checkTemplate(r, others); !verdict.OK() {
		return verdict
	}
	for _, id := range r.Groups {
		if verdict := s.checkGroup(r, id, others); !verdict.OK() {
			return verdict
		}
	}
	for _, id := range r.Users {
		if verdict := s.checkUser(r, id); !verdict.OK() {
			return verdict
		}
	}
	return mcxml.Acceptance()
}

// checkTemplate checks the preconfigured group that a regroup is made from.
func (s *System) checkTemplate(r *Regroup, others []groupcfg.SystemName) mcxml.Verdict {
	switch template := s.listedGroup(r.Template); {
	case template == nil && (s.owns(r) || r.proposed):
		return unknown(r.Template)
	case template == nil: // A partner's regroup is in force without it, and our clients only hear the alerts.
		return mcxml.Acceptance()
	case !template.Preconfigured || template.Disabled:
		return mcxml.Forbidden(mcxml.CauseNoTemplate, string(r.Template))
	case template.home == "":
		return s.checkOpen(r, template, others)
	}
	return mcxml.Acceptance()
}

// mustKnow reports whether a regroup's user or group has to be in this system's fleet file, because it is no partner's.
// In a partner's regroup, an ID outside our own domains may be that of a third system.
func mustKnow[ID announce.UserID | announce.GroupID](s *System, r *Regroup, id ID) bool {
	return groupcfg.PartnerOf(s.fleet.System, id) == "" && (s.owns(r) || inOwnDomain(s, id))
}

// checkUser checks one user of a user regroup.
func (s *System) checkUser(r *Regroup, id announce.UserID) mcxml.Verdict {
	switch u := s.users[id.Canonical()]; {
	case u != nil && !s.owns(r) && !s.partners[r.owner()].MayRegroupUsers:
		return mcxml.Forbidden(mcxml.CauseMayNotRegroup, string(r.owner()), string(s.name()))
	case u == nil && r.proposed && mustKnow(s, r, id):
		verdict := mcxml.Forbidden(mcxml.CauseUnknownUser, string(id))
		verdict.Status = 480
		return verdict
	}
	return mcxml.Acceptance()
}

// checkGroup checks one group of a group regroup.
func (s *System) checkGroup(r *Regroup, id announce.GroupID, others []groupcfg.SystemName) mcxml.Verdict {
	g := s.listedGroup(id)
	if g == nil {
		// An alias is refused, because the group's alerts would not come under it.
		aliased := s.groups[id.Canonical()]
		if mustKnow(s, r, id) || (aliased != nil && !aliased.stub) {
			return unknown(id)
		}
		return mcxml.Acceptance()
	}
	switch {
	case g.Preconfigured:
		return mcxml.Forbidden(mcxml.CausePreconfigured, string(id))
	case g.Disabled:
		return mcxml.Refusal(403, mcxml.WarnGroupDisabled).About(string(id))
	case g.home == "":
		return s.checkOpen(r, g, others)
	case !s.owns(r) && g.home != r.owner():
		// The group is a third system's. Our entry for it must say that the owner may involve our users.
		return s.checkOpen(r, g, r.Systems[:1])
	default:
		return s.checkOpen(r, g, nil)
	}
}

// checkOpen requires a group to have the regroup's services, and to permit each of some systems in them.
func (s *System) checkOpen(r *Regroup, g *group, systems []groupcfg.SystemName) mcxml.Verdict {
	for _, service := range r.Services {
		if !slices.Contains(g.Services, service) {
			return mcxml.Forbidden(mcxml.CauseNoService, string(g.ID), service.String())
		}
	}
	for _, system := range systems {
		permit := g.Partner(system)
		barred := func(service groupcfg.Service) bool { return !permit.Permits(service) }
		if system != s.name() && (permit == nil || slices.ContainsFunc(r.Services, barred)) {
			return mcxml.Forbidden(mcxml.CauseGroupClosed, string(g.ID), string(system))
		}
	}
	return mcxml.Acceptance()
}

// checkFree requires the ID and the groups to be in no other regroup (TS 23.280 10.2.4A.2.1 step 3).
// Each group's home has the last word, so of two overlapping regroups at most one is made.
func (s *System) checkFree(r *Regroup) mcxml.Verdict {
	if s.idInUse(r) {
		return mcxml.Refusal(403, mcxml.WarnRegroupIDInUse)
	}
	owned := 0
	for _, key := range slices.Sorted(maps.Keys(s.regroups)) {
		other := s.regroups[key]
		if other.owner() == r.owner() {
			owned++
		}
		if verdict := s.checkApart(r, other); !verdict.OK() {
			return verdict
		}
	}
	if owned >= mcxml.MaxRegroups {
		return mcxml.Forbidden(mcxml.CauseLimit, "32 regroups")
	}
	return mcxml.Acceptance()
}

// idInUse reports whether a new regroup's ID is that of a regroup or a group. It may be that of its own template.
// A partner's regroup may also take the ID of a stub, which may hold the alerts of an earlier regroup.
func (s *System) idInUse(r *Regroup) bool {
	if s.regroups[r.key] != nil || slices.Contains(r.groups, r.key) {
		return true
	}
	g := s.groups[r.key]
	if g == nil || r.key == r.Template.Canonical() {
		return false
	}
	return s.owns(r) || !g.stub
}

// checkApart requires that neither of two regroups contains the other, and that they share no group.
// Of a partner's regroup, only our own groups are checked for that.
func (s *System) checkApart(r, other *Regroup) mcxml.Verdict {
	if slices.Contains(other.groups, r.key) {
		return mcxml.Refusal(403, mcxml.WarnRegroupIDInUse)
	}
	for i, id := range r.groups {
		shared := slices.Contains(other.groups, id) && (s.owns(r) || s.isOwnGroup(id))
		if id == other.key || shared {
			return mcxml.Refusal(403, mcxml.WarnRegrouped).About(string(r.Groups[i]))
		}
	}
	return mcxml.Acceptance()
}

// isOwnGroup reports whether a group is in the fleet file, and this system is its home.
func (s *System) isOwnGroup(id announce.GroupID) bool {
	g := s.listedGroup(id)
	return g != nil && g.home == ""
}

// commonServices returns the services that all of a regroup's groups have here, and that our own permit to some systems.
func (s *System) commonServices(r *Regroup, systems []groupcfg.SystemName) []groupcfg.Service {
	services := []groupcfg.Service{groupcfg.MCPTT, groupcfg.MCVideo, groupcfg.MCData}
	for _, id := range append([]announce.GroupID{r.Template}, r.Groups...) {
		if g := s.listedGroup(id); g != nil {
			services = slices.DeleteFunc(services, func(service groupcfg.Service) bool {
				closed := func(system groupcfg.SystemName) bool {
					return system != s.name() && !g.Partner(system).Permits(service)
				}
				return !slices.Contains(g.Services, service) || (g.home == "" && slices.ContainsFunc(systems, closed))
			})
		}
	}
	return services
}

// memberSet holds users' IDs as they are written, by their canonical form.
type memberSet map[announce.UserID]announce.UserID

// affiliatedMembers returns the users whom this system knows to be in a regroup:
// those who are affiliated to one of its groups, and those of its users who have logged on.
func (s *System) affiliatedMembers(r *Regroup) memberSet {
	members := make(memberSet)
	add := func(g *group) {
		for c := range g.affiliated {
			members[c.Key.User] = s.users[c.Key.User].ID
		}
		for _, guests := range g.guests {
			for user := range guests {
				members[user] = user
			}
		}
	}
	for _, id := range r.groups {
		add(cmp.Or(s.groups[id], &group{}))
	}
	for id := range r.users {
		if u := s.users[id]; u != nil && len(u.clients) > 0 {
			members[id] = u.ID
		}
	}
	return members
}

// checkRequired requires the members to include each user of ours whom the preconfigured group marks as required.
func (s *System) checkRequired(r *Regroup, members memberSet) mcxml.Verdict {
	for _, member := range s.listedGroup(r.Template).Members {
		if key := member.ID.Canonical(); member.Required && s.users[key] != nil && members[key] == "" {
			return mcxml.Forbidden(mcxml.CauseRequiredAbsent, string(member.ID))
		}
	}
	return mcxml.Acceptance()
}

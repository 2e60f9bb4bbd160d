package mcsystem

import (
	"cmp"
	"fmt"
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

// checkPolicy holds a regroup against this system's fleet file. others are the systems that its groups must be open to.
func (s *System) checkPolicy(r *Regroup, others []groupcfg.SystemName) mcxml.Verdict {
	own := r.owner() == s.name()
	switch template := s.listedGroup(r.Template); {
	case template == nil && (own || r.proposed): // Otherwise its clients here only hear the alerts.
		return unknown(r.Template)
	case template != nil && (!template.Preconfigured || template.Disabled):
		return forbidden(string(r.Template) + " not being an enabled preconfigured group")
	case template != nil && template.home == "":
		if verdict := s.checkOpen(r, template, others); !verdict.OK() {
			return verdict
		}
	}
	for _, id := range r.Groups {
		if verdict := s.checkGroup(r, id, others); !verdict.OK() {
			return verdict
		}
	}
	for _, id := range r.Users {
		switch u := s.users[id.Canonical()]; {
		case u != nil && !own && !s.partners[r.owner()].MayRegroupUsers:
			return forbidden(fmt.Sprint(r.owner(), " not being authorised to regroup the users of ", s.name()))
		case u == nil && r.proposed && s.systemOf(id) == "" && (own || s.domains[groupcfg.Domain(string(id))]):
			return mcxml.Verdict{Status: 480, Warning: mcxml.WarnNotAllowed, Text: "function not allowed due to an unknown user: " + string(id)}
		}
	}
	return mcxml.Acceptance()
}

func (s *System) checkGroup(r *Regroup, id announce.GroupID, others []groupcfg.SystemName) mcxml.Verdict {
	own := r.owner() == s.name()
	switch g := s.listedGroup(id); {
	case g == nil && groupcfg.PartnerOf(s.fleet.System, id) == "" && (own || s.domains[groupcfg.Domain(string(id))]):
		return unknown(id)
	case g == nil && s.groups[id.Canonical()] != nil && !s.groups[id.Canonical()].stub: // an alias, which its alerts would not come under
		return unknown(id)
	case g == nil:
		return mcxml.Acceptance()
	case g.Preconfigured:
		return forbidden(string(id) + " being a preconfigured group")
	case g.Disabled:
		return mcxml.Refusal(403, mcxml.WarnGroupDisabled).About(string(id))
	case g.home == "":
		return s.checkOpen(r, g, others)
	case !own && g.home != r.owner(): // A third system's: our entry must say that the owner may involve our users.
		return s.checkOpen(r, g, r.Systems[:1])
	default:
		return s.checkOpen(r, g, nil)
	}
}

// checkOpen requires a group to have the regroup's services, and to permit each of some systems in them.
func (s *System) checkOpen(r *Regroup, g *group, systems []groupcfg.SystemName) mcxml.Verdict {
	if i := slices.IndexFunc(r.Services, func(service groupcfg.Service) bool { return !slices.Contains(g.Services, service) }); i >= 0 {
		return forbidden(fmt.Sprint(g.ID, " not having the service ", r.Services[i]))
	}
	for _, system := range systems {
		permit := g.Partner(system)
		if system != s.name() && (permit == nil || slices.ContainsFunc(r.Services, func(service groupcfg.Service) bool { return !permit.Permits(service) })) {
			return forbidden(fmt.Sprint(g.ID, " not being open to the partner system ", system))
		}
	}
	return mcxml.Acceptance()
}

// checkFree requires the ID and the groups to be in no other regroup (TS 23.280 10.2.4A.2.1 step 3).
// Each group's home has the last word, so of two overlapping regroups at most one is made.
func (s *System) checkFree(r *Regroup) mcxml.Verdict {
	own, owned := r.owner() == s.name(), 0
	if g := s.groups[r.key]; s.regroups[r.key] != nil || slices.Contains(r.groups, r.key) || (g != nil && r.key != r.Template.Canonical() && (own || !g.stub)) {
		return mcxml.Refusal(403, mcxml.WarnRegroupIDInUse)
	}
	for _, key := range slices.Sorted(maps.Keys(s.regroups)) {
		other := s.regroups[key]
		if other.owner() == r.owner() {
			owned++
		}
		if slices.Contains(other.groups, r.key) {
			return mcxml.Refusal(403, mcxml.WarnRegroupIDInUse)
		}
		for i, id := range r.groups {
			if g := s.listedGroup(id); id == key || (slices.Contains(other.groups, id) && (own || (g != nil && g.home == ""))) {
				return mcxml.Refusal(403, mcxml.WarnRegrouped).About(string(r.Groups[i]))
			}
		}
	}
	if owned >= mcxml.MaxRegroups {
		return forbidden("the limit of 32 regroups")
	}
	return mcxml.Acceptance()
}

// commonServices narrows some services to those that the regroup's groups have here, and permit to some systems.
func (s *System) commonServices(r *Regroup, services []groupcfg.Service, systems []groupcfg.SystemName) []groupcfg.Service {
	for _, id := range append([]announce.GroupID{r.Template}, r.Groups...) {
		if g := s.listedGroup(id); g != nil {
			services = slices.DeleteFunc(slices.Clone(services), func(service groupcfg.Service) bool {
				closed := func(system groupcfg.SystemName) bool {
					return system != s.name() && !g.Partner(system).Permits(service)
				}
				return !slices.Contains(g.Services, service) || (g.home == "" && slices.ContainsFunc(systems, closed))
			})
		}
	}
	return services
}

func allServices() []groupcfg.Service {
	return []groupcfg.Service{groupcfg.MCPTT, groupcfg.MCVideo, groupcfg.MCData}
}

// affiliatedMembers returns, by canonical ID, those whom this system knows to be affiliated to the regroup's groups, or of its users, logged on.
func (s *System) affiliatedMembers(r *Regroup) map[announce.UserID]announce.UserID {
	members := make(map[announce.UserID]announce.UserID)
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

// checkRequired requires those of our own users whom the preconfigured group marks so.
func (s *System) checkRequired(r *Regroup, members map[announce.UserID]announce.UserID) mcxml.Verdict {
	for _, member := range s.listedGroup(r.Template).Members {
		if key := member.ID.Canonical(); member.Required && s.users[key] != nil && members[key] == "" {
			return forbidden("too few affiliated members: the required " + string(member.ID) + " is not")
		}
	}
	return mcxml.Acceptance()
}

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

// This file makes and cancels a regroup at its owner (TS 23.280 10.2.4A, 10.15.3.3).
// The partners that it needs are first only asked, so that a rejection leaves nothing half made.

// reporter is called once with the result of a regroup or its cancel, which says who has not acknowledged it.
type reporter func(mcxml.RegroupResult)

// requestRegroup takes a user's request to make or cancel a regroup. The result follows the verdict in a MESSAGE.
func (s *System) requestRegroup(u *user, c *Client, request mcxml.Regroup, reply Reply) {
	report := func(result mcxml.RegroupResult) {
		if requester := s.Client(c.Key); requester != nil {
			s.deliver(requester, extension(mcxml.Extension{RegroupResult: &result}), nil)
		}
	}
	switch err := request.Validate(); {
	case request.Remove:
		reply(s.removeRegroup(u, request.ID, report))
	case !u.Rights.Has(groupcfg.RightRegroup):
		reply(mcxml.Refusal(403, mcxml.WarnMayNotRegroup))
	case err != nil:
		reply(mcxml.Refusal(403, mcxml.WarnInvalidCombination).About(err.Error()))
	default:
		s.propose(s.draft(u, request), reply, report)
	}
}

// draft takes from a request only what is the requester's to say, with each group under its own ID.
func (s *System) draft(u *user, request mcxml.Regroup) *Regroup {
	resolve := func(id announce.GroupID) announce.GroupID {
		if g := s.groups[id.Canonical()]; g != nil {
			return g.ID
		}
		return id
	}
	r := &Regroup{proposed: true, Regroup: mcxml.Regroup{
		ID:        resolve(request.ID),
		Template:  resolve(request.Template),
		Users:     request.Users,
		Requester: u.ID,
		Broadcast: request.Broadcast,
		Services:  slices.Compact(slices.Sorted(slices.Values(request.Services))),
	}}
	for _, id := range request.Groups {
		id = resolve(id)
		r.Groups = append(without(r.Groups, id), id)
		r.Needed = append(r.Needed, groupcfg.PartnerOf(s.fleet.System, id))
	}
	for _, id := range request.Users {
		r.Needed = append(r.Needed, s.systemOf(id))
	}
	r.Needed = append(r.Needed, groupcfg.PartnerOf(s.fleet.System, r.ID)) // Only the ID's home knows whether it is free.
	r.Needed = without(slices.Compact(slices.Sorted(slices.Values(r.Needed))), "")
	r.Systems = append([]groupcfg.SystemName{s.name()}, r.Needed...)
	r.index()
	return r
}

// survey is what the systems that a regroup needs have said that it would have.
type survey struct {
	members  memberSet
	services []groupcfg.Service
}

// propose asks each partner that a regroup needs. If all agree it makes the regroup, and otherwise withdraws it.
func (s *System) propose(r *Regroup, reply Reply, report reporter) {
	if verdict := s.checkNew(r, r.Needed); !verdict.OK() {
		reply(verdict)
		return
	}
	s.regroups[r.key] = r
	found := &survey{members: s.affiliatedMembers(r), services: s.commonServices(r, r.Needed)}
	answers := gather(func(verdict mcxml.Verdict) {
		if verdict.OK() {
			verdict = s.complete(r, found.members, found.services)
		}
		reply(verdict)
		if verdict.OK() {
			s.commit(r, report)
			return
		}
		delete(s.regroups, r.key)
		for _, system := range r.Needed {
			s.ask(system, removal(r), nil)
		}
	})
	for _, system := range r.Needed {
		s.proposeTo(system, r, found, answers.add())
	}
	answers.close()
}

// proposeTo asks one partner, and adds what it says to the survey. then gets its verdict, with its name in a refusal.
func (s *System) proposeTo(system groupcfg.SystemName, r *Regroup, found *survey, then Reply) {
	proposal := r.Regroup
	proposal.Proposal = true
	s.ask(system, mcxml.Body{Regroups: []mcxml.Regroup{proposal}}, func(verdict mcxml.Verdict) {
		for _, theirs := range verdict.Regroups {
			lacking := func(service groupcfg.Service) bool { return !slices.Contains(theirs.Services, service) }
			found.services = slices.DeleteFunc(found.services, lacking)
			for _, user := range theirs.Members {
				if !inOwnDomain(s, user) {
					found.members[user.Canonical()] = user
				}
			}
		}
		verdict.Body = mcxml.Body{}
		if !verdict.OK() && verdict.Status != mcxml.StatusPartnerDown {
			verdict.Warning = cmp.Or(verdict.Warning, mcxml.WarnNotAllowed)
			verdict = verdict.SaidBy(string(system))
		}
		then(verdict)
	})
}

// complete makes the checks that need the partners' answers, and fills in what they said.
func (s *System) complete(r *Regroup, members memberSet, services []groupcfg.Service) mcxml.Verdict {
	if verdict := s.checkPolicy(r, r.Needed); !verdict.OK() { // The fleet may have been reloaded meanwhile.
		return verdict
	}
	template := s.listedGroup(r.Template)
	switch least := max(template.MinAffiliated, 1); {
	case len(members) < least:
		return mcxml.Forbidden(mcxml.CauseTooFewMembers, fmt.Sprint(len(members)), fmt.Sprint(least))
	case len(services) == 0:
		return mcxml.Forbidden(mcxml.CauseNoCommonService)
	}
	r.Broadcast = r.Broadcast || template.Broadcast
	if len(r.Services) == 0 {
		r.Services = services
	}
	r.Systems = s.systemsOf(r)
	r.Members = slices.Sorted(maps.Values(members))
	if len(members) >= groupcfg.MaxListedMembers || r.Validate() != nil {
		r.Members = nil // The list does not fit in a notice.
	}
	return s.checkRequired(r, members)
}

// systemsOf returns the systems that take part in a regroup of ours: this one, those that it needs, and each partner
// that all of our groups in it are open to. Such a partner may have users in those groups, but is not waited for.
func (s *System) systemsOf(r *Regroup) []groupcfg.SystemName {
	systems := append([]groupcfg.SystemName{s.name()}, r.Needed...)
	if !slices.ContainsFunc(r.Groups, s.isOwnGroup) {
		return systems
	}
	for _, system := range slices.Sorted(maps.Keys(s.partners)) {
		if !slices.Contains(systems, system) && s.checkPolicy(r, []groupcfg.SystemName{system}).OK() {
			systems = append(systems, system)
		}
	}
	return systems
}

// reviewSystems lets partners into this system's regroups, or puts them out, as the fleet file now has it.
// A partner that has refused a regroup is asked again.
func (s *System) reviewSystems() {
	for _, r := range s.inForce() {
		if s.owns(r) {
			s.setSystems(r, s.systemsOf(r))
		}
	}
}

// setSystems changes who takes part in a regroup of ours, and tells both those that leave and those that are in it.
func (s *System) setSystems(r *Regroup, systems []groupcfg.SystemName) {
	if slices.Equal(systems, r.Systems) {
		return
	}
	for _, system := range r.Systems {
		if !slices.Contains(systems, system) {
			s.ask(system, removal(r), nil)
		}
	}
	r.Systems = systems
	s.storeRegroup(r)
	for _, system := range systems[1:] {
		s.commitAt(system, r, nil)
	}
	s.spreadInto(r)
}

// commit puts a regroup of ours in force, here and at every partner that takes part.
func (s *System) commit(r *Regroup, report reporter) {
	s.install(r)
	s.storeRegroup(r)
	p := s.follow(r, false, ownerPatience, report)
	for _, system := range r.Systems[1:] {
		s.commitAt(system, r, s.await(p, r, system))
	}
	s.spreadInto(r)
}

// spreadInto passes on the alerts that were open before the regroup.
func (s *System) spreadInto(r *Regroup) {
	for _, p := range s.postings() {
		if p.Open() && slices.Contains(r.groups, p.group.key) {
			s.spread(p, nil)
		}
	}
}

// commitAt tells a partner that a regroup is in force. then may be nil.
func (s *System) commitAt(system groupcfg.SystemName, r *Regroup, then Reply) {
	s.ask(system, mcxml.Body{Regroups: []mcxml.Regroup{r.Regroup}}, func(verdict mcxml.Verdict) {
		if !verdict.OK() && verdict.Status != mcxml.StatusPartnerDown {
			s.partnerLeaves(system, r, verdict.String())
		}
		if then != nil {
			then(verdict)
		}
	})
}

// partnerLeaves takes out of a regroup a partner that refuses it, or no longer has it.
// If the regroup needs that partner, it ends.
func (s *System) partnerLeaves(system groupcfg.SystemName, r *Regroup, reason string) {
	if s.Regroup(r.key) != r || !slices.Contains(r.Systems, system) {
		return
	}
	if !slices.Contains(r.Needed, system) {
		s.setSystems(r, without(r.Systems, system))
		return
	}
	if p := s.procedureFor(r.key, false); p != nil {
		p.result.Undone = fmt.Sprintf("%s, says %s", reason, system)
		p.giveUp = s.now
	}
	s.dissolve(r, nil)
}

// removeRegroup decides a user's request to cancel a regroup.
func (s *System) removeRegroup(u *user, id announce.GroupID, report reporter) mcxml.Verdict {
	r := s.Regroup(id.Canonical())
	switch {
	case !u.Rights.Has(groupcfg.RightRegroup):
		return mcxml.Refusal(403, mcxml.WarnMayNotRemove)
	case r == nil:
		return mcxml.Refusal(403, mcxml.WarnUnknownGroup)
	case !s.owns(r):
		return mcxml.Refusal(403, mcxml.WarnMayNotRemove).About("it is " + string(r.owner()) + "'s")
	}
	// An alert on one of the regroup's groups has that group to live on. An alert on the regroup itself has no other.
	for _, alert := range s.groups[r.key].postings {
		if alert.Open() {
			return mcxml.Refusal(403, mcxml.WarnRegroupInEmergency).About(string(alert.User) + " has an alert open on it")
		}
	}
	s.dissolve(r, report)
	return mcxml.Acceptance()
}

// dissolve ends a regroup here and, at its owner, everywhere. report may be nil.
// The regroup's alerts stay open, and go on reaching all who were told of them.
func (s *System) dissolve(r *Regroup, report reporter) {
	patience := partnerPatience
	var others []groupcfg.SystemName
	if s.owns(r) {
		patience = ownerPatience
		others = r.Systems[1:]
	}
	p := s.follow(r, true, patience, report)
	maps.Copy(s.stirred, s.clientsOf(r))
	delete(s.regroups, r.key)
	s.storeRegroup(r)
	s.staleStubs = true
	for _, system := range others {
		s.ask(system, removal(r), s.await(p, r, system))
	}
}

func removal(r *Regroup) mcxml.Body {
	return mcxml.Body{Regroups: []mcxml.Regroup{{ID: r.ID, Remove: true}}}
}

// reviewRegroup ends a regroup that a new fleet no longer allows. If it is a partner's, that partner is told.
func (s *System) reviewRegroup(r *Regroup) {
	if s.stillAllows(r) {
		return
	}
	s.dissolve(r, nil)
	if !s.owns(r) {
		s.ask(r.owner(), removal(r), nil)
	}
}

func (s *System) stillAllows(r *Regroup) bool {
	others := r.Needed
	if !s.owns(r) {
		others = r.Systems[:1]
	}
	idTaken := !s.groups[r.key].stub && r.key != r.Template.Canonical()
	partnerGone := slices.ContainsFunc(others, func(system groupcfg.SystemName) bool { return s.partners[system] == nil })
	return !idTaken && !partnerGone && s.checkPolicy(r, others).OK()
}

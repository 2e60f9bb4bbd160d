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
		ID: resolve(request.ID), Template: resolve(request.Template), Users: request.Users, Requester: u.ID, Broadcast: request.Broadcast,
		Services: slices.Compact(slices.Sorted(slices.Values(request.Services))),
	}}
	for _, id := range request.Groups {
		r.Groups, r.Needed = append(without(r.Groups, resolve(id)), resolve(id)), append(r.Needed, groupcfg.PartnerOf(s.fleet.System, resolve(id)))
	}
	for _, id := range request.Users {
		r.Needed = append(r.Needed, s.systemOf(id))
	}
	r.Needed = append(r.Needed, groupcfg.PartnerOf(s.fleet.System, r.ID)) // Only the ID's home knows whether it is free.
	r.Needed = without(slices.Compact(slices.Sorted(slices.Values(r.Needed))), "")
	r.Systems = append([]groupcfg.SystemName{s.name()}, r.Needed...)
	return r.index()
}

func (s *System) propose(r *Regroup, reply Reply, report func(mcxml.RegroupResult)) {
	for _, verdict := range []mcxml.Verdict{s.checkPolicy(r, r.Needed), s.checkFree(r)} {
		if !verdict.OK() {
			reply(verdict)
			return
		}
	}
	s.regroups[r.key] = r
	proposal, members := r.Regroup, s.affiliatedMembers(r)
	proposal.Proposal = true
	services := s.commonServices(r, allServices(), r.Needed)
	answers := gather(func(verdict mcxml.Verdict) {
		if verdict.OK() {
			verdict = s.complete(r, members, services)
		}
		if reply(verdict); verdict.OK() {
			s.commit(r, report)
			return
		}
		delete(s.regroups, r.key)
		for _, system := range r.Needed {
			s.ask(system, removal(r), nil)
		}
	})
	for _, system := range r.Needed {
		answered := answers.add()
		s.ask(system, mcxml.Body{Regroups: []mcxml.Regroup{proposal}}, func(verdict mcxml.Verdict) {
			for _, theirs := range verdict.Regroups {
				services = slices.DeleteFunc(services, func(service groupcfg.Service) bool { return !slices.Contains(theirs.Services, service) })
				for _, user := range theirs.Members {
					if !s.domains[groupcfg.Domain(string(user))] {
						members[user.Canonical()] = user
					}
				}
			}
			if verdict.Body = (mcxml.Body{}); !verdict.OK() && verdict.Status != mcxml.StatusPartnerDown {
				verdict.Warning, verdict.Text = cmp.Or(verdict.Warning, mcxml.WarnNotAllowed), fmt.Sprintf("%s, says %s", verdict.Text, system)
			}
			answered(verdict)
		})
	}
	answers.close()
}

// complete makes the checks that need the partners' answers, and fills in what they said.
func (s *System) complete(r *Regroup, members map[announce.UserID]announce.UserID, services []groupcfg.Service) mcxml.Verdict {
	if verdict := s.checkPolicy(r, r.Needed); !verdict.OK() { // The fleet may have been reloaded meanwhile.
		return verdict
	}
	template := s.listedGroup(r.Template)
	switch least := max(template.MinAffiliated, 1); {
	case len(members) < least:
		return forbidden(fmt.Sprintf("too few affiliated members: %d, and it needs %d", len(members), least))
	case len(services) == 0:
		return forbidden("the groups having no service in common")
	}
	if r.Broadcast = r.Broadcast || template.Broadcast; len(r.Services) == 0 {
		r.Services = services
	}
	r.Systems = s.systemsOf(r)
	if r.Members = slices.Sorted(maps.Values(members)); len(members) >= groupcfg.MaxListedMembers || r.Validate() != nil {
		r.Members = nil
	}
	return s.checkRequired(r, members)
}

// systemsOf adds to those needed each partner that all of our groups in it are open to. Its users may be in them, but it is not waited for.
func (s *System) systemsOf(r *Regroup) []groupcfg.SystemName {
	systems := append([]groupcfg.SystemName{s.name()}, r.Needed...)
	ours := slices.ContainsFunc(r.Groups, func(id announce.GroupID) bool { return s.listedGroup(id) != nil && s.listedGroup(id).home == "" })
	for _, system := range slices.Sorted(maps.Keys(s.partners)) {
		if ours && !slices.Contains(systems, system) && s.checkPolicy(r, []groupcfg.SystemName{system}).OK() {
			systems = append(systems, system)
		}
	}
	return systems
}

// reviewSystems lets partners into this system's regroups, or puts them out, as the fleet file now has it. One that refused is asked again.
func (s *System) reviewSystems() {
	for _, r := range s.inForce() {
		if r.owner() == s.name() {
			s.setSystems(r, s.systemsOf(r))
		}
	}
}

func (s *System) setSystems(r *Regroup, systems []groupcfg.SystemName) {
	if slices.Equal(systems, r.Systems) {
		return
	}
	for _, system := range r.Systems {
		if !slices.Contains(systems, system) {
			s.ask(system, removal(r), nil)
		}
	}
	r.Systems, s.effects.Regroups = systems, append(s.effects.Regroups, r.key)
	for _, system := range systems[1:] {
		s.commitAt(system, r, nil)
	}
	s.spreadInto(r)
}

func (s *System) commit(r *Regroup, report func(mcxml.RegroupResult)) {
	s.install(r)
	s.effects.Regroups = append(s.effects.Regroups, r.key)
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

// partnerLeaves ends a regroup if a partner that it needs will not, or no longer, have it.
func (s *System) partnerLeaves(system groupcfg.SystemName, r *Regroup, reason string) {
	switch {
	case s.Regroup(r.key) != r || !slices.Contains(r.Systems, system):
	case slices.Contains(r.Needed, system):
		if p := s.procedureFor(r.key, false); p != nil {
			p.result.Undone, p.giveUp = fmt.Sprintf("%s, says %s", reason, system), s.now
		}
		s.dissolve(r, nil)
	default:
		s.setSystems(r, without(r.Systems, system))
	}
}

func (s *System) removeRegroup(u *user, id announce.GroupID, report func(mcxml.RegroupResult)) mcxml.Verdict {
	switch r := s.Regroup(id.Canonical()); {
	case !u.Rights.Has(groupcfg.RightRegroup):
		return mcxml.Refusal(403, mcxml.WarnMayNotRemove)
	case r == nil:
		return mcxml.Refusal(403, mcxml.WarnUnknownGroup)
	case r.owner() != s.name():
		return mcxml.Refusal(403, mcxml.WarnMayNotRemove).About("it is " + string(r.owner()) + "'s")
	default:
		// An alert on one of its groups has that group to live on. One on the regroup itself has no other.
		for _, alert := range s.groups[r.key].postings {
			if alert.Open() {
				return mcxml.Refusal(403, mcxml.WarnRegroupInEmergency).About(string(alert.User) + " has an alert open on it")
			}
		}
		s.dissolve(r, report)
		return mcxml.Acceptance()
	}
}

// dissolve ends a regroup here and, at its owner, everywhere. report may be nil. Its alerts stay, with all who were told of them.
func (s *System) dissolve(r *Regroup, report func(mcxml.RegroupResult)) {
	patience, others := partnerPatience, []groupcfg.SystemName(nil)
	if r.owner() == s.name() {
		patience, others = ownerPatience, r.Systems[1:]
	}
	p := s.follow(r, true, patience, report)
	maps.Copy(s.stirred, s.clientsOf(r))
	delete(s.regroups, r.key)
	s.effects.Regroups = append(s.effects.Regroups, r.key)
	s.staleStubs = true
	for _, system := range others {
		s.ask(system, removal(r), s.await(p, r, system))
	}
}

func removal(r *Regroup) mcxml.Body {
	return mcxml.Body{Regroups: []mcxml.Regroup{{ID: r.ID, Remove: true}}}
}

// reviewRegroup ends a regroup that a new fleet no longer allows.
func (s *System) reviewRegroup(r *Regroup) {
	own, others := r.owner() == s.name(), r.Needed
	if !own {
		others = r.Systems[:1]
	}
	idTaken := !s.groups[r.key].stub && r.key != r.Template.Canonical()
	if idTaken || slices.ContainsFunc(others, func(system groupcfg.SystemName) bool { return s.partners[system] == nil }) || !s.checkPolicy(r, others).OK() {
		if s.dissolve(r, nil); !own {
			s.ask(r.owner(), removal(r), nil)
		}
	}
}

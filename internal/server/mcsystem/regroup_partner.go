package mcsystem

import (
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// proposalLife frees the groups of a proposal whose owner has died. If it commits after all, they are checked again.
const proposalLife = 10 * time.Second

// partnerRegroup takes part in a partner's regroup (TS 23.280 10.15.3.3).
func (s *System) partnerRegroup(p *partner, request mcxml.Regroup) mcxml.Verdict {
	held := s.regroups[request.ID.Canonical()]
	report := func(result mcxml.RegroupResult) {
		s.ask(p.Name, extension(mcxml.Extension{RegroupResult: &result}), nil)
	}
	if request.Remove {
		s.partnerRemoves(p, request, held, report)
		return mcxml.Acceptance()
	}
	if request.Validate() != nil || len(request.Systems) == 0 {
		return mcxml.Refusal(403, mcxml.WarnInvalidCombination)
	}
	r := (&Regroup{Regroup: request, proposed: request.Proposal}).index()
	if r.Proposal = false; r.owner() != p.Name || s.systemOf(r.Requester) != p.Name {
		return notItsUser()
	}
	switch {
	case held == nil || held.owner() != p.Name:
	case held.proposed:
		delete(s.regroups, held.key)
	case !r.proposed && held.Same(&r.Regroup):
		delete(p.doubtedRegroups, r.key)
		held.Systems, s.effects.Regroups = r.Systems, append(s.effects.Regroups, r.key)
		return mcxml.Acceptance()
	default: // Its cancel was lost, and the ID is in use again.
		s.dissolve(held, nil)
	}
	others := r.Systems[:1]
	if r.proposed {
		others = r.Systems
	}
	for _, verdict := range []mcxml.Verdict{s.checkPolicy(r, others), s.checkFree(r)} {
		if !verdict.OK() {
			return verdict
		}
	}
	if r.proposed {
		return s.reserve(r)
	}
	delete(p.doubtedRegroups, r.key)
	s.install(r)
	s.effects.Regroups = append(s.effects.Regroups, r.key)
	s.follow(r, false, partnerPatience, report)
	s.spreadInto(r)
	return mcxml.Acceptance()
}

// reserve answers a proposal with the members and the services that it would have here.
func (s *System) reserve(r *Regroup) mcxml.Verdict {
	members := s.affiliatedMembers(r)
	verdict := s.checkRequired(r, members)
	if verdict.OK() {
		listed := slices.Sorted(maps.Values(members))
		verdict.Regroups = []mcxml.Regroup{{
			ID: r.ID, Template: r.Template, Services: s.commonServices(r, allServices(), r.Systems), Members: listed[:min(len(listed), groupcfg.MaxListedMembers)],
		}}
		r.lapses, s.regroups[r.key] = s.now.Add(proposalLife), r
	}
	return verdict
}

// partnerRemoves is the owner's cancel, or else another system's word that it takes part no longer.
func (s *System) partnerRemoves(p *partner, request mcxml.Regroup, held *Regroup, report func(mcxml.RegroupResult)) {
	switch {
	case held == nil:
		report(mcxml.RegroupResult{ID: request.ID, Removed: true})
	case held.owner() == p.Name && held.proposed:
		delete(s.regroups, held.key)
	case held.owner() == p.Name:
		s.dissolve(held, report)
	case held.owner() == s.name():
		s.partnerLeaves(p.Name, held, "it no longer takes part")
	}
}

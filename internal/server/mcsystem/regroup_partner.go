package mcsystem

import (
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// proposalLife is how long a partner's proposal keeps its groups, in case its owner has died.
// If the owner commits it later after all, the groups are checked again.
const proposalLife = 10 * time.Second

// partnerRegroup takes a partner's proposal, commitment or cancel of a regroup (TS 23.280 10.15.3.3).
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
	r := &Regroup{Regroup: request, proposed: request.Proposal}
	r.Proposal = false
	r.index()
	if r.owner() != p.Name || s.systemOf(r.Requester) != p.Name {
		return notItsUser()
	}
	if held != nil && held.owner() == p.Name {
		switch {
		case held.proposed:
			delete(s.regroups, held.key)
		case !r.proposed && held.Same(&r.Regroup): // The owner repeats the regroup, perhaps with other systems.
			delete(p.doubtedRegroups, r.key)
			held.Systems = r.Systems
			s.storeRegroup(held)
			return mcxml.Acceptance()
		default: // The cancel of the regroup that we hold was lost, and its ID is in use again.
			s.dissolve(held, nil)
		}
	}
	if r.proposed {
		return s.reserve(r)
	}
	return s.takePart(p, r, report)
}

// takePart puts a partner's regroup in force here, if it passes the checks.
func (s *System) takePart(owner *partner, r *Regroup, report reporter) mcxml.Verdict {
	if verdict := s.checkNew(r, r.Systems[:1]); !verdict.OK() {
		return verdict
	}
	delete(owner.doubtedRegroups, r.key)
	s.install(r)
	s.storeRegroup(r)
	s.follow(r, false, partnerPatience, report)
	s.spreadInto(r)
	return mcxml.Acceptance()
}

// reserve checks a proposal, keeps its ID and groups free, and answers with the members and services it would have here.
func (s *System) reserve(r *Regroup) mcxml.Verdict {
	if verdict := s.checkNew(r, r.Systems); !verdict.OK() {
		return verdict
	}
	members := s.affiliatedMembers(r)
	if verdict := s.checkRequired(r, members); !verdict.OK() {
		return verdict
	}
	listed := slices.Sorted(maps.Values(members))
	verdict := mcxml.Acceptance()
	verdict.Regroups = []mcxml.Regroup{{
		ID:       r.ID,
		Template: r.Template,
		Services: s.commonServices(r, r.Systems),
		Members:  listed[:min(len(listed), groupcfg.MaxListedMembers)],
	}}
	r.lapses = s.now.Add(proposalLife)
	s.regroups[r.key] = r
	return verdict
}

// partnerRemoves takes the owner's cancel, or else another system's word that it takes part no longer.
func (s *System) partnerRemoves(p *partner, request mcxml.Regroup, held *Regroup, report reporter) {
	switch {
	case held == nil:
		report(mcxml.RegroupResult{ID: request.ID, Removed: true})
	case held.owner() == p.Name && held.proposed:
		delete(s.regroups, held.key)
	case held.owner() == p.Name:
		s.dissolve(held, report)
	case s.owns(held):
		s.partnerLeaves(p.Name, held, "it no longer takes part")
	}
}

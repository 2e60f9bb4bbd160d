package mcsystem

import (
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// A system waits this long for its clients to acknowledge a regroup.
// A partner waits less than the owner, so that its result still reaches the owner in time.
const (
	partnerPatience = 2 * time.Second
	ownerPatience   = 3 * time.Second
)

// procedure gathers the acknowledgements of a regroup, or of its cancel, for the response (TS 23.280 10.2.4A.2.1 step 9).
type procedure struct {
	key    announce.GroupID
	result mcxml.RegroupResult
	// silent holds the members none of whose clients has answered.
	silent memberSet
	// awaited holds the clients that may still answer, and partners the systems whose result is still to come.
	awaited  map[ClientKey]bool
	partners map[groupcfg.SystemName]bool
	giveUp   time.Time
	report   reporter
}

// follow starts a procedure, which has no effect if report is nil.
func (s *System) follow(r *Regroup, removal bool, patience time.Duration, report reporter) *procedure {
	p := &procedure{
		key:      r.key,
		result:   mcxml.RegroupResult{ID: r.ID, Removed: removal},
		silent:   make(memberSet),
		awaited:  make(map[ClientKey]bool),
		partners: make(map[groupcfg.SystemName]bool),
		giveUp:   s.now.Add(patience),
		report:   report,
	}
	if report == nil {
		return p
	}
	for id := range r.users {
		if u := s.users[id]; u != nil && !removal {
			p.silent[id] = u.ID
		}
	}
	for c := range s.clientsOf(r) {
		u := s.users[c.Key.User]
		if c.Regroups[r.key] || !removal {
			p.silent[u.key] = u.ID
			if c.online && u.member[r.Template.Canonical()] {
				p.awaited[c.Key] = true
			}
		}
	}
	s.procedures = append(s.procedures, p)
	return p
}

// await has a procedure wait for a partner's result. It returns the reply for the request to that partner,
// which ends the wait if the request fails. For a partner with nobody in the regroup it does nothing, and returns nil.
func (s *System) await(p *procedure, r *Regroup, system groupcfg.SystemName) Reply {
	hasGuests := func(id announce.GroupID) bool { return s.groups[id].guests[system] != nil }
	if !slices.Contains(r.Needed, system) && !slices.ContainsFunc(r.groups, hasGuests) {
		return nil
	}
	p.partners[system] = true
	return func(verdict mcxml.Verdict) {
		if !verdict.OK() && p.partners[system] {
			delete(p.partners, system)
			p.result.Unreachable = append(p.result.Unreachable, system)
		}
	}
}

// procedureFor returns the latest procedure under way for a regroup or for its cancel, or nil.
func (s *System) procedureFor(key announce.GroupID, removal bool) *procedure {
	for _, p := range slices.Backward(s.procedures) {
		if p.key == key && p.result.Removed == removal {
			return p
		}
	}
	return nil
}

// partnerConcluded adds a partner's result to the procedure that waits for it. A partner names only its own users.
func (s *System) partnerConcluded(system groupcfg.SystemName, result mcxml.RegroupResult) {
	p := s.procedureFor(result.ID.Canonical(), result.Removed)
	if p == nil || !p.partners[system] {
		return
	}
	delete(p.partners, system)
	p.result.More += result.More
	for _, user := range result.Unacknowledged {
		if s.systemOf(user) == system && len(user) <= groupcfg.MaxText {
			p.silent[user.Canonical()] = user
		}
	}
}

// conclude reports each procedure that has nothing left to wait for, or no time.
func (s *System) conclude() {
	s.procedures = slices.DeleteFunc(s.procedures, func(p *procedure) bool {
		if len(p.awaited)+len(p.partners) > 0 && !deadline.Due(p.giveUp, s.now) {
			return false
		}
		silent := slices.Sorted(maps.Values(p.silent))
		p.result.Unacknowledged = silent[:min(len(silent), groupcfg.MaxListedMembers)]
		p.result.More += len(silent) - len(p.result.Unacknowledged)
		p.result.Unreachable = slices.AppendSeq(p.result.Unreachable, maps.Keys(p.partners))
		slices.Sort(p.result.Unreachable)
		clear(p.partners)
		p.report(p.result)
		return true
	})
}

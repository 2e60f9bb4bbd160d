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

// How long acknowledgements are waited for. A partner's result must still reach the owner in time.
const partnerPatience, ownerPatience = 2 * time.Second, 3 * time.Second

// procedure gathers the acknowledgements of a regroup, or of its cancel, for the response (TS 23.280 10.2.4A.2.1 step 9).
type procedure struct {
	key    announce.GroupID
	result mcxml.RegroupResult
	// silent holds, by canonical ID, the members none of whose clients has answered, and awaited the clients that still may.
	silent   map[announce.UserID]announce.UserID
	awaited  map[ClientKey]bool
	partners map[groupcfg.SystemName]bool
	giveUp   time.Time
	report   func(mcxml.RegroupResult)
}

// follow starts a procedure, which has no effect if report is nil.
func (s *System) follow(r *Regroup, removal bool, patience time.Duration, report func(mcxml.RegroupResult)) *procedure {
	p := &procedure{
		key: r.key, result: mcxml.RegroupResult{ID: r.ID, Removed: removal}, giveUp: s.now.Add(patience), report: report,
		silent: make(map[announce.UserID]announce.UserID), awaited: make(map[ClientKey]bool), partners: make(map[groupcfg.SystemName]bool),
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

// await expects a partner's result, unless its verdict shows that none will come. It returns nil for one with nobody in the regroup.
func (s *System) await(p *procedure, r *Regroup, system groupcfg.SystemName) Reply {
	if !slices.Contains(r.Needed, system) && !slices.ContainsFunc(r.groups, func(id announce.GroupID) bool { return s.groups[id].guests[system] != nil }) {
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

func (s *System) procedureFor(key announce.GroupID, removal bool) *procedure {
	for _, p := range slices.Backward(s.procedures) {
		if p.key == key && p.result.Removed == removal {
			return p
		}
	}
	return nil
}

func (s *System) partnerConcluded(system groupcfg.SystemName, result mcxml.RegroupResult) {
	if p := s.procedureFor(result.ID.Canonical(), result.Removed); p != nil && p.partners[system] {
		delete(p.partners, system)
		p.result.More += result.More
		for _, user := range result.Unacknowledged {
			if s.systemOf(user) == system && len(user) <= groupcfg.MaxText {
				p.silent[user.Canonical()] = user
			}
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
		p.result.Unreachable = slices.Sorted(slices.Values(slices.AppendSeq(p.result.Unreachable, maps.Keys(p.partners))))
		clear(p.partners)
		p.report(p.result)
		return true
	})
}

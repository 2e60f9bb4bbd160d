package mcsystem

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// A system says to each partner what it alone decides: its users' groups and alerts, and its own regroups.
// Whenever the link comes up it says all of that again, which is how the two agree after any failure.

// PartnerRequest is for the caller to send, in order, and to answer with [System.PartnerAnswered].
type PartnerRequest struct {
	To   groupcfg.SystemName
	ID   uint64
	Body mcxml.Body
}

// partner is another MC system, and the state of our link to it.
type partner struct {
	groupcfg.PartnerSystem
	up bool
	// keepsRecords means that the partner has said in a verdict that it does, since the link came up.
	keepsRecords bool
	// awaiting holds, by request ID, what to call with each verdict that is still to come.
	awaiting map[uint64]Reply
	// While the partner says everything again, these hold what it has not yet repeated.
	doubtedGuests   map[announce.UserID]bool
	doubtedRegroups map[announce.GroupID]bool
}

func unreachable(system groupcfg.SystemName) mcxml.Verdict {
	verdict := mcxml.Forbidden(mcxml.CausePartnerDown, string(system))
	verdict.Status = mcxml.StatusPartnerDown
	return verdict
}

func (s *System) name() groupcfg.SystemName { return s.fleet.System.Name }

// systemOf returns the partner whose user this is, or "" for a user of ours or of no known system.
func (s *System) systemOf(user announce.UserID) groupcfg.SystemName {
	return groupcfg.PartnerOf(s.fleet.System, user)
}

func (s *System) reachable(system groupcfg.SystemName) bool {
	return s.partners[system] != nil && s.partners[system].up
}

// ask calls then with the partner's verdict, at once if the link is down. then may be nil.
func (s *System) ask(system groupcfg.SystemName, body mcxml.Body, then Reply) {
	if then == nil {
		then = func(mcxml.Verdict) {}
	}
	if !s.reachable(system) {
		then(unreachable(system))
		return
	}
	s.serial++
	s.partners[system].awaiting[s.serial] = then
	s.effects.Requests = append(s.effects.Requests, PartnerRequest{system, s.serial, body})
}

// PartnerAnswered gives the verdict on a [PartnerRequest]. It ignores a request that has ended already.
func (s *System) PartnerAnswered(now time.Time, system groupcfg.SystemName, id uint64, verdict mcxml.Verdict) {
	p := s.partners[system]
	if p == nil || p.awaiting[id] == nil {
		return
	}
	then := p.awaiting[id]
	delete(p.awaiting, id)
	s.now = now
	if verdict.Info != nil && verdict.Info.Abilities.Records {
		p.keepsRecords = true
	}
	then(verdict)
}

// PartnerDown reports that the link to a partner has failed. Nothing that either side holds ends with it.
func (s *System) PartnerDown(now time.Time, system groupcfg.SystemName) {
	if p := s.partners[system]; p != nil {
		p.up = false
		p.keepsRecords = false
		for _, id := range slices.Sorted(maps.Keys(p.awaiting)) {
			s.PartnerAnswered(now, system, id, unreachable(system))
		}
	}
}

// PartnerUp reports a new link to a partner, which is then told everything again.
func (s *System) PartnerUp(now time.Time, system groupcfg.SystemName) {
	s.now = now
	s.partners[system].up = true
	s.ask(system, extension(mcxml.Extension{Resync: mcxml.True}), nil)
	s.reviewSystems()
	for _, r := range s.inForce() {
		if s.owns(r) && slices.Contains(r.Systems, system) {
			s.commitAt(system, r, nil)
		}
	}
	for _, p := range s.postings() { // The alerts come before what may be thousands of affiliations.
		s.tellPartner(p, system, nil)
		if p.From == system {
			s.reportAgain(p.Alert)
		}
	}
	s.repeatAffiliations(system)
	s.ask(system, extension(mcxml.Extension{Resync: mcxml.False}), nil)
}

func extension(x mcxml.Extension) mcxml.Body { return mcxml.Body{Info: &mcxml.Info{Extension: x}} }

// HandlePartner decides a request from a partner whose certificate the caller has checked.
func (s *System) HandlePartner(now time.Time, from groupcfg.SystemName, body mcxml.Body) mcxml.Verdict {
	s.now = now
	info := cmp.Or(body.Info, &mcxml.Info{})
	switch p := s.partners[from]; {
	case p == nil:
		return mcxml.Forbidden(mcxml.CauseNoPartner)
	case body.Presence != nil:
		return s.partnerPresence(p, body.Presence)
	case len(body.Regroups) == 1:
		return s.partnerRegroup(p, body.Regroups[0])
	case info.Relayed != nil:
		return s.partnerAnswers(p, info)
	case info.RegroupResult != nil:
		s.partnerConcluded(from, *info.RegroupResult)
	case info.Resync == mcxml.True:
		s.beginResync(p)
		return s.saying()
	case info.Resync == mcxml.False:
		s.endResync(p)
		return s.saying()
	case info.AlertReceived != mcxml.Absent:
		return s.partnerAcknowledges(p, info)
	case info.Alert == mcxml.True:
		return s.partnerRaises(p, info, body.Location)
	case info.Alert == mcxml.False:
		return s.partnerCancels(p, info)
	default:
		return mcxml.Verdict{Status: 400}
	}
	return mcxml.Acceptance()
}

// beginResync puts a partner's affiliations and regroups in doubt until it repeats them, and drops its proposals.
func (s *System) beginResync(p *partner) {
	p.doubtedGuests = make(map[announce.UserID]bool)
	p.doubtedRegroups = make(map[announce.GroupID]bool)
	for user := range s.guests {
		if s.systemOf(user) == p.Name {
			p.doubtedGuests[user] = true
		}
	}
	for key, r := range s.regroups {
		if r.owner() != p.Name {
			continue
		}
		if r.proposed {
			delete(s.regroups, key)
		} else {
			p.doubtedRegroups[key] = true
		}
	}
	// The partner may have taken a group from a user of ours while it could not say so.
	s.repeatAffiliations(p.Name)
}

// endResync drops the affiliations and regroups that a partner did not repeat. Its alerts stay: only a person ends one.
func (s *System) endResync(p *partner) {
	for user := range p.doubtedGuests {
		s.setGuest(user, nil)
	}
	for _, r := range s.inForce() {
		if p.doubtedRegroups[r.key] && r.owner() == p.Name {
			s.dissolve(r, nil)
		}
	}
	p.doubtedGuests, p.doubtedRegroups = nil, nil
}

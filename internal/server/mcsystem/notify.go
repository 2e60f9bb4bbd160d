package mcsystem

import (
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file says which clients an alert reaches, and what each is sent.

// audience returns the clients that an alert reaches now.
func (s *System) audience(p *Posting) map[*Client]bool {
	clients := maps.Clone(p.group.affiliated)
	for _, r := range s.reachOf(p.group) {
		maps.Copy(clients, s.clientsOf(r))
	}
	for key := range p.Names {
		if c := s.Client(key); c != nil {
			clients[c] = true
		}
	}
	return clients
}

// nameFor returns the group that a client is told an alert is on, or "" if the alert does not reach that client.
// A member of the alert's group is told that group. A client that the alert reaches through a regroup is told
// the regroup if it knows of that, and otherwise its own group within the regroup. A name once told is kept.
func (s *System) nameFor(c *Client, p *Posting) announce.GroupID {
	switch {
	case p.Names[c.Key] != "":
		return p.Names[c.Key]
	case p.group.affiliated[c] || p.owesCancel(c):
		return p.On
	}
	for _, r := range s.reachOf(p.group) {
		if !s.includes(r, c) {
			continue
		}
		switch own := s.groupWithin(r, c); {
		case p.Told[c.Key]:
			return p.On
		case own == nil || c.knows(r):
			return r.ID
		default:
			return own.ID
		}
	}
	return ""
}

// owesCancel reports whether a client was told of the alert, and has not taken its cancel.
func (p *Posting) owesCancel(c *Client) bool { return !p.Open() && p.Told[c.Key] }

// replay tells a client of some of the alerts that concern it (TS 24.379 12.1.3.4).
func (s *System) replay(c *Client, wanted func(*Posting) bool) {
	for _, p := range s.postings() {
		offered := p.State == emergency.HeardActive || (p.Open() && s.now.Sub(p.LastHeard) < emergency.OfferFor)
		if (offered || p.owesCancel(c)) && wanted(p) {
			s.notify(c, p, false)
			s.retireIfSettled(p)
		}
	}
}

// notify tells a client of an alert or its cancel, if that reaches it. renews means that only the beat is new.
func (s *System) notify(c *Client, p *Posting, renews bool) {
	listens := c.online && !c.abilities.OnlySpeaks
	if p.group == nil || c.Key.User == p.userKey() || !listens {
		return
	}
	name := s.nameFor(c, p)
	if name == "" {
		return
	}
	if !c.abilities.Records && s.wouldMislead(p, c, name) {
		if !p.Open() {
			p.forgetClient(c.Key)
		}
		return
	}
	if p.Open() {
		p.Told[c.Key] = true
		if !p.group.affiliated[c] {
			p.Names[c.Key] = name
		}
	}
	body := s.notification(p, name)
	body.Info.Renews = renews
	s.deliver(c, body, &Receipt{posting: p, round: p.round})
}

// wouldMislead reports whether a client that keeps one alert for each user must not hear that this one is lost or
// cancelled, because it would take that for the end of another alert.
func (s *System) wouldMislead(p *Posting, c *Client, name announce.GroupID) bool {
	if p.fresh && !p.Open() && !p.Told[c.Key] { // The client was never told of the alert that this cancels.
		return true
	}
	if p.State == emergency.HeardActive {
		return false
	}
	return slices.ContainsFunc(s.postingsOf(p.User), func(other *Posting) bool {
		if !other.overshadows(p.Alert) {
			return false
		}
		otherName := s.nameFor(c, other)
		return otherName != "" && s.linked(name, otherName)
	})
}

// overshadows reports whether an alert matters more than another of its user, which is lost or cancelled.
// An active alert always does. A lost one outranks a cancelled one, if it has been heard since that one began.
func (a *Alert) overshadows(ended *Alert) bool {
	if a == ended {
		return false
	}
	outlastsCancel := a.Open() && !ended.Open() && a.LastHeard.After(ended.FirstHeard)
	return a.State == emergency.HeardActive || outlastsCancel
}

// record returns an alert's record for the wire. It has a lease if the alert lapses without beats.
func (s *System) record(alert *Alert) announce.Record {
	r := alert.Copy()
	record := r.Wire(s.now)
	if alert.State == emergency.HeardActive && alert.Held == emergency.NotHeld {
		record.Lease = alert.Until.Sub(r.Heard)
	}
	record.CancelledBy = alert.CancelledBy
	return record
}

// notification returns the body that tells a client or a partner of an alert or its cancel, as on the group name.
func (s *System) notification(p *Posting, name announce.GroupID) mcxml.Body {
	info := &mcxml.Info{CallingUser: p.User, CallingGroup: name, Alert: mcxml.FlagOf(p.Open())}
	info.Extension = mcxml.Extension{
		Records:    mcxml.Naming(s.record(p.Alert)),
		AirID:      p.ID,
		Unverified: !p.Verified && !p.Vouched,
		Sealed:     p.Verified,
		Leased:     !p.Vouched,
	}
	body := mcxml.Body{Info: info}
	switch {
	case p.Open():
		info.Lost = p.State == emergency.HeardLost
		info.Organization = p.Organization
		info.Alias = groupcfg.FunctionalAlias(p.Alias)
		if p.Location != nil {
			body.Location = &mcxml.Location{Report: &mcxml.Report{Emergency: true, Position: p.Location}}
		}
	case !p.cancelledByItsUser():
		info.CallingUser = p.CancelledBy
		info.OriginatedBy = p.User
	}
	return body
}

// settle records that a client is owed no cancel, and retires the posting if that client was the last.
func (s *System) settle(p *Posting, key ClientKey) {
	if p.Told[key] {
		p.forgetClient(key)
		s.retireIfSettled(p)
	}
}

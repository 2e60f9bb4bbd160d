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

// nameFor returns the group that a client is told an alert is on, or "" if it does not reach that client.
// That is the alert's own group for its members, the regroup for those who have been told of it, and else their own group.
func (s *System) nameFor(c *Client, p *Posting) announce.GroupID {
	switch {
	case p.Names[c.Key] != "":
		return p.Names[c.Key]
	case p.group.affiliated[c] || (p.Told[c.Key] && !p.Open()):
		return p.On
	}
	for _, r := range s.reachOf(p.group) {
		switch by, in := s.within(r, c); {
		case !in:
		case p.Told[c.Key]:
			return p.On
		case by == nil || c.knows(r):
			return r.ID
		default:
			return by.ID
		}
	}
	return ""
}

// replay tells a client of some of the alerts that concern it (TS 24.379 12.1.3.4).
func (s *System) replay(c *Client, wanted func(*Posting) bool) {
	for _, p := range s.postings() {
		offered := p.State == emergency.HeardActive || (p.Open() && s.now.Sub(p.LastHeard) < emergency.OfferFor)
		if (offered || (!p.Open() && p.Told[c.Key])) && wanted(p) {
			s.notify(c, p, false)
			s.retireIfSettled(p)
		}
	}
}

// notify tells a client of an alert or its cancel, if that reaches it. renews means that only the beat is new.
func (s *System) notify(c *Client, p *Posting, renews bool) {
	if p.group == nil || c.Key.User == p.userKey() || !c.online || c.abilities.OnlySpeaks {
		return
	}
	name := s.nameFor(c, p)
	if name == "" {
		return
	}
	if !c.abilities.Records && ((p.fresh && !p.Open() && !p.Told[c.Key]) || s.isOvershadowed(p, c, name)) {
		if !p.Open() {
			delete(p.Told, c.Key)
			delete(p.Names, c.Key)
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

// isOvershadowed reports whether a client that keeps one alert for each user must not hear that this one is lost or cancelled.
// It would take that for the end of another, which is active, or which the user has been in since this one began.
func (s *System) isOvershadowed(p *Posting, c *Client, name announce.GroupID) bool {
	return p.State != emergency.HeardActive && slices.ContainsFunc(s.postingsOf(p.User), func(other *Posting) bool {
		matters := other.State == emergency.HeardActive || (other.Open() && !p.Open() && other.LastHeard.After(p.FirstHeard))
		if other.Alert == p.Alert || !matters {
			return false
		}
		otherName := s.nameFor(c, other)
		return otherName != "" && s.linked(name, otherName)
	})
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

func (s *System) notification(p *Posting, name announce.GroupID) mcxml.Body {
	info := &mcxml.Info{CallingUser: p.User, CallingGroup: name, Alert: mcxml.FlagOf(p.Open())}
	info.Extension = mcxml.Extension{
		Records: mcxml.Naming(s.record(p.Alert)), AirID: p.ID,
		Unverified: !p.Verified && !p.Vouched, Sealed: p.Verified, Leased: !p.Vouched,
	}
	body := mcxml.Body{Info: info}
	switch {
	case p.Open():
		info.Lost, info.Organization, info.Alias = p.State == emergency.HeardLost, p.Organization, groupcfg.FunctionalAlias(p.Alias)
		if p.Location != nil {
			body.Location = &mcxml.Location{Report: &mcxml.Report{Emergency: true, Position: p.Location}}
		}
	case p.CancelledBy.Canonical() != p.userKey():
		info.CallingUser, info.OriginatedBy = p.CancelledBy, p.User
	}
	return body
}

// settle records that a client is owed no cancel.
func (s *System) settle(p *Posting, key ClientKey) {
	if p.Told[key] {
		delete(p.Told, key)
		delete(p.Names, key)
		s.retireIfSettled(p)
	}
}

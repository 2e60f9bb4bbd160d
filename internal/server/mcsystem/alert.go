package mcsystem

import (
	"cmp"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file takes the alert of a user's own client.

func positionIn(location *mcxml.Location) *announce.Location {
	if location == nil || location.Report == nil {
		return nil
	}
	return location.Report.Position
}

// mayRaise is TS 23.280 10.10.1.2.1 step 3.
func (s *System) mayRaise(u *user, c *Client, g *group) mcxml.Verdict {
	switch {
	case g == nil:
		return mcxml.Refusal(404, mcxml.WarnUnknownGroup)
	case (g.stub || g.Preconfigured) && g.holdsAlertOf(u.key): // It outlasts the regroup, and the user's place in it.
		return mcxml.Acceptance()
	}
	if r := s.regroupNamed(g); r != nil {
		if _, in := s.within(r, c); !in {
			return mcxml.Refusal(403, mcxml.WarnNotAffiliated)
		} else if !u.Rights.Has(groupcfg.RightAlert) || !s.mayAlertOn(r, u.key) {
			return forbidden("user authorisation")
		}
		return mcxml.Acceptance()
	}
	switch verdict := admits(u, g); {
	case !verdict.OK():
		return verdict
	case !u.Rights.Has(groupcfg.RightAlert) || !g.MayAlert.Includes(u.ID):
		return forbidden("user authorisation")
	case g.affiliated[c]:
	case !withinN2(u, g.key):
		return mcxml.Refusal(486, mcxml.WarnTooManyAffiliations)
	case c.Position != nil && !mayEnter(c, g): // A missing position never holds an alert back.
		return forbidden("the user being outside the group's area")
	}
	return mcxml.Acceptance()
}

// named returns a user's alert with an ID, the verified one if there are two, or nil.
func (s *System) named(user announce.UserID, id announce.AlertID) (found *Alert) {
	for _, alert := range s.alertsOf(user) {
		if id != 0 && alert.ID == id && (found == nil || alert.Verified) {
			found = alert
		}
	}
	return found
}

// ownWord returns the word of a user's own client. by is who has cancelled the alert, or else empty.
func (s *System) ownWord(u *user, c *Client, g *group, record announce.Record, by announce.UserID) emergency.Word {
	w := emergency.Word{Record: emergency.RecordOf(s.now, u.ID, record, by), Trusted: true}
	w.Group, w.Verified = g.ID, s.countsAsVerified(u, g, w.ID)
	w.Naming, w.Organization = emergency.NamingOf(&w.Record, true), u.Organization
	// Before its upgrade the client may have raised the same alert with no record.
	for _, alert := range s.alertsOf(u.key) {
		if given, raised := alert.Raisers[c.Key.ID]; raised && given == w.ID && alert.ID != w.ID && len(alert.Raisers) == 1 {
			w.Earlier = w.Earlier.With(alert.ID)
		}
	}
	return w
}

// countsAsVerified decides that for the word of a user's own client. A group that has left the fleet
// took all knowledge of a key with it, so there the same alert decides, or else the user's last one.
func (s *System) countsAsVerified(u *user, g *group, id announce.AlertID) bool {
	if !g.stub {
		return s.isSealed(g)
	}
	if held := s.named(u.key, id); held != nil {
		return held.Verified
	}
	for _, p := range slices.Backward(g.postings) {
		if p.Vouched && p.userKey() == u.key {
			return p.Verified
		}
	}
	return s.isSealed(g)
}

// standardWord returns the word of a client that keeps no records. Such a client has one alert on a group, and shares that
// with its user's other clients, unless it is sealed under an ID of its own. The first release gives an ID with each raise.
func (s *System) standardWord(u *user, c *Client, g *group, given announce.AlertID) emergency.Word {
	id, replaced := given, announce.AlertID(0)
	for _, p := range g.postings {
		before, raised := p.Raisers[c.Key.ID]
		switch {
		case !p.Open() || p.userKey() != u.key || p.Press != 0:
		case raised && before != given && len(p.Raisers) == 1:
			replaced = p.ID
		case raised || (p.Naming != emergency.Named && !s.isSealed(g)) || (given == 0 && len(p.Raisers) > 0):
			id = p.ID
		}
	}
	w := s.ownWord(u, c, g, announce.Record{Alert: cmp.Or(id, s.drawID())}, "")
	w.Earlier, w.Hold = w.Earlier.With(replaced), emergency.Holds
	return w
}

// raise is TS 23.280 10.10.1.2.1 steps 3 to 9. The members here are told at once: on a partner's group only the verdict waits for the home.
func (s *System) raise(u *user, c *Client, info *mcxml.Info, at *announce.Location, reply Reply) {
	if at != nil {
		c.Position, at.Time = at, cmp.Or(at.Time, s.now)
		s.store(c)
	}
	refuse := func(verdict mcxml.Verdict) {
		verdict.Body = mcxml.Body{Info: &mcxml.Info{Alert: mcxml.False}}
		reply(verdict)
	}
	g, record := s.groups[announce.GroupID(info.RequestURI).Canonical()], info.Record()
	held := s.named(u.key, record.Alert)
	// An alert that was let in goes on, whatever a reload has since taken from its user.
	goesOn := held != nil && g != nil && held.postingOn(g) != nil && held.Vouched
	if held != nil && !held.Open() && g == nil {
		reply(s.saying(held))
		return
	} else if verdict := s.mayRaise(u, c, g); !verdict.OK() && !goesOn {
		refuse(verdict)
		return
	}

	w := s.standardWord(u, c, g, info.AirID)
	if record.Press != 0 {
		w = s.ownWord(u, c, g, record, "")
		w.Lease, w.Hold = min(cmp.Or(record.Lease, emergency.DefaultTFE1), emergency.MaxTFE1), emergency.Released
	}
	w.Location = c.Position
	if hasAlias(c.Aliases, info.Alias) {
		w.Alias = string(info.Alias)
	}
	alert, alive, outcome := s.hear(w)
	switch {
	case alert != nil && !alert.Open():
		s.tellNews(cause{})
		reply(s.saying(alert))
	case outcome != emergency.Handled:
		s.tellNews(cause{})
		refuse(forbidden("the limit on alerts"))
	default:
		p := s.post(alert, g)
		p.unplaced = at == nil
		s.raised(c, p, info, cause{alive: alive}, reply)
	}
}

// raised tells the members, and answers the client once the group's home has decided.
func (s *System) raised(c *Client, p *Posting, info *mcxml.Info, w cause, reply Reply) {
	named := info.Record().Press != 0
	retry := p.undecided && p.Sender == c.Key
	p.Sender, p.Vouched, p.Raisers[c.Key.ID], p.From = c.Key, true, info.AirID, ""
	p.undecided = p.undecided || !info.Renews
	// The standard has each request notified. Ours sends the same alert again in each session, and may have missed its roster.
	w.posting, w.again = p, !named && !retry
	if w.again {
		s.newRound(p.Alert, c.Key)
	} else if !info.Renews {
		s.reportAgain(p.Alert)
	}
	w.then = func(verdict mcxml.Verdict) {
		switch {
		case !verdict.OK():
			verdict.Body = mcxml.Body{Info: &mcxml.Info{Alert: mcxml.False}}
			reply(verdict)
		case !p.Open() && !named && p.CancelledBy.Canonical() != c.Key.User:
			// Another user's cancel has crossed it. The client must not think it open, so it asks again.
			reply(mcxml.Verdict{Status: 480, Body: mcxml.Body{Info: &mcxml.Info{Alert: mcxml.False}}})
		case named:
			reply(s.saying(p.Alert))
		default:
			reply(mcxml.Acceptance())
		}
		if verdict.OK() && p.Open() && p.undecided {
			s.accepted(p, c.Key)
		}
	}
	s.tellNews(w)
}

// saying returns a success that holds the system's own records.
func (s *System) saying(alerts ...*Alert) mcxml.Verdict {
	x := mcxml.Extension{Abilities: mcxml.Abilities{Records: true}}
	for _, alert := range alerts {
		x.Records = append(x.Records, s.record(alert))
	}
	verdict := mcxml.Acceptance()
	verdict.Body = extension(x)
	return verdict
}

// accepted affiliates the sender (step 9), and sends the receipt.
func (s *System) accepted(p *Posting, sender ClientKey) {
	p.undecided = false
	u, c, g := s.users[sender.User], s.Client(sender), p.group
	if c == nil || g == nil {
		return
	}
	if admits(u, g).OK() && !g.affiliated[c] {
		s.join(u, c, g)
		s.effects.Changes = append(s.effects.Changes, Change{User: u.key})
	}
	s.deliver(c, mcxml.Body{Info: receipt(p)}, nil)
	if p.unplaced {
		s.deliver(c, mcxml.Body{Location: &mcxml.Location{RequestID: "alert"}}, nil)
	}
}

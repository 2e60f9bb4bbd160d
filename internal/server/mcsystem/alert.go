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

// mayRaise makes the checks of TS 23.280 10.10.1.2.1 step 3. g may be nil.
func (s *System) mayRaise(u *user, c *Client, g *group) mcxml.Verdict {
	if g == nil {
		return mcxml.Refusal(404, mcxml.WarnUnknownGroup)
	}
	// An alert on a regroup outlasts the regroup, and the user's place in it.
	if (g.stub || g.Preconfigured) && g.holdsAlertOf(u.key) {
		return mcxml.Acceptance()
	}
	if r := s.regroupNamed(g); r != nil {
		return s.mayRaiseOnRegroup(u, c, r)
	}
	switch verdict := admits(u, g); {
	case !verdict.OK():
		return verdict
	case !u.Rights.Has(groupcfg.RightAlert) || !g.MayAlert.Includes(u.ID):
		return unauthorised()
	case g.affiliated[c]: // The remaining checks are for a client that the alert would affiliate.
		return mcxml.Acceptance()
	case !withinN2(u, g.key):
		return mcxml.Refusal(486, mcxml.WarnTooManyAffiliations)
	case c.Position != nil && !mayEnter(c, g): // A missing position never holds an alert back.
		return mcxml.Forbidden(mcxml.CauseOutsideArea)
	}
	return mcxml.Acceptance()
}

func (s *System) mayRaiseOnRegroup(u *user, c *Client, r *Regroup) mcxml.Verdict {
	if !s.includes(r, c) {
		return mcxml.Refusal(403, mcxml.WarnNotAffiliated)
	}
	if !u.Rights.Has(groupcfg.RightAlert) || !s.mayAlertOn(r, u.key) {
		return unauthorised()
	}
	return mcxml.Acceptance()
}

// ownWord returns the word of a user's own client. by is who has cancelled the alert, or else empty.
func (s *System) ownWord(u *user, c *Client, g *group, record announce.Record, by announce.UserID) emergency.Word {
	w := emergency.Word{Record: emergency.RecordOf(s.now, u.ID, record, by), Trusted: true}
	w.Group = g.ID
	w.Verified = s.countsAsVerified(u, g, w.ID)
	w.Naming = emergency.NamingOf(&w.Record, true)
	w.Organization = u.Organization
	// Before its upgrade the client may have raised the same alert with no record, and we hold that under another ID.
	for _, alert := range s.alertsOf(u.key) {
		given, raised := alert.Raisers[c.Key.ID]
		raisedAlone := raised && len(alert.Raisers) == 1
		if raisedAlone && given == w.ID && alert.ID != w.ID {
			w.Earlier = w.Earlier.With(alert.ID)
		}
	}
	return w
}

// countsAsVerified reports whether the word of a user's own client is verified, which it is on a group with a key.
// For a stub nobody knows whether there is a key, so the word follows the same alert, or else the user's last one.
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

// standardWord returns the word of a client that keeps no records. Such a client has one alert on a group, and shares
// it with its user's other clients, unless it is sealed under an ID of its own.
// given is the ID that a client of the first release gives with each raise, and is zero from any other.
func (s *System) standardWord(u *user, c *Client, g *group, given announce.AlertID) emergency.Word {
	id := given
	var replaced announce.AlertID
	for _, p := range g.postings {
		if !p.Open() || p.userKey() != u.key || p.Press != 0 {
			continue
		}
		givenBefore, raised := p.Raisers[c.Key.ID]
		anonymous := p.Naming != emergency.Named && !s.isSealed(g)
		sharesAnothers := given == 0 && len(p.Raisers) > 0
		switch {
		case raised && givenBefore != given && len(p.Raisers) == 1:
			replaced = p.ID
		case raised || anonymous || sharesAnothers:
			id = p.ID
		}
	}
	w := s.ownWord(u, c, g, announce.Record{Alert: cmp.Or(id, s.drawID())}, "")
	w.Earlier = w.Earlier.With(replaced)
	w.Hold = emergency.Holds
	return w
}

// raisingWord returns the word in a client's alert. With a record, the alert lapses unless beats renew it.
func (s *System) raisingWord(u *user, c *Client, g *group, info *mcxml.Info) emergency.Word {
	w := s.standardWord(u, c, g, info.AirID)
	if record := info.Record(); record.Press != 0 {
		w = s.ownWord(u, c, g, record, "")
		w.Lease, w.Hold = min(cmp.Or(record.Lease, emergency.DefaultTFE1), emergency.MaxTFE1), emergency.Released
	}
	w.Location = c.Position
	if hasAlias(c.Aliases, info.Alias) {
		w.Alias = string(info.Alias)
	}
	return w
}

// notRaised adds to a refusal the body that tells the client that its alert is not open.
func notRaised(refusal mcxml.Verdict) mcxml.Verdict {
	refusal.Body = mcxml.Body{Info: &mcxml.Info{Alert: mcxml.False}}
	return refusal
}

// raise takes a client's alert (TS 23.280 10.10.1.2.1 steps 3 to 9). The members here are told at once.
// On a partner's group only the verdict waits for the home.
func (s *System) raise(u *user, c *Client, info *mcxml.Info, at *announce.Location, reply Reply) {
	if at != nil {
		at.Time = cmp.Or(at.Time, s.now)
		c.Position = at
		s.storeClient(c)
	}
	g := s.groups[announce.GroupID(info.RequestURI).Canonical()]
	held := s.named(u.key, info.Record().Alert)
	if held != nil && !held.Open() && g == nil { // The group has gone, but the client must still learn of the cancel.
		reply(s.saying(held))
		return
	}
	// An alert that was let in goes on, whatever a reload has since taken from its user.
	vouched := held != nil && held.Vouched
	goesOn := vouched && g != nil && held.postingOn(g) != nil
	if verdict := s.mayRaise(u, c, g); !verdict.OK() && !goesOn {
		reply(notRaised(verdict))
		return
	}

	alert, alive, outcome := s.hear(s.raisingWord(u, c, g, info))
	switch {
	case alert != nil && !alert.Open():
		s.tellNews(cause{})
		reply(s.saying(alert))
	case outcome != emergency.Handled:
		s.tellNews(cause{})
		reply(notRaised(mcxml.Forbidden(mcxml.CauseAlertLimit)))
	default:
		p := s.post(alert, g)
		p.unplaced = at == nil
		s.raised(c, p, info, alive, reply)
	}
}

// raised tells the members, and answers the client once the group's home has decided.
func (s *System) raised(c *Client, p *Posting, info *mcxml.Info, alive bool, reply Reply) {
	named := info.Record().Press != 0
	retry := p.undecided && p.Sender == c.Key
	p.Sender = c.Key
	p.Vouched = true
	p.Raisers[c.Key.ID] = info.AirID
	p.From = ""
	p.undecided = p.undecided || !info.Renews

	// The standard has each request notified to the members. Our own client sends the same alert again
	// in each session, so then only its roster is repeated, which it may have missed.
	notifyAgain := !named && !retry
	if notifyAgain {
		s.newRound(p.Alert, c.Key)
	} else if !info.Renews {
		s.reportAgain(p.Alert)
	}
	decided := func(verdict mcxml.Verdict) {
		reply(s.verdictOnRaise(c, p, named, verdict))
		if verdict.OK() && p.Open() && p.undecided {
			s.accepted(p, c.Key)
		}
	}
	s.tellNews(cause{posting: p, alive: alive, again: notifyAgain, then: decided})
}

// verdictOnRaise returns what a client is answered, given the verdict of the group's home.
func (s *System) verdictOnRaise(c *Client, p *Posting, named bool, fromHome mcxml.Verdict) mcxml.Verdict {
	switch {
	case !fromHome.OK():
		return notRaised(fromHome)
	case named:
		return s.saying(p.Alert)
	case !p.Open() && p.CancelledBy.Canonical() != c.Key.User:
		// Another user's cancel has crossed the alert. The client must not think it open, and 480 makes it ask again.
		return notRaised(mcxml.Verdict{Status: 480})
	}
	return mcxml.Acceptance()
}

// saying returns a success that holds our records of some alerts. Even with none, it says that we keep records.
func (s *System) saying(alerts ...*Alert) mcxml.Verdict {
	x := mcxml.Extension{Abilities: mcxml.Abilities{Records: true}}
	for _, alert := range alerts {
		x.Records = append(x.Records, s.record(alert))
	}
	verdict := mcxml.Acceptance()
	verdict.Body = extension(x)
	return verdict
}

// accepted affiliates the sender (TS 23.280 10.10.1.2.1 step 9) and sends it the receipt.
// If the alert had no position, it also asks for one.
func (s *System) accepted(p *Posting, sender ClientKey) {
	p.undecided = false
	u, c := s.lookUp(sender)
	g := p.group
	if c == nil || g == nil {
		return
	}
	if admits(u, g).OK() && !g.affiliated[c] {
		s.join(u, c, g)
		s.tellWatchers(Change{User: u.key})
	}
	s.deliver(c, mcxml.Body{Info: receipt(p)}, nil)
	if p.unplaced {
		s.deliver(c, mcxml.Body{Location: &mcxml.Location{RequestID: "alert"}}, nil)
	}
}

package mcsystem

import (
	"cmp"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file is our extension for gateways: a client with the right "relay" speaks for those whom it hears off network.
// Each word has a lease, so an alert that no gateway hears any more, or whose gateway has died, becomes lost.

// maxStrangers bounds the relayed alerts of users whom the fleet does not list, which anyone can forge on an open group.
const maxStrangers = 256

// relayed takes an off-network message that a client passes on, or a reply that it gives for its own user.
func (s *System) relayed(u *user, c *Client, info *mcxml.Info, at *announce.Location, reply Reply) {
	word := info.Relayed
	g := s.groups[announce.GroupID(info.RequestURI).Canonical()]
	taken := func(verdict mcxml.Verdict) {
		said := cmp.Or(verdict.Info, &mcxml.Info{})
		verdict.Body = mcxml.Body{}
		if verdict.OK() {
			verdict.Body = extension(mcxml.Extension{RelayTaken: true, Records: said.Records})
		}
		reply(verdict)
	}
	switch {
	case speaksForOthers(u, word) && !u.Rights.Has(groupcfg.RightRelay):
		reply(mcxml.Forbidden(mcxml.CauseNoRelayRight))
	case word.Type != announce.Alert && word.Type != announce.Cancel:
		taken(s.relayedReply(u, c, info))
	case g == nil:
		reply(mcxml.Refusal(404, mcxml.WarnUnknownGroup))
	case word.Type == announce.Cancel:
		s.relayedCancel(u, c, g, s.relayedWord(g, info, nil), taken)
	default:
		s.relayedAlert(u, c, g, s.relayedWord(g, info, at), info.Renews, taken)
	}
}

// speaksForOthers reports whether a word is in the name of anyone but the user who sends it.
func speaksForOthers(u *user, word *mcxml.Relayed) bool {
	isOther := func(id announce.UserID) bool { return id.Canonical() != u.key }
	switch word.Type {
	case announce.Answer, announce.AlertAck, announce.CancelAck:
		return slices.ContainsFunc(word.Senders, isOther)
	case announce.Inquiry:
		return false
	default:
		return isOther(word.Originator)
	}
}

// relayedWord returns a gateway's word of an alert or a cancel. It is verified only if the gateway heard it sealed.
func (s *System) relayedWord(g *group, info *mcxml.Info, at *announce.Location) emergency.Word {
	said := info.Relayed
	record := info.Record()
	user, organization := said.Originator, info.Organization
	if subject := s.users[user.Canonical()]; subject != nil {
		user, organization = subject.ID, subject.Organization
	}
	var by announce.UserID
	if said.Type == announce.Cancel {
		by = user
	}
	if record.IsZero() && info.AirID != emergency.StandIn(user) {
		record.Alert = info.AirID
	}
	record.Age = said.Age
	w := emergency.Word{Record: emergency.RecordOf(s.now, user, record, by)}
	w.Organization = organization
	w.Group = g.ID
	w.Location = at
	w.Verified = info.AirID != 0 && !info.Unverified
	w.Naming = emergency.NamingOf(&w.Record, false)
	if said.Lease > 0 {
		w.Lease = said.Age + min(said.Lease, emergency.MaxTFE1)
	}
	if held := s.named(user, w.ID); held != nil {
		w.Alias = held.Alias
	}
	// An unsealed word could be forged, and so ends nothing that the user's own client has raised.
	for i, id := range w.Earlier {
		if earlier := s.named(user, id); earlier != nil && earlier.resistsRelay(w) {
			w.Earlier[i] = 0
		}
	}
	return w
}

// resistsRelay reports whether a gateway's word is too little to end an alert. An alert that came from a partner
// is that partner's to end, and one that the user's own client raised needs a sealed word.
func (a *Alert) resistsRelay(w emergency.Word) bool {
	fromPartner := slices.ContainsFunc(a.Postings, func(p *Posting) bool { return p.From != "" })
	needsSeal := a.Vouched && !w.Verified
	return a.Open() && (fromPartner || needsSeal)
}

// wasRelayedBy reports whether a word is about an open alert that the same gateway has relayed to the group before.
func (g *group) wasRelayedBy(c *Client, w emergency.Word) bool {
	return slices.ContainsFunc(g.postings, func(p *Posting) bool {
		same := p.userKey() == w.User.Canonical() && (p.ID == w.ID || w.ID == 0)
		return same && p.Open() && p.Relays[c.Key]
	})
}

// mayRelay requires the gateway to be in the group. If the user in emergency is in the fleet file,
// they must have the rights that they would need to raise the alert themselves.
func (s *System) mayRelay(u *user, c *Client, g *group, w emergency.Word) mcxml.Verdict {
	originator := w.User.Canonical()
	subject := s.users[originator]
	allowed := subject == nil || subject.Rights.Has(groupcfg.RightAlert)
	switch r := s.regroupNamed(g); {
	case g.wasRelayedBy(c, w): // An alert that was let in outlasts the regroup, and any reload.
		return mcxml.Acceptance()
	case r != nil:
		allowed = allowed && s.includes(r, c) && s.mayAlertOn(r, originator)
	case !admits(u, g).OK():
		return admits(u, g)
	case subject != nil && !admits(subject, g).OK():
		return admits(subject, g)
	default:
		allowed = allowed && g.MayAlert.Includes(originator)
	}
	if !allowed {
		return unauthorised()
	}
	return mcxml.Acceptance()
}

// relayedAlert takes an alert that a gateway hears. renews means that only the beat is new.
func (s *System) relayedAlert(u *user, c *Client, g *group, w emergency.Word, renews bool, reply Reply) {
	if verdict := s.mayRelay(u, c, g, w); !verdict.OK() {
		reply(verdict)
		return
	}
	if user := w.User.Canonical(); s.users[user] == nil && !g.holdsAlertOf(user) {
		hasRoom := s.makeRoomForStranger()
		if !hasRoom {
			reply(mcxml.Forbidden(mcxml.CauseLimit, "256 relayed alerts of unknown users"))
			return
		}
	}
	alert, alive, outcome := s.hear(w)
	if outcome != emergency.Handled {
		s.tellNews(cause{})
		reply(s.relayRefused(c, alert, outcome))
		return
	}
	p := s.post(alert, g)
	if !alert.Relays[c.Key] || (c.abilities.Records && !renews) {
		s.reportAgain(alert)
	}
	alert.Relays[c.Key] = true
	p.undecided = p.undecided || p.fresh
	s.tellNews(cause{posting: p, alive: alive, then: func(verdict mcxml.Verdict) {
		p.undecided = p.undecided && !verdict.OK()
		reply(verdict)
	}})
}

// relayRefused returns the verdict on a relayed alert that the table did not take. If the alert has been cancelled,
// a gateway that keeps records is given the cancel, which it can then take to the alert's originator.
func (s *System) relayRefused(c *Client, alert *Alert, outcome emergency.Outcome) mcxml.Verdict {
	switch {
	case outcome == emergency.HeardFull:
		return mcxml.Forbidden(mcxml.CauseAlertLimit)
	case outcome == emergency.Unverified:
		return mcxml.Forbidden(mcxml.CauseVerifiedAlert)
	case alert != nil && c.abilities.Records:
		return s.saying(alert)
	}
	return mcxml.Verdict{Status: 480}
}

// makeRoomForStranger reports whether one more alert of an unknown user fits. If need be it forgets
// the oldest that is not active. Clients go on showing a forgotten alert as lost.
func (s *System) makeRoomForStranger() bool {
	strangers := slices.DeleteFunc(s.postings(), func(p *Posting) bool {
		return s.users[p.userKey()] != nil || p.From != "" || len(p.Relays) == 0
	})
	if len(strangers) < maxStrangers {
		return true
	}
	spare := slices.DeleteFunc(strangers, func(p *Posting) bool { return p.State == emergency.HeardActive })
	if len(spare) == 0 {
		return false
	}
	oldest := slices.MinFunc(spare, func(a, b *Posting) int { return a.FirstHeard.Compare(b.FirstHeard) })
	s.table.Forget(oldest.Entry)
	return true
}

func tooWeakToCancel() mcxml.Verdict {
	return mcxml.Forbidden(mcxml.CauseHeldByClient)
}

// mayRelayCancel lets a cancel end only what a forgery could have begun, unless the cancel is sealed.
func (s *System) mayRelayCancel(u *user, c *Client, g *group, w emergency.Word) mcxml.Verdict {
	held := slices.DeleteFunc(s.postingsOf(w.User), func(p *Posting) bool {
		named := p.ID == w.ID || w.Earlier.Holds(p.ID)
		bothAnonymous := w.ID == 0 && p.Naming != emergency.Named && s.linked(p.On, g.ID)
		return !named && !bothAnonymous
	})
	// A group that the fleet file has lost has no members to check. Knowing the alert's ID must then do.
	heardThere := func(p *Posting) bool { return p.Relays[c.Key] || (p.group.stub && w.ID != 0) }
	subject := s.users[w.User.Canonical()]
	lacksRight := subject != nil && !subject.Rights.Has(groupcfg.RightCancel)
	switch {
	case !slices.ContainsFunc(held, heardThere) && !s.mayRelay(u, c, g, w).OK():
		return unauthorised()
	case slices.ContainsFunc(held, func(p *Posting) bool { return p.resistsRelay(w) }):
		return tooWeakToCancel()
	case lacksRight && slices.ContainsFunc(held, (*Posting).Open):
		return unauthorised()
	}
	return mcxml.Acceptance()
}

// relayedCancel takes a user's cancel that a gateway has heard.
func (s *System) relayedCancel(u *user, c *Client, g *group, w emergency.Word, reply Reply) {
	if verdict := s.mayRelayCancel(u, c, g, w); !verdict.OK() {
		reply(verdict)
		return
	}
	alert, _, outcome := s.hear(w)
	cancelled := alert != nil && !alert.Open()
	if outcome == emergency.Unverified && !cancelled {
		reply(tooWeakToCancel())
		return
	}
	why := cause{then: reply}
	// The cancel of an anonymous alert that was never here is told to nobody.
	if cancelled && (alert.Naming == emergency.Named || len(alert.Postings) > 0) {
		alert.Relays[c.Key] = true
		why.posting = s.postCancel(alert, g)
		s.reportAgain(alert)
	}
	s.tellNews(why)
}

// tellRelays passes a word to the gateways that have heard the alert's user.
func (s *System) tellRelays(p *Posting, record announce.Record, word mcxml.Relayed) {
	for key := range p.Relays {
		if c := s.Client(key); c != nil {
			s.deliver(c, relayedBody(p.On, record, word), nil)
		}
	}
}

func relayedBody(group announce.GroupID, record announce.Record, word mcxml.Relayed) mcxml.Body {
	x := mcxml.Extension{Relayed: &word, Records: mcxml.Naming(record)}
	return mcxml.Body{Info: &mcxml.Info{CallingGroup: group, Extension: x}}
}

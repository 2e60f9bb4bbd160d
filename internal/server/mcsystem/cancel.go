package mcsystem

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// cancel takes a client's request to end an alert, the group's emergency state, or both.
// The two are decided separately (TS 23.280 10.10.1.2.2 note 2).
func (s *System) cancel(u *user, c *Client, info *mcxml.Info, reply Reply) {
	name := announce.GroupID(info.RequestURI).Canonical()
	g := s.groups[name]
	if g != nil {
		name = g.key
	}
	endsEmergency := info.Emergency == mcxml.False && g != nil && s.mayEndEmergency(u, g)
	decided := func(onAlert mcxml.Verdict) { reply(verdictOnCancel(info, onAlert, endsEmergency)) }

	switch whose := cmp.Or(info.OriginatedBy.Canonical(), u.key); {
	case info.Alert == mcxml.False && whose != u.key:
		s.cancelOther(u, c, name, info, decided)
	case g == nil && info.Alert == mcxml.False && !info.Record().IsZero():
		// A reload may bring the group, and a gateway then the alert. Its user will not say again that it is over.
		s.ensureGroup(name)
		s.staleStubs = true
		s.cancelOwn(u, c, s.groups[name], info.Record(), decided)
	case g == nil:
		reply(mcxml.Refusal(404, mcxml.WarnUnknownGroup))
	case info.Alert == mcxml.False:
		s.cancelOwn(u, c, g, info.Record(), decided)
	default: // The request is only about the group's emergency. This refusal stands unless that ends.
		decided(unauthorised())
	}
	if endsEmergency {
		s.tellEmergencyEnded(u, c, g)
	}
}

func (s *System) mayEndEmergency(u *user, g *group) bool {
	return u.Rights.Has(groupcfg.RightEndEmergency) && u.member[g.key] && s.isHome(g)
}

// verdictOnCancel makes one verdict of that on the alert and that on the group's emergency.
// Its body names what was refused, and it is a success if anything was not.
func verdictOnCancel(request *mcxml.Info, verdict mcxml.Verdict, endsEmergency bool) mcxml.Verdict {
	said := *cmp.Or(verdict.Info, &mcxml.Info{})
	if request.Alert == mcxml.False && !verdict.OK() {
		said.Alert = mcxml.True
		verdict.Info = &said
	}
	if request.Emergency == mcxml.False && !endsEmergency {
		said.Emergency = mcxml.True
		verdict.Info = &said
	}
	if endsEmergency && !verdict.Passing() {
		return mcxml.Verdict{Status: 200, Body: verdict.Body}
	}
	return verdict
}

// tellEmergencyEnded notifies the group's other clients, and sends the requester its receipt.
func (s *System) tellEmergencyEnded(u *user, c *Client, g *group) {
	notice := &mcxml.Info{CallingUser: u.ID, CallingGroup: g.ID, Emergency: mcxml.False}
	for other := range g.affiliated {
		if other != c {
			s.deliver(other, mcxml.Body{Info: notice}, nil)
		}
	}
	received := &mcxml.Info{Emergency: mcxml.False, ClientID: c.Key.ID, EmergencyReceived: mcxml.True}
	s.deliver(c, mcxml.Body{Info: received}, nil)
}

// cancelOwn takes a user's cancel of their own alert, even after they have left the group.
// It succeeds only once the group's home has the cancel too.
func (s *System) cancelOwn(u *user, c *Client, g *group, record announce.Record, reply Reply) {
	held := s.named(u.key, record.Alert)
	alreadyCancelled := held != nil && !held.Open()
	if !u.Rights.Has(groupcfg.RightCancel) && !alreadyCancelled {
		reply(unauthorised())
		return
	}
	s.loseAbandoned(u, c, g)
	if record.IsZero() {
		s.cancelUnnamed(u, c, g, reply)
		return
	}
	alert, _, _ := s.hear(s.ownWord(u, c, g, record, u.ID))
	if alert == nil { // There is no room to remember an alert that was never here.
		s.tellNews(cause{})
		reply(s.saying())
		return
	}
	alert.Vouched = true
	decided := func(verdict mcxml.Verdict) {
		if verdict.OK() {
			verdict = s.saying(alert)
		}
		reply(verdict)
	}
	s.tellNews(cause{posting: s.postCancel(alert, g), from: c.Key, then: decided})
}

// postCancel returns the posting whose home decides on a cancel, or nil. The group is told of the cancel
// even if it was never told of the alert, since its members may have heard that off network.
func (s *System) postCancel(alert *Alert, g *group) *Posting {
	if len(alert.Postings) == 0 {
		return s.post(alert, g)
	}
	return alert.postingOn(g)
}

// otherRaisers returns the clients, beside c, by which the user has raised the alert.
func (a *Alert) otherRaisers(c *Client) []mcxml.ClientID {
	return without(slices.Collect(maps.Keys(a.Raisers)), c.Key.ID)
}

// loseAbandoned stops holding the alerts that a user's other clients raised, if those clients are all away.
// Such a client may have been wiped, and its alert, which has no beat, would otherwise stay active for ever.
func (s *System) loseAbandoned(u *user, c *Client, g *group) {
	online := func(id mcxml.ClientID) bool {
		other := s.Client(ClientKey{u.key, id})
		return other != nil && other.online
	}
	for _, p := range slices.Clone(g.postings) {
		others := p.otherRaisers(c)
		if p.userKey() == u.key && len(others) > 0 && !slices.ContainsFunc(others, online) {
			s.table.Release(s.now, p.Entry, s.now)
		}
	}
}

// cancelUnnamed takes the cancel of a client that keeps no records. It ends what that client has raised,
// or else what gateways have heard of its user without a record.
func (s *System) cancelUnnamed(u *user, c *Client, g *group, reply Reply) {
	var raised, relayed, unsettled *Posting
	for _, p := range g.postings {
		if p.userKey() != u.key {
			continue
		}
		switch _, isRaiser := p.Raisers[c.Key.ID]; {
		case !p.Open():
			unsettled = p
		case isRaiser:
			raised = p
		case p.Press == 0 && (p.Naming != emergency.Named || len(p.Raisers) == 0):
			relayed = p
		}
	}
	switch p := cmp.Or(raised, relayed); {
	case p == nil: // Nothing is open, so the client is repeating a cancel.
		s.tellNews(cause{posting: unsettled, then: reply})
	case len(p.otherRaisers(c)) > 0: // The alert stays open until each client that raised it has cancelled.
		delete(p.Raisers, c.Key.ID)
		p.Sender.ID = slices.Min(p.otherRaisers(c))
		s.storeAlert(p.Alert)
		s.tellNews(cause{})
		reply(mcxml.Forbidden(mcxml.CauseOtherDevice))
	default:
		s.end(p.Alert, u.ID, p.Press)
		s.tellNews(cause{posting: p, from: c.Key, then: reply})
	}
}

// end gives the table a cancel of an alert, up to a press.
func (s *System) end(alert *Alert, by announce.UserID, press announce.Beat) {
	record := alert.identity()
	record.Press = press
	record.CancelledBy = by
	record.Cancelled = s.now
	s.hear(emergency.Word{Record: record})
}

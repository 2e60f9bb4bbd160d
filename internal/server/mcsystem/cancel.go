package mcsystem

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// cancel decides the alert and the group's emergency separately (TS 23.280 10.10.1.2.2 note 2).
// The verdict's body names what was refused, and it is a success if anything was not.
func (s *System) cancel(u *user, c *Client, info *mcxml.Info, reply Reply) {
	name := announce.GroupID(info.RequestURI).Canonical()
	g := s.groups[name]
	if g != nil {
		name = g.key
	}
	ends := info.Emergency == mcxml.False && g != nil && u.Rights.Has(groupcfg.RightEndEmergency) && u.member[g.key] && s.isHome(g)
	decided := func(verdict mcxml.Verdict) {
		said := *cmp.Or(verdict.Info, &mcxml.Info{})
		if info.Alert == mcxml.False && !verdict.OK() {
			said.Alert, verdict.Info = mcxml.True, &said
		}
		if info.Emergency == mcxml.False && !ends {
			said.Emergency, verdict.Info = mcxml.True, &said
		}
		if ends && !verdict.Passing() {
			verdict = mcxml.Verdict{Status: 200, Body: verdict.Body}
		}
		reply(verdict)
	}
	switch whose := cmp.Or(info.OriginatedBy.Canonical(), u.key); {
	case info.Alert == mcxml.False && whose != u.key:
		s.cancelOther(u, c, name, info, decided)
	case g == nil:
		reply(mcxml.Refusal(404, mcxml.WarnUnknownGroup))
	case info.Alert == mcxml.False:
		s.cancelOwn(u, c, g, info.Record(), decided)
	default:
		decided(forbidden("user authorisation"))
	}
	if ends {
		for other := range g.affiliated {
			if other != c {
				s.deliver(other, mcxml.Body{Info: &mcxml.Info{CallingUser: u.ID, CallingGroup: g.ID, Emergency: mcxml.False}}, nil)
			}
		}
		s.deliver(c, mcxml.Body{Info: &mcxml.Info{Emergency: mcxml.False, ClientID: c.Key.ID, EmergencyReceived: mcxml.True}}, nil)
	}
}

// cancelOwn works even after the user has left the group. It succeeds only once the group's home has the cancel too.
func (s *System) cancelOwn(u *user, c *Client, g *group, record announce.Record, reply Reply) {
	if held := s.named(u.key, record.Alert); !u.Rights.Has(groupcfg.RightCancel) && (held == nil || held.Open()) {
		reply(forbidden("user authorisation"))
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
	s.tellNews(cause{posting: s.postCancel(alert, g), from: c.Key, then: func(verdict mcxml.Verdict) {
		if verdict.OK() {
			verdict = s.saying(alert)
		}
		reply(verdict)
	}})
}

// postCancel returns the posting whose home decides on a cancel, or nil. The group is told even of an alert that it was never told of,
// since its members may have heard that off network.
func (s *System) postCancel(alert *Alert, g *group) *Posting {
	if len(alert.Postings) == 0 {
		return s.post(alert, g)
	}
	return alert.postingOn(g)
}

// loseAbandoned stops holding the alerts that have no beat, and whose clients are all away. One may have been wiped, and never return.
func (s *System) loseAbandoned(u *user, c *Client, g *group) {
	for _, p := range slices.Clone(g.postings) {
		others := without(slices.Collect(maps.Keys(p.Raisers)), c.Key.ID)
		if p.userKey() == u.key && len(others) > 0 && !slices.ContainsFunc(others, func(id mcxml.ClientID) bool {
			other := s.Client(ClientKey{u.key, id})
			return other != nil && other.online
		}) {
			s.table.Release(s.now, p.Entry, s.now)
		}
	}
}

// cancelUnnamed ends what a client that keeps no records has raised, or else what gateways have heard of its user without a record.
func (s *System) cancelUnnamed(u *user, c *Client, g *group, reply Reply) {
	var raised, relayed, unsettled *Posting
	for _, p := range g.postings {
		switch _, isRaiser := p.Raisers[c.Key.ID]; {
		case p.userKey() != u.key:
		case !p.Open():
			unsettled = p
		case isRaiser:
			raised = p
		case p.Press == 0 && (p.Naming != emergency.Named || len(p.Raisers) == 0):
			relayed = p
		}
	}
	switch p := cmp.Or(raised, relayed); {
	case p != nil && len(without(slices.Collect(maps.Keys(p.Raisers)), c.Key.ID)) > 0:
		delete(p.Raisers, c.Key.ID)
		p.Sender.ID = slices.Min(slices.Collect(maps.Keys(p.Raisers)))
		s.storeAlert(p.Alert)
		s.tellNews(cause{})
		reply(forbidden("the alert of another of the user's devices"))
	case p != nil:
		s.end(p.Alert, u.ID, p.Press)
		s.tellNews(cause{posting: p, from: c.Key, then: reply})
	default: // The client is trying again.
		s.tellNews(cause{posting: unsettled, then: reply})
	}
}

// end gives the table a cancel of an alert, up to a press.
func (s *System) end(alert *Alert, by announce.UserID, press announce.Beat) {
	s.hear(emergency.Word{Record: emergency.Record{
		User: alert.User, Group: alert.Group, ID: alert.ID, Naming: alert.Naming, Verified: alert.Verified,
		Press: press, CancelledBy: by, Cancelled: s.now,
	}})
}

// cancelOther takes the group that the client knows the alert on, which may be a regroup that has ended.
// It ends the alerts that the request names, or without any, all that the user has open there.
func (s *System) cancelOther(u *user, c *Client, name announce.GroupID, info *mcxml.Info, reply Reply) {
	// Whoever may cancel a regroup must be able to clear the alert that stands in the way of that.
	entitled := u.member[name] || (s.Regroup(name) != nil && u.Rights.Has(groupcfg.RightRegroup))
	open := slices.DeleteFunc(s.postingsOf(info.OriginatedBy), func(p *Posting) bool {
		knownThere := s.linked(s.nameFor(c, p), name) || (p.group.stub && p.Told[c.Key])
		named := u.member[p.group.key] && slices.ContainsFunc(info.Records, func(r announce.Record) bool { return r.Alert == p.ID })
		return !p.Open() || (!knownThere && !named && (p.group.key != name || !entitled))
	})
	switch g := s.groups[name]; {
	case len(open) == 0 && g == nil:
		reply(mcxml.Refusal(404, mcxml.WarnUnknownGroup))
	case !u.Rights.Has(groupcfg.RightCancelOthers) || (len(open) == 0 && !entitled && !c.Regroups[name]):
		reply(forbidden("user authorisation"))
	default:
		var ended []*Alert
		if entitled && g != nil && s.isHome(g) {
			ended = s.cancelUnknown(u, c, g, info)
		}
		s.cancelSeen(u, c, open, info.Extension, ended, reply)
	}
}

// cancelUnknown lets a user cancel an alert that they have heard only off network. Its device takes that when it is next in coverage.
func (s *System) cancelUnknown(u *user, c *Client, g *group, info *mcxml.Info) (ended []*Alert) {
	for _, record := range info.Records {
		if record.Press == 0 || s.named(info.OriginatedBy, record.Alert) != nil {
			continue
		}
		alert, _, _ := s.hear(emergency.Word{Trusted: true, Record: emergency.Record{
			User: info.OriginatedBy, Group: g.ID, ID: record.Alert, Naming: emergency.Named, Verified: s.isSealed(g),
			Press: record.Press, CancelledBy: u.ID, Cancelled: s.now,
		}})
		if alert != nil {
			ended = append(ended, alert)
			s.post(alert, g)
		}
		s.tellNews(cause{from: c.Key})
	}
	return ended
}

func (s *System) cancelSeen(u *user, c *Client, open []*Posting, seen mcxml.Extension, ended []*Alert, reply Reply) {
	refusal := noSuchAlert()
	verdicts := gather(func(verdict mcxml.Verdict) {
		switch {
		case !verdict.OK():
			reply(verdict)
		case len(ended) == 0:
			reply(refusal)
		default:
			reply(s.saying(ended...))
		}
	})
	defer verdicts.close()
	for _, p := range open {
		press, meant := s.pressSeen(p.Alert, seen)
		if !meant {
			refusal = raisedAgain()
			continue
		}
		decided := verdicts.add()
		s.askDecider(u, p, press, func(verdict mcxml.Verdict) {
			if verdict.OK() && s.alerts[p.Key] == p.Alert {
				s.end(p.Alert, u.ID, press)
				s.tellNews(cause{from: c.Key})
				if !p.Open() && !slices.Contains(ended, p.Alert) {
					ended = append(ended, p.Alert)
				}
			}
			decided(verdict)
		})
	}
}

func raisedAgain() mcxml.Verdict { return forbidden("the alert having been raised again") }

// transit is how much later than it was a raise may seem here, beside the time at which someone heard it off network.
const transit = time.Second

// pressSeen reports whether a cancel means an alert as it now is, and if so up to which press.
func (s *System) pressSeen(alert *Alert, seen mcxml.Extension) (press announce.Beat, meant bool) {
	i := slices.IndexFunc(seen.Records, func(r announce.Record) bool { return r.Alert == alert.ID })
	switch {
	case i >= 0:
		press = cmp.Or(seen.Records[i].Press, alert.Press)
		return press, press >= alert.Press
	case seen.HeardAgo != 0:
		return alert.Press, s.now.Sub(cmp.Or(alert.Raised, alert.FirstHeard)) >= seen.HeardAgo-transit
	}
	return alert.Press, len(seen.Records) == 0 && !s.mayHaveCrossed(alert)
}

// mayHaveCrossed reports whether a cancel that names nothing may have been given before an alert, or its latest press.
func (s *System) mayHaveCrossed(alert *Alert) bool {
	justEnded := func(other *Alert) bool {
		byItsUser := other.CancelledBy.Canonical() == other.userKey()
		return byItsUser && alert.Earlier.Holds(other.ID) && s.now.Sub(other.Ended) < emergency.Crossing
	}
	return s.now.Sub(alert.pressedAt) < emergency.Crossing || slices.ContainsFunc(s.alertsOf(alert.User), justEnded)
}

// askDecider calls then with the verdict of the partner that must agree, or at once if this system can decide.
func (s *System) askDecider(u *user, p *Posting, press announce.Beat, then Reply) {
	decider := s.deciderOf(p)
	if decider == "" {
		then(mcxml.Acceptance())
		return
	}
	info := &mcxml.Info{CallingUser: u.ID, CallingGroup: p.Partners[decider].Name, Alert: mcxml.False, OriginatedBy: p.User}
	info.AlertID, info.Records = p.Label, mcxml.Naming(announce.Record{Alert: p.ID, Press: press})
	s.ask(decider, mcxml.Body{Info: info}, then)
}

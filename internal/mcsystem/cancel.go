package mcsystem

import (
	"cmp"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/mcxml"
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
		refused := mcxml.Info{}
		if info.Alert == mcxml.False && !verdict.OK() {
			refused.Alert, verdict.Info = mcxml.True, &refused
		}
		if info.Emergency == mcxml.False && !ends {
			refused.Emergency, verdict.Info = mcxml.True, &refused
		}
		if ends && !verdict.Passing() {
			verdict = mcxml.Verdict{Status: 200, Body: verdict.Body}
		}
		reply(verdict)
	}
	switch whose := cmp.Or(info.OriginatedBy.Canonical(), u.key); {
	case info.Alert == mcxml.False && whose != u.key:
		s.cancelOther(u, c, name, whose, decided)
	case g == nil:
		reply(mcxml.Refusal(404, mcxml.WarnUnknownGroup))
	case info.Alert == mcxml.False:
		s.cancelOwn(u, c, g, decided)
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
func (s *System) cancelOwn(u *user, c *Client, g *group, reply Reply) {
	switch alert := g.alerts[u.key]; {
	case !u.Rights.Has(groupcfg.RightCancel):
		reply(forbidden("user authorisation"))
	case alert == nil: // A partner may have been told of one that this system died before storing.
		alert = g.record(u.key)
		alert.User, alert.Sender = u.ID, c.Key
		for system := range s.partners {
			if route, due := s.routeTo(system, alert); due {
				alert.Partners[system] = route
			}
		}
		s.spread(alert, reply)
		s.forgetIfSettled(alert)
	case alert.Active && len(alert.otherRaisers(c)) > 0:
		alert.Raisers = alert.otherRaisers(c)
		alert.Sender.ID, s.effects.Alerts = alert.Raisers[0], append(s.effects.Alerts, alert.Key)
		reply(forbidden("the alert of another of the user's devices"))
	case alert.Active:
		s.end(alert, u.ID, c.Key, reply)
	default: // The client is trying again.
		s.spread(alert, reply)
	}
}

// cancelOther takes the group that the client knows the alert on, which may be a regroup that has ended.
func (s *System) cancelOther(u *user, c *Client, name announce.GroupID, whose announce.UserID, reply Reply) {
	alerts := s.alerts()
	// Whoever may cancel a regroup must be able to clear the alert that stands in the way of that.
	entitled := u.member[name] || (s.Regroup(name) != nil && u.Rights.Has(groupcfg.RightRegroup))
	i := slices.IndexFunc(alerts, func(a *Alert) bool {
		return a.Active && a.Key.User == whose && ((a.Key.Group == name && entitled) || s.nameFor(c, a).Canonical() == name)
	})
	switch {
	case i < 0 && s.groups[name] == nil:
		reply(mcxml.Refusal(404, mcxml.WarnUnknownGroup))
		return
	case !u.Rights.Has(groupcfg.RightCancelOthers) || (i < 0 && !entitled && !c.Regroups[name]):
		reply(forbidden("user authorisation"))
		return
	case i < 0:
		reply(noSuchAlert())
		return
	}
	alert, id := alerts[i], alerts[i].ID
	agreed := func(verdict mcxml.Verdict) {
		if reply(verdict); verdict.OK() && alert.Active && alert.ID == id && s.Alert(alert.Key) == alert {
			s.end(alert, u.ID, c.Key, nil)
		}
	}
	if decider := s.deciderOf(alert); decider == "" {
		agreed(mcxml.Acceptance())
	} else {
		s.ask(decider, mcxml.Body{Info: &mcxml.Info{
			CallingUser: u.ID, CallingGroup: alert.Partners[decider].Name, Alert: mcxml.False, OriginatedBy: alert.User, Extension: mcxml.Extension{AlertID: id},
		}}, agreed)
	}
}

// end tells all who were alerted, affiliated or regrouped or not by now, and those who may have heard it off network.
// then, unless nil, gets the verdict of the group's home.
func (s *System) end(alert *Alert, by announce.UserID, from ClientKey, then Reply) {
	raisers, name := alert.Raisers, s.groups[alert.Key.Group].ID
	alert.Active, alert.By, alert.Raisers = false, by, nil
	s.newRound(alert, from)
	s.rememberCancel(alert)
	clients := s.audience(alert)
	for key := range alert.Told {
		if c := s.Client(key); c != nil && key != from {
			clients[c] = true
		} else {
			delete(alert.Told, key)
			delete(alert.Names, key)
		}
	}
	for c := range clients {
		if c.Key != from {
			s.notify(c, alert)
		}
	}
	// One that is away is owed nothing: by its return it may be in a new emergency, which this must not end.
	for _, id := range raisers {
		if raiser := s.Client(ClientKey{alert.Key.User, id}); raiser != nil && raiser.Key != from {
			s.deliver(raiser, notification(alert, name), nil)
		}
	}
	if c := s.Client(from); c != nil {
		s.deliver(c, mcxml.Body{Info: receipt(name, alert)}, nil)
	}
	s.spread(alert, then)
	s.forgetIfSettled(alert)
	// A regroup makes groups one, so that cancel may have read as the end of the user's alert on another.
	for _, other := range s.alerts() {
		if other.Active && other.Key.User == alert.Key.User && len(alert.Names)+len(other.Names)+len(other.Partners)+len(s.regroups) > 0 {
			s.announce(other)
			s.spread(other, nil)
		}
	}
}

// settle records that a client is owed no cancel.
func (s *System) settle(alert *Alert, key ClientKey) {
	if alert.Told[key] {
		delete(alert.Told, key)
		delete(alert.Names, key)
		s.forgetIfSettled(alert)
	}
}

// forgetIfSettled has a changed alert stored or, if it is cancelled and everyone knows that, deleted.
func (s *System) forgetIfSettled(alert *Alert) {
	if s.effects.Alerts = append(s.effects.Alerts, alert.Key); s.Alert(alert.Key) == alert && !alert.Active && len(alert.Told)+len(alert.Partners) == 0 {
		g := s.groups[alert.Key.Group]
		delete(g.alerts, alert.Key.User)
		s.staleStubs = s.staleStubs || g.stub
	}
}

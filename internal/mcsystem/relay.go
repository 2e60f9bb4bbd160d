package mcsystem

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/deadline"
	"github.com/mcue/mcue/internal/mcxml"
)

// This file is our extension for gateways: a client with the right "relay" speaks for those whom it hears off network.
// It holds each alert on a lease, so one that no gateway hears any more, or whose gateway has died, becomes lost.

const (
	// maxStrangers bounds the relayed alerts of users whom the fleet does not list, which anyone can forge on an open group.
	maxStrangers = 256
	// cancelShadow is how long after a cancel another gateway's word of the alert is taken for an older one.
	cancelShadow = time.Second
	// transit is how much later than its age says a gateway may have seemed to hear something.
	transit = 250 * time.Millisecond
)

func (s *System) relayed(u *user, c *Client, info *mcxml.Info, at *announce.Location, reply Reply) {
	word, g := info.Relayed, s.groups[announce.GroupID(info.RequestURI).Canonical()]
	speaksFor := []announce.UserID{word.Originator}
	if word.Type == announce.Answer || word.Type == announce.AlertAck || word.Type == announce.CancelAck {
		speaksFor = word.Senders
	}
	taken := func(verdict mcxml.Verdict) {
		if verdict.Body = (mcxml.Body{}); verdict.OK() {
			verdict.Body = extension(mcxml.Extension{RelayTaken: true})
		}
		reply(verdict)
	}
	if g != nil && info.AirID == 0 && (len(g.Keys) > 0 || s.fleet.NeedsKey(g.ID)) { // A gateway that lacks the key does not know.
		info.Unverified = true
	}
	switch {
	case !u.Rights.Has(groupcfg.RightRelay) && slices.ContainsFunc(speaksFor, func(id announce.UserID) bool { return id.Canonical() != u.key }):
		reply(forbidden(`the user lacking the right "relay"`))
	case word.Type != announce.Alert && word.Type != announce.Cancel:
		taken(s.relayedReply(c, announce.GroupID(info.RequestURI).Canonical(), *word))
	case g == nil:
		reply(mcxml.Refusal(404, mcxml.WarnUnknownGroup))
	case word.Type == announce.Cancel:
		s.relayedCancel(u, c, g, info, taken)
	default:
		s.relayedAlert(u, c, g, info, at, taken)
	}
}

// mayRelay requires the gateway to be in the group. A user of the fleet must have the rights that they would need themselves.
func (s *System) mayRelay(u *user, c *Client, g *group, originator announce.UserID) mcxml.Verdict {
	subject, r := s.users[originator], s.regroupNamed(g)
	allowed := subject == nil || subject.Rights.Has(groupcfg.RightAlert)
	switch held := g.alerts[originator]; {
	case held != nil && held.Active && !held.Relays[c.Key].IsZero() && (g.stub || g.Preconfigured): // It outlasts the regroup.
	case r != nil:
		_, in := s.within(r, c)
		allowed = allowed && in && s.mayAlertOn(r, originator)
	case !admits(u, g).OK():
		return admits(u, g)
	case subject != nil && !admits(subject, g).OK():
		return admits(subject, g)
	default:
		allowed = allowed && g.MayAlert.Includes(originator)
	}
	if !allowed {
		return forbidden("user authorisation")
	}
	return mcxml.Acceptance()
}

func (s *System) admitRelayed(u *user, c *Client, g *group, key AlertKey, info *mcxml.Info) mcxml.Verdict {
	held, cancelled := g.alerts[key.User], s.cancelled[key]
	switch verdict := s.mayRelay(u, c, g, key.User); {
	case !verdict.OK():
		return verdict
	case held != nil && held.Active && !held.Unverified && info.Unverified:
		return forbidden("the user having an alert that is verified")
	case cancelled != nil && !cancelled.Active && cancelled.endedThrough != c.Key &&
		s.now.Sub(cancelled.began) < max(cancelShadow, info.Relayed.Age+transit):
		return mcxml.Verdict{Status: 480}
	case (held == nil || !held.Active) && s.users[key.User] == nil && !s.makeRoomForStranger():
		return forbidden("the limit of 256 relayed alerts of unknown users")
	}
	return mcxml.Acceptance()
}

func (s *System) relayedAlert(u *user, c *Client, g *group, info *mcxml.Info, at *announce.Location, reply Reply) {
	key := AlertKey{g.key, info.Relayed.Originator.Canonical()}
	if verdict := s.admitRelayed(u, c, g, key, info); !verdict.OK() {
		reply(verdict)
		return
	}
	alert := g.record(key.User)
	fresh := !alert.Active || (alert.Unverified && info.AirID != 0) || (info.AirID != 0 && info.AirID != alert.AirID && !alert.heldDirectly())
	news := fresh || alert.Lost || (at != nil && moved(alert.Position, at))
	if fresh {
		s.openRelayed(alert, info)
	}
	if alert.Relays[c.Key].IsZero() {
		s.reportAgain(alert)
		s.effects.Alerts = append(s.effects.Alerts, key)
	}
	if heard := s.now.Add(-info.Relayed.Age); heard.After(alert.heardAt) {
		alert.heardAt = heard
	}
	alert.Relays[c.Key] = s.now.Add(min(info.Relayed.Lease, emergency.MaxTFE1))
	s.nextLapse = deadline.Earliest(s.nextLapse, alert.Relays[c.Key])
	if news {
		alert.Lost, alert.Position = false, cmp.Or(at, alert.Position)
		s.announce(alert)
	}
	if !news && !alert.undecided {
		reply(mcxml.Acceptance())
		return
	}
	alert.undecided = true
	s.spread(alert, func(verdict mcxml.Verdict) {
		alert.undecided = alert.undecided && !verdict.OK()
		reply(verdict)
	})
}

func (s *System) openRelayed(alert *Alert, info *mcxml.Info) {
	alert.User, alert.Organization = info.Relayed.Originator, info.Organization
	if subject := s.users[alert.Key.User]; subject != nil {
		alert.User, alert.Organization = subject.ID, subject.Organization
	}
	alert.From, alert.Alias, alert.Position = "", "", nil
	s.open(alert, ClientKey{User: alert.Key.User}, info.Extension)
	alert.Unsealed = info.AirID == 0
}

// open begins a new raise. Without an ID for the air it keeps the one that it has, or else gets one.
func (s *System) open(alert *Alert, sender ClientKey, x mcxml.Extension) {
	if !alert.Active || alert.Unverified != x.Unverified {
		alert.AirID = 0
		clear(alert.Relays)
	}
	s.newRound(alert, sender)
	alert.Active, alert.Lost, alert.Unverified, alert.Unsealed = true, false, x.Unverified, false
	alert.ID = mcxml.AlertID(fmt.Sprintf("%x-%x", s.now.UnixMilli(), alert.round))
	sum := fnv.New64a()
	_, _ = sum.Write([]byte(alert.ID)) // A hash does not fail.
	alert.AirID = cmp.Or(x.AirID, alert.AirID, announce.AlertID(sum.Sum64()|1))
}

// heldDirectly reports whether the user's own client, or a partner, holds the alert open without a lease.
func (a *Alert) heldDirectly() bool { return len(a.Raisers) > 0 || (a.From != "" && !a.Leased) }

// makeRoomForStranger forgets the oldest lost one, if need be. Clients go on showing it as lost.
func (s *System) makeRoomForStranger() bool {
	strangers := slices.DeleteFunc(s.alerts(), func(a *Alert) bool { return s.users[a.Key.User] != nil || a.From != "" || len(a.Relays) == 0 })
	if len(strangers) < maxStrangers {
		return true
	}
	spare := slices.DeleteFunc(strangers, func(a *Alert) bool { return a.Active && !a.Lost })
	if len(spare) > 0 {
		oldest := slices.MinFunc(spare, func(a, b *Alert) int { return a.began.Compare(b.began) })
		delete(s.groups[oldest.Key.Group].alerts, oldest.Key.User)
		s.effects.Alerts = append(s.effects.Alerts, oldest.Key)
	}
	return len(spare) > 0
}

// relayedCancel ends only what a forgery could have begun, unless the cancel is sealed and names the alert.
func (s *System) relayedCancel(u *user, c *Client, g *group, info *mcxml.Info, reply Reply) {
	alert := g.alerts[info.Relayed.Originator.Canonical()]
	switch {
	case alert == nil:
		reply(mcxml.Acceptance())
	case alert.Relays[c.Key].IsZero() && !s.mayRelay(u, c, g, alert.Key.User).OK():
		reply(forbidden("user authorisation"))
	case !alert.Active:
		alert.Relays[c.Key] = s.now
		s.reportAgain(alert)
		s.spread(alert, reply)
	case (info.Unverified && !alert.Unverified) || alert.From != "" || len(alert.Raisers) > 1 || (alert.heldDirectly() && info.AirID != alert.AirID):
		reply(forbidden("the alert being held by the user's own client, or verified"))
	case (info.AirID != 0 && info.AirID != alert.AirID && !alert.Unsealed) || alert.heardAt.After(s.now.Add(transit-info.Relayed.Age)):
		reply(mcxml.Acceptance()) // It is an earlier alert's, which a gateway has kept while it had no server.
	case s.users[alert.Key.User] != nil && !s.users[alert.Key.User].Rights.Has(groupcfg.RightCancel):
		reply(forbidden("user authorisation"))
	default:
		alert.Relays[c.Key] = s.now
		s.end(alert, alert.User, ClientKey{User: alert.Key.User}, reply)
		alert.endedThrough = c.Key
	}
}

// lapse marks as lost each alert whose leases have all run out. It is never cancelled for that.
func (s *System) lapse() {
	s.nextLapse = time.Time{}
	for _, alert := range s.alerts() {
		if !alert.Active || alert.Lost || len(alert.Relays) == 0 || len(alert.Raisers) > 0 || alert.From != "" {
			continue
		}
		last := slices.MaxFunc(slices.Collect(maps.Values(alert.Relays)), time.Time.Compare)
		if alert.Lost = deadline.Due(last, s.now); alert.Lost {
			s.announce(alert)
			s.spread(alert, nil)
		} else {
			s.nextLapse = deadline.Earliest(s.nextLapse, last)
		}
	}
}

// tellRelays passes a word to the gateways that have heard the alert's user.
func (s *System) tellRelays(alert *Alert, name announce.GroupID, word mcxml.Relayed) {
	for key := range alert.Relays {
		if c := s.Client(key); c != nil {
			s.deliver(c, relayedBody(name, word), nil)
		}
	}
}

func relayedBody(group announce.GroupID, word mcxml.Relayed) mcxml.Body {
	return mcxml.Body{Info: &mcxml.Info{CallingGroup: group, Extension: mcxml.Extension{Relayed: &word}}}
}

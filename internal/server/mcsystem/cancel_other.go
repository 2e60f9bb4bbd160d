package mcsystem

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file takes a user's cancel of another user's alert. It ends only what the canceller can have meant.

// cancelOther ends the alerts that the request names or, if it names none, all that the user has open on the group.
// name is the group that the client knows the alert on, which may be a regroup that has ended.
func (s *System) cancelOther(u *user, c *Client, name announce.GroupID, info *mcxml.Info, reply Reply) {
	g := s.groups[name]
	open := s.cancellable(u, c, name, info)
	entitled := s.mayCancelOn(u, name)
	outsider := len(open) == 0 && !entitled && !c.Regroups[name]
	switch {
	case len(open) == 0 && g == nil:
		reply(mcxml.Refusal(404, mcxml.WarnUnknownGroup))
	case !u.Rights.Has(groupcfg.RightCancelOthers) || outsider:
		reply(unauthorised())
	default:
		var ended []*Alert
		if entitled && g != nil && s.isHome(g) {
			ended = s.cancelUnknown(u, c, g, info)
		}
		s.cancelSeen(u, c, open, info.Extension, ended, reply)
	}
}

// mayCancelOn reports whether a user's right to cancel others' alerts holds on a group. It holds for a member.
// On a regroup it also holds for whoever may cancel that, since an open alert would stand in their way.
func (s *System) mayCancelOn(u *user, name announce.GroupID) bool {
	return u.member[name] || (s.Regroup(name) != nil && u.Rights.Has(groupcfg.RightRegroup))
}

// cancellable returns the open postings of the user in emergency that are within the canceller's reach.
func (s *System) cancellable(u *user, c *Client, name announce.GroupID, info *mcxml.Info) (open []*Posting) {
	for _, p := range s.postingsOf(info.OriginatedBy) {
		isThisAlert := func(r announce.Record) bool { return r.Alert == p.ID }
		knownThere := s.linked(s.nameFor(c, p), name) || (p.group.stub && p.Told[c.Key])
		namedByMember := u.member[p.group.key] && slices.ContainsFunc(info.Records, isThisAlert)
		onThatGroup := p.group.key == name && s.mayCancelOn(u, name)
		inReach := knownThere || namedByMember || onThatGroup
		if p.Open() && inReach {
			open = append(open, p)
		}
	}
	return open
}

// cancelUnknown lets a user cancel an alert that they have heard only off network.
// The alert's device takes the cancel when it is next in coverage.
func (s *System) cancelUnknown(u *user, c *Client, g *group, info *mcxml.Info) (ended []*Alert) {
	for _, record := range info.Records {
		if record.Press == 0 || s.named(info.OriginatedBy, record.Alert) != nil {
			continue
		}
		alert, _, _ := s.hear(emergency.Word{Trusted: true, Record: emergency.Record{
			User:        info.OriginatedBy,
			Group:       g.ID,
			ID:          record.Alert,
			Naming:      emergency.Named,
			Verified:    s.isSealed(g),
			Press:       record.Press,
			CancelledBy: u.ID,
			Cancelled:   s.now,
		}})
		if alert != nil {
			ended = append(ended, alert)
			s.post(alert, g)
		}
		s.tellNews(cause{from: c.Key})
	}
	return ended
}

// cancelSeen ends each open posting that the canceller has seen as it now is, once any partner that must has agreed.
// The verdict lists those alerts, after the ones that have ended already.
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
			stillKept := s.alerts[p.Key] == p.Alert
			if verdict.OK() && stillKept {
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

func raisedAgain() mcxml.Verdict { return mcxml.Forbidden(mcxml.CauseRaisedAgain) }

// transit allows for a raise reaching the server later than it reached someone off network.
const transit = time.Second

// pressSeen reports whether a cancel means an alert as it now is, and if so up to which press.
// The canceller names the alert, or else says how long ago they heard it, or else says nothing.
func (s *System) pressSeen(alert *Alert, seen mcxml.Extension) (press announce.Beat, meant bool) {
	i := slices.IndexFunc(seen.Records, func(r announce.Record) bool { return r.Alert == alert.ID })
	switch {
	case i >= 0:
		press = cmp.Or(seen.Records[i].Press, alert.Press)
		return press, press >= alert.Press
	case seen.HeardAgo != 0:
		age := s.now.Sub(cmp.Or(alert.pressedAt, alert.Raised, alert.FirstHeard))
		return alert.Press, age >= seen.HeardAgo-transit
	}
	return alert.Press, len(seen.Records) == 0 && !s.mayHaveCrossed(alert)
}

// mayHaveCrossed reports whether a cancel that names nothing may have been given before an alert, or its latest press.
func (s *System) mayHaveCrossed(alert *Alert) bool {
	justPressed := s.now.Sub(alert.pressedAt) < emergency.Crossing
	justReplaced := func(other *Alert) bool {
		return other.cancelledByItsUser() && alert.Earlier.Holds(other.ID) && s.now.Sub(other.Ended) < emergency.Crossing
	}
	return justPressed || slices.ContainsFunc(s.alertsOf(alert.User), justReplaced)
}

// deciderOf returns the partner that must agree before another user cancels an alert, or "" if this system can decide.
func (s *System) deciderOf(p *Posting) groupcfg.SystemName {
	if p.group == nil || s.isHome(p.group) || s.hosts(s.name(), p.group) {
		return ""
	}
	return p.From
}

// askDecider calls then with the verdict of the partner that must agree, or at once if this system can decide.
func (s *System) askDecider(u *user, p *Posting, press announce.Beat, then Reply) {
	decider := s.deciderOf(p)
	if decider == "" {
		then(mcxml.Acceptance())
		return
	}
	info := &mcxml.Info{
		CallingUser:  u.ID,
		CallingGroup: p.Partners[decider].Name,
		Alert:        mcxml.False,
		OriginatedBy: p.User,
	}
	info.AlertID = p.Label
	info.Records = mcxml.Naming(announce.Record{Alert: p.ID, Press: press})
	s.ask(decider, mcxml.Body{Info: info}, then)
}

package mcsystem

import (
	"fmt"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file tells clients and partners what the table has decided.

// reach says who must hear a piece of news. Each includes those before it.
type reach uint8

const (
	// toRelays is a beat, which only gateways and partners that keep records need.
	toRelays reach = iota + 1
	// toRecordKeepers is what a standard client would take for another alert.
	toRecordKeepers
	toAll
)

// cause is what a request has brought about, for [System.tellNews].
type cause struct {
	// posting is the one that it was about, or nil. alive means that it was a sign of life.
	posting *Posting
	alive   bool
	// again has everyone told, whether or not there is news.
	again bool
	// from is the client that sent a cancel, and then gets the verdict of the group's home. Either may be zero.
	from ClientKey
	then Reply
}

// tellNews tells of all that has changed in the table, the open alerts first, so that no user seems safe in between.
func (s *System) tellNews(w cause) {
	open, reaches, ended := s.sortNews()
	if p := w.posting; p != nil && p.Open() {
		if reaches[p.Alert] == 0 {
			open = append(open, p.Alert)
		}
		if w.again {
			reaches[p.Alert] = toAll
		} else if w.alive {
			reaches[p.Alert] = max(reaches[p.Alert], toRelays)
		}
	}

	verdict := gather(w.then)
	defer verdict.close()
	replyFor := func(p *Posting) Reply {
		if p == w.posting {
			return verdict.add()
		}
		return nil
	}
	for _, alert := range open {
		for _, p := range alert.unsettled() {
			s.tellOpen(p, reaches[alert], replyFor(p))
		}
	}
	for _, alert := range ended {
		s.newRound(alert, w.from)
		alert.answerers = nil
		for _, p := range alert.unsettled() {
			s.tellEnded(p, replyFor(p))
		}
		clear(alert.Raisers)
	}
	if p := w.posting; p != nil && p.group != nil && !p.Open() && !slices.Contains(ended, p.Alert) {
		s.spread(p, verdict.add()) // Its sender is trying again.
		s.retireIfSettled(p)
	}
}

// sortNews returns the open alerts that have changed, with who must hear of each, and those that have ended.
func (s *System) sortNews() (open []*Alert, reaches map[*Alert]reach, ended []*Alert) {
	reaches = make(map[*Alert]reach)
	for _, change := range s.table.Changes() {
		alert := change.Entry.Data
		switch {
		case alert == nil:
			continue
		case change.News == emergency.Dropped && change.Into != nil:
			into := change.Into.Data
			s.drop(alert, into)
			if into != nil && !into.Open() { // Those who were told of it have yet to hear that.
				ended = append(without(ended, into), into)
			}
			continue
		case change.News == emergency.Dropped:
			s.drop(alert, nil)
			continue
		case change.News == emergency.Cancelled || change.News == emergency.Replaced:
			ended = append(ended, alert)
		case change.News == emergency.CancelledAgain:
			ended = append(ended, alert)
			s.repost(alert)
		case change.News == emergency.Opened:
			s.reopen(alert)
		case change.News == emergency.NowNamed || change.News == emergency.NowVerified: // Those who confirmed it may have had another.
			s.newRound(alert, alert.Sender)
		case change.News == emergency.Pressed:
			alert.pressedAt = s.now
		}
		s.storeAlert(alert)
		if r := alert.reachOf(change.News); alert.Open() && r > reaches[alert] {
			open = append(without(open, alert), alert)
			reaches[alert] = r
		}
	}
	return open, reaches, slices.DeleteFunc(ended, func(alert *Alert) bool { return alert.Open() })
}

func (a *Alert) reachOf(news emergency.News) reach {
	switch news {
	case emergency.Opened, emergency.NowVerified, emergency.NowNamed:
		return toAll
	case emergency.Moved:
		if moved(a.notified, a.Location) {
			return toAll
		}
	case emergency.Lost, emergency.Returned:
		if !a.Vouched { // The first release follows a relayed alert that far.
			return toAll
		}
		return toRecordKeepers
	case emergency.Pressed:
		return toRecordKeepers
	default:
	}
	return 0
}

// reopen begins a raise, which may be a new press of an alert that was cancelled.
func (s *System) reopen(alert *Alert) {
	s.newRound(alert, alert.Sender)
	for _, p := range alert.Postings {
		if p.group == nil {
			s.attach(p)
		}
		if p.From == "" {
			p.Label = ""
		}
	}
}

// repost has a cancel told once more, to all who keep records.
func (s *System) repost(alert *Alert) {
	for _, p := range alert.Postings {
		if p.group == nil {
			s.attach(p)
		}
		p.fresh = true
	}
}

func (s *System) tellOpen(p *Posting, r reach, then Reply) {
	if p.fresh {
		p.fresh, r = false, toAll
	}
	if p.Label == "" {
		p.Label = mcxml.AlertID(fmt.Sprintf("%x-%x", p.ID, p.FirstHeard.UnixMilli()))
	}
	if r > toRelays {
		p.notified = p.Location
	}
	for c := range s.audience(p) {
		if r == toAll || (r == toRecordKeepers && c.abilities.Records) || (r == toRelays && c.abilities.Beats) {
			s.notify(c, p, r == toRelays)
		}
	}
	if r > toRelays || (p.undecided && then != nil) {
		s.spread(p, then)
		return
	}
	if r == toRelays {
		s.passBeat(p)
	}
	if then != nil {
		then(mcxml.Acceptance())
	}
}

// tellEnded tells all who were alerted, affiliated or regrouped or not by now, and those who may have heard it off network.
func (s *System) tellEnded(p *Posting, then Reply) {
	clients := s.audience(p)
	for key := range p.Told {
		if c := s.Client(key); c != nil && key != p.Sender {
			clients[c] = true
		} else {
			delete(p.Told, key)
			delete(p.Names, key)
		}
	}
	for c := range clients {
		if c.Key != p.Sender {
			s.notify(c, p, false)
		}
	}
	// A raiser that is away is owed nothing. Ours learns of the cancel when it sends the alert again, and any other raises it anew.
	for id := range p.Raisers {
		if raiser := s.Client(ClientKey{p.userKey(), id}); raiser != nil && raiser.Key != p.Sender && s.table.Successor(p.Entry) == nil {
			s.deliver(raiser, s.notificationForRaiser(p, raiser), nil)
		}
	}
	if c := s.Client(p.Sender); c != nil {
		s.deliver(c, mcxml.Body{Info: receipt(p)}, nil)
	}
	if p.fresh { // A partner may have been told of one that this system died before storing.
		s.routeToAll(p)
	}
	p.fresh = false
	s.spread(p, then)
	s.retireIfSettled(p)
	s.repeatOthers(p)
}

// notificationForRaiser names the alert as a client that keeps no records did itself.
func (s *System) notificationForRaiser(p *Posting, raiser *Client) mcxml.Body {
	body := s.notification(p, p.On)
	if p.Naming != emergency.Named && raiser.abilities.Records {
		body.Info.Records = mcxml.Naming(announce.Record{Alert: p.Raisers[raiser.Key.ID]})
	}
	return body
}

func (p *Posting) takeOver(other *Posting) {
	maps.Copy(p.Told, other.Told)
	maps.Copy(p.Names, other.Names)
	maps.Copy(p.Relays, other.Relays)
	for system, route := range other.Partners {
		if _, known := p.Partners[system]; !known {
			p.Partners[system] = route
		}
	}
}

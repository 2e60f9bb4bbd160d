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
	toNobody reach = iota
	// toRelays is for a beat, which only gateways and partners that keep records need.
	toRelays
	// toRecordKeepers is for news that a standard client would take for another alert.
	toRecordKeepers
	toAll
)

// includes reports whether news with this reach is for a client.
func (r reach) includes(c *Client) bool {
	switch r {
	case toAll:
		return true
	case toRecordKeepers:
		return c.abilities.Records
	case toRelays:
		return c.abilities.Beats
	default:
		return false
	}
}

// cause describes the request that has led to a call of [System.tellNews]. Any field may be zero.
type cause struct {
	// posting is the one that the request was about.
	posting *Posting
	// alive means that the request was a sign of life.
	alive bool
	// again has everyone told, whether or not there is news.
	again bool
	// from is the client that sent a cancel.
	from ClientKey
	// then is called with the verdict of the group's home on posting.
	then Reply
}

// news is what has changed in the table.
type news struct {
	// open holds the open alerts that have changed, and reaches says who must hear of each.
	open    []*Alert
	reaches map[*Alert]reach
	ended   []*Alert
}

// addCause adds the open alert that a request was about, which may have to be told even if it has not changed.
func (n *news) addCause(why cause) {
	p := why.posting
	if p == nil || !p.Open() {
		return
	}
	if n.reaches[p.Alert] == toNobody {
		n.open = append(n.open, p.Alert)
	}
	if why.again {
		n.reaches[p.Alert] = toAll
	} else if why.alive {
		n.reaches[p.Alert] = max(n.reaches[p.Alert], toRelays)
	}
}

// tellNews tells of all that has changed in the table. The open alerts go first, so that no user seems safe in between.
func (s *System) tellNews(why cause) {
	n := s.takeNews()
	n.addCause(why)

	verdict := gather(why.then)
	defer verdict.close()
	replyFor := func(p *Posting) Reply {
		if p == why.posting {
			return verdict.add()
		}
		return nil
	}
	for _, alert := range n.open {
		for _, p := range alert.unsettled() {
			s.tellOpen(p, n.reaches[alert], replyFor(p))
		}
	}
	for _, alert := range n.ended {
		s.newRound(alert, why.from)
		alert.answerers = nil
		for _, p := range alert.unsettled() {
			s.tellEnded(p, replyFor(p))
		}
		clear(alert.Raisers)
	}

	// A cancel that is no news is being repeated by its sender, and a partner may still lack it.
	p := why.posting
	unsettledCancel := p != nil && p.group != nil && !p.Open()
	if unsettledCancel && !slices.Contains(n.ended, p.Alert) {
		s.spread(p, verdict.add())
		s.retireIfSettled(p)
	}
}

// takeNews takes the table's changes, and brings each alert's postings and tally in line with them.
func (s *System) takeNews() news {
	n := news{reaches: make(map[*Alert]reach)}
	for _, change := range s.table.Changes() {
		alert := change.Entry.Data
		if alert == nil {
			continue
		}
		if change.News != emergency.Dropped {
			s.noteChange(&n, alert, change.News)
			continue
		}
		var into *Alert
		if change.Into != nil {
			into = change.Into.Data
		}
		s.drop(alert, into)
		if into != nil && !into.Open() { // Those who were told of the dropped alert have yet to hear of this cancel.
			n.ended = append(without(n.ended, into), into)
		}
	}
	n.ended = slices.DeleteFunc(n.ended, func(alert *Alert) bool { return alert.Open() })
	return n
}

// noteChange follows one change of an alert that stays in the table, and adds it to the news.
func (s *System) noteChange(n *news, alert *Alert, change emergency.News) {
	switch change {
	case emergency.Cancelled, emergency.Replaced:
		n.ended = append(n.ended, alert)
	case emergency.CancelledAgain:
		n.ended = append(n.ended, alert)
		s.repost(alert)
	case emergency.Opened:
		s.reopen(alert)
	case emergency.NowNamed, emergency.NowVerified: // Those who acknowledged it may have had another alert.
		s.newRound(alert, alert.Sender)
	case emergency.Pressed:
		alert.pressedAt = s.now
	default:
	}
	s.storeAlert(alert)
	if r := alert.reachOf(change); alert.Open() && r > n.reaches[alert] {
		n.open = append(without(n.open, alert), alert)
		n.reaches[alert] = r
	}
}

// reachOf returns who must hear of a change to an open alert.
func (a *Alert) reachOf(change emergency.News) reach {
	switch change {
	case emergency.Opened, emergency.NowVerified, emergency.NowNamed:
		return toAll
	case emergency.Moved:
		if moved(a.notified, a.Location) {
			return toAll
		}
	case emergency.Lost, emergency.Returned:
		if !a.Vouched { // Even a client of the first release shows a relayed alert as lost, or as heard again.
			return toAll
		}
		return toRecordKeepers
	case emergency.Pressed:
		return toRecordKeepers
	default:
	}
	return toNobody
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

// tellOpen tells clients and partners of an open alert. It calls then, unless that is nil, with the home's verdict.
func (s *System) tellOpen(p *Posting, r reach, then Reply) {
	if p.fresh {
		p.fresh = false
		r = toAll
	}
	if p.Label == "" {
		p.Label = mcxml.AlertID(fmt.Sprintf("%x-%x", p.ID, p.FirstHeard.UnixMilli()))
	}
	if r > toRelays {
		p.notified = p.Location
	}
	for c := range s.audience(p) {
		if r.includes(c) {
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

// tellEnded tells of a cancel. It goes to all who were sent the alert, even if they have left the group or regroup,
// and to all who are in those now, since they may have heard the alert off network.
func (s *System) tellEnded(p *Posting, then Reply) {
	clients := s.audience(p)
	for key := range p.Told {
		if c := s.Client(key); c != nil && key != p.Sender {
			clients[c] = true
		} else {
			p.forgetClient(key)
		}
	}
	for c := range clients {
		if c.Key != p.Sender {
			s.notify(c, p, false)
		}
	}
	s.tellRaisers(p)
	if c := s.Client(p.Sender); c != nil {
		s.deliver(c, mcxml.Body{Info: receipt(p)}, nil)
	}
	if p.fresh { // A partner may have been told of the alert just before a crash kept it from being stored.
		s.routeToAll(p)
	}
	p.fresh = false
	s.spread(p, then)
	s.retireIfSettled(p)
	s.repeatOthers(p)
}

// tellRaisers tells the clients that raised an alert of its cancel. One that is away is owed nothing:
// our own client learns of the cancel when it sends the alert again, and any other raises the alert anew.
func (s *System) tellRaisers(p *Posting) {
	for id := range p.Raisers {
		raiser := s.Client(ClientKey{p.userKey(), id})
		if raiser != nil && raiser.Key != p.Sender && s.table.Successor(p.Entry) == nil {
			s.deliver(raiser, s.notificationForRaiser(p, raiser), nil)
		}
	}
}

// notificationForRaiser names an alert that was raised without a record by the ID that the client gave it, if any.
func (s *System) notificationForRaiser(p *Posting, raiser *Client) mcxml.Body {
	body := s.notification(p, p.On)
	if p.Naming != emergency.Named && raiser.abilities.Records {
		body.Info.Records = mcxml.Naming(announce.Record{Alert: p.Raisers[raiser.Key.ID]})
	}
	return body
}

// takeOver adds the clients, gateways and partners that know of another posting to those of this one.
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

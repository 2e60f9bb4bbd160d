package relay

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file takes the replies of those who hear the gateway's announcements to the server.

// reportDelay gathers the acknowledgements heard into one request.
const reportDelay = 100 * time.Millisecond

// listeners is what they have said of one alert.
type listeners struct {
	alertAcks, cancelAcks []announce.UserID // not yet reported
	reportAt              time.Time
	answeredAt            map[announce.UserID]time.Time
}

func (l *listeners) collect(now time.Time, events []emergency.Event) {
	for _, e := range events {
		switch e.Kind {
		case emergency.Acknowledged:
			l.alertAcks = append(l.alertAcks, e.User)
		case emergency.CancelAcknowledged:
			l.cancelAcks = append(l.cancelAcks, e.User)
		default:
			continue
		}
		l.reportAt = deadline.Earliest(l.reportAt, now.Add(reportDelay))
	}
}

func (b *Bridge) report(now time.Time, a *alert) {
	d := &a.Data.down
	d.reportAt = time.Time{}
	report := func(t announce.Type, unreported []announce.UserID) (left []announce.UserID) {
		members := unreported[:min(len(unreported), groupcfg.MaxListedMembers)]
		if len(members) == 0 || !b.online || d.group == "" {
			return unreported
		}
		if b.mayAsk(now) {
			body := bodyOf(d.group, a.ID, mcxml.Relayed{Type: t, Originator: a.User, Senders: members})
			b.effects.Requests = append(b.effects.Requests, Request{Body: body, Answered: func(time.Time, mcxml.Verdict) {}})
			unreported = unreported[len(members):]
		}
		if len(unreported) > 0 {
			d.reportAt = now.Add(reportDelay)
		}
		return unreported
	}
	d.alertAcks = report(announce.AlertAck, d.alertAcks)
	d.cancelAcks = report(announce.CancelAck, d.cancelAcks)
}

// hearListener takes a reply to an alert that this gateway announces. Each proxy tells for itself whether one is for its own.
func (b *Bridge) hearListener(now time.Time, g emergency.Group, v *announce.View) {
	for _, a := range b.alerts.Of(announce.UserID(v.Originator)) {
		d := &a.Data.down
		near := sameGroup(d.group, g.ID) || b.linked(d.group, g.ID)
		switch {
		case !near || !deadline.Due(b.speaksFrom(now, a, g.ID), now):
		case v.Type == announce.Answer && a.Open() && (v.Alert() == stampOf(a).Alert || (v.Alert() == 0 && d.proxy != nil)):
			b.passAnswer(now, a, v)
		case v.Type != announce.Answer && d.proxy != nil:
			d.proxy.Receive(now, d.group, v)
			b.busy[a] = true
		}
	}
}

// passAnswer sends no receipt: only its user's own device may confirm an answer.
func (b *Bridge) passAnswer(now time.Time, a *alert, v *announce.View) {
	d, sender := &a.Data.down, announce.UserID(v.Sender)
	if now.Sub(d.answeredAt[sender.Canonical()]) < noticeGap || len(d.answeredAt) >= emergency.MaxRoster {
		return
	}
	if d.answeredAt == nil {
		d.answeredAt = make(map[announce.UserID]time.Time)
	}
	d.answeredAt[sender.Canonical()] = now
	answer := mcxml.Relayed{
		Type: announce.Answer, Originator: a.User, Senders: []announce.UserID{sender},
		Note: string(v.Note), Serial: v.Serial,
	}
	b.pass(now, "", bodyOf(d.group, a.ID, answer))
}

// tellAnswerer passes on the originator's receipt for an answer that went up.
func (b *Bridge) tellAnswerer(a *alert, word mcxml.Relayed) {
	d := &a.Data.down
	if d.answeredAt[word.Senders[0].Canonical()].IsZero() {
		return
	}
	for _, g := range b.groupsOf(a) {
		receipt := announce.Message{Type: announce.Receipt, Group: g.ID, Originator: a.User, Sender: word.Senders[0], Serial: word.Serial}
		if !d.unverified {
			receipt.Stamp = stampOf(a)
		}
		if a.Naming == emergency.Named {
			receipt.Record.Alert = a.ID
		}
		b.effects.Air = append(b.effects.Air, receipt)
	}
}

// hearInquiry asks the server after a lost alert of which the gateway knows nothing. It may hold the cancel.
func (b *Bridge) hearInquiry(now time.Time, g emergency.Group, v *announce.View) {
	a := b.alerts.About(g.ID, v)
	switch {
	case v.Alert() == 0:
	case a != nil && !a.Open():
		a.Data.down.retell, b.busy[a] = b.alerts.Successor(a) == nil, true
	case b.serverKeepsRecords && (a == nil || a.Data.down.group == ""):
		b.pass(now, "", bodyOf(g.ID, v.Alert(), mcxml.Relayed{Type: announce.Inquiry, Originator: announce.UserID(v.Originator)}))
	}
}

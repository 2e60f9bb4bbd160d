package relay

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file serves the listeners: those who hear the gateway announce the server's alerts.
// Their acknowledgements, answers and inquiries go up to the server, and the receipts for their answers come back.

// reportDelay gathers the acknowledgements heard into one request.
const reportDelay = 100 * time.Millisecond

// listeners is what the listeners have said of one alert.
type listeners struct {
	// alertAcks and cancelAcks hold those who have acknowledged, until they are reported at reportAt.
	alertAcks, cancelAcks []announce.UserID
	reportAt              time.Time
	// answeredAt holds when each listener's answer last went up, by canonical ID.
	answeredAt map[announce.UserID]time.Time
}

// collect takes the acknowledgements among a proxy's events.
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

// report tells the server who has acknowledged an alert, and who its cancel.
func (b *Bridge) report(now time.Time, a *alert) {
	d := &a.Data.down
	d.reportAt = time.Time{}
	if !b.online || d.group == "" {
		return
	}
	d.alertAcks = b.reportSome(now, a, announce.AlertAck, d.alertAcks)
	d.cancelAcks = b.reportSome(now, a, announce.CancelAck, d.cancelAcks)
	if len(d.alertAcks) > 0 || len(d.cancelAcks) > 0 {
		d.reportAt = now.Add(reportDelay)
	}
}

// reportSome reports as many members as fit in one request, if the allowance permits, and returns the rest.
func (b *Bridge) reportSome(now time.Time, a *alert, t announce.Type, members []announce.UserID) []announce.UserID {
	if len(members) == 0 || !b.mayAsk(now) {
		return members
	}
	n := min(len(members), groupcfg.MaxListedMembers)
	body := bodyOf(a.Data.down.group, a.ID, mcxml.Relayed{Type: t, Originator: a.User, Senders: members[:n]})
	b.effects.Requests = append(b.effects.Requests, Request{Body: body, Answered: ignoreVerdict})
	return members[n:]
}

// hearListener takes an acknowledgement of, or an answer to, an alert that this gateway announces.
func (b *Bridge) hearListener(now time.Time, g emergency.Group, v *announce.View) {
	for _, a := range b.alerts.Of(announce.UserID(v.Originator)) {
		d := &a.Data.down
		announcedHere := sameGroup(d.group, g.ID) || b.linked(d.group, g.ID)
		if !announcedHere || !b.maySpeak(now, a, g.ID) {
			continue
		}
		switch {
		case v.Type == announce.Answer && isAnswerTo(a, v):
			b.passAnswer(now, a, v)
		case v.Type != announce.Answer && d.proxy != nil:
			// The proxy tells for itself whether the acknowledgement is for its alert.
			d.proxy.Receive(now, d.group, v)
			b.busy[a] = true
		}
	}
}

// isAnswerTo reports whether an answer is to an open alert. One that names none is to any that is being announced.
func isAnswerTo(a *alert, v *announce.View) bool {
	if !a.Open() {
		return false
	}
	if v.Alert() == 0 {
		return a.Data.down.proxy != nil
	}
	return v.Alert() == stampOf(a).Alert
}

// passAnswer sends a listener's answer up. It gives no receipt, because only the originator's own device may.
func (b *Bridge) passAnswer(now time.Time, a *alert, v *announce.View) {
	d := &a.Data.down
	sender := announce.UserID(v.Sender)
	if now.Sub(d.answeredAt[sender.Canonical()]) < noticeGap || len(d.answeredAt) >= emergency.MaxRoster {
		return
	}
	if d.answeredAt == nil {
		d.answeredAt = make(map[announce.UserID]time.Time)
	}
	d.answeredAt[sender.Canonical()] = now
	answer := mcxml.Relayed{
		Type:       announce.Answer,
		Originator: a.User,
		Senders:    []announce.UserID{sender},
		Note:       string(v.Note),
		Serial:     v.Serial,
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
		receipt := announce.Message{
			Type:       announce.Receipt,
			Group:      g.ID,
			Originator: a.User,
			Sender:     word.Senders[0],
			Serial:     word.Serial,
		}
		if !d.unverified {
			receipt.Stamp = stampOf(a)
		}
		if a.Naming == emergency.Named {
			receipt.Record.Alert = a.ID
		}
		b.effects.Air = append(b.effects.Air, receipt)
	}
}

// hearInquiry takes a listener's question about a lost alert. If the gateway holds the cancel, it tells that again.
// If it has nothing from the server on that alert, it passes the question up, since the server may hold the cancel.
func (b *Bridge) hearInquiry(now time.Time, g emergency.Group, v *announce.View) {
	if v.Alert() == 0 {
		return
	}
	switch a := b.alerts.About(g.ID, v); {
	case a != nil && !a.Open():
		// The cancel alone would show the user as safe, so it is not told if they have another alert open.
		a.Data.down.retell = b.alerts.Successor(a) == nil
		b.busy[a] = true
	case b.serverKeepsRecords && (a == nil || a.Data.down.group == ""):
		inquiry := mcxml.Relayed{Type: announce.Inquiry, Originator: announce.UserID(v.Originator)}
		b.pass(now, "", bodyOf(g.ID, v.Alert(), inquiry))
	}
}

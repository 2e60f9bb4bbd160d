package relay

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file brings the server's replies to an originator who is heard on the air.

// toOriginator returns a message for an alert's originator. It names the alert only if the originator does.
func (b *Bridge) toOriginator(a *alert, t announce.Type, sender announce.UserID) announce.Message {
	g, _ := b.group(a.Data.up.group)
	m := announce.Message{Type: t, Service: g.Service, Group: g.ID, Originator: a.User, Sender: sender}
	if a.Verified {
		m.Stamp = stampOf(a)
	}
	if hasRecord(a) {
		m.Record.Alert = a.ID
	}
	return m
}

// notice tells the originator that the server has its alert, or its cancel.
func (b *Bridge) notice(now time.Time, a *alert) {
	u := &a.Data.up
	if !u.taken || !b.reachesServer(a) || now.Sub(u.noticedAt) < noticeGap {
		return
	}
	t := announce.Accepted
	if !a.Open() {
		t = announce.CancelAccepted
	}
	u.noticedAt = now
	b.effects.Air = append(b.effects.Air, b.toOriginator(a, t, b.config.User))
}

func ackType(a *alert) announce.Type {
	if a.Open() {
		return announce.AlertAck
	}
	return announce.CancelAck
}

// tellOriginator puts on the air what the server's members have said of an alert.
func (b *Bridge) tellOriginator(a *alert, record announce.Record, word mcxml.Relayed) {
	switch word.Type {
	case announce.Inquiry:
		// A member holds a cancel of the alert; see [emergency.Machine.HearOwnRecord].
		objection := b.toOriginator(a, announce.Inquiry, "")
		objection.Record = record
		b.effects.Air = append(b.effects.Air, objection)
	case announce.Answer:
		b.tellAnswer(a, word)
	case ackType(a):
		b.tellAcks(a, word.Senders)
	default:
	}
}

// tellAnswer passes on a member's answer, and remembers the member, so that the receipt finds its way back.
func (b *Bridge) tellAnswer(a *alert, word mcxml.Relayed) {
	u := &a.Data.up
	if !a.Open() || len(u.answerers) >= emergency.MaxRoster {
		return
	}
	answer := b.toOriginator(a, announce.Answer, word.Senders[0])
	answer.Note, answer.Serial = word.Note, word.Serial
	if u.answerers == nil {
		u.answerers = make(map[announce.UserID]bool)
	}
	u.answerers[answer.Sender.Canonical()] = true
	b.effects.Air = append(b.effects.Air, answer)
}

// tellAcks sends the standard's own acknowledgement for each new member, so that any maker's device shows who has the alert.
func (b *Bridge) tellAcks(a *alert, members []announce.UserID) {
	u := &a.Data.up
	for _, member := range members {
		if len(u.roster) < emergency.MaxRoster && !slices.Contains(u.roster, member) {
			u.roster = append(u.roster, member)
			b.enqueue(b.toOriginator(a, ackType(a), member))
		}
	}
}

// enqueue drops a message if the queue is full. A later roll call asks for it again.
func (b *Bridge) enqueue(m announce.Message) {
	if len(b.queue) < maxQueued {
		b.queue = append(b.queue, m)
	}
}

// advanceQueue sends the next burst of queued acknowledgements, if that is due.
func (b *Bridge) advanceQueue(now time.Time) {
	if len(b.queue) > 0 && !now.Before(b.queueAt) {
		n := min(len(b.queue), airBurst)
		b.effects.Air = append(b.effects.Air, b.queue[:n]...)
		b.queue = b.queue[n:]
		b.queueAt = now.Add(airPause)
	}
	if len(b.queue) > 0 {
		b.wake(b.queueAt)
	}
}

// hearReceipt passes up the originator's receipt for an answer that came by the server.
func (b *Bridge) hearReceipt(now time.Time, g emergency.Group, v *announce.View) {
	a := b.alerts.About(g.ID, v)
	answerer := announce.UserID(v.Sender)
	if a == nil || !a.Data.up.answerers[answerer.Canonical()] {
		return
	}
	receipt := mcxml.Relayed{
		Type:       announce.Receipt,
		Originator: a.User,
		Senders:    []announce.UserID{answerer},
		Serial:     v.Serial,
	}
	b.pass(now, b.account(a), bodyOf(a.Data.up.group, a.ID, receipt))
}

// hearRollCall acknowledges again for those of the server's members whom the originator's roll lacks.
func (b *Bridge) hearRollCall(g emergency.Group, v *announce.View) {
	a := b.alerts.About(g.ID, v)
	asksOfAlert := v.Type == announce.RollCall
	// While the queue holds acknowledgements, those that the roll lacks may just not have gone yet.
	if a == nil || asksOfAlert != a.Open() || len(b.queue) > 0 {
		return
	}
	// A roll call that names no alert may be for a later one. The roster holds for that only if the server is up to date.
	u := &a.Data.up
	serverUpToDate := u.taken && b.reachesServer(a)
	if v.Alert() == 0 && !serverUpToDate {
		return
	}
	for _, member := range u.roster {
		if !v.Roll.Holds(member.RollName()) {
			b.enqueue(b.toOriginator(a, ackType(a), member))
		}
	}
}

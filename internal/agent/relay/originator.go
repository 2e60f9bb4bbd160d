package relay

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file brings the server's replies to an originator who is heard on the air.

// toOriginator returns a message that names the alert, if its originator does.
func (b *Bridge) toOriginator(a *alert, t announce.Type, sender announce.UserID) announce.Message {
	g, _ := b.group(a.Data.up.group)
	m := announce.Message{Type: t, Service: g.Service, Group: g.ID, Originator: a.User, Sender: sender}
	if a.Verified {
		m.Stamp = stampOf(a)
	}
	if a.Press != 0 {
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

// tellOriginator uses the standard's own acknowledgement, so that any maker's device shows who has the alert.
func (b *Bridge) tellOriginator(a *alert, record announce.Record, word mcxml.Relayed) {
	switch u := &a.Data.up; {
	case word.Type == announce.Inquiry:
		objection := b.toOriginator(a, announce.Inquiry, "")
		objection.Record = record
		b.effects.Air = append(b.effects.Air, objection)
	case word.Type == announce.Answer && a.Open() && len(u.answerers) < emergency.MaxRoster:
		answer := b.toOriginator(a, announce.Answer, word.Senders[0])
		answer.Note, answer.Serial = word.Note, word.Serial
		if u.answerers == nil {
			u.answerers = make(map[announce.UserID]bool)
		}
		u.answerers[answer.Sender.Canonical()] = true
		b.effects.Air = append(b.effects.Air, answer)
	case word.Type == ackType(a):
		for _, member := range word.Senders {
			if len(u.roster) < emergency.MaxRoster && !slices.Contains(u.roster, member) {
				u.roster = append(u.roster, member)
				b.enqueue(b.toOriginator(a, word.Type, member))
			}
		}
	}
}

func (b *Bridge) enqueue(m announce.Message) {
	if len(b.queue) < maxQueued {
		b.queue = append(b.queue, m)
	}
}

// hearFollowUp answers a roll call for the server's members, and passes on the receipt for an answer of theirs.
func (b *Bridge) hearFollowUp(now time.Time, g emergency.Group, v *announce.View) {
	a := b.alerts.About(g.ID, v)
	if a == nil {
		return
	}
	u, sender := &a.Data.up, announce.UserID(v.Sender)
	asked := (v.Type == announce.RollCall && a.Open()) || (v.Type == announce.CancelRollCall && !a.Open())
	switch {
	case v.Type == announce.Receipt && u.answerers[sender.Canonical()]:
		receipt := mcxml.Relayed{Type: announce.Receipt, Originator: a.User, Senders: []announce.UserID{sender}, Serial: v.Serial}
		b.pass(now, b.account(a), bodyOf(u.group, a.ID, receipt))
	// A roll call that names no alert may be for a later one, which only a server in reach has been told of.
	case asked && len(b.queue) == 0 && (v.Alert() != 0 || (u.taken && b.reachesServer(a))):
		for _, member := range u.roster {
			if !v.Roll.Holds(member.RollName()) {
				b.enqueue(b.toOriginator(a, ackType(a), member))
			}
		}
	}
}

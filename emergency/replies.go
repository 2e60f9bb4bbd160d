package emergency

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// receiveAboutSelf handles a message that names this user as the one in emergency. originator is canonical.
func (m *Machine) receiveAboutSelf(now time.Time, g *group, originator []byte, v *announce.View) Outcome {
	o := m.own
	alert := alertIn(v)
	switch {
	case v.Type == announce.Alert:
		return m.receiveOwnAlert(now, g, v)
	case v.Type == announce.Inquiry:
		m.answerInquiry(now, g, v)
		return Handled
	case o == nil || !o.isOn(g.key) || announce.UserID(originator) != o.userKey:
		return Handled
	case alert != 0 && alert != o.Stamp.Alert:
		o.noteStray(now, v)
		return Stale
	case alert == 0 && o.followsStray(now, v):
		return Handled
	}
	return m.receiveReply(now, g, v)
}

// receiveReply handles what another device says to the latest own alert, or to its cancel.
func (m *Machine) receiveReply(now time.Time, g *group, v *announce.View) Outcome {
	o := m.own
	active := o.State == OwnActive
	switch {
	case v.Type == announce.Cancel && active:
		return m.receiveOwnCancel(now, g, v)
	case v.Type == announce.AlertAck:
		return m.enrol(now, &o.acks, Acknowledged, v)
	case v.Type == announce.CancelAck && !active:
		return m.enrol(now, &o.cancelAcks, CancelAcknowledged, v)
	case v.Type == announce.Answer:
		return m.receiveAnswer(now, g, v)
	case v.Type == announce.Accepted:
		m.noteRelay(&o.RelayedBy, Relayed, v)
	case v.Type == announce.CancelAccepted && !active:
		m.noteRelay(&o.CancelRelayedBy, CancelRelayed, v)
	}
	return Handled
}

// noteStray remembers who has spoken by name of another alert of this user.
func (o *ownAlert) noteStray(now time.Time, v *announce.View) {
	if !v.Type.Standard() {
		return
	}
	if o.strays == nil || len(o.strays) >= MaxRoster {
		o.strays = make(map[announce.RollName]time.Time)
	}
	o.strays[announce.UserID(v.Sender).RollName()] = now
}

// followsStray reports whether a standard message is the copy of one that named another alert.
func (o *ownAlert) followsStray(now time.Time, v *announce.View) bool {
	if len(o.strays) == 0 || !v.Type.Standard() {
		return false
	}
	strayAt := o.strays[announce.UserID(v.Sender).RollName()]
	return now.Sub(strayAt) < twinWindow
}

// noteRelay stores in by the first gateway to say that a server has accepted the alert, or its cancel.
func (m *Machine) noteRelay(by *announce.UserID, kind EventKind, v *announce.View) {
	if *by == "" && m.believes(v) {
		*by = announce.UserID(v.Sender)
		m.effects.SaveOwn = true
		m.tell(m.replyEvent(kind, *by, !v.Stamp.IsZero()))
	}
}

// replyEvent returns the event for another user's reply to the own alert.
func (m *Machine) replyEvent(kind EventKind, from announce.UserID, verified bool) Event {
	return Event{Kind: kind, Group: m.own.Group.ID, User: from, Verified: verified, Alert: m.own.Stamp.Alert}
}

// enrol puts the sender of an acknowledgement on a roster (TS 23.280 10.10.2.2.1 step 5).
func (m *Machine) enrol(now time.Time, r *roster, kind EventKind, v *announce.View) Outcome {
	o := m.own
	sender := m.canonical(v.Sender)
	if announce.UserID(sender) == o.userKey {
		return Handled
	}
	member, news := r.add(now, sender, v)
	if member == nil {
		return RosterFull
	}
	if news == nothingNew {
		return Handled
	}
	m.effects.SaveOwn = true
	if news == newMember {
		m.tell(m.replyEvent(kind, member.User, member.Verified))
	}
	if member.Verified || o.Group.Security == Open {
		o.postponeRollCall(now)
	}
	return Handled
}

// postponeRollCall follows a new acknowledgement. More are on their way, and a roll call now would ask for them twice.
func (o *ownAlert) postponeRollCall(now time.Time) {
	if quiet := now.Add(rollCallQuiet); !o.rollCallAt.IsZero() && quiet.After(o.rollCallAt) {
		o.rollCallAt = deadline.Earliest(quiet, o.rollCall.next.Add(rollCallPatience))
	}
}

// noteAnswer puts an answer on the roster. It returns who gave it, or nil if the answer earns no receipt.
func (m *Machine) noteAnswer(now time.Time, on Group, v *announce.View) (*member, Outcome) {
	o := m.own
	// A user who has cancelled and handed the device on would never see the answer.
	if o.userKey != m.self && o.State != OwnActive {
		return nil, Stale
	}
	member, news := o.answers.add(now, m.canonical(v.Sender), v)
	if member == nil {
		return nil, RosterFull
	}
	verified := !v.Stamp.IsZero()
	// An unsealed answer cannot replace a sealed one. But an open regroup's copy of that one still needs its receipt.
	isOpenCopy := on.Security == Open && v.Serial == member.Serial
	switch {
	case member.Verified && !verified && !isOpenCopy:
		return nil, Unverified
	case news != nothingNew || member.isLater(v.Serial):
		member.replacedSerial = member.Serial
		member.At = now
		member.Serial = v.Serial
		member.Note = string(v.Note)
		m.effects.SaveOwn = true
		event := m.replyEvent(Answered, member.User, verified)
		event.Note = member.Note
		m.tell(event)
	case v.Serial != member.Serial:
		// An older answer is not shown, and so earns no receipt.
		return nil, Stale
	}
	return member, Handled
}

// receiveAnswer lists an answer from the air, and confirms it with a receipt.
func (m *Machine) receiveAnswer(now time.Time, g *group, v *announce.View) Outcome {
	member, outcome := m.noteAnswer(now, g.Group, v)
	if member == nil {
		return outcome
	}
	verified := !v.Stamp.IsZero()
	if !m.mayReply(now, verified) {
		return ReplyWithheld
	}
	receipt := m.ownMessage(announce.Receipt, g.Group, announce.Record{Alert: m.own.Stamp.Alert})
	receipt.Sender = member.User
	receipt.Serial = v.Serial
	receipt.Stamp = announce.Stamp{Alert: v.Stamp.Alert} // The receipt is sealed only if the answer was.
	m.send(receipt)
	return Handled
}

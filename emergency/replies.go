package emergency

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// receiveAboutSelf handles a message that names this user as the one in emergency.
func (m *Machine) receiveAboutSelf(now time.Time, g *group, v *announce.View) Outcome {
	o, alert := m.own, alertIn(v)
	switch {
	case v.Type == announce.Alert:
		return m.receiveOwnAlert(now, g, v)
	case v.Type == announce.Inquiry:
		m.answerInquiry(now, g, v)
		return Handled
	case o == nil || !o.isOn(g.key) || announce.UserID(m.scratch) != o.userKey:
		return Handled
	case alert != 0 && alert != o.Stamp.Alert:
		o.noteStray(now, v)
		return Stale
	case alert == 0 && o.followsStray(now, v):
		return Handled
	case v.Type == announce.Cancel && o.State == OwnActive:
		return m.receiveOwnCancel(now, g, v)
	case v.Type == announce.AlertAck:
		return m.enrol(now, &o.acks, Acknowledged, v)
	case v.Type == announce.CancelAck && o.State != OwnActive:
		return m.enrol(now, &o.cancelAcks, CancelAcknowledged, v)
	case v.Type == announce.Answer:
		return m.receiveAnswer(now, g, v)
	case v.Type == announce.Accepted:
		m.noteRelay(&o.RelayedBy, Relayed, v)
	case v.Type == announce.CancelAccepted && o.State != OwnActive:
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
	return len(o.strays) > 0 && v.Type.Standard() && now.Sub(o.strays[announce.UserID(v.Sender).RollName()]) < twinWindow
}

// noteRelay believes an unsealed word only on an open group.
func (m *Machine) noteRelay(by *announce.UserID, kind EventKind, v *announce.View) {
	if *by == "" && (!v.Stamp.IsZero() || m.own.Group.Security == Open) {
		*by, m.effects.SaveOwn = announce.UserID(v.Sender), true
		m.tell(Event{Kind: kind, Group: m.own.Group.ID, User: *by, Verified: !v.Stamp.IsZero(), Alert: m.own.Stamp.Alert})
	}
}

// enrol puts the sender of an acknowledgement on a roster (TS 23.280 10.10.2.2.1 step 5).
func (m *Machine) enrol(now time.Time, r *roster, kind EventKind, v *announce.View) Outcome {
	o := m.own
	m.scratch = announce.AppendCanonical(m.scratch[:0], v.Sender)
	if announce.UserID(m.scratch) == o.userKey {
		return Handled
	}
	member, news := r.add(now, m.scratch, v)
	if member == nil {
		return RosterFull
	}
	if news == nothingNew {
		return Handled
	}
	m.effects.SaveOwn = true
	if news == newMember {
		m.tell(Event{Kind: kind, Group: o.Group.ID, User: member.User, Verified: member.Verified, Alert: o.Stamp.Alert})
	}
	// More are on their way, and a roll call now would only ask for them twice.
	if quiet := now.Add(rollCallQuiet); !o.rollCallAt.IsZero() && quiet.After(o.rollCallAt) && (member.Verified || o.Group.Security == Open) {
		o.rollCallAt = deadline.Earliest(quiet, o.rollCall.next.Add(rollCallPatience))
	}
	return Handled
}

// noteAnswer puts an answer on the roster, and returns who gave it, or nil.
func (m *Machine) noteAnswer(now time.Time, on Group, v *announce.View) (*member, Outcome) {
	o, verified := m.own, !v.Stamp.IsZero()
	if o.userKey != m.self && o.State != OwnActive { // Its user has handed the device on, and would never see the answer.
		return nil, Stale
	}
	m.scratch = announce.AppendCanonical(m.scratch[:0], v.Sender)
	member, news := o.answers.add(now, m.scratch, v)
	switch {
	case member == nil:
		return nil, RosterFull
	case member.Verified && !verified && (on.Security != Open || v.Serial != member.Serial): // An open regroup's copy of it still needs its receipt.
		return nil, Unverified
	case news != nothingNew || member.isLater(v.Serial):
		member.replacedSerial = member.Serial
		member.At, member.Serial, member.Note = now, v.Serial, string(v.Note)
		m.effects.SaveOwn = true
		m.tell(Event{Kind: Answered, Group: o.Group.ID, User: member.User, Note: member.Note, Verified: verified, Alert: o.Stamp.Alert})
	case v.Serial != member.Serial: // It is not shown, and so earns no receipt.
		return nil, Stale
	}
	return member, Handled
}

func (m *Machine) receiveAnswer(now time.Time, g *group, v *announce.View) Outcome {
	o, verified := m.own, !v.Stamp.IsZero()
	member, outcome := m.noteAnswer(now, g.Group, v)
	if member == nil {
		return outcome
	}
	if !m.mayReply(now, verified) {
		return ReplyWithheld
	}
	receipt := m.ownMessage(announce.Receipt, g.Group, announce.Record{Alert: o.Stamp.Alert})
	receipt.Sender, receipt.Serial, receipt.Stamp = member.User, v.Serial, announce.Stamp{Alert: v.Stamp.Alert}
	m.send(receipt)
	return Handled
}

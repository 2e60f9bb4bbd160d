package emergency

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/deadline"
)

// reassertGap limits the ALERTs that false cancels, and the CANCELs that inquiries, can draw.
const reassertGap = 500 * time.Millisecond

// receiveAboutSelf handles a message that names this user as the one in emergency.
func (m *Machine) receiveAboutSelf(now time.Time, g *group, v *announce.View) Outcome {
	switch v.Type {
	case announce.Alert:
		delete(m.cancels, g.key) // Repeating our old cancel would end that device's alert.
		return OwnIdentity
	case announce.Inquiry:
		m.answerInquiry(now, g)
		return Handled
	default:
	}

	o := m.own
	switch {
	case o == nil || !o.isOn(g.key) || announce.UserID(m.scratch) != o.userKey:
		return Handled
	case !v.Stamp.IsZero() && v.Stamp.Alert != o.Stamp.Alert:
		return Stale
	case v.Type == announce.Cancel && o.State == OwnActive:
		m.reassert(now, g, v)
		return FalseCancel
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

// noteRelay believes an unsealed word only on an open group.
func (m *Machine) noteRelay(by *announce.UserID, kind EventKind, v *announce.View) {
	if *by == "" && (!v.Stamp.IsZero() || m.own.Group.Security == Open) {
		*by, m.effects.SaveOwn = announce.UserID(v.Sender), true
		m.tell(Event{Kind: kind, Group: m.own.Group.ID, User: *by, Verified: !v.Stamp.IsZero()})
	}
}

// reassert brings the alert back on listeners that believed a cancel which its user never gave.
func (m *Machine) reassert(now time.Time, g *group, cancel *announce.View) {
	o := m.own
	believed := g.Security != Sealed || !cancel.Stamp.IsZero()
	if m.config.Timing == Standard || !believed {
		return
	}
	o.reassertAt = o.reasserted.Add(reassertGap)
	if o.reassertAt.Before(now) {
		o.reassertAt = now
		m.advanceOwn(now)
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
		m.tell(Event{Kind: kind, Group: o.Group.ID, User: member.User, Verified: member.Verified})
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
	m.scratch = announce.AppendCanonical(m.scratch[:0], v.Sender)
	member, news := o.answers.add(now, m.scratch, v)
	switch {
	case member == nil:
		return nil, RosterFull
	case member.Verified && !verified && (on.Security != Open || v.Serial != member.Serial): // An open regroup's copy of it still needs its receipt.
		return nil, Unverified
	case news != nothingNew || (v.Serial != member.Serial && v.Serial != member.replacedSerial):
		member.replacedSerial = member.Serial
		member.At, member.Serial, member.Note = now, v.Serial, string(v.Note)
		m.effects.SaveOwn = true
		m.tell(Event{Kind: Answered, Group: o.Group.ID, User: member.User, Note: member.Note, Verified: verified})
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
	receipt := o.message(announce.Receipt, g.Group)
	receipt.Sender, receipt.Serial, receipt.Stamp = member.User, v.Serial, announce.Stamp{Alert: v.Stamp.Alert}
	m.send(receipt)
	return Handled
}

// pastCancel is a cancel that can be sent again.
type pastCancel struct {
	message  announce.Message
	repeated time.Time
}

// answerInquiry repeats a cancel for a listener that was out of range when it was announced.
//
// It trusts only cancels that this machine has itself announced. Stored state
// might predate an alert that could not be saved, and cancelling that would end
// an emergency without its user. A sealed cancel names its alert, so Restore keeps that kind.
func (m *Machine) answerInquiry(now time.Time, g *group) {
	past := m.cancels[g.key]
	if past == nil || m.config.Timing == Standard || now.Sub(past.repeated) < reassertGap {
		return
	}
	past.repeated = now
	m.send(past.message)
}

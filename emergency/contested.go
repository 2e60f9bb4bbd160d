package emergency

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
)

// This file is what a device does when others say something of its own alert that it has not said itself.

const (
	// reassertGap limits the ALERTs that false cancels, and the CANCELs that inquiries, can draw.
	reassertGap = 500 * time.Millisecond
	// serverGrace lets the server confirm a dispatcher's cancel that a gateway has announced first.
	serverGrace = 2 * time.Second
	// lastBeat is far past any that a clock can reach, so a higher one is forged.
	lastBeat announce.Beat = 1 << 62
)

// receiveOwnCancel handles a CANCEL of the live alert.
func (m *Machine) receiveOwnCancel(now time.Time, g *group, v *announce.View) Outcome {
	verified := !v.Stamp.IsZero()
	switch {
	case g.Security == Sealed && !verified: // No listener believes it.
	case alertIn(v) == 0:
		m.reassert(now)
	case m.contest(now, RecordOf(now, m.own.User, v.Record, announce.UserID(v.Sender)), verified):
		return Handled
	}
	return FalseCancel
}

// contest decides on a cancel that names the live alert, and reports whether the alert has ended.
//
// It has only if another person has cancelled it who knew of the user's latest press. Otherwise it goes on under a new ID,
// since those who hold the cancel will never show the old one again. That goes for a cancel in the user's
// own name too: this device may have sent it and failed to store it, and may since have been in a new emergency.
func (m *Machine) contest(now time.Time, cancel Record, trusted bool) (ended bool) {
	o := m.own
	byOther := cancel.CancelledBy.Canonical() != o.userKey
	// The end of every press is this device's own word, from before a restart, and says nothing of what the canceller knew.
	knewOfPress := max(cancel.Press, 1) >= o.Press && cancel.Press != announce.EveryPress
	switch {
	case trusted && byOther && knewOfPress:
		m.endOwn(now, cancel.CancelledBy)
		return true
	case !trusted && o.Group.Security != Open:
		// Nothing unsealed may cost a sealed alert its ID. Members without the key are left the standard's messages.
		o.nameless = true
	case !trusted && byOther && m.config.OnNetwork:
		o.doubt(now.Add(serverGrace), cancel.CancelledBy)
	default:
		o.doubt(latest(now, o.namedAt.Add(reassertGap)), cancel.CancelledBy)
	}
	m.reassert(now)
	return false
}

func (o *ownAlert) doubt(renameAt time.Time, by announce.UserID) {
	if o.renameAt.IsZero() || renameAt.Before(o.renameAt) {
		o.renameAt, o.doubted = renameAt, by
	}
}

// rename goes on under a new ID, which sounds anew and has an empty roster.
func (m *Machine) rename(now time.Time) {
	o := m.own
	o.CancelledBy = o.doubted
	m.beginOwn(now, OwnAlert{
		User: o.User, Organization: o.Organization, Group: o.Group, MayCancel: o.MayCancel, Regroups: o.Regroups, Raised: o.Raised,
	})
	event := m.ownEvent(Resumed)
	event.Again, event.CancelledBy = true, o.doubted
	m.tell(event)
	m.announce(now)
}

// reassert sends an ALERT outside the cadence, such as for listeners that believed a cancel which the user never gave.
func (m *Machine) reassert(now time.Time) {
	if o := m.own; m.config.Timing == Resilient {
		o.reassertAt = latest(now, o.reasserted.Add(reassertGap))
		m.advanceOwn(now)
	}
}

// receiveOwnAlert handles an ALERT in this user's name: another device's, or a copy of one of this device's.
func (m *Machine) receiveOwnAlert(now time.Time, g *group, v *announce.View) Outcome {
	o, alert := m.own, alertIn(v)
	if o != nil && alert != 0 && (alert == o.Stamp.Alert || m.endedAlert(alert) != nil) {
		copied := *v
		copied.Record.Press = 0 // In an ALERT that is no objection.
		m.answerInquiry(now, g, &copied)
		return Stale
	}
	if o != nil && o.State != OwnActive {
		o.maybeStale = true // The standard's cancel would end that device's alert.
	}
	return OwnIdentity
}

// answerInquiry tells a listener that was out of range how an own alert stands.
func (m *Machine) answerInquiry(now time.Time, g *group, v *announce.View) {
	o, alert := m.own, alertIn(v)
	switch {
	case o == nil || (alert != 0 && alert != o.Stamp.Alert):
		m.retellEnded(now, g, v)
	case o.State == OwnActive:
		if !v.Stamp.IsZero() || o.Group.Security == Open {
			m.HearOwnRecord(now, v.Record)
		}
	case o.repeat.next.IsZero() && o.State == OwnCancelling: // The cancel is still being saved.
	case o.isOn(g.key) && m.mayRetell(now):
		record := m.Record(now)
		if o.State == OwnCancelled { // The asker may have heard a press that was never stored.
			record.Press = announce.EveryPress
		}
		m.send(m.ownMessage(announce.Cancel, g.Group, record))
	}
}

// retellEnded sends the cancel of an earlier alert, and reports whether the message named one.
// While the alert that took its place is announced on the same group, that one's record says all.
func (m *Machine) retellEnded(now time.Time, g *group, v *announce.View) bool {
	ended := m.endedAlert(v.Alert())
	if ended == nil {
		return false
	}
	if m.InEmergency() && m.own.isOn(g.key) && m.Record(now).Earlier.Holds(ended.ID) {
		return true
	}
	if m.mayRetell(now) {
		m.send(announce.Message{
			Type: announce.Cancel, Service: g.Service, Group: g.ID, Originator: ended.User, Sender: ended.CancelledBy,
			Stamp: announce.Stamp{Alert: ended.ID}, Record: announce.Record{Alert: ended.ID, Press: announce.EveryPress}, RecordOnly: true,
		})
	}
	return true
}

func (m *Machine) endedAlert(id announce.AlertID) *EndedAlert {
	if i := slices.IndexFunc(m.ended, func(e EndedAlert) bool { return e.ID == id }); i >= 0 {
		return &m.ended[i]
	}
	return nil
}

func (m *Machine) mayRetell(now time.Time) bool {
	if m.config.Timing == Standard || now.Sub(m.retold) < reassertGap {
		return false
	}
	m.retold = now
	return true
}

// HearOwnRecord takes what someone else holds of the live alert, so far as that would keep them from showing it.
//
// Its beat is ahead of the device's own if that has restarted with neither a disk nor a clock to go by. Its press is set
// if they hold a cancel up to that press. That is no word to end the alert on, so it goes on under a new ID.
func (m *Machine) HearOwnRecord(now time.Time, held announce.Record) {
	switch o := m.own; {
	case !m.InEmergency() || held.Alert != o.Stamp.Alert:
	case held.Press >= o.Press || held.Beat > lastBeat:
		o.doubt(now.Add(serverGrace), o.User)
	case held.Beat > o.Beat:
		o.Beat = held.Beat
		m.reassert(now)
	}
}

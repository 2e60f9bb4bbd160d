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
	// lastBeat is far past any beat that a clock can reach, so a higher one is forged.
	lastBeat announce.Beat = 1 << 62
)

// receiveOwnCancel handles a CANCEL of the live alert.
func (m *Machine) receiveOwnCancel(now time.Time, g *group, v *announce.View) Outcome {
	verified := !v.Stamp.IsZero()
	if g.Security == Sealed && !verified {
		return FalseCancel // No listener believes it, so there is nothing to put right.
	}
	if alertIn(v) == 0 {
		m.reassert(now)
		return FalseCancel
	}
	cancel := RecordOf(now, m.own.User, v.Record, announce.UserID(v.Sender))
	ended := m.contest(now, cancel, verified)
	if !ended {
		return FalseCancel
	}
	return Handled
}

// contest decides on a cancel that names the live alert, and reports whether the alert has ended.
//
// The alert ends only on a trusted cancel by another person, who knew of the user's latest press. Otherwise it goes on,
// as a rule under a new ID, since those who hold the cancel will never show the old one again.
//
// That goes for a cancel in the user's own name too. This device may have sent it and failed to store it,
// and the user may since have been in a new emergency.
func (m *Machine) contest(now time.Time, cancel Record, trusted bool) (ended bool) {
	o := m.own
	byOther := cancel.CancelledBy.Canonical() != o.userKey
	// Only this device ends every press. Such a cancel is its own word from before a restart,
	// and says nothing of what the canceller knew.
	knewOfPress := max(cancel.Press, 1) >= o.Press && cancel.Press != announce.EveryPress
	serverMayConfirm := byOther && knewOfPress && m.config.OnNetwork
	switch {
	case trusted && byOther && knewOfPress:
		m.endOwn(now, cancel.CancelledBy)
		return true
	case !trusted && o.Group.Security != Open:
		// Nothing unsealed may cost a sealed alert its ID. Members without the key, who may have believed the cancel,
		// get only the standard's messages from now on.
		o.nameless = true
	case serverMayConfirm:
		o.doubt(now.Add(serverGrace), cancel.CancelledBy)
	default:
		o.doubt(latest(now, o.namedAt.Add(reassertGap)), cancel.CancelledBy)
	}
	m.reassert(now)
	return false
}

// doubt has the alert take a new ID at the given time, unless it has ended or been renamed by then.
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
		User:         o.User,
		Organization: o.Organization,
		Group:        o.Group,
		MayCancel:    o.MayCancel,
		Regroups:     o.Regroups,
		Raised:       o.Raised,
	})
	event := m.ownEvent(Resumed)
	event.Again = true
	event.CancelledBy = o.doubted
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

// receiveOwnAlert handles an ALERT in this user's name. It is another device's, or a copy of one that this device sent.
func (m *Machine) receiveOwnAlert(now time.Time, g *group, v *announce.View) Outcome {
	o := m.own
	if o == nil {
		return OwnIdentity
	}
	alert := alertIn(v)
	if alert != 0 && (alert == o.Stamp.Alert || m.endedAlert(alert) != nil) {
		// Whoever passed the copy on is told how the alert stands, as if they had asked.
		inquiry := *v
		inquiry.Record.Press = 0 // In an inquiry, a press would mean that the sender holds a cancel.
		m.answerInquiry(now, g, &inquiry)
		return Stale
	}
	if o.State != OwnActive {
		o.maybeStale = true // The standard's cancel would end the other device's alert.
	}
	return OwnIdentity
}

// answerInquiry tells a listener that was out of range how an own alert stands.
func (m *Machine) answerInquiry(now time.Time, g *group, v *announce.View) {
	o := m.own
	if alert := alertIn(v); o == nil || (alert != 0 && alert != o.Stamp.Alert) {
		m.retellEnded(now, g, v)
		return
	}
	if o.State == OwnActive {
		if m.believes(v) {
			m.HearOwnRecord(now, v.Record)
		}
		return
	}
	stillSaving := o.State == OwnCancelling && !o.repeat.running()
	if stillSaving || !o.isOn(g.key) || !m.mayRetell(now) {
		return
	}
	record := m.Record(now)
	if o.State == OwnCancelled { // The asker may have heard a press that was never stored.
		record.Press = announce.EveryPress
	}
	m.send(m.ownMessage(announce.Cancel, g.Group, record))
}

// believes reports whether a message about the own alert is sealed, or need not be because its group is open.
func (m *Machine) believes(v *announce.View) bool {
	return !v.Stamp.IsZero() || m.own.Group.Security == Open
}

// retellEnded sends the cancel of an earlier own alert, and reports whether the message named one.
func (m *Machine) retellEnded(now time.Time, g *group, v *announce.View) bool {
	ended := m.endedAlert(v.Alert())
	if ended == nil {
		return false
	}
	// The repeats of a live alert on the same group list it as earlier, which says all that a cancel would.
	if m.InEmergency() && m.own.isOn(g.key) && m.Record(now).Earlier.Holds(ended.ID) {
		return true
	}
	if m.mayRetell(now) {
		m.send(announce.Message{
			Type:       announce.Cancel,
			Service:    g.Service,
			Group:      g.ID,
			Originator: ended.User,
			Sender:     ended.CancelledBy,
			Stamp:      announce.Stamp{Alert: ended.ID},
			Record:     announce.Record{Alert: ended.ID, Press: announce.EveryPress},
			RecordOnly: true,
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

// mayRetell reports whether a cancel may be sent in reply now, and if so counts it as sent.
func (m *Machine) mayRetell(now time.Time) bool {
	if m.config.Timing == Standard || now.Sub(m.retold) < reassertGap {
		return false
	}
	m.retold = now
	return true
}

// HearOwnRecord takes what someone else holds of the live alert, and mends whatever would keep them from showing it.
//
// Their beat can be ahead if this device has restarted with neither a disk nor a clock to go by. The device then
// catches up. Their press is set if they hold a cancel up to that press. That is not enough to end the alert on,
// so the alert goes on under a new ID.
func (m *Machine) HearOwnRecord(now time.Time, held announce.Record) {
	o := m.own
	if !m.InEmergency() || held.Alert != o.Stamp.Alert {
		return
	}
	switch {
	case held.Press >= o.Press || held.Beat > lastBeat:
		o.doubt(now.Add(serverGrace), o.User)
	case held.Beat > o.Beat:
		o.Beat = held.Beat
		m.reassert(now)
	}
}

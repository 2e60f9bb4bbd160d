package emergency

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/deadline"
)

// ownAlert is the user's latest alert, with its timers.
type ownAlert struct {
	OwnAlert // its rosters are kept in the fields below

	userKey  announce.UserID  // canonical
	groupKey announce.GroupID // canonical

	acks, cancelAcks, answers roster

	repeat, rollCall cadence
	// rollCallAt is when the roll call really goes: its cadence, postponed while acknowledgements come in.
	rollCallAt time.Time
	// lateWaits counts the times that this roll call was late, and so waited for acknowledgements still unread.
	lateWaits int
	// cancelEnds is when a resilient cancel has been repeated for TFE1. It is zero until one has left.
	cancelEnds time.Time
	// An ALERT outside the cadence, in reply to a false cancel.
	reassertAt, reasserted time.Time
}

func (o *ownAlert) deadline() time.Time {
	if o == nil {
		return time.Time{}
	}
	return deadline.Earliest(o.repeat.next, o.rollCallAt, o.cancelEnds, o.reassertAt)
}

func (o *ownAlert) stopTimers() {
	o.repeat, o.rollCall = cadence{}, cadence{}
	o.rollCallAt, o.cancelEnds, o.reassertAt = time.Time{}, time.Time{}, time.Time{}
}

func (o *ownAlert) message(t announce.Type, on Group) announce.Message {
	message := announce.Message{Type: t, Service: on.Service, Group: on.ID, Originator: o.User, Stamp: o.Stamp}
	if t == announce.Cancel {
		message.Sender = o.User
	}
	return message
}

// InEmergency reports whether the machine is in state E2.
func (m *Machine) InEmergency() bool { return m.own != nil && m.own.State == OwnActive }

// Raise enters the emergency state and announces an alert (12.2.3.1), on
// [Machine.Target] if group is empty. In emergency already, it changes nothing.
func (m *Machine) Raise(now time.Time, group announce.GroupID) error {
	if m.InEmergency() {
		return nil
	}
	g, err := m.authorise(group)
	if err != nil {
		return err
	}
	m.own = newOwnAlert(OwnAlert{
		User: m.config.User, Organization: m.config.Organization, Group: g.Group,
		State: OwnActive, MayCancel: !m.config.ForbidCancel, Raised: now,
	})
	m.beginRun(announce.AlertID(m.drawID()))
	m.widenOwn()
	for _, on := range m.ownGroups() {
		delete(m.cancels, on.ID.Canonical())
	}
	m.tellOwn(Raised)
	m.announce(now)
	return nil
}

// Cancel leaves the emergency state (12.2.3.5) but sends nothing yet: the
// caller stores the new state first, so that a crash cannot bring the alert
// back, and then calls [Machine.AnnounceCancel]. Outside an emergency it changes nothing.
func (m *Machine) Cancel(now time.Time) error {
	if !m.InEmergency() {
		return nil
	}
	if m.config.ForbidCancel && !m.own.MayCancel {
		return ErrCancelForbidden
	}
	m.own.State, m.own.Cancelled = OwnCancelling, now
	m.own.stopTimers()
	m.tellOwn(CancelStarted)
	return nil
}

// AnnounceCancel sends the cancel that [Machine.Cancel] prepared, if there is one.
func (m *Machine) AnnounceCancel(now time.Time) {
	if m.own != nil && m.own.State == OwnCancelling && m.own.repeat.next.IsZero() {
		for _, on := range m.ownGroups() {
			m.cancels[on.ID.Canonical()] = &pastCancel{message: m.own.message(announce.Cancel, on)}
		}
		m.announce(now)
	}
}

// Transmitted reports that a message left on a link that could carry it.
// Until a CANCEL has, the machine keeps trying.
func (m *Machine) Transmitted(now time.Time, message announce.Message) {
	o := m.own
	if o == nil || message.Stamp != o.Stamp {
		return
	}
	switch {
	case message.Type == announce.Alert && o.Sent.IsZero():
		o.Sent, m.effects.SaveOwn = now, true
	case message.Type == announce.Cancel && o.State == OwnCancelling && o.cancelEnds.IsZero():
		if o.CancelSent.IsZero() {
			o.CancelSent, m.effects.SaveOwn = now, true
		}
		o.cancelEnds = now.Add(m.config.TFE1)
		if m.config.Timing == Standard {
			m.finishCancel()
		}
	}
}

// Reconnected reports that a link to the group is usable again, or that the
// device woke up. Whatever was being announced there is announced afresh.
func (m *Machine) Reconnected(now time.Time, group announce.GroupID) {
	g := m.group(group)
	if g != nil && m.own != nil && m.own.isOn(g.key) && !m.own.repeat.next.IsZero() {
		m.announce(now)
	}
}

// beginRun stamps the own alert as later than all that went before on its group.
func (m *Machine) beginRun(alert announce.AlertID) {
	m.own.Stamp = m.history[m.own.groupKey].Next(alert, announce.RunID(m.drawID()))
	m.history[m.own.groupKey] = m.own.Stamp
}

// announce starts the repeats of the alert, or of its cancel, from the beginning.
func (m *Machine) announce(now time.Time) {
	o := m.own
	o.stopTimers()
	o.repeat = startCadence(now, m.burst())
	if m.config.Timing == Resilient {
		o.rollCall = startCadence(now.Add(firstRollCall), rollCallBurst)
		o.rollCallAt = o.rollCall.next
	}
	m.advanceOwn(now)
}

func (m *Machine) advanceOwn(now time.Time) {
	o := m.own
	if o == nil {
		return
	}
	if deadline.Due(o.cancelEnds, now) {
		m.finishCancel()
	}
	repeat := o.repeat.fire(now, m.config.TFE2, m.random)
	switch {
	case o.State == OwnCancelling && repeat:
		for _, on := range m.ownGroups() {
			m.send(o.message(announce.Cancel, on))
		}
	case deadline.Due(o.reassertAt, now):
		o.reassertAt, o.reasserted = time.Time{}, now
		m.sendAlert()
	case repeat:
		m.sendAlert()
	}
	switch {
	case !deadline.Due(o.rollCallAt, now):
	case now.Sub(o.rollCallAt) > rollCallLate && o.lateWaits < rollCallLateWaits:
		o.rollCallAt, o.lateWaits = now.Add(rollCallQuiet), o.lateWaits+1
	default:
		o.rollCall.fire(now, m.config.TFE2, m.random)
		o.rollCallAt, o.lateWaits = o.rollCall.next, 0
		for _, on := range m.ownGroups() {
			m.callRoll(on)
		}
	}
}

// sendAlert builds each ALERT afresh, so that it carries the newest position (12.2.3.2).
func (m *Machine) sendAlert() {
	for _, on := range m.ownGroups() {
		alert := m.own.message(announce.Alert, on)
		if alert.Organization = m.own.Organization; m.location != nil {
			alert.Location = m.location.Encode(alert.Room())
		}
		m.send(alert)
	}
}

func (m *Machine) callRoll(on Group) {
	call, roster := m.own.message(announce.RollCall, on), &m.own.acks
	if m.own.State != OwnActive {
		call, roster = m.own.message(announce.CancelRollCall, on), &m.own.cancelAcks
	}
	// In a group with a key, a forged acknowledgement must not excuse a member from answering.
	names := roster.rollNames(on.Security != Open)
	if len(names) >= MaxRoster || m.config.Timing == Standard {
		return
	}
	call.Stamp = announce.Stamp{Alert: call.Stamp.Alert}
	call.Roll = announce.NewRoll(names, m.random.Uint32(), call.Room())
	m.send(call)
}

func (m *Machine) finishCancel() {
	m.own.State = OwnCancelled
	m.own.stopTimers()
	m.tellOwn(CancelFinished)
}

func (m *Machine) tellOwn(kind EventKind) {
	m.effects.SaveOwn = true
	m.tell(Event{
		Kind: kind, Group: m.own.Group.ID, User: m.own.User, Organization: m.own.Organization,
		Location: m.location, Verified: m.own.Group.Security != Open,
	})
}

package emergency

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// ownAlert is the user's latest alert, with its timers.
type ownAlert struct {
	// The rosters in OwnAlert are left empty. They are kept in acks, cancelAcks and answers.
	OwnAlert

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
	// reassertAt is when an ALERT outside the cadence is due, and reasserted is when the last one went; see reassert.
	reassertAt, reasserted time.Time

	// beatAt is when Beat was last raised, and namedAt when the alert got its ID.
	beatAt, namedAt time.Time
	// renameAt is when the alert goes on under a new ID, because of a cancel that it could not take. doubted gave that.
	renameAt time.Time
	doubted  announce.UserID
	// nameless means that the record is no longer sent unsealed; see contest.
	nameless bool
	// maybeStale means that the user may be in another emergency, of which this cancel knows nothing.
	// The standard's CANCEL would end that one too, so the cancel is sent only with its record.
	maybeStale bool
	// strays holds when each member last spoke by name of another alert of this user.
	// The standard's copy of that message follows, and must not be taken as being about this alert.
	strays map[announce.RollName]time.Time
}

func (o *ownAlert) deadline() time.Time {
	if o == nil {
		return time.Time{}
	}
	return deadline.Earliest(o.repeat.next, o.rollCallAt, o.cancelEnds, o.reassertAt, o.renameAt)
}

func (o *ownAlert) stopTimers() {
	o.repeat, o.rollCall = cadence{}, cadence{}
	o.rollCallAt, o.cancelEnds, o.reassertAt = time.Time{}, time.Time{}, time.Time{}
}

// nextBeat raises the beat and returns it. Beats count milliseconds, so that after a restart
// the clock can lift the beat past those that were sent but not stored.
func (o *ownAlert) nextBeat(now time.Time) announce.Beat {
	o.Beat += announce.Beat(max(now.Sub(o.beatAt).Milliseconds(), 1))
	o.beatAt = now
	return o.Beat
}

// Record returns the record of the own alert with a new beat, or of its cancel. It is zero if there is no alert.
func (m *Machine) Record(now time.Time) announce.Record {
	o := m.own
	if o == nil {
		return announce.Record{}
	}
	record := announce.Record{Alert: o.Stamp.Alert, Press: o.Press, Lasted: now.Sub(o.Raised)}
	for _, ended := range m.ended {
		if ended.User == o.User {
			record.Earlier = record.Earlier.With(ended.ID)
		}
	}
	if o.State == OwnActive {
		record.Beat = o.nextBeat(now)
		return record
	}
	record.Age = now.Sub(o.Cancelled)
	if o.CancelledBy != o.User {
		record.CancelledBy = o.CancelledBy
	}
	return record
}

// ownMessage returns a message about the own alert. The standard timing sends its record only inside a sealed frame.
func (m *Machine) ownMessage(t announce.Type, on Group, record announce.Record) announce.Message {
	o := m.own
	message := announce.Message{Type: t, Service: on.Service, Group: on.ID, Originator: o.User, Stamp: o.Stamp}
	message.RecordSealed = m.config.Timing == Standard || o.nameless
	if !message.RecordSealed || on.Security != Open {
		message.Record = record
	}
	if t == announce.Cancel {
		message.Sender = o.User
		message.RecordOnly = o.maybeStale
	}
	return message
}

// OwnID returns the ID of the latest own alert, or zero.
func (m *Machine) OwnID() announce.AlertID {
	if m.own == nil {
		return 0
	}
	return m.own.Stamp.Alert
}

// OwnUser returns who raised the latest own alert, which after a change of user is not the configured one.
func (m *Machine) OwnUser() announce.UserID {
	if m.own == nil {
		return ""
	}
	return m.own.User
}

// InEmergency reports whether the own alert is active, which is state E2 of the standard.
func (m *Machine) InEmergency() bool { return m.own != nil && m.own.State == OwnActive }

// Raise enters the emergency state and announces an alert (12.2.3.1), on
// [Machine.Target] if group is empty. If the user is in emergency already, it changes nothing.
func (m *Machine) Raise(now time.Time, group announce.GroupID) error {
	if m.InEmergency() && m.own.userKey == m.self {
		return nil
	}
	g, err := m.authorise(group)
	if err != nil {
		return err
	}
	m.beginOwn(now, OwnAlert{
		User:         m.config.User,
		Organization: m.config.Organization,
		Group:        g.Group,
		MayCancel:    !m.config.ForbidCancel,
		Raised:       now,
	})
	m.tellOwn(Raised)
	m.announce(now)
	return nil
}

// maxEnded is the most earlier alerts that a device remembers.
const maxEnded = 32

// beginOwn starts an alert under a new ID. The one before is remembered as ended only if somebody has cancelled it.
func (m *Machine) beginOwn(now time.Time, alert OwnAlert) {
	if o := m.own; o != nil && o.CancelledBy != "" {
		kept := m.ended[max(len(m.ended)-maxEnded+1, 0):]
		m.ended = append(slices.Clone(kept), EndedAlert{o.User, o.Stamp.Alert, o.CancelledBy})
	}
	alert.State = OwnActive
	alert.Press, alert.Beat = 1, 1
	m.own = newOwnAlert(now, alert)
	m.own.namedAt = now
	m.beginRun(announce.AlertID(m.drawID()))
	m.widenOwn()
}

// PressAgain says that the user has pressed the button while in emergency.
// A cancel by someone who has not yet heard of that will not end the alert.
func (m *Machine) PressAgain(now time.Time) {
	if m.InEmergency() {
		m.own.Press = m.own.nextBeat(now)
		m.effects.SaveOwn = true
		m.reassert(now)
	}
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
	m.endOwn(now, m.own.User)
	return nil
}

// endOwn leaves the emergency state, whoever has cancelled the alert. It sends nothing.
func (m *Machine) endOwn(now time.Time, by announce.UserID) {
	o := m.own
	o.State = OwnCancelling
	o.CancelledBy, o.Cancelled = by, now
	// The user's own cancel ends every press that anyone may have counted up to now.
	if by == o.User {
		o.Press = o.nextBeat(now) + 1
	}
	o.renameAt = time.Time{}
	o.stopTimers()
	if by != o.User {
		m.tell(Event{Kind: CancelledByOther, Group: o.Group.ID, User: by, Alert: o.Stamp.Alert, CancelledBy: by})
	}
	m.tellOwn(CancelStarted)
	m.followUser()
}

// AnnounceCancel sends the cancel that [Machine.Cancel] prepared, if there is one.
func (m *Machine) AnnounceCancel(now time.Time) {
	if m.own != nil && m.own.State == OwnCancelling && !m.own.repeat.running() {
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
		o.Sent = now
		m.effects.SaveOwn = true
	case message.Type == announce.Cancel && o.State == OwnCancelling && o.cancelEnds.IsZero():
		if o.CancelSent.IsZero() {
			o.CancelSent = now
			m.effects.SaveOwn = true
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
	repeating := m.own != nil && m.own.repeat.running()
	if g := m.group(group); repeating && g != nil && m.own.isOn(g.key) {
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

// advanceOwn runs the own alert's timers that are due.
func (m *Machine) advanceOwn(now time.Time) {
	o := m.own
	if o == nil {
		return
	}
	if deadline.Due(o.cancelEnds, now) {
		m.finishCancel()
	}
	if deadline.Due(o.renameAt, now) {
		m.rename(now)
		return
	}
	repeat := o.repeat.fire(now, m.config.TFE2, m.random)
	switch {
	case o.State == OwnCancelling && repeat:
		for _, on := range m.ownGroups() {
			m.send(m.ownMessage(announce.Cancel, on, m.Record(now)))
		}
	case deadline.Due(o.reassertAt, now):
		o.reassertAt = time.Time{}
		o.reasserted = now
		m.sendAlert(now)
	case repeat:
		m.sendAlert(now)
	}
	m.advanceRollCall(now)
}

func (m *Machine) advanceRollCall(now time.Time) {
	o := m.own
	if !deadline.Due(o.rollCallAt, now) {
		return
	}
	// A late timer shows that the agent was not running, so acknowledgements may be waiting to be read.
	if now.Sub(o.rollCallAt) > rollCallLate && o.lateWaits < rollCallLateWaits {
		o.rollCallAt = now.Add(rollCallQuiet)
		o.lateWaits++
		return
	}
	o.rollCall.fire(now, m.config.TFE2, m.random)
	o.rollCallAt = o.rollCall.next
	o.lateWaits = 0
	for _, on := range m.ownGroups() {
		m.callRoll(now, on)
	}
}

// sendAlert builds each ALERT afresh, so that it carries the newest position (12.2.3.2).
func (m *Machine) sendAlert(now time.Time) {
	record := m.Record(now)
	for _, on := range m.ownGroups() {
		alert := m.ownMessage(announce.Alert, on, record)
		alert.Organization = m.own.Organization
		alert.Location = m.encodedLocation
		if m.location != nil && len(alert.Location) > alert.Room() {
			alert.Location = m.location.Encode(alert.Room())
		}
		m.send(alert)
	}
}

// callRoll asks the members who are not yet on the roster to acknowledge the alert, or its cancel, again.
func (m *Machine) callRoll(now time.Time, on Group) {
	record := announce.Record{Alert: m.own.Stamp.Alert, Lasted: now.Sub(m.own.Raised)}
	call := m.ownMessage(announce.RollCall, on, record)
	roster := &m.own.acks
	if m.own.State != OwnActive {
		call.Type = announce.CancelRollCall
		roster = &m.own.cancelAcks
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

func (m *Machine) tellOwn(kind EventKind) { m.tell(m.ownEvent(kind)) }

// ownEvent returns an event about the own alert. Each such event is a change, so it also asks for a save.
func (m *Machine) ownEvent(kind EventKind) Event {
	o := m.own
	m.effects.SaveOwn = true
	return Event{
		Kind:         kind,
		Group:        o.Group.ID,
		User:         o.User,
		Organization: o.Organization,
		Location:     m.location,
		Verified:     o.Group.Security != Open,
		Alert:        o.Stamp.Alert,
		CancelledBy:  o.CancelledBy,
	}
}

package emergency

import (
	"cmp"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// This file gives the table what is heard of others on the air, and tells the user what the table makes of it.

// entry is one alert of another user.
type entry = Entry[listening]

// listening is what this device has said, and will say, about an entry.
type listening struct {
	// shownOn is the group to show the alert on, if that is not the entry's own.
	shownOn announce.GroupID
	// via is the canonical ID of the last other group that the alert was heard on, such as a regroup.
	via announce.GroupID
	// heardOnAir is when the ALERT itself was last heard, rather than the server's word of it.
	heardOnAir time.Time
	// namedOnAir means that the alert has been heard on the air with its record.
	namedOnAir bool

	ack pendingAck
	// acked is when this device last sent an acknowledgement. cancelAcked means that none is owed for the cancel.
	acked       time.Time
	cancelAcked bool
	// replies is the allowance of the alert's user; see mayReplyAbout.
	replies *rate.Limiter

	// answer is this user's answer, and answering repeats it until it is delivered.
	answer    Answer
	answering cadence
	// answerRestored means that the answer is as it was stored, so a later one may have been lost.
	answerRestored bool
	// inquired is when this device, or another, last asked after the alert.
	inquired time.Time
	// retellAt is when this device passes the record on to someone who lacks it, unless another does so first.
	retellAt time.Time
	retellOn *group

	// serverHolds and cancelOnServer say whether the server's last word was that it holds the alert, or a cancel.
	serverHolds, cancelOnServer bool
	// objectAt is when to object if the server still holds an alert that has ended here; see object.
	objectAt time.Time
}

// receiveAboutOther handles a message about another user's alert.
func (m *Machine) receiveAboutOther(now time.Time, g *group, v *announce.View) Outcome {
	switch v.Type {
	case announce.Alert:
		return m.receiveAlert(now, g, v)
	case announce.Cancel:
		return m.receiveCancel(now, g, v)
	case announce.RollCall, announce.CancelRollCall:
		return m.receiveRollCall(now, g, v)
	case announce.Receipt:
		m.receiveReceipt(now, v)
	case announce.Inquiry:
		m.receiveInquiry(now, g, v)
	default:
	}
	return Handled
}

// hear gives the table a word, and tells the user of what has changed.
func (m *Machine) hear(now time.Time, w *Word) (e *entry, alive bool, outcome Outcome) {
	e, alive, outcome = m.heard.hear(now, w)
	if e != nil && outcome == Handled && w.Group != e.Group {
		m.noteGroup(e, w.Group)
	}
	m.takeNews(now)
	return e, alive, outcome
}

func (m *Machine) hearOnAir(now time.Time, g *group, v *announce.View) (e *entry, alive bool, outcome Outcome) {
	var w Word
	m.heard.readAir(&w, now, g.ID, v, m.config.TFE1)
	return m.hear(now, &w)
}

// noteGroup takes another group that an alert was heard on.
// An alert that was heard both on a regroup and on one of its groups is shown as that group's.
func (m *Machine) noteGroup(e *entry, other announce.GroupID) {
	first, second := m.group(e.Group), m.group(other)
	if second.isOrdinary() && !first.isOrdinary() {
		e.Data.shownOn = second.ID
	}
}

// receiveAlert lists a new alert (12.2.3.3) or refreshes a listed one (12.2.3.4).
func (m *Machine) receiveAlert(now time.Time, g *group, v *announce.View) Outcome {
	e, alive, outcome := m.hearOnAir(now, g, v)
	if e == nil {
		return outcome
	}
	named := !v.Record.IsZero()
	freshBeat := v.Record.Age == 0 && v.Record.Beat != 0
	switch {
	case outcome == Stale && named:
		// The sender lacks the cancel that this device holds.
		m.planRetell(now, g, e)
	case outcome == Handled && freshBeat && !alive:
		m.tellBeat(now, g, e, v.Record.Beat)
	case outcome == Handled && named:
		// Another device has passed the record on, so this one need not.
		e.Data.retellAt = time.Time{}
	}
	if outcome == Handled && e.State == HeardActive {
		first := !m.onAir(now, e)
		e.Data.heardOnAir = now
		noteWay(g, e, v)
		if first {
			outcome = m.acknowledge(now, g, e, announce.AlertAck)
		}
	}
	m.plan(e)
	return outcome
}

// noteWay remembers how the originator's message came, so that replies can go back in the same form and on that group.
func noteWay(g *group, e *entry, v *announce.View) {
	if !v.Record.IsZero() {
		e.Data.namedOnAir = true
	}
	if g.ID != shownGroup(e) {
		e.Data.via = g.key
	}
}

// receiveCancel ends an alert (12.2.3.6). It acknowledges the cancel even if the server has told of it first,
// since the originator may hear only the air.
func (m *Machine) receiveCancel(now time.Time, g *group, v *announce.View) Outcome {
	e, _, outcome := m.hearOnAir(now, g, v)
	if e == nil || outcome != Handled {
		return outcome
	}
	l := &e.Data
	if !v.Record.IsZero() {
		l.retellAt = time.Time{}
	}
	// An originator that does not name its alert on the air cannot name its cancel there either.
	// That cancel does not end the alert, but is still owed the acknowledgement.
	namedOnlyByServer := e.Naming == Named && !l.namedOnAir
	taken := !e.Open() || (namedOnlyByServer && m.onAir(now, e))
	if taken && !l.cancelAcked && !e.FirstHeard.IsZero() {
		l.cancelAcked = true
		noteWay(g, e, v)
		outcome = m.acknowledge(now, g, e, announce.CancelAck)
	}
	m.plan(e)
	return outcome
}

// takeNews turns the table's changes into events and replies.
func (m *Machine) takeNews(now time.Time) {
	for _, change := range m.heard.Changes() {
		e := change.Entry
		m.effects.SaveHeard = true
		switch change.News {
		case Opened, Returned:
			m.takeAlarm(now, e, change.News == Returned)
		case NowVerified:
			// The originator has yet to be told, under the key, of the acknowledgement and of any answer.
			e.Data.heardOnAir, e.Data.answer.Delivered = time.Time{}, time.Time{}
			m.tellHeard(AlertVerified, e)
			m.repeatAnswer(now, e)
		case Moved:
			m.tellHeard(AlertMoved, e)
		case Lost: // 12.2.3.7, except that silence is not all-clear: the alert stays in view.
			e.Data.ack = pendingAck{}
			m.tellHeard(AlertLost, e)
			m.askServerAfter(e)
			m.planInquiry(now)
		case Cancelled, Replaced:
			m.takeEnd(now, change)
		case Dropped:
			m.takeOver(now, change.Into, e)
		case NowNamed, Pressed, CancelledAgain:
		}
		m.plan(e)
	}
}

// takeAlarm sounds an alert. The standard forgets a lost one (12.2.3.7), so one
// that returns with no ID at all may be a new emergency, and is taken for that.
func (m *Machine) takeAlarm(now time.Time, e *entry, returned bool) {
	l := &e.Data
	if e.ID == 0 {
		returned = false
		l.forgetAnswer()
	}
	l.heardOnAir, l.retellAt = time.Time{}, time.Time{}
	l.cancelAcked, l.cancelOnServer = false, false
	event := heardEvent(AlertHeard, e)
	event.Again = returned
	m.tell(event)
	m.repeatAnswer(now, e)
}

// takeEnd stops the replies to an alert that was cancelled or replaced, and tells the user if they knew of it.
func (m *Machine) takeEnd(now time.Time, change Change[listening]) {
	e := change.Entry
	e.Data.answering = cadence{}
	e.Data.ack = pendingAck{}
	if e.Data.serverHolds {
		e.Data.objectAt = now.Add(2 * m.config.TFE1)
	}
	// The standard has forgotten a lost alert, and so does not acknowledge its cancel.
	if change.Was == HeardLost && m.config.Timing == Standard {
		e.Data.cancelAcked = true
	}
	if !change.Was.open() {
		return
	}
	event := heardEvent(AlertCancelled, e)
	if change.News == Replaced {
		event.Kind = AlertReplaced
		event.CancelledBy = ""
	}
	m.tell(event)
}

// takeOver keeps the user's answer when an entry turns out to be the same alert as another. into may be nil.
func (m *Machine) takeOver(now time.Time, into, e *entry) {
	if into != nil && into.Data.answer.At.Before(e.Data.answer.At) {
		into.Data.answer = e.Data.answer
		into.Data.answer.Delivered = time.Time{}
		m.repeatAnswer(now, into)
		m.plan(into)
	}
}

func (m *Machine) advanceEntry(now time.Time, e *entry) {
	m.advanceAck(now, e)
	m.advanceAnswer(now, e)
	m.advanceRetell(now, e)
	if deadline.Due(e.Data.objectAt, now) {
		m.object(now, e)
	}
	m.plan(e)
}

// plan has the entry woken for the next thing that this device is to say about it.
func (m *Machine) plan(e *entry) {
	m.heard.Wake(e, deadline.Earliest(e.Data.ack.due, e.Data.answering.next, e.Data.retellAt, e.Data.objectAt))
}

// onAir reports whether the alert itself has been heard off network within TFE1.
func (m *Machine) onAir(now time.Time, e *entry) bool {
	return now.Sub(e.Data.heardOnAir) < m.config.TFE1
}

func (m *Machine) tellHeard(kind EventKind, e *entry) { m.tell(heardEvent(kind, e)) }

func heardEvent(kind EventKind, e *entry) Event {
	return Event{
		Kind:         kind,
		Group:        shownGroup(e),
		User:         e.User,
		Organization: e.Organization,
		Location:     e.Location,
		Verified:     e.Verified,
		Alert:        shownID(e),
		CancelledBy:  e.CancelledBy,
	}
}

func shownGroup(e *entry) announce.GroupID { return cmp.Or(e.Data.shownOn, e.Group) }

// shownID leaves out what is only a server's name for an anonymous alert.
func shownID(e *entry) announce.AlertID {
	if e.Naming != Named {
		return 0
	}
	return e.ID
}

// reply returns a message about e from this user. It has no stamp if e is unverified.
func (m *Machine) reply(t announce.Type, on *group, e *entry) announce.Message {
	message := announce.Message{
		Type:       t,
		Service:    e.Service,
		Group:      on.ID,
		Originator: e.User,
		Sender:     m.config.User,
		Record:     announce.Record{Alert: shownID(e)},
	}
	if e.Verified {
		message.Stamp.Alert = cmp.Or(e.ID, e.Stamp.Alert)
	}
	return message
}

// canReply is false where a reply would have to go unsealed on a sealed group, and give away who is listening.
func canReply(on *group, e *entry) bool {
	if on == nil {
		return false
	}
	canStamp := e.Verified && (e.ID != 0 || !e.Stamp.IsZero())
	return on.Security != Sealed || canStamp
}

// replyGroups returns the groups on which an alert's originator may hear this device.
func (m *Machine) replyGroups(e *entry) (groups []*group) {
	for _, id := range []announce.GroupID{shownGroup(e), e.Group, e.Data.via} {
		if g := m.group(id); canReply(g, e) && !slices.Contains(groups, g) {
			groups = append(groups, g)
		}
	}
	return groups
}

// mayReplyAbout takes one reply from the allowances of the alert's user and of the device, and reports whether both
// had one. A user's verified alerts share one allowance, and their unverified alerts another.
func (m *Machine) mayReplyAbout(now time.Time, e *entry) bool {
	for _, other := range e.user.all() {
		if other.Verified == e.Verified {
			e.Data.replies = cmp.Or(e.Data.replies, other.Data.replies)
		}
	}
	if e.Data.replies == nil {
		e.Data.replies = rate.NewLimiter(entryRepliesPerSecond, entryReplyBurst)
	}
	return e.Data.replies.AllowN(now, 1) && m.mayReply(now, e.Verified)
}

// inView returns a user's entries that are not hidden, on all groups.
func (m *Machine) inView(user announce.UserID) []*entry {
	return slices.DeleteFunc(m.heard.Of(user), func(e *entry) bool { return e.Hidden })
}

// Dismiss takes a user's lost and cancelled alerts out of view. It sends nothing.
func (m *Machine) Dismiss(user announce.UserID) error {
	inView := m.inView(user)
	if len(inView) == 0 {
		return ErrNotHeard
	}
	over := slices.DeleteFunc(inView, func(e *entry) bool { return e.State == HeardActive })
	if len(over) == 0 {
		return ErrStillActive
	}
	for _, e := range over {
		e.Data.answering = cadence{}
		m.heard.Hide(e)
	}
	m.effects.SaveHeard = true
	return nil
}

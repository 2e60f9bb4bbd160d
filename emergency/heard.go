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
	// via is the canonical ID of the group where it was last heard, if that is not the entry's. shownOn is the one to show, likewise.
	via, shownOn announce.GroupID
	// heardOnAir is when the ALERT itself was last heard, rather than the server's word of it.
	heardOnAir time.Time
	namedOnAir bool

	ack         pendingAck
	acked       time.Time
	cancelAcked bool
	replies     *rate.Limiter

	answer    Answer
	answering cadence
	inquired  time.Time
	// retellAt is when this device passes the record on to someone who lacks it, unless another does so first.
	retellAt time.Time
	retellOn *group
	// serverHolds and cancelOnServer are the server's last word of it. By objectAt that should be the cancel, or that it is lost.
	serverHolds, cancelOnServer bool
	objectAt                    time.Time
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

// noteGroup shows an alert that was heard on a regroup and on one of its groups as that group's.
func (m *Machine) noteGroup(e *entry, other announce.GroupID) {
	first, second := m.group(e.Group), m.group(other)
	if second != nil && second.regroup == nil && (first == nil || first.regroup != nil) {
		e.Data.shownOn = second.ID
	}
}

// receiveAlert lists a new alert (12.2.3.3) or refreshes a listed one (12.2.3.4).
func (m *Machine) receiveAlert(now time.Time, g *group, v *announce.View) Outcome {
	e, alive, outcome := m.hearOnAir(now, g, v)
	switch {
	case e == nil:
		return outcome
	case outcome == Stale && !v.Record.IsZero():
		m.planRetell(now, g, e)
	case outcome != Handled:
	case !alive && v.Record.Age == 0 && v.Record.Beat != 0:
		m.tellBeat(now, g, e, v.Record.Beat)
	case !v.Record.IsZero():
		e.Data.retellAt = time.Time{}
	}
	if outcome == Handled && e.State == HeardActive {
		first := !m.onAir(now, e)
		e.Data.heardOnAir = now
		e.Data.noteWay(g, e, v)
		if first {
			outcome = m.acknowledge(now, g, e, announce.AlertAck)
		}
	}
	m.plan(e)
	return outcome
}

func (l *listening) noteWay(g *group, e *entry, v *announce.View) {
	l.namedOnAir = l.namedOnAir || !v.Record.IsZero()
	if g.ID != shownGroup(e) {
		l.via = g.key
	}
}

// receiveCancel ends an alert (12.2.3.6). The server may have been quicker, but the originator may hear only this path.
func (m *Machine) receiveCancel(now time.Time, g *group, v *announce.View) Outcome {
	e, _, outcome := m.hearOnAir(now, g, v)
	if e == nil || outcome != Handled {
		return outcome
	}
	l := &e.Data
	if !v.Record.IsZero() {
		l.retellAt = time.Time{}
	}
	// An originator that does not name its alert on the air cannot name its cancel there, but is owed the acknowledgement.
	taken := !e.Open() || (e.Naming == Named && !l.namedOnAir && m.onAir(now, e))
	if taken && !l.cancelAcked && !e.FirstHeard.IsZero() {
		l.cancelAcked = true
		l.noteWay(g, e, v)
		outcome = m.acknowledge(now, g, e, announce.CancelAck)
	}
	m.plan(e)
	return outcome
}

// takeNews follows what the table has decided.
func (m *Machine) takeNews(now time.Time) {
	for _, change := range m.heard.Changes() {
		e, wasInView := change.Entry, change.Was == HeardActive || change.Was == HeardLost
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
			m.takeEnd(now, change, wasInView)
		case Dropped:
			m.takeOver(now, change.Into, e)
		case NowNamed, Pressed, CancelledAgain:
		}
		m.plan(e)
	}
}

// takeAlarm sounds an alert. The standard forgets a lost one (12.2.3.7), so one
// that returns with no name at all may be a new emergency, and is taken for that.
func (m *Machine) takeAlarm(now time.Time, e *entry, returned bool) {
	l := &e.Data
	if e.ID == 0 {
		returned, l.answer, l.answering = false, Answer{}, cadence{}
	}
	l.heardOnAir, l.cancelAcked, l.cancelOnServer, l.retellAt = time.Time{}, false, false, time.Time{}
	event := heardEvent(AlertHeard, e)
	event.Again = returned
	m.tell(event)
	m.repeatAnswer(now, e)
}

func (m *Machine) takeEnd(now time.Time, change Change[listening], wasInView bool) {
	e := change.Entry
	e.Data.answering, e.Data.ack = cadence{}, pendingAck{}
	if e.Data.serverHolds {
		e.Data.objectAt = now.Add(2 * m.config.TFE1)
	}
	// The standard has forgotten a lost alert, and so does not acknowledge its cancel.
	if change.Was == HeardLost && m.config.Timing == Standard {
		e.Data.cancelAcked = true
	}
	switch {
	case !wasInView:
	case change.News == Replaced:
		event := heardEvent(AlertReplaced, e)
		event.CancelledBy = ""
		m.tell(event)
	default:
		m.tellHeard(AlertCancelled, e)
	}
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
		Kind: kind, Group: shownGroup(e), User: e.User, Organization: e.Organization, Location: e.Location, Verified: e.Verified,
		Alert: shownID(e), CancelledBy: e.CancelledBy,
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
		Type: t, Service: e.Service, Group: on.ID, Originator: e.User, Sender: m.config.User, Record: announce.Record{Alert: shownID(e)},
	}
	if e.Verified {
		message.Stamp.Alert = cmp.Or(e.ID, e.Stamp.Alert)
	}
	return message
}

// canReply is false where a reply would have to go unsealed, and give away who is listening.
func canReply(on *group, e *entry) bool {
	return on != nil && (on.Security != Sealed || (e.Verified && (e.ID != 0 || !e.Stamp.IsZero())))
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

// mayReplyAbout takes one from the allowances of the alert's user and of the device.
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

// inView returns a user's entries on all groups.
func (m *Machine) inView(user announce.UserID) []*entry {
	return slices.DeleteFunc(m.heard.Of(user), func(e *entry) bool { return e.Hidden })
}

// Dismiss takes a user's lost and cancelled alerts out of view. It sends nothing.
func (m *Machine) Dismiss(user announce.UserID) error {
	err := ErrNotHeard
	for _, e := range m.inView(user) {
		if e.State != HeardActive {
			e.Data.answering = cadence{}
			m.heard.Hide(e)
			m.effects.SaveHeard, err = true, nil
		} else if err != nil {
			err = ErrStillActive
		}
	}
	return err
}

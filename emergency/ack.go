package emergency

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

const (
	// ackWindow is the time over which a small group spreads its acknowledgements.
	ackWindow = 60 * time.Millisecond
	// ackSpacing widens that window by each acknowledgement heard in it. Past
	// 200 of them, fewer than an unread default socket buffer holds, a group paces itself.
	ackSpacing = 300 * time.Microsecond
	// ackInFlight is how long after an acknowledgement a roll call may have crossed it.
	ackInFlight = 100 * time.Millisecond
)

// pendingAck is an acknowledgement that waits for its turn. The zero value is none.
//
// Nobody knows the size of the group, but everybody hears the others
// acknowledge. So each member draws a place in the window, and moves back as the
// window grows, like the timer reconsideration of RTCP (RFC 3550 6.3.6).
type pendingAck struct {
	kind announce.Type
	on   *group
	// since is when the window opened, and acksBefore is the group's acksHeard at that time.
	since      time.Time
	acksBefore uint64
	// place is the drawn fraction of the window, and due is the time that it now comes to.
	place float64
	due   time.Time
}

// countAck counts an acknowledgement once, in however many forms it is sent.
// A group with a key counts the sealed form, and an open group the standard's.
func (g *group) countAck(v *announce.View) {
	if !v.Stamp.IsZero() || (g.Security == Open && v.Record.IsZero()) {
		g.acksHeard++
	}
}

func (p *pendingAck) reconsider() {
	crowd := min(p.on.acksHeard-p.acksBefore, MaxRoster)
	window := max(ackWindow, time.Duration(crowd)*ackSpacing)
	p.due = p.since.Add(time.Duration(p.place * float64(window)))
}

// acknowledge confirms an alert or its cancel, on the group where that was heard.
// The standard timing sends at once, and the resilient timing waits its turn.
func (m *Machine) acknowledge(now time.Time, g *group, e *entry, t announce.Type) Outcome {
	l := &e.Data
	alreadyPending := !l.ack.due.IsZero() && l.ack.kind == t
	if alreadyPending || !canReply(g, e) {
		return Handled
	}
	if !m.mayReplyAbout(now, e) {
		return ReplyWithheld
	}
	if m.config.Timing == Standard {
		m.sendAck(now, g, e, t)
		return Handled
	}
	l.ack = pendingAck{kind: t, on: g, since: now, place: m.random.Float64(), acksBefore: g.acksHeard}
	l.ack.reconsider()
	return Handled
}

func (m *Machine) advanceAck(now time.Time, e *entry) {
	ack := &e.Data.ack
	if !deadline.Due(ack.due, now) {
		return
	}
	ack.reconsider()
	if deadline.Due(ack.due, now) {
		m.sendAck(now, ack.on, e, ack.kind)
		*ack = pendingAck{}
	}
}

// sendAck names the alert only to an originator that does so itself.
func (m *Machine) sendAck(now time.Time, g *group, e *entry, t announce.Type) {
	e.Data.acked = now
	ack := m.reply(t, g, e)
	if !e.Data.namedOnAir || m.config.Timing == Standard {
		ack.Record = announce.Record{}
	}
	m.send(ack)
}

// receiveRollCall acknowledges again if the originator lacks this user's acknowledgement.
func (m *Machine) receiveRollCall(now time.Time, g *group, v *announce.View) Outcome {
	e := m.heard.About(g.ID, v)
	if e == nil && !v.Record.IsZero() {
		e = m.heardUnnamedSince(now.Add(-v.Record.Lasted), g, v)
	}
	asked, ack := HeardActive, announce.AlertAck
	if v.Type == announce.CancelRollCall {
		asked, ack = HeardCancelled, announce.CancelAck
	}
	heardAsAsked := e != nil && e.State == asked && !e.FirstHeard.IsZero()
	if m.config.Timing == Standard || !heardAsAsked {
		return Handled
	}
	if now.Sub(e.Data.acked) < ackInFlight || v.Roll.Holds(m.rollName) {
		return Handled
	}
	noteWay(g, e, v)
	outcome := m.acknowledge(now, g, e, ack)
	m.plan(e)
	return outcome
}

// heardUnnamedSince returns the anonymous entry that a named roll call may be about, or nil.
// The alert's record may not have got here, as happens behind a gateway of the first release.
func (m *Machine) heardUnnamedSince(raised time.Time, g *group, v *announce.View) *entry {
	e := m.heard.unnamed(m.heard.userIn(v.Originator), g.ID, !v.Stamp.IsZero())
	if e == nil || e.Naming == Named || e.LastHeard.Before(raised) {
		return nil
	}
	return e
}

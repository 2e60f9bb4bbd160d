package emergency

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

const (
	// inquiriesPerRound bounds the traffic however many alerts are lost.
	inquiriesPerRound = 4
	// minQuietPeriod lets a device with nothing but lost alerts sleep.
	minQuietPeriod = 10 * time.Second
)

// quietPeriod is the time between attempts to reach someone whose alert is lost.
func (m *Machine) quietPeriod() time.Duration { return max(m.config.TFE1, minQuietPeriod) }

// planInquiry times the next round at random, so that the first listener to ask spares the others.
func (m *Machine) planInquiry(now time.Time) {
	if m.nextInquiry.IsZero() && m.config.Timing == Resilient {
		m.nextInquiry = now.Add(minQuietPeriod + m.randomWait(m.quietPeriod()))
	}
}

func (m *Machine) randomWait(limit time.Duration) time.Duration {
	return time.Duration(m.random.Int64N(int64(limit)))
}

// inquire asks after lost alerts. One whose user cancelled it out of range would otherwise stay lost for ever.
func (m *Machine) inquire(now time.Time) {
	m.nextInquiry = time.Time{}
	lost := slices.DeleteFunc(m.sortedEntries(), func(e *entry) bool { return e.State != HeardLost || e.Hidden })
	if len(lost) == 0 || m.config.Timing == Standard {
		return
	}
	// An alert that cannot be asked after still keeps the rounds going, since a reload may bring its group back.
	lost = slices.DeleteFunc(lost, func(e *entry) bool { return len(m.inquiryGroups(e)) == 0 })
	slices.SortStableFunc(lost, func(a, b *entry) int { return a.Data.inquired.Compare(b.Data.inquired) })
	for _, e := range lost[:min(len(lost), inquiriesPerRound)] {
		if now.Sub(e.Data.inquired) >= minQuietPeriod {
			for _, on := range m.inquiryGroups(e) {
				m.sendInquiry(now, on, e)
			}
		}
	}
	m.planInquiry(now)
}

// inquiryGroups is like replyGroups, but an inquiry by name can be sealed even if its alert was not.
func (m *Machine) inquiryGroups(e *entry) []*group {
	if g := m.group(shownGroup(e)); g != nil && !canReply(g, e) && e.Naming == Named {
		return append(m.replyGroups(e), g)
	}
	return m.replyGroups(e)
}

func (m *Machine) sendInquiry(now time.Time, on *group, e *entry) {
	e.Data.inquired = now
	inquiry := m.reply(announce.Inquiry, on, e)
	if e.Naming == Named {
		inquiry.Record.Beat = e.Beat
	}
	if !canReply(on, e) {
		inquiry.Stamp.Alert = e.ID
	}
	m.send(inquiry)
}

// tellBeat lets an originator know that its beats have fallen behind, by more than reordering explains.
// See [Machine.HearOwnRecord].
func (m *Machine) tellBeat(now time.Time, g *group, e *entry, beat announce.Beat) {
	behind := beat < e.Beat && e.Beat-beat > announce.Beat(m.config.TFE2.Milliseconds())
	due := m.config.Timing == Resilient && now.Sub(e.Data.inquired) >= reassertGap
	if !behind || !due || !canReply(g, e) {
		return
	}
	if m.mayReplyAbout(now, e) {
		m.sendInquiry(now, g, e)
	}
}

// receiveInquiry takes another listener's inquiry, which spares this device from asking the same.
// If this device knows how that alert ended, it plans to say so.
func (m *Machine) receiveInquiry(now time.Time, g *group, v *announce.View) {
	if e := m.heard.About(g.ID, v); e != nil {
		e.Data.inquired = now
	}
	end := m.heard.endOf(g.ID, v)
	if end == nil || m.config.Timing != Resilient {
		return
	}
	// A later alert can be passed on only if it came with a record, which always has a press.
	if !end.Open() || end.Press != 0 {
		m.planRetell(now, g, end)
		m.plan(end)
	}
}

// planRetell waits at random, so that the first to pass a record on spares the others.
func (m *Machine) planRetell(now time.Time, on *group, e *entry) {
	if l := &e.Data; l.retellAt.IsZero() && e.Naming == Named && canReply(on, e) {
		l.retellAt = now.Add(m.randomWait(reassertGap))
		l.retellOn = on
	}
}

// advanceRetell passes an entry's record on, if that is due. It sends no standard message, which could not show its age.
func (m *Machine) advanceRetell(now time.Time, e *entry) {
	l := &e.Data
	if !deadline.Due(l.retellAt, now) {
		return
	}
	l.retellAt = time.Time{}
	if !m.mayReplyAbout(now, e) {
		return
	}
	message := m.reply(announce.Cancel, l.retellOn, e)
	message.Sender = e.CancelledBy
	message.Record = e.Wire(now)
	message.RecordOnly = true
	if e.Open() {
		message.Type = announce.Alert
		message.Organization = e.Organization
		if e.Location != nil {
			message.Location = e.Location.Encode(message.Room())
		}
	}
	m.send(message)
}

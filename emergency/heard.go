package emergency

import (
	"bytes"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/deadline"
)

// keepCancelled is how long a cancelled alert stays in view. A lost one stays until it is dismissed.
const keepCancelled = time.Hour

// sameEmergency is how long an unverified alert can be lost, and still be taken for the
// same one when it returns. After that an old answer or position could mislead.
const sameEmergency = 10 * time.Minute

func (e *entry) longLost(now time.Time) bool {
	return !e.Verified && e.State == HeardLost && now.Sub(e.Ended) > sameEmergency
}

// receiveAboutOther handles a message about the user whose canonical ID is in m.scratch.
func (m *Machine) receiveAboutOther(now time.Time, g *group, v *announce.View) Outcome {
	if v.Type == announce.AlertAck || v.Type == announce.CancelAck || v.Type == announce.Answer || v.Type > announce.Inquiry {
		return Handled
	}
	e, outcome := match(m.heard.byUser[heardKey{g.key, announce.UserID(m.scratch)}], v)
	switch {
	case outcome != Handled:
		return outcome
	case v.Type == announce.Alert:
		return m.receiveAlert(now, g, e, v)
	case e == nil:
		return Handled
	case v.Type == announce.Cancel:
		outcome = m.receiveCancel(now, g, e, v)
	case v.Type == announce.Receipt:
		m.receiveReceipt(now, e, v)
	case v.Type == announce.Inquiry:
		e.inquired = now
	default:
		outcome = m.receiveRollCall(now, g, e, v)
	}
	m.refile(e)
	return outcome
}

// match finds which of a user's entries v is about. It is the one place that
// decides what an unsealed or outdated message may touch.
func match(entries []*entry, v *announce.View) (*entry, Outcome) {
	var unverified, earlier *entry
	outcome := Handled
	for _, e := range entries {
		switch {
		case !e.Verified:
			unverified = e
		case v.Stamp.IsZero():
			if e.State == HeardActive {
				return nil, Unverified
			}
		case e.Stamp.After(v.Stamp):
			outcome = Stale
		case e.Stamp.Alert == v.Stamp.Alert:
			return e, Handled
		case v.Stamp.After(e.Stamp), e.Stamp.IsZero() && v.Type == announce.Alert: // The second is known only from the server.
			earlier = e
		}
	}
	if earlier != nil {
		return earlier, outcome
	}
	return unverified, outcome
}

// receiveAlert lists a new alert (12.2.3.3) or refreshes a listed one (12.2.3.4). e is nil if none matched.
func (m *Machine) receiveAlert(now time.Time, g *group, e *entry, v *announce.View) Outcome {
	verified := !v.Stamp.IsZero()
	if e == nil {
		if !m.heard.makeRoom(verified) {
			return HeardFull
		}
		e = &entry{key: heardKey{g.key, announce.UserID(m.scratch)}, HeardAlert: HeardAlert{Verified: verified}}
		m.heard.add(e)
	}

	var news EventKind
	switch {
	case e.State == 0 || e.State == HeardCancelled || e.longLost(now) || (!e.Stamp.IsZero() && e.Stamp.Alert != v.Stamp.Alert):
		m.open(now, g, e, v)
		news = AlertHeard
	case verified && !e.Verified:
		// What was heard unsealed may have been forged, so none of it is kept.
		if news = AlertVerified; e.State == HeardLost {
			news = AlertHeard
		}
		m.open(now, g, e, v)
	case e.State == HeardLost:
		news = AlertHeard
	}
	if e.Stamp != v.Stamp && (v.Stamp.Run != 0 || v.Stamp.Alert != e.Stamp.Alert) { // A gateway's copy of a server's alert has no runs.
		e.Stamp, m.effects.SaveHeard = v.Stamp, true
	}
	firstOnAir := !m.onAir(now, e)
	e.State, e.Service, e.LastHeard, e.heardOnAir, e.Ended = HeardActive, v.Service, now, now, time.Time{}
	moved := e.updateLocation(v.Location)

	if news != 0 {
		m.dropSuperseded(e)
		m.tellHeard(news, e)
		if e.answerOwed() && e.answer.next.IsZero() { // Not at once, or forgeries could draw one each.
			e.answer = startCadence(now.Add(reassertGap), announceBurst)
		}
	} else if moved {
		m.tellHeard(AlertMoved, e)
	}
	outcome := Handled
	if news != 0 || firstOnAir {
		outcome = m.acknowledge(now, g, e)
	}
	m.refile(e)
	return outcome
}

// open makes e the record of the alert in v.
func (m *Machine) open(now time.Time, g *group, e *entry, v *announce.View) {
	// An answer carries over only to what is still the same emergency: an alert that is now
	// verified, or one that returns so soon after its cancel that the cancel was likely false.
	var answer Answer
	if !e.Verified && !e.longLost(now) && (e.State != HeardCancelled || (e.Answer.Delivered.IsZero() && now.Sub(e.Ended) <= m.config.TFE2)) {
		answer = e.Answer
		answer.Delivered = time.Time{}
	}
	if !e.Verified && !v.Stamp.IsZero() {
		m.heard.markVerified(e)
	}
	e.HeardAlert = HeardAlert{
		User: announce.UserID(v.Originator), Group: g.ID, Organization: string(v.Organization),
		Service: v.Service, Verified: e.Verified, FirstHeard: now, Answer: answer,
	}
	e.rawLocation, e.answer = nil, cadence{}
}

// dropSuperseded removes the user's other entries that say nothing now that e is active.
func (m *Machine) dropSuperseded(e *entry) {
	if !e.Verified {
		return
	}
	for _, other := range slices.Clone(m.heard.byUser[e.key]) {
		if other != e && (!other.Verified || other.State == HeardCancelled) {
			m.heard.remove(other)
		}
	}
}

// updateLocation reports whether the position moved. One that is absent or unreadable leaves the last known.
func (e *entry) updateLocation(raw []byte) bool {
	if len(raw) == 0 || len(raw) > announce.MaxLocation || bytes.Equal(raw, e.rawLocation) {
		return false
	}
	e.rawLocation = append(e.rawLocation[:0], raw...)
	location, err := announce.DecodeLocation(raw)
	if err != nil {
		return false
	}
	before := e.Location
	e.Location = &location
	return before == nil || before.Lat != location.Lat || before.Lon != location.Lon
}

// receiveCancel ends an alert (12.2.3.6).
func (m *Machine) receiveCancel(now time.Time, g *group, e *entry, v *announce.View) Outcome {
	if e.Verified && e.Stamp != v.Stamp && v.Stamp.Run != 0 {
		e.Stamp, m.effects.SaveHeard = v.Stamp, true
	}
	if e.State == HeardCancelled {
		if !e.cancelOnAir { // The server was quicker, but the originator may hear only this path.
			e.cancelOnAir = true
			return m.acknowledge(now, g, e)
		}
		return Handled
	}
	e.cancelOnAir, e.serverLags = true, true
	// The standard has forgotten a lost alert, and so does not acknowledge its cancel.
	listed := e.State == HeardActive || m.config.Timing == Resilient
	for _, twin := range m.twins(e.key) {
		if twin.State != HeardCancelled && (e.Verified || !twin.Verified) && (!e.Verified || twin.Stamp.IsZero() || twin.Stamp.Alert == v.Stamp.Alert) {
			m.endUnheard(now, twin, announce.UserID(v.Sender))
			twin.serverLags = true
		}
	}
	m.end(now, e, announce.UserID(v.Sender))
	if !listed {
		return Handled
	}
	return m.acknowledge(now, g, e)
}

func (m *Machine) end(now time.Time, e *entry, by announce.UserID) {
	e.State, e.Ended, e.CancelledBy, e.OnServer = HeardCancelled, now, by, false
	e.answer, e.ack = cadence{}, pendingAck{}
	m.tellHeard(AlertCancelled, e)
}

// endUnheard ends an entry whose own CANCEL has not been heard, and will be acknowledged if it is.
func (m *Machine) endUnheard(now time.Time, e *entry, by announce.UserID) {
	m.end(now, e, by)
	e.cancelOnAir = false
	m.refile(e)
}

func (m *Machine) advanceEntry(now time.Time, e *entry) {
	if deadline.Due(m.expiry(e), now) {
		if e.State == HeardCancelled {
			m.heard.remove(e)
			m.effects.SaveHeard = true
			return
		}
		// 12.2.3.7, except that silence is not all-clear: the alert stays in view.
		e.State, e.Ended, e.ack = HeardLost, m.expiry(e), pendingAck{}
		m.tellHeard(AlertLost, e)
		m.planInquiry(now)
	}
	m.advanceAck(now, e)
	m.advanceAnswer(now, e)
	m.refile(e)
}

// expiry is when TFE1 runs out, or a cancelled alert leaves the list.
func (m *Machine) expiry(e *entry) time.Time {
	switch {
	case e.State == HeardActive && !e.OnServer:
		return e.LastHeard.Add(m.config.TFE1)
	case e.State == HeardCancelled:
		return e.Ended.Add(keepCancelled)
	default:
		return time.Time{}
	}
}

func (m *Machine) refile(e *entry) {
	m.heard.file(e, deadline.Earliest(m.expiry(e), e.ack.due, e.answer.next))
}

func (m *Machine) tellHeard(kind EventKind, e *entry) {
	if kind == AlertHeard && slices.ContainsFunc(m.twins(e.key), func(twin *entry) bool { return twin.State == HeardActive }) {
		kind = AlertVerified // If even that.
	}
	if m.effects.SaveHeard = true; m.isNews(kind, e) {
		m.tell(Event{Kind: kind, Group: e.Group, User: e.User, Organization: e.Organization, Location: e.Location, Verified: e.Verified})
	}
}

// reply returns a message about e from this user. It has no stamp if e is unverified.
func (m *Machine) reply(t announce.Type, e *entry) announce.Message {
	return announce.Message{
		Type: t, Service: e.Service, Group: e.Group, Originator: e.User, Sender: m.config.User,
		Stamp: announce.Stamp{Alert: e.Stamp.Alert},
	}
}

// canReply is false where a reply would have to go unsealed, and give away who is listening.
func (m *Machine) canReply(e *entry) bool {
	g := m.groups[e.key.group]
	return g != nil && (!e.Stamp.IsZero() || g.Security != Sealed)
}

// entriesOf returns a user's entries on all groups, in a stable order.
func (m *Machine) entriesOf(user announce.UserID) []*entry {
	key := user.Canonical()
	return slices.DeleteFunc(m.sortedEntries(), func(e *entry) bool { return e.key.user != key })
}

// Dismiss takes a user's lost and cancelled alerts out of view. It sends nothing.
func (m *Machine) Dismiss(user announce.UserID) error {
	err := ErrNotHeard
	for _, e := range m.entriesOf(user) {
		if e.State != HeardActive {
			m.heard.remove(e)
			m.effects.SaveHeard, err = true, nil
		} else if err != nil {
			err = ErrStillActive
		}
	}
	return err
}

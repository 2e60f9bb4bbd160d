package emergency

import (
	"time"

	"github.com/mcue/mcue/announce"
)

// anonymousAnswerLife is how long an answer to an anonymous alert is repeated once that is lost.
// It names no alert either, and so could be taken for the answer to a later one.
const anonymousAnswerLife = 10 * time.Minute

// Respond tells a user in emergency that this user is coming, and repeats that until their device confirms
// it or the alert is cancelled. It is for the alerts that are open now. A later answer replaces an earlier one.
func (m *Machine) Respond(now time.Time, user announce.UserID, note string) error {
	if len(note) > announce.MaxNote {
		return announce.ErrTooLong
	}
	err := ErrNotHeard
	for _, e := range m.inView(user) {
		switch {
		case !e.Open():
		case len(m.replyGroups(e)) > 0 || e.Held != NotHeld || (m.config.OnNetwork && e.Trusted):
			serial := e.Data.answer.Serial + 1
			if e.Data.answer.At.IsZero() {
				serial = m.random.Uint32()
			}
			e.Data.answer = Answer{At: now, Note: note, Serial: serial, By: m.self}
			m.effects.SaveHeard, err = true, nil
			m.resumeAnswer(now, e)
			m.plan(e)
		case err != nil:
			err = ErrCannotReply
		}
	}
	return err
}

func answerOwed(e *entry) bool {
	return !e.Data.answer.At.IsZero() && e.Data.answer.Delivered.IsZero() && e.Open() && !e.Hidden
}

// resumeAnswer starts repeating an answer that has not been delivered.
func (m *Machine) resumeAnswer(now time.Time, e *entry) {
	if answerOwed(e) {
		e.Data.answering = startCadence(now, announceBurst)
		m.advanceAnswer(now, e)
	}
}

// repeatAnswer is like resumeAnswer, but not at once, or forgeries could draw one each.
func (m *Machine) repeatAnswer(now time.Time, e *entry) {
	if answerOwed(e) {
		e.Data.answering = startCadence(now.Add(reassertGap), announceBurst)
	}
}

func (m *Machine) advanceAnswer(now time.Time, e *entry) {
	l := &e.Data
	// An originator who cannot be heard may still hear, so a lost alert is answered too, but slowly.
	period := m.config.TFE2
	if e.State == HeardLost {
		period = m.quietPeriod()
		life := OfferFor
		if e.Naming != Named {
			life = anonymousAnswerLife
		}
		if now.Sub(latest(e.Ended, l.answer.At)) > life {
			l.answering = cadence{}
		}
	}
	if !l.answering.fire(now, period, m.random) {
		return
	}
	for _, on := range m.replyGroups(e) {
		answer := m.reply(announce.Answer, on, e)
		answer.Note, answer.Serial = l.answer.Note, l.answer.Serial
		m.send(answer)
	}
	answer := m.forServer(announce.Answer, e)
	answer.Note, answer.Serial = l.answer.Note, l.answer.Serial
	m.tellServer(answer)
}

func (m *Machine) receiveReceipt(now time.Time, v *announce.View) {
	m.scratch = announce.AppendCanonical(m.scratch[:0], v.Sender)
	if announce.UserID(m.scratch) != m.self {
		return
	}
	for _, e := range m.heard.userIn(v.Originator).all() {
		if !e.Verified || !v.Stamp.IsZero() {
			m.noteReceipt(now, e, v.Serial)
		}
	}
}

// noteReceipt goes by the serial, which is of one answer to one alert.
func (m *Machine) noteReceipt(now time.Time, e *entry, serial uint32) {
	if l := &e.Data; !l.answering.next.IsZero() && serial == l.answer.Serial {
		l.answer.Delivered, l.answering, m.effects.SaveHeard = now, cadence{}, true
		m.tellHeard(AnswerDelivered, e)
		m.plan(e)
	}
}

package emergency

import (
	"time"

	"github.com/mcue/mcue/announce"
)

// Respond tells a user in emergency that this user is coming, and repeats that
// until their device confirms it or the alert is cancelled. A later answer replaces an earlier one.
func (m *Machine) Respond(now time.Time, user announce.UserID, note string) error {
	if len(note) > announce.MaxNote {
		return announce.ErrTooLong
	}
	err, serial := ErrNotHeard, uint32(0)
	for _, e := range m.entriesOf(user) {
		switch {
		case e.State == HeardCancelled:
		case m.canReply(e) || e.OnServer:
			if err != nil { // One serial, so that an originator who hears it on two groups has one answer.
				serial = m.random.Uint32()
			}
			e.Answer = Answer{At: now, Note: note, Serial: serial}
			m.effects.SaveHeard, err = true, nil
			m.resumeAnswer(now, e)
			m.refile(e)
		case err != nil:
			err = ErrCannotReply
		}
	}
	return err
}

func (e *entry) answerOwed() bool {
	return !e.Answer.At.IsZero() && e.Answer.Delivered.IsZero() && e.State != HeardCancelled
}

// resumeAnswer starts repeating an answer that has not been delivered.
func (m *Machine) resumeAnswer(now time.Time, e *entry) {
	if e.answerOwed() {
		e.answer = startCadence(now, announceBurst)
		m.advanceAnswer(now, e)
	}
}

func (m *Machine) advanceAnswer(now time.Time, e *entry) {
	// An originator who cannot be heard may still hear, so a lost alert is answered too, but slowly.
	period := m.config.TFE2
	if e.State == HeardLost {
		period = m.quietPeriod()
	}
	if e.longLost(now) && now.Sub(e.Answer.At) > sameEmergency {
		e.answer = cadence{}
	}
	if e.answer.fire(now, period, m.random) && (m.canReply(e) || e.OnServer) {
		answer := m.reply(announce.Answer, e)
		answer.Note, answer.Serial = e.Answer.Note, e.Answer.Serial
		m.send(answer)
	}
}

func (m *Machine) receiveReceipt(now time.Time, e *entry, v *announce.View) {
	m.scratch = announce.AppendCanonical(m.scratch[:0], v.Sender)
	if announce.UserID(m.scratch) == m.self {
		m.noteReceipt(now, e, v.Serial)
	}
}

func (m *Machine) noteReceipt(now time.Time, e *entry, serial uint32) {
	if !e.answer.next.IsZero() && serial == e.Answer.Serial {
		e.Answer.Delivered, e.answer = now, cadence{}
		m.tellHeard(AnswerDelivered, e)
	}
}

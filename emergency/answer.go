package emergency

import (
	"slices"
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
	open := slices.DeleteFunc(m.inView(user), func(e *entry) bool { return !e.Open() })
	if len(open) == 0 {
		return ErrNotHeard
	}
	answerable := slices.DeleteFunc(open, func(e *entry) bool { return !m.canAnswer(e) })
	if len(answerable) == 0 {
		return ErrCannotReply
	}
	for _, e := range answerable {
		e.Data.answer = Answer{At: now, Note: note, Serial: m.nextSerial(&e.Data), By: m.self}
		e.Data.answerRestored = false
		m.resumeAnswer(now, e)
		m.plan(e)
	}
	m.effects.SaveHeard = true
	return nil
}

// nextSerial numbers an answer. After a restart it leaps past those that may have been sent and not stored,
// whose receipts would otherwise confirm this one. The leap is short enough for the originator to tell which is later.
func (m *Machine) nextSerial(l *listening) uint32 {
	switch {
	case l.answer.At.IsZero():
		return m.random.Uint32()
	case l.answerRestored:
		return l.answer.Serial + answersApart/4 + m.random.Uint32N(answersApart/2)
	}
	return l.answer.Serial + 1
}

// canAnswer reports whether an answer has a way to the originator, on the air or through a server.
func (m *Machine) canAnswer(e *entry) bool {
	byServer := e.Held != NotHeld || (m.config.OnNetwork && e.Trusted)
	return byServer || len(m.replyGroups(e)) > 0
}

func (l *listening) forgetAnswer() {
	l.answer = Answer{}
	l.answering = cadence{}
}

func answerOwed(e *entry) bool {
	undelivered := !e.Data.answer.At.IsZero() && e.Data.answer.Delivered.IsZero()
	return undelivered && e.Open() && !e.Hidden
}

// resumeAnswer starts repeating an answer that has not been delivered.
func (m *Machine) resumeAnswer(now time.Time, e *entry) {
	if answerOwed(e) {
		e.Data.answering = startCadence(now, announceBurst)
		m.advanceAnswer(now, e)
	}
}

// repeatAnswer is like resumeAnswer, but waits before the first send. Otherwise each forged alert could draw an answer.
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
	if announce.UserID(m.canonical(v.Sender)) != m.self {
		return
	}
	for _, e := range m.heard.userIn(v.Originator).all() {
		if !e.Verified || !v.Stamp.IsZero() {
			m.noteReceipt(now, e, v.Serial)
		}
	}
}

// noteReceipt marks this user's answer as delivered. The serial alone says which answer, to which alert, is meant.
func (m *Machine) noteReceipt(now time.Time, e *entry, serial uint32) {
	if l := &e.Data; l.answering.running() && serial == l.answer.Serial {
		l.answer.Delivered = now
		l.answering = cadence{}
		m.effects.SaveHeard = true
		m.tellHeard(AnswerDelivered, e)
		m.plan(e)
	}
}

package agent

import (
	"slices"
	"time"

	"github.com/mcue/mcue/internal/base/deadline"
)

const (
	// diskPatience is the longest that a command, or a cancel, waits for the disk.
	diskPatience = 2 * time.Second
	saveRetry    = 10 * time.Second
)

// saver decides when one file is written: one write at a time, each of the newest state.
type saver struct {
	// due is when the next write is wanted, and restUntil the soonest that one may start if nobody waits for it.
	due, restUntil time.Time
	writing        bool
	waiters        []waiter
}

// waiter is someone who must know whether a change was saved.
type waiter struct {
	giveUp time.Time
	// covered means that the write under way includes the change.
	covered bool
	done    func(saved bool)
}

func (s *saver) markAt(due time.Time) { s.due = deadline.Earliest(s.due, due) }

func (s *saver) rest(now time.Time, d time.Duration) { s.restUntil = now.Add(d) }

// await asks for a write at once, and calls done when it has ended or taken too long.
func (s *saver) await(now time.Time, done func(saved bool)) {
	s.due, s.restUntil = now, time.Time{}
	s.waiters = append(s.waiters, waiter{giveUp: now.Add(diskPatience), done: done})
}

func (s *saver) startsAt() time.Time {
	switch {
	case s.writing || s.due.IsZero():
		return time.Time{}
	case s.restUntil.After(s.due) && len(s.waiters) == 0:
		return s.restUntil
	}
	return s.due
}

func (s *saver) deadline() time.Time {
	if len(s.waiters) > 0 {
		return deadline.Earliest(s.startsAt(), s.waiters[0].giveUp)
	}
	return s.startsAt()
}

// start reports whether a write is to start now.
func (s *saver) start(now time.Time) bool {
	if !deadline.Due(s.startsAt(), now) {
		return false
	}
	s.writing, s.due = true, time.Time{}
	for i := range s.waiters {
		s.waiters[i].covered = true
	}
	return true
}

func (s *saver) finish(now time.Time, err error) {
	if s.writing = false; err != nil {
		s.markAt(now.Add(saveRetry))
	}
	s.release(err == nil, func(w waiter) bool { return w.covered })
}

func (s *saver) expire(now time.Time) {
	s.release(false, func(w waiter) bool { return deadline.Due(w.giveUp, now) })
}

// release relies on the waiters being in order of arrival.
func (s *saver) release(saved bool, over func(waiter) bool) {
	for len(s.waiters) > 0 && over(s.waiters[0]) {
		done := s.waiters[0].done
		s.waiters = slices.Delete(s.waiters, 0, 1)
		done(saved)
	}
}

package storage

import (
	"slices"
	"time"

	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/base/deadline"
)

const (
	// DiskPatience is the longest that a command, or a cancel, waits for the disk.
	DiskPatience = 2 * time.Second
	saveRetry    = 10 * time.Second
)

// Saver decides when one file is written. There is one write at a time, and each is of the newest state.
type Saver struct {
	clock *timeline.Timeline
	// due is when the next write is wanted.
	due time.Time
	// restUntil is the soonest that a write may start if nobody waits for it.
	restUntil time.Time
	writing   bool
	// waiters are in order of arrival.
	waiters []waiter
}

// waiter is someone who must know whether a change was saved.
type waiter struct {
	giveUp time.Time
	// covered means that the write under way includes the change.
	covered bool
	done    func(saved bool)
}

// NewSaver returns one with nothing to write.
func NewSaver(clock *timeline.Timeline) *Saver { return &Saver{clock: clock} }

// Save asks for a write at once.
func (s *Saver) Save() { s.SaveWithin(0) }

// SaveWithin asks for a write that may wait a while, to gather further changes.
func (s *Saver) SaveWithin(delay time.Duration) {
	s.due = deadline.Earliest(s.due, s.clock.Now().Add(delay))
}

// Await asks for a write at once, and calls done when that has ended or has taken too long.
func (s *Saver) Await(done func(saved bool)) {
	now := s.clock.Now()
	s.due = now
	s.restUntil = time.Time{}
	s.waiters = append(s.waiters, waiter{giveUp: now.Add(DiskPatience), done: done})
}

// Awaited reports whether anyone waits for a write.
func (s *Saver) Awaited() bool { return len(s.waiters) > 0 }

// Start reports whether a write is to start now. If so, [Saver.Finish] must follow.
func (s *Saver) Start() bool {
	if !deadline.Due(s.startsAt(), s.clock.Now()) {
		return false
	}
	s.writing = true
	s.due = time.Time{}
	for i := range s.waiters {
		s.waiters[i].covered = true
	}
	return true
}

func (s *Saver) startsAt() time.Time {
	switch {
	case s.writing || s.due.IsZero():
		return time.Time{}
	case s.restUntil.After(s.due) && !s.Awaited():
		return s.restUntil
	}
	return s.due
}

// Rest keeps the next write back for a while, unless someone waits for it.
func (s *Saver) Rest(span time.Duration) { s.restUntil = s.clock.Now().Add(span) }

// Finish takes the end of a write. One that has failed is tried again later.
func (s *Saver) Finish(err error) {
	s.writing = false
	if err != nil {
		s.SaveWithin(saveRetry)
	}
	s.release(err == nil, func(w waiter) bool { return w.covered })
}

// Expire tells those who have waited too long that their change is not saved.
func (s *Saver) Expire() {
	s.release(false, func(w waiter) bool { return deadline.Due(w.giveUp, s.clock.Now()) })
}

// StopWaiting tells all who wait that their change is not saved. The write itself goes on.
func (s *Saver) StopWaiting() {
	s.release(false, func(waiter) bool { return true })
}

func (s *Saver) release(saved bool, over func(waiter) bool) {
	for s.Awaited() && over(s.waiters[0]) {
		done := s.waiters[0].done
		s.waiters = slices.Delete(s.waiters, 0, 1)
		done(saved)
	}
}

// Deadline returns when [Saver.Start] or [Saver.Expire] next has work, or the zero time.
func (s *Saver) Deadline() time.Time {
	if s.Awaited() {
		return deadline.Earliest(s.startsAt(), s.waiters[0].giveUp)
	}
	return s.startsAt()
}

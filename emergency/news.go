package emergency

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// This file says what is new about an entry whose record has changed, and what stays in view.

// News is what has happened to an entry.
type News uint8

const (
	// Opened is an emergency that is new here. It must sound.
	Opened News = iota + 1
	// Returned is a lost alert that is heard again.
	Returned
	// NowVerified is an open alert that has been heard under its group's key.
	NowVerified
	// NowNamed is an open alert that has been given an ID, or its own ID in place of a server's.
	NowNamed
	// Pressed is an open alert whose user has pressed again.
	Pressed
	// Moved is an open alert with another position.
	Moved
	// Lost is an alert that has fallen silent.
	Lost
	// Cancelled is an alert that has ended. The alert itself may never have been heard.
	Cancelled
	// CancelledAgain is a cancel of a later press, which those who have heard that press still need.
	CancelledAgain
	// Replaced is an alert that has ended, and whose device has another open.
	Replaced
	// Dropped is an entry that has left the table.
	Dropped
)

// Change is one piece of news.
type Change[T any] struct {
	Entry *Entry[T]
	News  News
	// Was is the state before, or zero. Into is the entry that a dropped one turned out to be, if any.
	Was  HeardState
	Into *Entry[T]
}

// Changes returns the news gathered since the last call, in order.
func (t *Table[T]) Changes() []Change[T] {
	changes := t.changes
	t.changes = nil
	return changes
}

// settle gives an entry the state that its record amounts to, and tells what is new since the record was as before.
func (t *Table[T]) settle(now time.Time, e *Entry[T], before *Record) {
	was := e.State
	e.State = e.stateAt(now)
	if e.State == HeardCancelled {
		t.settleCancelled(now, e, was, before)
	} else {
		t.settleOpen(now, e, was, before)
	}
	e.newlyVerified = false
	t.file(e)
}

func (t *Table[T]) settleCancelled(now time.Time, e *Entry[T], was HeardState, before *Record) {
	switch {
	case was != HeardCancelled || e.newlyVerified:
		t.close(now, e)
		t.tell(e, t.ending(e), was)
	case e.Press > before.Press && e.Press != announce.EveryPress:
		t.tell(e, CancelledAgain, was)
	}
}

func (t *Table[T]) settleOpen(now time.Time, e *Entry[T], was HeardState, before *Record) {
	switch {
	case !was.open():
		t.open(now, e)
		t.tell(e, Opened, was)
	case was == HeardLost && e.State == HeardActive:
		e.Hidden = false
		e.Ended = time.Time{}
		t.tell(e, Returned, was)
		if e.Naming != before.Naming { // What was said of it without its name may have been about another.
			t.tell(e, NowNamed, was)
		}
	case e.newlyVerified:
		t.tell(e, NowVerified, was)
	case e.Naming != before.Naming || e.ID != before.ID:
		t.tell(e, NowNamed, was)
	case e.Press > before.Press:
		t.tell(e, Pressed, was)
	}
	// News of another state, or of verification, brings the position with it.
	if e.State == was && !e.newlyVerified && comparePlaces(before.Location, e.Location) != 0 {
		t.tell(e, Moved, was)
	}
	if e.State == HeardLost && was != HeardLost {
		e.Ended = latest(deadline.Earliest(e.Until, now), e.LastHeard)
		t.tell(e, Lost, was)
	}
}

func (t *Table[T]) tell(e *Entry[T], news News, was HeardState) {
	t.changes = append(t.changes, Change[T]{Entry: e, News: news, Was: was})
}

// open brings an alert into view, where it takes the place of its user's cancelled ones.
func (t *Table[T]) open(now time.Time, e *Entry[T]) {
	e.FirstHeard = now
	e.Ended = time.Time{}
	e.Hidden = false
	for _, other := range e.user.entries {
		if other.State == HeardCancelled && e.mayChange(&other.Record) {
			other.Hidden = true
			t.file(other)
		}
	}
}

// close ends an alert. It stays in view only if it was in view, and its user has raised no other since.
func (t *Table[T]) close(now time.Time, e *Entry[T]) {
	e.Ended = now
	e.Held = NotHeld
	openedLater := func(other *Entry[T]) bool { return other.FirstHeard.After(e.FirstHeard) && other.Open() }
	if e.FirstHeard.IsZero() || e.user.latest(openedLater) != nil || t.Successor(e) != nil {
		e.Hidden = true
	}
}

// ending returns the news of an alert that has just ended.
func (t *Table[T]) ending(e *Entry[T]) News {
	if e.Press == announce.EveryPress && t.Successor(e) != nil {
		return Replaced
	}
	return Cancelled
}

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
	// NowNamed is one that has been given an ID, or its own in place of a server's.
	NowNamed
	// Pressed is one whose user has pressed again.
	Pressed
	// Moved is one with another position.
	Moved
	// Lost is an alert that has fallen silent.
	Lost
	// Cancelled may be an alert that was never heard.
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

// settle gives an entry the state that its record amounts to, and tells what is new since before.
func (t *Table[T]) settle(now time.Time, e *Entry[T], before *Record) {
	was, verified := e.State, e.newlyVerified
	e.State, e.newlyVerified = e.stateAt(now), false
	tell := func(news News) { t.changes = append(t.changes, Change[T]{Entry: e, News: news, Was: was}) }
	switch wasOpen := was == HeardActive || was == HeardLost; {
	case e.State == HeardCancelled && (was != HeardCancelled || verified):
		t.close(now, e)
		tell(t.ending(e))
	case e.State == HeardCancelled:
		if e.Press > before.Press && e.Press != announce.EveryPress {
			tell(CancelledAgain)
		}
	case !wasOpen:
		t.open(now, e)
		tell(Opened)
	case was == HeardLost && e.State == HeardActive:
		e.Hidden, e.Ended = false, time.Time{}
		tell(Returned)
	case verified:
		tell(NowVerified)
	case e.Naming != before.Naming || e.ID != before.ID:
		tell(NowNamed)
	case e.Press > before.Press:
		tell(Pressed)
	}
	if e.State == was && e.Open() && !verified && comparePlaces(before.Location, e.Location) != 0 {
		tell(Moved)
	}
	if e.State == HeardLost && was != HeardLost {
		e.Ended = latest(deadline.Earliest(e.Until, now), e.LastHeard)
		tell(Lost)
	}
	t.file(e)
}

// open brings an alert into view, where it takes the place of its user's cancelled ones.
func (t *Table[T]) open(now time.Time, e *Entry[T]) {
	e.FirstHeard, e.Ended, e.Hidden = now, time.Time{}, false
	for _, other := range e.user.entries {
		if other.State == HeardCancelled && e.mayChange(&other.Record) {
			other.Hidden = true
			t.file(other)
		}
	}
}

// close leaves a cancelled alert in view only if it was, and its user has raised no other since.
func (t *Table[T]) close(now time.Time, e *Entry[T]) {
	later := e.user.latest(func(other *Entry[T]) bool { return other.FirstHeard.After(e.FirstHeard) && other.Open() })
	e.Ended, e.Held = now, NotHeld
	e.Hidden = e.Hidden || e.FirstHeard.IsZero() || later != nil || t.Successor(e) != nil
}

func (t *Table[T]) ending(e *Entry[T]) News {
	if e.Press == announce.EveryPress && t.Successor(e) != nil {
		return Replaced
	}
	return Cancelled
}

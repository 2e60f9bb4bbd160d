package emergency

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// This file alone decides what state an alert is in, on a device, a gateway and a server.
// Every path turns its messages into a [Word], and gives that to [Table.Hear].

// Record is what is known of one alert. It is stored, and its keys never change.
type Record struct {
	// These say which alert it is. Group is where it was heard: a named alert is the same one on any group.
	User     announce.UserID  `cbor:"1,keyasint"`
	Group    announce.GroupID `cbor:"2,keyasint"`
	ID       announce.AlertID `cbor:"3,keyasint,omitzero"`
	Naming   Naming           `cbor:"4,keyasint,omitzero"`
	Verified bool             `cbor:"5,keyasint,omitzero"`

	// Beat is the latest that is known, Heard is when the originator gave it, and Location is where.
	// The standard's messages and the first release have no beat.
	Beat     announce.Beat      `cbor:"6,keyasint,omitzero"`
	Heard    time.Time          `cbor:"7,keyasint,omitzero"`
	Location *announce.Location `cbor:"8,keyasint,omitzero"`

	// Press is the user's latest press or, if CancelledBy is set, the latest that the cancel ends. It is zero if unknown.
	Press       announce.Beat   `cbor:"9,keyasint,omitzero"`
	CancelledBy announce.UserID `cbor:"10,keyasint,omitzero"`
	Cancelled   time.Time       `cbor:"11,keyasint,omitzero"`

	// Raised is zero if it is unknown.
	Raised  time.Time        `cbor:"12,keyasint,omitzero"`
	Earlier announce.Earlier `cbor:"13,keyasint,omitzero"`
}

// Open reports whether nobody is known to have cancelled the alert.
func (r *Record) Open() bool { return r.CancelledBy == "" }

// Merge makes a say what two copies of one alert say together. It is commutative, associative
// and idempotent, so that delay, repetition and order change nothing.
func Merge(a, b *Record) {
	if compareBeats(a, b) < 0 {
		a.Beat, a.Heard, a.Location = b.Beat, b.Heard, b.Location
	}
	if compareCancels(a, b) < 0 {
		a.Press, a.CancelledBy, a.Cancelled = b.Press, b.CancelledBy, b.Cancelled
	}
	if a.Raised.IsZero() || (!b.Raised.IsZero() && b.Raised.Before(a.Raised)) {
		a.Raised = b.Raised
	}
	a.Naming = max(a.Naming, b.Naming)
	a.Earlier = a.Earlier.Union(b.Earlier)
}

// compareBeats prefers the higher beat. Travel only makes a beat seem later than it was, so the
// earlier date of one beat is the truer, and no copy can keep an alert alive. Without beats, the later word counts.
func compareBeats(a, b *Record) int {
	switch byDate := a.Heard.Compare(b.Heard); {
	case a.Beat != b.Beat:
		return cmp.Compare(a.Beat, b.Beat)
	case byDate == 0:
		return comparePlaces(a.Location, b.Location)
	case a.Beat == 0:
		return byDate
	default:
		return -byDate
	}
}

// compareCancels lets a cancel win for good over the press that it names and all before, but not over a later one.
func compareCancels(a, b *Record) int {
	switch {
	case a.Press != b.Press:
		return cmp.Compare(a.Press, b.Press)
	case a.CancelledBy != b.CancelledBy:
		return cmp.Compare(a.CancelledBy, b.CancelledBy)
	}
	return a.Cancelled.Compare(b.Cancelled)
}

// stateAt is the state that an entry's record amounts to. Silence makes an alert lost, and never cancelled.
func (s *Standing) stateAt(now time.Time) HeardState {
	switch {
	case !s.Open():
		return HeardCancelled
	case s.Held != NotHeld || now.Before(s.Until):
		return HeardActive
	}
	return HeardLost
}

// Hear merges a word into the table. It returns the entry that the word is about, if there is one,
// and whether the word was a new sign of life. What has changed is in [Table.Changes].
func (t *Table[T]) Hear(now time.Time, w Word) (e *Entry[T], alive bool, outcome Outcome) {
	return t.hear(now, &w)
}

// hear may change the word. A word is large, and copying it would be a good part of the work for a repeat.
func (t *Table[T]) hear(now time.Time, w *Word) (e *Entry[T], alive bool, outcome Outcome) {
	user := t.userOf(w.User)
	twin := user.isTwin(now, w)
	user.expectTwin(now, w)
	if outcome := t.followRuns(user, w); outcome != Handled {
		return nil, false, outcome
	}
	e, outcome = t.byID(user, w)
	if e == nil && w.Naming != Named {
		e, outcome = t.slotFor(now, user, w, twin)
	}
	if e == nil && outcome == Handled {
		e, outcome = t.admit(now, user, w)
	}
	if outcome == unchanged {
		return e, false, Handled
	} else if outcome != Handled {
		return e, false, outcome
	}

	e.user.expectTwin(now, w)
	saysOpen := w.Open()
	alive = t.merge(now, e, w)
	t.endEarlier(now, e, w.Earlier)
	t.absorb(now, e)
	if saysOpen && !e.Open() {
		return e, false, Stale
	}
	return e, alive, Handled
}

// unchanged is the outcome of a word that is about an entry, but may not touch it.
const unchanged Outcome = math.MaxUint8

// byID finds the entry of the same ID. What is unverified never changes what is verified:
// it is refused, or once the verified alert is lost, shown beside it.
func (t *Table[T]) byID(user *userAlerts[T], w *Word) (*Entry[T], Outcome) {
	verified, unverified := user.withID(w.ID, true), user.withID(w.ID, false)
	// A server's word is as good under any of a group's names, or when the group is gone.
	w.Verified = w.Verified || (w.Trusted && verified != nil)
	switch {
	case w.Verified:
		return cmp.Or(verified, unverified), Handled
	case verified != nil && verified.State != HeardLost:
		return verified, Unverified
	}
	return unverified, Handled
}

// slotFor applies the standard's rules (TS 24.379 12.2.3) to a word that names no alert: a user has
// one such alert on a group, their slot, and the latest word of it counts. Nil with Handled asks for a new entry.
func (t *Table[T]) slotFor(now time.Time, user *userAlerts[T], w *Word, twin bool) (*Entry[T], Outcome) {
	near := t.nearby(user, w)
	switch slot := near.slot; {
	case near.verified != nil && !w.Verified:
		return nil, Unverified
	case twin && (w.Open() || !isStraggler(slot, near.ended)): // Its record has said all that it means.
		return nil, unchanged
	case slot != nil && (slot.ID == 0 || w.ID == 0 || slot.Naming < w.Naming):
		return slot, Handled
	case w.Open():
		return t.placeAlert(near, w)
	}
	return t.placeCancel(now, near, w)
}

// nearby is what an unnamed word could be about, of one user on one group. Each may be nil.
type nearby[T any] struct {
	// slot is the open anonymous alert, named and verified are active ones, and ended is the last that was cancelled.
	slot, named, verified, ended *Entry[T]
}

func (t *Table[T]) nearby(user *userAlerts[T], w *Word) nearby[T] {
	find := func(wanted func(*Entry[T]) bool) *Entry[T] {
		return user.latest(func(e *Entry[T]) bool { return wanted(e) && t.linked(e.Group, w.Group) })
	}
	mayMean := func(e *Entry[T]) bool { return e.Verified == w.Verified && (e.Naming != Named || w.Naming == Unnamed) }
	return nearby[T]{
		slot:     find(func(e *Entry[T]) bool { return e.Naming != Named && e.Open() && w.mayChange(&e.Record) }),
		named:    find(func(e *Entry[T]) bool { return e.Naming == Named && e.State == HeardActive && mayMean(e) }),
		verified: find(func(e *Entry[T]) bool { return e.Verified && e.State == HeardActive }),
		ended:    find(func(e *Entry[T]) bool { return !e.Open() && mayMean(e) }),
	}
}

// placeAlert is for an unnamed alert that is not the one in the slot.
// It counts as a sign of life of a named one, unless an unnamed cancel has come between them.
func (t *Table[T]) placeAlert(near nearby[T], w *Word) (*Entry[T], Outcome) {
	switch {
	case near.ended != nil && w.Heard.Before(near.ended.Cancelled):
		return nil, Stale
	case near.slot == nil && near.named != nil && near.named.mayBeOver(w.Heard):
	case near.slot == nil:
		return near.named, Handled
	case !w.Earlier.Holds(near.slot.ID): // A server has another name for it, so the user has raised another.
		t.replace(near.slot)
	}
	return nil, Handled
}

// mayBeOver reports whether a named alert has given no beat since an unnamed cancel, and none just now.
func (e *Entry[T]) mayBeOver(now time.Time) bool {
	return e.unnamedCancel.After(e.Heard) && now.Sub(e.Heard) > twinWindow
}

// placeCancel is the same for a cancel. It ends no named alert, and only takes away a hold that unnamed words have lent it.
func (t *Table[T]) placeCancel(now time.Time, near nearby[T], w *Word) (*Entry[T], Outcome) {
	switch {
	case near.named != nil:
		near.named.unnamedCancel = w.Cancelled
		if w.Hold == Released && near.named.Held == HeldUnnamed {
			t.Release(now, near.named, now)
		}
		return near.named, unchanged
	case near.ended != nil && w.ID == 0:
		return near.ended, unchanged
	}
	return nil, Handled
}

// isStraggler reports whether an anonymous alert is only what was left of one that has ended: a late ALERT, and silence since.
func isStraggler[T any](slot, ended *Entry[T]) bool {
	if slot == nil || ended == nil || slot.Naming != Unnamed {
		return false
	}
	begunBefore := slot.FirstHeard.Before(ended.Raised.Add(-travelSlack))
	return slot.State == HeardLost && !begunBefore && slot.LastHeard.Sub(ended.Cancelled) < travelSlack
}

// admit makes the entry of an alert that is new here, unless it has been heard already without its name.
func (t *Table[T]) admit(now time.Time, user *userAlerts[T], w *Word) (*Entry[T], Outcome) {
	if w.Naming == Named && user.latest(func(e *Entry[T]) bool { return e.Earlier.Holds(w.ID) && e.mayChange(&w.Record) }) != nil {
		e, outcome := t.add(w, false)
		if e != nil {
			e.Press, e.CancelledBy, e.Cancelled = announce.EveryPress, w.User, now
		}
		return e, outcome
	}
	goesOn := w.Open() && (w.Hold == Holds || now.Before(w.Heard.Add(w.Lease)))
	if slot := user.latest(func(e *Entry[T]) bool { return t.isSlotOf(e, w.Record, goesOn) }); slot != nil {
		return slot, Handled
	}
	return t.add(w, w.Open())
}

// travelSlack is how much later than it was a raise may seem, by the time that word of it arrives.
const travelSlack = 3 * time.Second

// isSlotOf reports whether an entry is a named alert, heard without its name: that is, heard while that alert was on.
func (t *Table[T]) isSlotOf(slot *Entry[T], r Record, goesOn bool) bool {
	switch {
	case r.Naming != Named || slot.Naming != Unnamed || !slot.Open() || !r.mayChange(&slot.Record):
		return false
	case !t.linked(slot.Group, r.Group) || deadline.Earliest(slot.FirstHeard, slot.LastHeard).Before(r.Raised.Add(-travelSlack)):
		return false
	case !r.Open():
		return !slot.LastHeard.After(r.Cancelled)
	}
	return goesOn || !slot.FirstHeard.After(r.Heard)
}

// mayChange reports whether a record is trusted enough to bear on another.
func (r *Record) mayChange(other *Record) bool { return r.Verified || !other.Verified }

// merge brings an entry up to date with a word, and reports whether that was a new sign of life.
func (t *Table[T]) merge(now time.Time, e *Entry[T], w *Word) (alive bool) {
	if w.Verified && !e.Verified {
		t.verify(e)
	}
	if w.Verified || w.Trusted {
		t.setTrusted(e)
	}
	before := e.Record
	if w.Naming > e.Naming || e.ID == 0 {
		e.ID = cmp.Or(w.ID, w.Fallback)
	}
	if w.Undated && w.Hold == Released && e.State != 0 { // That a server has lost it is no sign of life.
		w.Heard = time.Time{}
	}
	if w.Press == 0 {
		placeByDate(&e.Standing, w)
	}
	Merge(&e.Record, &w.Record)

	heard := e.Heard
	if w.Beat == 0 {
		heard = w.Heard
	}
	current := !w.Heard.IsZero() && (w.Beat == 0 || w.Beat == e.Beat)
	alive = current && (w.Beat > before.Beat || (w.Beat == 0 && !heard.Before(e.LastHeard)))
	if current {
		e.LastHeard, e.Until = latest(e.LastHeard, heard), latest(e.Until, heard.Add(w.Lease))
	}
	// A word without a position leaves the last known.
	e.Location = cmp.Or(before.Location, w.Location)
	if alive && w.Location != nil {
		e.Location = w.Location
	}
	e.takeDetails(w)
	t.settle(now, e, &before)
	return alive
}

// placeByDate prepares the merge of a word that cannot say which press it means: one of the standard, or of the first release.
// Only its date can place it. Such a device never hears that its alert was cancelled, so its next word must open it again.
func placeByDate(held *Standing, w *Word) {
	mayBeOld := w.Undated && held.Naming == Named && held.CancelledBy.Canonical() == held.User.Canonical()
	switch {
	case !w.Open() && held.Naming != Named && held.LastHeard.After(w.Cancelled):
		w.CancelledBy, w.Cancelled = "", time.Time{}
	case !w.Open():
		w.Press = held.Press
	case !held.Open() && held.Press != announce.EveryPress && w.Heard.After(held.Cancelled) && !mayBeOld:
		held.CancelledBy, held.Cancelled = "", time.Time{}
		if held.Press != 0 { // Others hold the same cancel, and must take this for a later press.
			held.Press++
		}
	}
}

// followRuns orders the sealed frames of the first release, whose stamps list the runs before them.
func (t *Table[T]) followRuns(user *userAlerts[T], w *Word) Outcome {
	if w.Press != 0 || w.Stamp.Run == 0 {
		return Handled
	}
	for _, e := range user.all() {
		switch {
		case e.Stamp.After(w.Stamp):
			return Stale
		case w.Stamp.After(e.Stamp) && e.ID != w.ID && e.Open():
			w.Earlier = w.Earlier.With(e.ID)
		}
	}
	return Handled
}

// endEarlier ends the alerts that a device says it has left behind, whose own cancels may have been missed.
func (t *Table[T]) endEarlier(now time.Time, later *Entry[T], earlier announce.Earlier) {
	if earlier == (announce.Earlier{}) {
		return
	}
	for _, e := range later.user.entries {
		if e == later || !earlier.Holds(e.ID) || !later.mayChange(&e.Record) || e.Press == announce.EveryPress {
			continue
		}
		before := e.Record
		e.Press = announce.EveryPress
		if e.Open() {
			e.CancelledBy, e.Cancelled = e.User, now
		}
		t.settle(now, e, &before)
	}
}

// absorb removes the entries that turn out to be the same alert as a named one.
func (t *Table[T]) absorb(now time.Time, into *Entry[T]) {
	isCopy := func(e *Entry[T]) bool {
		unverifiedCopy := e.ID == into.ID && into.Verified && !e.Verified && into.State != HeardLost
		return e != into && (unverifiedCopy || t.isSlotOf(e, into.Record, into.State == HeardActive))
	}
	for into.Naming == Named {
		i := slices.IndexFunc(into.user.entries, isCopy)
		if i < 0 {
			return
		}
		t.merged(now, into.user.entries[i], into)
	}
}

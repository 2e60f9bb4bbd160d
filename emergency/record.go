package emergency

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// This file alone decides what state an alert is in, on a device, a gateway and a server. Every path turns its
// messages into a [Word], and gives that to [Table.Hear]. docs/alerts.md gives the rules and their reasons.
//
// Hearing a word has three steps:
//
//  1. Find the entry that the word is about, or make one (entryFor).
//  2. Merge the word into that entry (merge), whose record then gives its state (stateAt).
//  3. Apply the result to the user's other entries (endEarlier and absorb).

// Record is what is known of one alert. It is stored, and its keys never change.
type Record struct {
	// These fields say which alert it is. Group is where it was heard, but a named alert is the same one on any group.
	// Verified means that the alert came sealed with the group's key, or that a server vouches for it on such a group.
	User     announce.UserID  `cbor:"1,keyasint"`
	Group    announce.GroupID `cbor:"2,keyasint"`
	ID       announce.AlertID `cbor:"3,keyasint,omitzero"`
	Naming   Naming           `cbor:"4,keyasint,omitzero"`
	Verified bool             `cbor:"5,keyasint,omitzero"`

	// Beat is the latest beat that is known. Heard and Location are when and where the originator gave it.
	// The standard's messages, and those of the first release, have no beat.
	Beat     announce.Beat      `cbor:"6,keyasint,omitzero"`
	Heard    time.Time          `cbor:"7,keyasint,omitzero"`
	Location *announce.Location `cbor:"8,keyasint,omitzero"`

	// Press is the beat at which the user last pressed the button, or zero if that is unknown.
	// If CancelledBy is set, it is the latest press that the cancel ends.
	Press       announce.Beat   `cbor:"9,keyasint,omitzero"`
	CancelledBy announce.UserID `cbor:"10,keyasint,omitzero"`
	Cancelled   time.Time       `cbor:"11,keyasint,omitzero"`

	// Raised is when the alert began, or zero if that is unknown. Earlier lists alerts that its device ended before it.
	Raised  time.Time        `cbor:"12,keyasint,omitzero"`
	Earlier announce.Earlier `cbor:"13,keyasint,omitzero"`
}

// Open reports whether nobody is known to have cancelled the alert.
func (r *Record) Open() bool { return r.CancelledBy == "" }

// Merge makes a say what two copies of one alert say together. It is commutative, associative
// and idempotent, so that delay, repetition and order change nothing.
func Merge(a, b *Record) {
	if compareBeats(a, b) < 0 {
		a.Beat = b.Beat
		a.Heard = b.Heard
		a.Location = b.Location
	}
	if compareCancels(a, b) < 0 {
		a.Press = b.Press
		a.CancelledBy = b.CancelledBy
		a.Cancelled = b.Cancelled
	}
	if a.Raised.IsZero() || (!b.Raised.IsZero() && b.Raised.Before(a.Raised)) {
		a.Raised = b.Raised
	}
	a.Naming = max(a.Naming, b.Naming)
	a.Earlier = a.Earlier.Union(b.Earlier)
}

// compareBeats is negative if b has the better sign of life, which is the one with the higher beat.
func compareBeats(a, b *Record) int {
	switch byDate := a.Heard.Compare(b.Heard); {
	case a.Beat != b.Beat:
		return cmp.Compare(a.Beat, b.Beat)
	case byDate == 0:
		// Any fixed choice will do, so long as it does not depend on the order of arrival.
		return comparePlaces(a.Location, b.Location)
	case a.Beat == 0:
		// Without beats, the later word counts.
		return byDate
	default:
		// Travel only makes a beat seem later than it was, so the earlier date of one beat is the truer.
		// That is why no copy can keep an alert alive.
		return -byDate
	}
}

// compareCancels is negative if b has the last word on whether the alert is cancelled.
// A cancel wins for good over the press that it names and all before, but not over a later one.
func compareCancels(a, b *Record) int {
	switch {
	case a.Press != b.Press:
		return cmp.Compare(a.Press, b.Press)
	case a.CancelledBy != b.CancelledBy:
		// An open record has an empty name here, so any cancel beats it.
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

// hear is [Table.Hear] without the copy of the word, which would be a good part of the work for a repeat.
// It may change the word.
func (t *Table[T]) hear(now time.Time, w *Word) (e *Entry[T], alive bool, outcome Outcome) {
	e, outcome = t.entryFor(now, w)
	if outcome == unchanged {
		return e, false, Handled
	}
	if outcome != Handled {
		return e, false, outcome
	}

	e.user.expectTwin(now, w) // For a user who is new to the table, entryFor had nowhere to note this.
	saysOpen := w.Open()
	alive = t.merge(now, e, w)
	t.endEarlier(now, e, w.Earlier)
	t.absorb(now, e)
	if saysOpen && !e.Open() {
		return e, false, Stale
	}
	return e, alive, Handled
}

// entryFor finds or makes the entry that a word is about. The word may be merged only if the outcome is Handled.
//
// Each function that it asks returns nil with Handled to say that it has neither an entry nor an objection.
func (t *Table[T]) entryFor(now time.Time, w *Word) (*Entry[T], Outcome) {
	user := t.userOf(w.User)
	twin := user.isTwin(now, w)
	user.expectTwin(now, w)
	if outcome := t.followRuns(user, w); outcome != Handled {
		return nil, outcome
	}
	e, outcome := t.byID(user, w)
	if e == nil && w.Naming != Named {
		e, outcome = t.slotFor(now, user, w, twin)
	}
	if e == nil && outcome == Handled {
		e, outcome = t.admit(now, user, w)
	}
	return e, outcome
}

// unchanged is the outcome of a word that is not at fault, but must not be merged. Callers see it as Handled.
const unchanged Outcome = math.MaxUint8

// byID finds the entry that has the word's ID. What is unverified never changes what is verified:
// an unverified word is refused or, once the verified alert is lost, shown beside it.
func (t *Table[T]) byID(user *userAlerts[T], w *Word) (*Entry[T], Outcome) {
	verified := user.withID(w.ID, true)
	unverified := user.withID(w.ID, false)
	// A server may tell of a verified alert on an open regroup, or on a group that is gone. Its word is as good there.
	if w.Trusted && verified != nil {
		w.Verified = true
	}
	switch {
	case w.Verified:
		return cmp.Or(verified, unverified), Handled
	case verified != nil && verified.State != HeardLost:
		return verified, Unverified
	}
	return unverified, Handled
}

// slotFor applies the standard's rules (TS 24.379 12.2.3) to a word that names no alert. A user has one such alert
// on a group, which is their slot, and the latest word of it counts. twin is as in [userAlerts.isTwin].
func (t *Table[T]) slotFor(now time.Time, user *userAlerts[T], w *Word, twin bool) (*Entry[T], Outcome) {
	near := t.nearby(user, w)
	switch {
	case near.verified != nil && !w.Verified:
		return nil, Unverified
	case twin && (w.Open() || !isStraggler(near.slot, near.ended)):
		// The record that came just before has said all that this message means. Only a straggler is left to cancel.
		return nil, unchanged
	case near.slot != nil && near.slot.mayBeMeantBy(w):
		return near.slot, Handled
	case w.Open():
		return t.placeAlert(near, w)
	}
	return t.placeCancel(now, near, w)
}

// mayBeMeantBy reports whether an unnamed word can be about this anonymous alert.
// It cannot if a server has given the two different IDs, unless the word tells more of the alert's naming.
func (e *Entry[T]) mayBeMeantBy(w *Word) bool {
	return e.ID == 0 || w.ID == 0 || e.Naming < w.Naming
}

// nearby holds the entries that an unnamed word could be about, of one user on one group. Each may be nil.
type nearby[T any] struct {
	// slot is the open anonymous alert.
	slot *Entry[T]
	// named is an active alert with an ID of its own, and verified is an active alert that is verified.
	named, verified *Entry[T]
	// ended is the alert that was cancelled last.
	ended *Entry[T]
}

func (t *Table[T]) nearby(user *userAlerts[T], w *Word) nearby[T] {
	find := func(wanted func(*Entry[T]) bool) *Entry[T] {
		return user.latest(func(e *Entry[T]) bool { return wanted(e) && t.linked(e.Group, w.Group) })
	}
	// A Separate word comes from a client that names nothing, so it cannot mean a named alert.
	mayMean := func(e *Entry[T]) bool { return e.Verified == w.Verified && (e.Naming != Named || w.Naming == Unnamed) }
	return nearby[T]{
		slot:     find(func(e *Entry[T]) bool { return e.Naming != Named && e.Open() && w.mayChange(&e.Record) }),
		named:    find(func(e *Entry[T]) bool { return e.Naming == Named && e.State == HeardActive && mayMean(e) }),
		verified: find(func(e *Entry[T]) bool { return e.Verified && e.State == HeardActive }),
		ended:    find(func(e *Entry[T]) bool { return !e.Open() && mayMean(e) }),
	}
}

// placeAlert finds the entry for an unnamed alert that is not the one in the slot.
// The word counts as a sign of life of a named alert, unless an unnamed cancel has come between them.
func (t *Table[T]) placeAlert(near nearby[T], w *Word) (*Entry[T], Outcome) {
	if near.ended != nil && w.Heard.Before(near.ended.Cancelled) {
		return nil, Stale
	}
	if near.slot != nil {
		// A server has another ID for this alert than for the slot's, so the user has raised another.
		// If the word lists the slot's as earlier, endEarlier will end that one.
		if !w.Earlier.Holds(near.slot.ID) {
			t.replace(near.slot)
		}
		return nil, Handled
	}
	if near.named != nil && near.named.mayBeOver(w.Heard) {
		return nil, Handled
	}
	return near.named, Handled
}

// mayBeOver reports whether a named alert has given no beat since an unnamed cancel, and none just now.
func (e *Entry[T]) mayBeOver(now time.Time) bool {
	return e.unnamedCancel.After(e.Heard) && now.Sub(e.Heard) > twinWindow
}

// placeCancel finds the entry for an unnamed cancel that is not for the alert in the slot.
// Such a cancel ends no named alert. It only takes away a server's hold that unnamed words have lent to one.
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

// isStraggler reports whether the anonymous alert in the slot is only a leftover of an alert that has ended.
// A leftover is a late ALERT, with silence since.
func isStraggler[T any](slot, ended *Entry[T]) bool {
	if slot == nil || ended == nil || slot.Naming != Unnamed {
		return false
	}
	begunBefore := slot.FirstHeard.Before(ended.Raised.Add(-travelSlack))
	silentSince := slot.LastHeard.Sub(ended.Cancelled) < travelSlack
	return slot.State == HeardLost && !begunBefore && silentSince
}

// admit makes the entry of an alert that is new here. If the alert has been heard already without its name,
// admit returns that anonymous entry instead.
func (t *Table[T]) admit(now time.Time, user *userAlerts[T], w *Word) (*Entry[T], Outcome) {
	listsAsEarlier := func(e *Entry[T]) bool { return e.Earlier.Holds(w.ID) && e.mayChange(&w.Record) }
	if w.Naming == Named && user.latest(listsAsEarlier) != nil {
		// A later alert has said that this one is over, so it is only remembered.
		e, outcome := t.add(w, false)
		if e != nil {
			e.leaveBehind(now)
		}
		return e, outcome
	}
	heldOrFresh := w.Hold == Holds || now.Before(w.Heard.Add(w.Lease))
	active := w.Open() && heldOrFresh
	if slot := user.latest(func(e *Entry[T]) bool { return t.isSlotOf(e, &w.Record, active) }); slot != nil {
		return slot, Handled
	}
	return t.add(w, w.Open())
}

// travelSlack is how much later than it was a raise may seem, by the time that word of it arrives.
const travelSlack = 3 * time.Second

// isSlotOf reports whether an entry is really the named alert, heard without its name.
// It is taken to be if it was heard while the named alert was on. active says whether that one still is.
func (t *Table[T]) isSlotOf(slot *Entry[T], named *Record, active bool) bool {
	if slot.Naming != Unnamed || !slot.Open() {
		return false
	}
	if named.Naming != Named || !named.mayChange(&slot.Record) || !t.linked(slot.Group, named.Group) {
		return false
	}
	begun := deadline.Earliest(slot.FirstHeard, slot.LastHeard)
	switch {
	case begun.Before(named.Raised.Add(-travelSlack)):
		return false
	case !named.Open():
		return !slot.LastHeard.After(named.Cancelled)
	}
	return active || !slot.FirstHeard.After(named.Heard)
}

// mayChange reports whether a record is trusted enough to bear on another.
func (r *Record) mayChange(other *Record) bool { return r.Verified || !other.Verified }

// merge brings an entry up to date with a word, and reports whether the word was a new sign of life.
func (t *Table[T]) merge(now time.Time, e *Entry[T], w *Word) (alive bool) {
	if w.Verified && !e.Verified {
		t.verify(e)
	}
	if w.Verified || w.Trusted {
		t.setTrusted(e)
	}
	w.parseLocation()
	before := e.Record
	if w.Naming > e.Naming || e.ID == 0 {
		e.ID = cmp.Or(w.ID, w.Fallback)
	}
	// A server's word that it has lost an alert is no sign of life. Only a new entry, with no state yet, takes its date.
	if w.Undated && w.Hold == Released && e.State != 0 {
		w.Heard = time.Time{}
	}
	if w.Press == 0 {
		placeByDate(&e.Standing, w)
	}
	Merge(&e.Record, &w.Record)
	alive = e.renew(w, before.Beat)

	// Only a sign of life moves an alert, and one without a position leaves the last that is known.
	e.Location = cmp.Or(before.Location, w.Location)
	if alive && w.Location != nil {
		e.Location = w.Location
	}
	e.takeDetails(w)
	e.takeHold(w)
	t.settle(now, e, &before)
	return alive
}

// renew keeps an alert active for the lease of a word that has just been merged, unless a later beat is known.
// It reports whether the word was a new sign of life.
func (s *Standing) renew(w *Word, beatBefore announce.Beat) (alive bool) {
	overtaken := w.Beat != 0 && w.Beat != s.Beat
	if w.Heard.IsZero() || overtaken {
		return false
	}
	// The lease runs from the earliest date known for this beat, so that a copy adds nothing to it.
	heard := s.Heard
	alive = w.Beat > beatBefore
	if w.Beat == 0 {
		heard = w.Heard
		alive = !heard.Before(s.LastHeard)
	}
	s.LastHeard = latest(s.LastHeard, heard)
	s.Until = latest(s.Until, heard.Add(w.Lease))
	return alive
}

// takeHold follows what a word says of a server that keeps the alert active.
// An unnamed word can neither give nor take away a hold by name on a named alert.
func (s *Standing) takeHold(w *Word) {
	byName := w.ID == s.ID || s.Naming != Named
	released := w.Hold == Released && (byName || s.Held == HeldUnnamed)
	switch {
	case !s.Open() || released:
		s.Held = NotHeld
	case w.Hold == Holds && byName:
		s.Held = HeldByName
	case w.Hold == Holds && s.Held == NotHeld:
		s.Held = HeldUnnamed
	}
}

// placeByDate prepares the merge of a word that cannot say which press it means, so that only its date can place it.
// The standard's messages are such words, and so are those of the first release.
func placeByDate(held *Standing, w *Word) {
	switch {
	case !w.Open() && held.Naming != Named && held.LastHeard.After(w.Cancelled):
		// The anonymous alert has been heard since this cancel, which therefore ends nothing.
		w.CancelledBy, w.Cancelled = "", time.Time{}
	case !w.Open():
		w.Press = held.Press
	case reopens(w, held):
		held.CancelledBy, held.Cancelled = "", time.Time{}
		// Others hold the same cancel, and must take this word for a later press.
		if held.Press != 0 {
			held.Press++
		}
	}
}

// reopens reports whether an alert without a press overrides a cancel.
// Its device never hears that someone has cancelled the alert, so any word from after the cancel must.
func reopens(w *Word, held *Standing) bool {
	if held.Open() || held.Press == announce.EveryPress {
		return false
	}
	// An undated word may be older than it seems, so it does not undo the user's own cancel of a named alert.
	mayBeOld := w.Undated && held.Naming == Named && sameUser(held.CancelledBy, held.User)
	return w.Heard.After(held.Cancelled) && !mayBeOld
}

// followRuns orders the sealed frames of the first release, which have no record. Their stamps list the runs before
// them, so a word from a listed run is stale, and a word from a later run ends the alerts of the runs that it lists.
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
		listed := e != later && earlier.Holds(e.ID)
		if listed && later.mayChange(&e.Record) && e.Press != announce.EveryPress {
			before := e.Record
			e.leaveBehind(now)
			t.settle(now, e, &before)
		}
	}
}

// leaveBehind ends an alert so that no press can open it again. It keeps who cancelled it, if that is known.
func (r *Record) leaveBehind(now time.Time) {
	r.Press = announce.EveryPress
	if r.Open() {
		r.CancelledBy, r.Cancelled = r.User, now
	}
}

// absorb removes the entries that turn out to be the same alert as a named one.
func (t *Table[T]) absorb(now time.Time, into *Entry[T]) {
	if into.Naming != Named {
		return
	}
	isCopy := func(e *Entry[T]) bool { return e != into && t.isCopyOf(e, into) }
	for {
		i := slices.IndexFunc(into.user.entries, isCopy)
		if i < 0 {
			return
		}
		t.dropCopy(now, into.user.entries[i], into)
	}
}

// isCopyOf reports whether an entry shows a named alert a second time, either unverified or without its name.
func (t *Table[T]) isCopyOf(e, named *Entry[T]) bool {
	unverifiedCopy := e.ID == named.ID && named.Verified && !e.Verified
	if unverifiedCopy && named.State != HeardLost {
		return true
	}
	return t.isSlotOf(e, &named.Record, named.State == HeardActive)
}

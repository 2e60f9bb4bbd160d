package emergency

import (
	"cmp"
	"container/heap"
	"container/list"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// How long things are kept. A lost alert stays in view until it is cancelled or dismissed.
const (
	// OfferFor is how long after its last sign of life an open alert is passed on to those who missed it.
	OfferFor = 12 * time.Hour
	// RememberFor is how long the ID of an alert is kept once that is out of view, so that no straggler can bring it back.
	RememberFor = 48 * time.Hour
	// keepCancelled is how long a cancelled alert stays in view.
	keepCancelled = time.Hour
)

// Held says how a server keeps an alert active. It is stored, and its values never change.
type Held uint8

const (
	// NotHeld means that no server does, so only signs of life keep the alert active.
	NotHeld Held = iota
	// HeldByName means that the server has spoken of this very alert.
	HeldByName
	// HeldUnnamed means that the server holds an anonymous alert of this user, which is taken for this one.
	HeldUnnamed
)

// Standing is a record, and what one table has made of it. It is stored, and its keys never change.
type Standing struct {
	Record  `cbor:"1,keyasint"`
	Details `cbor:"2,keyasint"`
	State   HeardState `cbor:"3,keyasint"`
	// FirstHeard is zero if only the alert's cancel was heard. LastHeard is its latest sign of life.
	// Ended is when it was lost or cancelled.
	FirstHeard time.Time `cbor:"4,keyasint,omitzero"`
	LastHeard  time.Time `cbor:"5,keyasint,omitzero"`
	Ended      time.Time `cbor:"6,keyasint,omitzero"`
	// Until is when the alert becomes lost, unless a server holds it.
	Until time.Time `cbor:"7,keyasint,omitzero"`
	Held  Held      `cbor:"8,keyasint,omitzero"`
	// Hidden means that the alert is out of view, and only remembered.
	Hidden bool `cbor:"9,keyasint,omitzero"`
	// Trusted means that a verified or a trusted word has spoken of it, so that a flood cannot push it out.
	Trusted bool           `cbor:"10,keyasint,omitzero"`
	Stamp   announce.Stamp `cbor:"11,keyasint,omitzero"`
}

// MapTimes is like [OwnAlert.MapTimes].
func (s Standing) MapTimes(convert func(time.Time) time.Time) Standing {
	mapTimes(convert, &s.Heard, &s.Cancelled, &s.Raised, &s.FirstHeard, &s.LastHeard, &s.Ended, &s.Until)
	return s
}

// Entry is one alert in a table. Only the table changes its standing. Data belongs to the table's owner.
type Entry[T any] struct {
	Standing
	Data T

	// user is nil once the entry has left the table.
	user *userAlerts[T]
	// serial orders the entries by when they were added.
	serial uint64
	// rawLocation and decoded spare parsing a position that has not changed.
	rawLocation []byte
	decoded     *announce.Location
	// newlyVerified is set between a verified word and the news of it.
	newlyVerified bool
	// unnamedCancel is the date of the last cancel that may have meant this alert, but named none and so could not end it.
	unnamedCancel time.Time

	// wake is the time given to [Table.Wake]. due is the earlier of that and the entry's expiry, and orders the heap.
	wake, due time.Time
	heapIndex int
	// shelf is the list that the entry is on, if it may be given up for room, and shelved is its place there.
	shelf   *list.List
	shelved *list.Element
}

// Table holds alerts by the rules of [Table.Hear]. Every operation takes at most logarithmic time, so a full table costs
// no more for each word. Set the fields before use. It is not safe for concurrent use.
type Table[T any] struct {
	// Limit is the most entries, of which Reserved are kept for trusted ones.
	Limit, Reserved int
	// Linked reports whether two groups carry the same alerts, as a regroup and its parts do. It may be nil.
	Linked func(a, b announce.GroupID) bool

	users  map[announce.UserID]*userAlerts[T] // by canonical ID
	timers timerHeap[T]
	// untrusted counts the entries that are not trusted, and added counts all that were ever added.
	untrusted int
	added     uint64
	// These shelves hold the entries that may make room for another, oldest first, by [trustLevel].
	// A glimpsed alert is a lost one that was heard only once.
	cancelled, glimpsed, lost [2]list.List
	changes                   []Change[T]
	// spelt and scratch hold an ID as it was given and in its canonical form, for look-ups that do not allocate.
	spelt, scratch []byte
}

// userAlerts is one user's entries, oldest first. Nil is a user with none.
type userAlerts[T any] struct {
	key     announce.UserID // canonical
	entries []*Entry[T]
	// A standard ALERT or CANCEL that comes before these times is a twin; see twinWindow.
	alertTwinUntil, cancelTwinUntil time.Time
}

func (u *userAlerts[T]) all() []*Entry[T] {
	if u == nil {
		return nil
	}
	return u.entries
}

func (u *userAlerts[T]) withID(id announce.AlertID, verified bool) *Entry[T] {
	return u.latest(func(e *Entry[T]) bool { return id != 0 && e.ID == id && e.Verified == verified })
}

// latest returns the wanted entry that was heard of last, or nil.
func (u *userAlerts[T]) latest(wanted func(*Entry[T]) bool) (found *Entry[T]) {
	for _, e := range u.all() {
		if wanted(e) && (found == nil || !e.lastWord().Before(found.lastWord())) {
			found = e
		}
	}
	return found
}

// lastWord is the date of the alert's last sign of life, or of its cancel if that is later.
func (s *Standing) lastWord() time.Time { return latest(s.LastHeard, s.Cancelled) }

// userOf returns a user's entries, however the ID is spelt.
func (t *Table[T]) userOf(id announce.UserID) *userAlerts[T] {
	if user := t.users[id]; user != nil {
		return user
	}
	t.spelt = append(t.spelt[:0], id...)
	return t.userIn(t.spelt)
}

// userIn is like userOf, for an ID that is still in its datagram.
func (t *Table[T]) userIn(id []byte) *userAlerts[T] {
	if user := t.users[announce.UserID(id)]; user != nil { // Most IDs come in their canonical form.
		return user
	}
	t.scratch = announce.AppendCanonical(t.scratch[:0], id)
	return t.users[announce.UserID(t.scratch)]
}

// linked reports whether two groups are the same, or carry the same alerts.
func (t *Table[T]) linked(a, b announce.GroupID) bool {
	return sameGroup(a, b) || (t.Linked != nil && t.Linked(a, b))
}

// Of returns a user's entries, oldest first.
func (t *Table[T]) Of(user announce.UserID) []*Entry[T] { return slices.Clone(t.userOf(user).all()) }

// All returns every entry, oldest first.
func (t *Table[T]) All() []*Entry[T] {
	return slices.SortedFunc(slices.Values(t.timers), func(a, b *Entry[T]) int { return cmp.Compare(a.serial, b.serial) })
}

// About returns the entry that a message on the air is about, such as a roll call or an inquiry, or nil.
// For a message that names no alert, that is the user's anonymous alert, or else the one that was heard last.
func (t *Table[T]) About(group announce.GroupID, v *announce.View) *Entry[T] {
	user := t.userIn(v.Originator)
	if user == nil {
		return nil
	}
	verified := !v.Stamp.IsZero()
	if id := alertIn(v); id != 0 {
		return user.withID(id, verified)
	}
	return t.unnamed(user, group, verified)
}

func (t *Table[T]) unnamed(user *userAlerts[T], group announce.GroupID, verified bool) *Entry[T] {
	near := func(e *Entry[T]) bool {
		return e.Verified == verified && !e.FirstHeard.IsZero() && t.linked(e.Group, group)
	}
	if slot := user.latest(func(e *Entry[T]) bool { return near(e) && e.Naming != Named && e.Open() }); slot != nil {
		return slot
	}
	return user.latest(near)
}

// Successor returns the open alert that has taken an entry's place on its group, or nil.
// The end of the one must not be told without the other: alone, it would show the user as safe.
func (t *Table[T]) Successor(e *Entry[T]) *Entry[T] {
	return e.user.latest(func(later *Entry[T]) bool {
		return later.Open() && later.Earlier.Holds(e.ID) && t.linked(later.Group, e.Group)
	})
}

// endOf returns the entry whose record would end the alert that a message names, or nil.
// That is the alert's own entry if it is cancelled, or a later alert that lists it as earlier.
func (t *Table[T]) endOf(group announce.GroupID, v *announce.View) *Entry[T] {
	id := alertIn(v)
	e := t.About(group, v)
	switch {
	case id == 0 || (e != nil && e.Open()):
		return nil
	case e != nil:
		return cmp.Or(t.Successor(e), e)
	}
	verified := !v.Stamp.IsZero()
	return t.userIn(v.Originator).latest(func(later *Entry[T]) bool {
		return later.Earlier.Holds(id) && later.Verified == verified && t.linked(later.Group, group)
	})
}

// verify marks an entry as verified. It forgets all that was heard unverified, since that may have been forged.
func (t *Table[T]) verify(e *Entry[T]) {
	e.Record = Record{User: e.User, Group: e.Group, ID: e.ID, Naming: e.Naming, Verified: true}
	e.Details = Details{}
	e.LastHeard, e.Until = time.Time{}, time.Time{}
	e.Held = NotHeld
	e.rawLocation, e.decoded = nil, nil
	e.newlyVerified = true
}

// dropCopy drops an entry that is the same alert as another, which inherits a server's hold on it.
func (t *Table[T]) dropCopy(now time.Time, e, into *Entry[T]) {
	t.remove(e, into)
	lacksHold := into.Open() && into.Held == NotHeld
	if lacksHold && e.Held != NotHeld && e.Verified == into.Verified {
		into.Held = HeldUnnamed
		t.settle(now, into, &into.Record)
	}
}

// replace drops an anonymous alert for its user's next. Nobody is known to have cancelled it, so nothing is remembered.
func (t *Table[T]) replace(e *Entry[T]) {
	t.tell(e, Replaced, e.State)
	t.remove(e, nil)
}

// Release says that no server holds an alert any more. It stays active until the given time at least.
func (t *Table[T]) Release(now time.Time, e *Entry[T], until time.Time) {
	if e.Held != NotHeld {
		e.Held = NotHeld
		e.Until = latest(e.Until, until)
		t.settle(now, e, &e.Record)
	}
}

// ReleaseOthers releases the alerts that a server will never speak of again, now that it has given the word w.
// e is the entry that w was about, and may be nil.
//
// A server that keeps no records holds a single alert for each user and group, so its word displaces all others.
// A server that keeps records may have taken an anonymous alert for the named one in w.
func (t *Table[T]) ReleaseOthers(now time.Time, w Word, e *Entry[T]) {
	for _, other := range t.Of(w.User) {
		if other == e || !sameGroup(other.Group, w.Group) {
			continue
		}
		displaced := w.Undated || (w.Naming == Named && other.Naming == Unnamed)
		if displaced && w.mayChange(&other.Record) {
			t.Release(now, other, now)
		}
	}
}

// Hide takes a lost or cancelled alert out of view, until it is heard again.
func (t *Table[T]) Hide(e *Entry[T]) {
	e.Hidden = true
	t.file(e)
}

// Forget drops an entry.
func (t *Table[T]) Forget(e *Entry[T]) { t.remove(e, nil) }

// Restore adds a stored entry, and returns nil if there is no room. [Table.Due] then tells what has become of it.
// If the clock has been set back, so are the entry's times. It cannot stay active for longer than lease.
func (t *Table[T]) Restore(now time.Time, stored Standing, lease time.Duration) *Entry[T] {
	until := stored.Until
	stored = stored.MapTimes(notAfter(now))
	if stored.State == HeardActive && !until.IsZero() {
		stored.Until = deadline.Earliest(until, now.Add(lease))
	}
	e, _ := t.add(&Word{Record: stored.Record, Trusted: stored.Trusted}, stored.Open())
	if e != nil {
		stored.Trusted = e.Trusted
		e.Standing = stored
		t.file(e)
	}
	return e
}

// Wake has [Table.Due] return an entry at the given time. The zero time takes that back.
func (t *Table[T]) Wake(e *Entry[T], at time.Time) {
	if e.user != nil {
		e.wake = at
		t.file(e)
	}
}

// Deadline returns when [Table.Due] next has work, or the zero time.
func (t *Table[T]) Deadline() time.Time {
	if len(t.timers) == 0 {
		return time.Time{}
	}
	return t.timers[0].due
}

// Due runs the timers that are due, until it comes to an entry that was to be woken. It returns nil when it is done.
func (t *Table[T]) Due(now time.Time) *Entry[T] {
	for deadline.Due(t.Deadline(), now) {
		e := t.timers[0]
		switch {
		case !deadline.Due(e.expiry(), now):
			t.Wake(e, time.Time{})
			return e
		case e.State == HeardActive:
			t.settle(now, e, &e.Record)
		case e.Hidden:
			t.remove(e, nil)
		default:
			t.Hide(e)
		}
	}
	return nil
}

// expiry is when an entry becomes lost, leaves the view, or is forgotten.
func (s *Standing) expiry() time.Time {
	switch {
	case s.State == HeardActive && s.Held == NotHeld:
		return latest(s.Until, s.FirstHeard)
	case s.State != HeardActive && s.Hidden:
		return s.Ended.Add(RememberFor)
	case s.State == HeardCancelled:
		return s.Ended.Add(keepCancelled)
	}
	return time.Time{}
}

// file puts an entry where its state and its next deadline belong.
func (t *Table[T]) file(e *Entry[T]) {
	t.shelve(e, t.shelfFor(e))
	if due := deadline.Earliest(e.expiry(), e.wake); !due.Equal(e.due) {
		e.due = due
		heap.Fix(&t.timers, e.heapIndex)
	}
}

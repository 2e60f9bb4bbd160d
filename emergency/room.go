package emergency

import (
	"cmp"
	"container/heap"
	"container/list"
	"slices"

	"github.com/mcue/mcue/announce"
)

// This file keeps a table within its limits. A trusted entry is never given up for an untrusted one.
// Nor is an active alert given up, with one exception that makeRoom explains.

// maxOfUser is the most entries of one user, of each level of trust. It bounds the work for each word.
const maxOfUser = 64

// trustLevel indexes the shelves. An entry may take the place of one at its own level or below.
func trustLevel(trusted bool) int {
	if trusted {
		return 1
	}
	return 0
}

// add makes an empty entry for a word. Only an open alert may take the place of a lost one.
func (t *Table[T]) add(w *Word, open bool) (*Entry[T], Outcome) {
	trusted := w.Verified || w.Trusted
	if !t.makeRoomOfUser(t.userOf(w.User), trusted, open) || !t.makeRoom(trusted, open) {
		return nil, HeardFull
	}
	key := w.User.Canonical()
	if t.users == nil {
		t.users = make(map[announce.UserID]*userAlerts[T])
	}
	if t.users[key] == nil {
		t.users[key] = &userAlerts[T]{key: key}
	}
	t.added++
	e := &Entry[T]{user: t.users[key], serial: t.added}
	e.Record = Record{User: w.User, Group: w.Group, ID: w.ID, Naming: w.Naming, Verified: w.Verified}
	e.Trusted = trusted
	e.user.entries = append(e.user.entries, e)
	if !trusted {
		t.untrusted++
	}
	heap.Push(&t.timers, e)
	return e, Handled
}

// remove drops an entry. into is the entry that it has turned out to be a copy of, or nil.
func (t *Table[T]) remove(e, into *Entry[T]) {
	user := e.user
	user.entries = slices.DeleteFunc(user.entries, func(other *Entry[T]) bool { return other == e })
	if len(user.entries) == 0 {
		delete(t.users, user.key)
	}
	e.user = nil
	if !e.Trusted {
		t.untrusted--
	}
	t.shelve(e, nil)
	heap.Remove(&t.timers, e.heapIndex)
	t.changes = append(t.changes, Change[T]{Entry: e, News: Dropped, Was: e.State, Into: into})
}

func (t *Table[T]) setTrusted(e *Entry[T]) {
	if !e.Trusted {
		t.untrusted--
		e.Trusted = true
	}
}

// makeRoom reports whether one more entry fits, after giving up another if need be.
//
// The oldest cancelled alert goes first. Of the lost ones, those heard only once go before the others,
// and the newest first, so that a flood pushes out its own alerts rather than real ones.
func (t *Table[T]) makeRoom(trusted, open bool) bool {
	untrustedShare := t.Limit - t.Reserved
	if len(t.timers) < t.Limit && (trusted || t.untrusted < untrustedShare) {
		return true
	}
	levels := trustLevel(trusted) + 1
	var victims []*list.Element
	for level := range levels {
		victims = append(victims, t.cancelled[level].Front())
	}
	if open {
		for level := range levels {
			victims = append(victims, t.glimpsed[level].Back(), t.lost[level].Back())
		}
	}
	if victim := cmp.Or(victims...); victim != nil {
		t.remove(victim.Value.(*Entry[T]), nil) //nolint:forcetypeassert // Shelves hold nothing else.
		return true
	}
	// Here alone an active alert is given up: a flood that filled the table before it had a reserve must give that back.
	if trusted && open && t.untrusted > untrustedShare {
		flood := slices.DeleteFunc(t.All(), func(e *Entry[T]) bool { return e.Trusted })
		t.remove(flood[len(flood)-1], nil)
		return true
	}
	return false
}

// makeRoomOfUser is like makeRoom, for the limit on one user's entries.
func (t *Table[T]) makeRoomOfUser(user *userAlerts[T], trusted, open bool) bool {
	if len(user.all()) < maxOfUser {
		return true
	}
	peers := slices.DeleteFunc(slices.Clone(user.entries), func(e *Entry[T]) bool { return e.Trusted != trusted })
	if len(peers) < maxOfUser {
		return true
	}
	i := slices.IndexFunc(peers, func(e *Entry[T]) bool { return e.State == HeardCancelled })
	if i < 0 && open {
		slices.Reverse(peers)
		i = slices.IndexFunc(peers, func(e *Entry[T]) bool { return e.State == HeardLost })
	}
	if i >= 0 {
		t.remove(peers[i], nil)
	}
	return i >= 0
}

// shelfFor returns the shelf that an entry belongs on, or nil for an active alert.
func (t *Table[T]) shelfFor(e *Entry[T]) *list.List {
	switch level := trustLevel(e.Trusted); {
	case e.State == HeardCancelled || (e.State == HeardLost && e.Hidden):
		return &t.cancelled[level]
	case e.State != HeardLost:
		return nil
	case e.LastHeard.After(e.FirstHeard):
		return &t.lost[level]
	default:
		return &t.glimpsed[level]
	}
}

// shelve moves an entry to the end of another shelf, or off all of them if shelf is nil.
func (*Table[T]) shelve(e *Entry[T], shelf *list.List) {
	if e.shelf == shelf {
		return
	}
	if e.shelf != nil {
		e.shelf.Remove(e.shelved)
	}
	e.shelf = shelf
	if shelf != nil {
		e.shelved = shelf.PushBack(e)
	}
}

// timerHeap holds every entry, by deadline. Those without one come last.
type timerHeap[T any] []*Entry[T]

func (h timerHeap[T]) Len() int { return len(h) }

func (h timerHeap[T]) Less(i, j int) bool {
	return !h[i].due.IsZero() && (h[j].due.IsZero() || h[i].due.Before(h[j].due))
}

func (h timerHeap[T]) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex, h[j].heapIndex = i, j
}

func (h *timerHeap[T]) Push(x any) {
	e := x.(*Entry[T]) //nolint:forcetypeassert // Only add pushes.
	e.heapIndex = len(*h)
	*h = append(*h, e)
}

func (h *timerHeap[T]) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return e
}

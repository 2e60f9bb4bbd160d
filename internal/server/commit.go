package server

import (
	"iter"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// committer writes changes off the loop, one transaction at a time, each with all that has gathered during the last.
type committer struct {
	store *store
	// next is the batch that is gathering, and writing means that the one before is being written.
	next    batch
	writing bool
	// storeFailed keeps a failed write from being retried until someone waits, or until the next sweep.
	storeFailed bool
}

// batch holds the keys of the records that one transaction must write, and those who wait for it.
type batch struct {
	clients  keySet[mcsystem.ClientKey]
	alerts   keySet[mcsystem.AlertKey]
	regroups keySet[announce.GroupID]
	guests   keySet[announce.UserID]
	waiting  []waiter
}

func (b *batch) hasChanges() bool {
	return len(b.clients)+len(b.alerts)+len(b.regroups)+len(b.guests) > 0
}

type waiter struct{ stored, failed func() }

// keySet is a set whose zero value is ready for use.
type keySet[K comparable] map[K]bool

func (set *keySet[K]) add(keys iter.Seq[K]) {
	for key := range keys {
		if *set == nil {
			*set = make(keySet[K])
		}
		(*set)[key] = true
	}
}

func (c *committer) markDirty(effects mcsystem.Effects) {
	c.next.clients.add(slices.Values(effects.Clients))
	c.next.alerts.add(slices.Values(effects.Alerts))
	c.next.regroups.add(slices.Values(effects.Regroups))
	c.next.guests.add(slices.Values(effects.Guests))
}

// confirm gives a refusal at once, and a success once it is stored. If the store fails, the answer is 500.
// A success takes its place in the queue now, ahead of the NOTIFY or receipt that follows from it.
func (c *committer) confirm(verdict mcxml.Verdict, answer func(mcxml.Verdict)) {
	if verdict.OK() {
		c.onceStored(func() { answer(verdict) }, func() { answer(mcxml.Verdict{Status: 500}) })
	} else {
		answer(verdict)
	}
}

// onceStored calls stored when all that has happened so far is on the disk, or else failed, if that is set.
func (c *committer) onceStored(stored, failed func()) {
	c.next.waiting = append(c.next.waiting, waiter{stored, failed})
}

// commit starts to write the next batch, if it is due and none is being written.
func (s *server) commit() {
	due := len(s.next.waiting) > 0 || (s.next.hasChanges() && !s.storeFailed)
	if s.writing || !due {
		return
	}
	taken := s.next
	s.next = batch{}
	writes := slices.Concat(
		writesOf(s.store, clientBucket, taken.clients, s.system.Client),
		writesOf(s.store, alertBucket, taken.alerts, s.system.Alert),
		writesOf(s.store, regroupBucket, taken.regroups, s.system.Regroup),
		writesOf(s.store, guestBucket, taken.guests, s.system.Guest),
	)
	if writes == nil {
		s.committed(taken, nil)
		return
	}
	s.writing = true
	go func(store *store) {
		err := store.apply(writes)
		s.post(func() { s.committed(taken, err) })
	}(s.store)
}

// committed tells those who waited for a batch. The changes of a batch that failed go into the next.
func (s *server) committed(done batch, err error) {
	s.writing = false
	s.storeFailed = err != nil
	wasFailing := s.metrics.storeFailing.Swap(s.storeFailed)
	if err == nil {
		for _, w := range done.waiting {
			w.stored()
		}
		return
	}
	if !wasFailing {
		s.log.Error("cannot write the store: alerts are still delivered, but nothing is confirmed", "error", err)
	}
	s.next.clients.add(maps.Keys(done.clients))
	s.next.alerts.add(maps.Keys(done.alerts))
	s.next.regroups.add(maps.Keys(done.regroups))
	s.next.guests.add(maps.Keys(done.guests))
	for _, w := range done.waiting {
		if w.failed != nil {
			w.failed()
		}
	}
}

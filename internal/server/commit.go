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
	store    *store
	clients  keySet[mcsystem.ClientKey]
	alerts   keySet[mcsystem.AlertKey]
	regroups keySet[announce.GroupID]
	guests   keySet[announce.UserID]
	waiting  []waiter
	writing  bool
	// storeFailed keeps a failed write from being retried until someone waits, or until the next sweep.
	storeFailed bool
}

type waiter struct{ stored, failed func() }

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
	c.clients.add(slices.Values(effects.Clients))
	c.alerts.add(slices.Values(effects.Alerts))
	c.regroups.add(slices.Values(effects.Regroups))
	c.guests.add(slices.Values(effects.Guests))
}

// confirm gives a refusal at once, and a success once it is stored.
// Either takes its place in the queue now, ahead of the NOTIFY or receipt that follows from it.
func (c *committer) confirm(verdict mcxml.Verdict, answer func(mcxml.Verdict)) {
	if verdict.OK() {
		c.onceStored(func() { answer(verdict) }, func() { answer(mcxml.Verdict{Status: 500}) })
	} else {
		answer(verdict)
	}
}

// onceStored calls stored when all that has happened so far is on the disk, or else failed, if that is set.
func (c *committer) onceStored(stored, failed func()) {
	c.waiting = append(c.waiting, waiter{stored, failed})
}

func (s *server) commit() {
	if s.writing || (len(s.waiting) == 0 && (s.storeFailed || len(s.clients)+len(s.alerts)+len(s.regroups)+len(s.guests) == 0)) {
		return
	}
	batch := s.committer
	s.committer = committer{store: s.store}
	writes := slices.Concat(
		writesOf(s.store, clientBucket, batch.clients, s.system.Client), writesOf(s.store, alertBucket, batch.alerts, s.system.Alert),
		writesOf(s.store, regroupBucket, batch.regroups, s.system.Regroup), writesOf(s.store, guestBucket, batch.guests, s.system.Guest),
	)
	if writes == nil {
		s.committed(batch, nil)
		return
	}
	s.writing = true
	go func() {
		err := batch.store.apply(writes)
		s.post(func() { s.committed(batch, err) })
	}()
}

func (s *server) committed(batch committer, err error) {
	s.writing, s.storeFailed = false, err != nil
	if s.metrics.setStoreHealthy(err == nil) && err != nil {
		s.log.Error("cannot write the store: alerts are still delivered, but nothing is confirmed", "error", err)
	}
	if err != nil {
		s.clients.add(maps.Keys(batch.clients))
		s.alerts.add(maps.Keys(batch.alerts))
		s.regroups.add(maps.Keys(batch.regroups))
		s.guests.add(maps.Keys(batch.guests))
	}
	for _, w := range batch.waiting {
		if err == nil {
			w.stored()
		} else if w.failed != nil {
			w.failed()
		}
	}
}

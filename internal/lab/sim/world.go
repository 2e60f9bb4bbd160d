// Package sim runs agent cores on a simulated LAN, with their MC systems, in simulated time. One seed gives one run.
package sim

import (
	"container/heap"
	"math/rand/v2"
	"time"

	"github.com/mcue/mcue/prose"
)

// latency is how long a datagram takes when nothing holds it back.
const latency = 2 * time.Millisecond

// Air decides what becomes of a datagram at one receiver. It calls deliver for
// each copy that arrives, with how long that is held back.
type Air func(from, to *Device, deliver func(delay time.Duration))

// World is a LAN and its devices. It is not safe for concurrent use.
type World struct {
	// Now is the time since the world began.
	Now     time.Duration
	Random  *rand.Rand
	Devices []*Device
	// Air is nil for a perfect LAN.
	Air Air
	// OnSend, if set, sees every datagram.
	OnSend func(*Device, prose.Datagram)
	// Carry, if set, replaces the LAN: a datagram reaches only the devices that Carry gives it to.
	Carry func(*Device, prose.Datagram)

	agenda agenda
	serial uint64
}

// NewWorld returns a world with no devices.
func NewWorld(seed uint64) *World { return &World{Random: rand.New(rand.NewPCG(seed, 0))} }

// After schedules something. Things due at one time happen in the order scheduled.
func (w *World) After(delay time.Duration, do func()) {
	w.serial++
	heap.Push(&w.agenda, appointment{w.Now + delay, w.serial, do})
}

// Run lets time pass.
func (w *World) Run(d time.Duration) {
	end := w.Now + d
	for len(w.agenda) > 0 && w.agenda[0].at <= end {
		next := w.agenda[0]
		heap.Pop(&w.agenda)
		w.Now = next.at
		next.do()
	}
	w.Now = end
}

func (w *World) transmit(from *Device, d prose.Datagram) {
	if w.OnSend != nil {
		w.OnSend(from, d)
	}
	if w.Carry != nil {
		w.Carry(from, d)
		return
	}
	w.After(latency, func() {
		// One closure serves every receiver, since a large group would otherwise spend its time making them.
		var to *Device
		deliver := func(delay time.Duration) {
			if receiver := to; delay > 0 {
				w.After(delay, func() { receiver.Receive(d) })
			} else {
				receiver.Receive(d)
			}
		}
		for _, to = range w.Devices {
			switch {
			case to == from:
			case w.Air == nil:
				deliver(0)
			default:
				w.Air(from, to, deliver)
			}
		}
	})
}

// appointment is something to do at a time. Its serial orders those of the same time.
type appointment struct {
	at     time.Duration
	serial uint64
	do     func()
}

// agenda is a heap, with the next appointment first.
type agenda []appointment

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }

func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || (a[i].at == a[j].at && a[i].serial < a[j].serial)
}

func (a *agenda) Push(x any) { *a = append(*a, x.(appointment)) } //nolint:forcetypeassert // Only After pushes.

// Pop returns nothing, since Run has read the appointment already.
func (a *agenda) Pop() any {
	*a = (*a)[:len(*a)-1]
	return nil
}

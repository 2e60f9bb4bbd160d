package memlan

import (
	"sync"
	"time"

	"github.com/mcue/mcue/platform"
)

// Clock is a device's clocks, run from Go's own and open to tampering. The zero value is ready.
type Clock struct {
	mu             sync.Mutex
	origin         time.Time
	stepped, slept time.Duration
	jumps          chan struct{}
}

// lock also starts the clock, on its first use.
func (c *Clock) lock() (unlock func()) {
	c.mu.Lock()
	if c.jumps == nil {
		c.origin = time.Now()
		c.jumps = make(chan struct{}, 1)
	}
	return c.mu.Unlock
}

// Read implements [platform.Clock].
func (c *Clock) Read() platform.ClockReading {
	defer c.lock()()
	awake := time.Since(c.origin)
	return platform.ClockReading{Wall: c.origin.Add(awake + c.stepped + c.slept).Round(0), Elapsed: awake + c.slept, Awake: awake}
}

// Jumps implements [platform.Clock].
func (c *Clock) Jumps() <-chan struct{} {
	defer c.lock()()
	return c.jumps
}

// Jump steps the wall clock, and wakes the device from a suspend. Either may be zero.
func (c *Clock) Jump(step, suspend time.Duration) {
	defer c.lock()()
	c.stepped += step
	c.slept += suspend
	select {
	case c.jumps <- struct{}{}:
	default:
	}
}

package emergency

import (
	"math/rand/v2"
	"time"

	"github.com/mcue/mcue/internal/base/deadline"
)

// The resilient timing. All of it is our own; docs/performance.md measures it.
const (
	// firstRollCall waits for the first acknowledgements, which are spread over ackWindow.
	firstRollCall = 250 * time.Millisecond
	// rollCallQuiet postpones a roll call while the roster still grows. On a congested
	// channel, asking for acknowledgements that are only queued would feed the congestion.
	rollCallQuiet = 100 * time.Millisecond
	// rollCallPatience is the longest that one roll call is postponed in that way.
	rollCallPatience = 10 * time.Second
	// rollCallLate is how late a timer must be to show that the agent was not running, and
	// so has acknowledgements to read first.
	rollCallLate = 20 * time.Millisecond
	// rollCallLateWaits bounds the waits for those, so that a device that is always late still calls the roll.
	rollCallLateWaits = 8

	// burstJitter keeps devices that start together from staying in step.
	burstJitter = 0.15
)

// burst is the quick opening of a series of repeats. It gives the gap after each step, and zero once it is over.
type burst func(step int) time.Duration

// announceBurst puts five sends in the first 300 ms, which at 30% loss miss one
// listener in 400, and five more in 5 s, which outlast a fade.
func announceBurst(step int) time.Duration {
	return gap(step, 35, 45, 70, 90, 260, 500, 1000, 1250, 1250)
}

// rollCallBurst is long because a round needs two datagrams to survive: at 30%
// loss it only halves the number of members missing.
func rollCallBurst(step int) time.Duration {
	return gap(step, 250, 250, 250, 250, 250, 250, 250, 250, 250, 500, 500, 500, 1000, 1000, 2000, 2000)
}

func noBurst(int) time.Duration { return 0 }

func gap(step int, milliseconds ...int) time.Duration {
	if step >= len(milliseconds) {
		return 0
	}
	return time.Duration(milliseconds[step]) * time.Millisecond
}

// cadence times a series of repeats: a burst, then a steady period. The zero value is stopped.
type cadence struct {
	next  time.Time
	burst burst
	step  int
}

func startCadence(first time.Time, opening burst) cadence {
	return cadence{next: first, burst: opening}
}

func (c *cadence) running() bool { return !c.next.IsZero() }

// fire reports whether a repeat is due, and if so times the next from now, so that a late wake-up sends no backlog.
func (c *cadence) fire(now time.Time, period time.Duration, random *rand.Rand) bool {
	if !deadline.Due(c.next, now) {
		return false
	}
	if gap := c.burst(c.step); gap > 0 {
		c.step++
		jitter := 1 + burstJitter*(2*random.Float64()-1)
		period = min(period, time.Duration(float64(gap)*jitter))
	}
	c.next = now.Add(period)
	return true
}

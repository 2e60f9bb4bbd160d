// Package timeline is the time that an agent runs on. It starts at the wall clock, never steps, and counts suspend.
// A time is converted to the wall clock only to be shown or stored, so a step of that clock changes no timer and no age.
package timeline

import (
	"time"

	"github.com/mcue/mcue/platform"
)

// clockJump is the least difference between two clocks that counts as a step or a suspend.
const clockJump = 500 * time.Millisecond

// Timeline stands still between calls of [Timeline.Advance], so all parts of an agent see one time in each step.
type Timeline struct {
	now  time.Time
	last platform.ClockReading
	// skew is how far the wall clock has been stepped from the timeline.
	skew time.Duration
}

// New starts a timeline at a reading's wall clock.
func New(reading platform.ClockReading) *Timeline {
	return &Timeline{now: reading.Wall.UTC(), last: reading}
}

// Advance moves on to a reading. It reports by how much the wall clock was stepped, and whether the device has slept.
func (t *Timeline) Advance(reading platform.ClockReading) (step time.Duration, slept bool) {
	elapsed := reading.Elapsed - t.last.Elapsed
	awake := reading.Awake - t.last.Awake
	t.now = t.now.Add(elapsed)
	t.last = reading
	if off := reading.Wall.Sub(t.Wall(t.now)); off.Abs() > clockJump {
		step = off
		t.skew += off
	}
	return step, elapsed-awake > clockJump
}

// Now returns the time of this step.
func (t *Timeline) Now() time.Time { return t.now }

// Wall returns a moment by the wall clock as it is set now, so that ages stay true across a step.
func (t *Timeline) Wall(moment time.Time) time.Time { return moment.Add(t.skew) }

// FromWall is the reverse of [Timeline.Wall].
func (t *Timeline) FromWall(wall time.Time) time.Time { return wall.Add(-t.skew) }

// Arrival converts a recent time by the wall clock, such as the kernel's timestamp on a datagram. The result is never in the future.
func (t *Timeline) Arrival(stamp time.Time) time.Time {
	waited := max(t.last.Wall.Sub(stamp), 0)
	return t.now.Add(-waited)
}

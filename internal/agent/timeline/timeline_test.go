package timeline_test

import (
	"testing"
	"time"

	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/platform"
)

func TestItCountsSuspendAndNeverSteps(t *testing.T) {
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for name, test := range map[string]struct {
		wall, elapsed, awake, step time.Duration
		slept                      bool
	}{
		"running":        {wall: time.Minute, elapsed: time.Minute, awake: time.Minute},
		"suspended":      {wall: time.Hour, elapsed: time.Hour, awake: time.Second, slept: true},
		"clock set back": {wall: -time.Hour, elapsed: time.Minute, awake: time.Minute, step: -time.Hour - time.Minute},
	} {
		clock := timeline.New(platform.ClockReading{Wall: start})
		step, slept := clock.Advance(platform.ClockReading{Wall: start.Add(test.wall), Elapsed: test.elapsed, Awake: test.awake})
		if step != test.step || slept != test.slept {
			t.Errorf("%s: a step of %v, slept %v", name, step, slept)
		}
		if got := clock.Now().Sub(start); got != test.elapsed {
			t.Errorf("%s: %v has passed", name, got)
		}
		if got := clock.Wall(clock.Now()).Sub(start); got != test.wall {
			t.Errorf("%s: the wall clock has moved by %v", name, got)
		}
	}
}

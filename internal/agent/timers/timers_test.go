package timers_test

import (
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent/timers"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/parttest"
	"github.com/mcue/mcue/internal/lab/sim"
)

func newTimers() (*timers.Timers, *parttest.Bench) {
	b := parttest.New(sim.Config(0))
	target := func() announce.GroupID { return "ops" }
	return timers.New(timers.Needs{Clock: b.Clock, Settings: b.Settings, Events: b.Events, Target: target}), b
}

// dueAfter runs the timers second by second, and returns how long it takes one to run out. It gives up after a day.
func dueAfter(running *timers.Timers, b *parttest.Bench) (passed time.Duration) {
	for ; passed < 24*time.Hour; passed += time.Second {
		if _, imminentSince := running.TakeDue(); !imminentSince.IsZero() {
			break
		}
		running.Run()
		b.Pass(time.Second)
	}
	return passed
}

func TestACountdownIsNeverPutOff(t *testing.T) {
	running, b := newTimers()
	running.StartCountdown(10*time.Second, "", false)
	b.Pass(4 * time.Second)
	running.StartCountdown(10*time.Second, "", false)
	if left := dueAfter(running, b); left != 6*time.Second {
		t.Errorf("it ran for another %v", left)
	}
}

func TestALoneWorkerIsRemindedOnceBeforeTheAlert(t *testing.T) {
	running, b := newTimers()
	running.SetCheckIn(time.Hour)
	if span := dueAfter(running, b); span != time.Hour || b.Count(api.EventCountdown) != 1 {
		t.Fatalf("it ran for %v, with the events %+v", span, b.Published)
	}
	if ahead := b.Clock.Now().Sub(b.Published[0].Time); ahead != 30*time.Second {
		t.Errorf("the reminder came %v ahead", ahead)
	}
}

func TestARestartLeavesAtLeastTheReminderAndNeverMoreThanWasLeft(t *testing.T) {
	for name, test := range map[string]struct{ wallMoves, want time.Duration }{
		"a short stop":   {10 * time.Minute, 50 * time.Minute},
		"a long stop":    {5 * time.Hour, 30 * time.Second},
		"clock set back": {-10 * time.Minute, 30 * time.Second},
	} {
		before, b := newTimers()
		before.SetCheckIn(time.Hour)
		before.Run()
		saved := b.Clock.Now()

		after, b := newTimers()
		b.Pass(test.wallMoves)
		after.Restore(before.OnWallClock(), saved)
		if left := dueAfter(after, b); left != test.want {
			t.Errorf("%s: %v was left", name, left)
		}
	}
}

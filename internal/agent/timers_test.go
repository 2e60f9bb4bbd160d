package agent_test

import (
	"testing"
	"time"

	"github.com/mcue/mcue/internal/control/api"
)

func (d *device) wantEmergency(when string, want bool) {
	d.t.Helper()
	if got := d.status().Emergency; got != want {
		d.t.Fatalf("%s the emergency is %v", when, got)
	}
}

func (d *device) countDown() {
	d.must(d.Raise(d.t.Context(), api.AlertRequest{AfterSeconds: 10}))
}

func (d *device) checkIn(request api.CheckInRequest) { d.must(d.CheckIn(d.t.Context(), request)) }

func TestCountdown(t *testing.T) {
	for name, test := range map[string]struct {
		// act comes 6 s into a countdown of 10.
		act    func(*device)
		raises bool
	}{
		"left alone":          {func(*device) {}, true},
		"asked for again":     {func(d *device) { d.countDown() }, true},
		"across a restart":    {(*device).restart, true},
		"the clock set ahead": {func(d *device) { d.clock.Jump(time.Hour, 0) }, true},
		"the clock set back":  {func(d *device) { d.clock.Jump(-time.Hour, 0) }, true},
		"cancelled":           {func(d *device) { d.cancel() }, false},
		"a check-in":          {func(d *device) { d.checkIn(api.CheckInRequest{}) }, false},
		"cancelled, restarted": {func(d *device) {
			d.cancel()
			d.restart()
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			withPair(t, standard, func(t *testing.T, a, b *device) {
				a.countDown()
				time.Sleep(6 * time.Second)
				test.act(a)
				time.Sleep(3900 * time.Millisecond)
				a.wantSent("before the time is up")
				time.Sleep(200 * time.Millisecond)
				a.wantEmergency("after it", test.raises)
				if heard := len(b.status().Heard) == 1; heard != test.raises || a.status().Countdown != nil {
					t.Errorf("heard: %v; countdown: %v", heard, a.status().Countdown)
				}
			})
		})
	}
}

func TestCountdownThatRanOutWhileOffRaisesAtTheStart(t *testing.T) {
	withPair(t, standard, func(_ *testing.T, a, b *device) {
		a.countDown()
		a.stop()
		time.Sleep(time.Hour)
		a.boot()
		b.wantHeard("then", api.Active)
	})
}

func TestCountdownIsRefusedIfItsAlertWouldBe(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, _ *device) {
		forbidden := standard(0)
		forbidden.User.Rights = 0
		a.countDown()
		a.config = forbidden
		a.restart()
		time.Sleep(11 * time.Second)
		a.wantWarnings("once a countdown has run out in vain", "alert-not-raised")
		for _, seconds := range []float64{10, -1, 0.5, 1e9} {
			if _, err := a.Raise(t.Context(), api.AlertRequest{AfterSeconds: seconds}); err == nil {
				t.Errorf("a countdown of %v s was taken", seconds)
			}
		}
	})
}

func TestLoneWorker(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, b *device) {
		a.checkIn(api.CheckInRequest{WithinSeconds: 600})
		for range 3 {
			time.Sleep(9 * time.Minute)
			a.checkIn(api.CheckInRequest{})
		}
		time.Sleep(5 * time.Minute)
		a.restart()
		time.Sleep(4*time.Minute + 31*time.Second)
		a.wantEmergency("29 s before", false)
		if !a.status().CheckIn.Imminent || a.journalled(api.EventCountdown) != 1 {
			t.Errorf("no one reminder: %+v", a.status().CheckIn)
		}
		time.Sleep(30 * time.Second)
		b.wantHeard("after a missed check-in", api.Active)

		a.checkIn(api.CheckInRequest{})
		a.wantEmergency("after a late check-in", true)
		a.cancel()
		time.Sleep(601 * time.Second)
		a.wantEmergency("an interval after the cancel", true)
		a.cancel()
		a.checkIn(api.CheckInRequest{Stop: true})
		time.Sleep(time.Hour)
		a.wantEmergency("with the timer stopped", false)
	})
}

func TestLoneWorkerIsRemindedFirstAfterAnOutage(t *testing.T) {
	withPair(t, standard, func(_ *testing.T, a, _ *device) {
		a.checkIn(api.CheckInRequest{WithinSeconds: 600})
		a.stop()
		time.Sleep(time.Hour)
		a.boot()
		a.wantEmergency("at the start", false)
		time.Sleep(31 * time.Second)
		a.wantEmergency("after the reminder", true)
	})
}

func TestSilentAlertIsSilentOnlyHereAndOnlyWhileItLasts(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, b *device) {
		a.must(a.Raise(t.Context(), api.AlertRequest{Silent: true}))
		a.restart()
		b.wantHeard("then", api.Active)
		if !a.status().Silent || b.status().Silent {
			t.Error("the silence is not on the originator alone")
		}
		events, _ := a.Log(t.Context(), 0)
		for _, e := range events {
			aboutOwn := e.Type == api.EventRaised || e.Type == api.EventResumed || e.Type == api.EventAcknowledged
			if aboutOwn && !e.Silent {
				t.Errorf("%s is not marked silent", e.Type)
			}
		}
		a.cancel()
		if a.status().Silent || a.raise().Silent {
			t.Error("the silence outlasts the alert")
		}
	})
}

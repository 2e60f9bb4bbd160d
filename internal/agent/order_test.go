package agent_test

import (
	"context"
	"testing"
	"time"

	"github.com/mcue/mcue/internal/control/api"
)

// delayed returns the context of a command that is given now, and lets a second pass.
func delayed(t *testing.T) context.Context {
	time.Sleep(time.Second)
	ctx := api.WithGivenAt(t.Context(), time.Now())
	time.Sleep(time.Second)
	return ctx
}

func TestALateCancelEndsNoLaterCallForHelp(t *testing.T) {
	for name, call := range map[string]func(*device){
		"a command":         func(a *device) { a.raise() },
		"the button":        func(a *device) { a.Press() },
		"a missed check-in": func(*device) { time.Sleep(time.Hour) },
		"a countdown":       func(a *device) { a.must(a.Raise(a.t.Context(), api.AlertRequest{AfterSeconds: 60})) },
	} {
		withPair(t, standard, func(t *testing.T, a, _ *device) {
			a.must(a.CheckIn(t.Context(), api.CheckInRequest{WithinSeconds: 1800}))
			early := delayed(t)
			call(a)
			a.status()
			_, cancelErr := a.Cancel(early, api.CancelRequest{})
			_, checkInErr := a.CheckIn(early, api.CheckInRequest{})
			time.Sleep(time.Minute)
			if cancelErr == nil || checkInErr == nil || !a.status().Emergency {
				t.Errorf("after %s, a late cancel gives %v and a late check-in %v", name, cancelErr, checkInErr)
			}
			if a.cancel().Emergency {
				t.Errorf("after %s, a cancel that is given afterwards does not end the alert", name)
			}
		})
	}
}

func TestCommandsThatWaitedCountInTheOrderInWhichTheyWereGiven(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, _ *device) {
		first, second, third := delayed(t), delayed(t), delayed(t)
		a.must(a.Raise(first, api.AlertRequest{}))
		if _, err := a.Raise(third, api.AlertRequest{Group: "unknown"}); err == nil {
			t.Error("an alert on an unknown group is taken")
		}
		if a.must(a.Cancel(second, api.CancelRequest{})).Emergency {
			t.Error("the cancel does not end the alert that was raised before it")
		}
		if _, err := a.Raise(first, api.AlertRequest{AfterSeconds: 60}); err == nil {
			t.Error("a countdown starts that the cancel was meant to abort")
		}
		if !a.must(a.Raise(first, api.AlertRequest{})).Emergency {
			t.Error("an alert is refused for being late")
		}
	})
}

func TestALateCommandDoesNotActOnAnothersNextAlert(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, b *device) {
		b.raise()
		early := delayed(t)
		b.cancel()
		time.Sleep(time.Second)
		b.raise()
		a.wantHeard("after the next alert", api.Active)
		answer := api.RespondRequest{User: string(b.config.User.ID)}
		if _, err := a.Respond(early, answer); err == nil {
			t.Error("an answer to the first alert is given to the next")
		}
		a.must(a.Respond(t.Context(), answer))
	})
}

func TestALateAbortStillEndsTheAlertOfItsCountdown(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, _ *device) {
		a.must(a.Raise(t.Context(), api.AlertRequest{AfterSeconds: 60}))
		inTime := delayed(t)
		time.Sleep(time.Minute)
		if !a.status().Emergency || a.must(a.Cancel(inTime, api.CancelRequest{})).Emergency {
			t.Error("the countdown has raised no alert, or that goes on")
		}
	})
}

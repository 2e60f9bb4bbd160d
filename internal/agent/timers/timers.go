// Package timers holds what raises an alert unless the user acts: a countdown, and a lone worker's check-in.
// It says when an alert is due, and leaves the raising to its caller.
package timers

import (
	"cmp"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
)

// defaultReminder is how long before its alert a lone worker is reminded, unless that is over half the interval.
const defaultReminder = 30 * time.Second

// Needs is what the timers use, and do not own.
type Needs struct {
	Clock    *timeline.Timeline
	Settings *settings.InForce
	Events   *report.Events
	// Target returns the group that an alert would go to now.
	Target func() announce.GroupID
}

// Timers runs both timers.
type Timers struct {
	use   Needs
	state State
	// resumedDue is when the check-in was due as it was stored, by the wall clock. It is zero once that check-in is over.
	resumedDue time.Time
}

// New returns timers that are not running.
func New(needs Needs) *Timers { return &Timers{use: needs} }

// State returns the timers as they stand.
func (t *Timers) State() State { return t.state }

// OnWallClock returns the timers as they are to be stored.
func (t *Timers) OnWallClock() State {
	return t.state.withDue(func(timer Timer) time.Time { return t.use.Clock.Wall(timer.Due) })
}

// Restore takes up timers that were stored at a time. It lets no clock that was set back put an alert off.
// Such a clock cannot say how long the device was off, so the time may have run out, and the user is asked at once.
func (t *Timers) Restore(stored State, saved time.Time) {
	now := t.use.Clock.Now()
	t.resumedDue = stored.CheckIn.Due
	t.state = stored.withDue(func(timer Timer) time.Time {
		// The first release did not store when it saved, so there only a due time that is too far off shows the fault.
		setBack := now.Before(saved) || timer.Due.After(now.Add(timer.Span))
		if setBack {
			return now.Add(min(timer.Due.Sub(saved), t.reminderFor(timer.Span)))
		}
		return timer.Due
	})
	t.allowReminder()
	for _, timer := range []Timer{t.state.Countdown, t.state.CheckIn} {
		if timer.Reminded && timer.Due.After(now) {
			t.remind(timer)
		}
	}
}

// FollowClock is for a step of the wall clock. One that stood still while the device was off is put right only
// later, and then shows that a resumed check-in is due sooner.
func (t *Timers) FollowClock() {
	checkIn := &t.state.CheckIn
	if t.resumedDue.IsZero() || checkIn.Reminded {
		return
	}
	if due := t.use.Clock.FromWall(t.resumedDue); due.Before(checkIn.Due) {
		checkIn.Due = due
		t.allowReminder()
	}
}

// allowReminder puts a check-in off just far enough that a user who was never reminded gets that chance first.
func (t *Timers) allowReminder() {
	checkIn := &t.state.CheckIn
	soonest := t.use.Clock.Now().Add(t.reminderFor(checkIn.Span))
	if checkIn.running() && !checkIn.Reminded && checkIn.Due.Before(soonest) {
		checkIn.Due = soonest
	}
}

func (t *Timers) reminderFor(span time.Duration) time.Duration {
	return min(cmp.Or(t.use.Settings.Device().LoneWorker.Warning, defaultReminder), span/2)
}

func (t *Timers) remind(timer Timer) {
	t.use.Events.Publish(api.Event{Type: api.EventCountdown, Due: t.use.Clock.Wall(timer.Due), Silent: timer.Silent})
}

// SpanOf checks the seconds in a request. what names them for the user.
func SpanOf(seconds float64, what string) (time.Duration, error) {
	inRange := seconds >= groupcfg.ShortestInterval.Seconds() && seconds <= groupcfg.LongestInterval.Seconds()
	if !inRange {
		return 0, api.Refusalf(api.CodeInvalid, "%s is from 1 s to 24 h", what)
	}
	return time.Duration(seconds * float64(time.Second)), nil
}

// StartCountdown never puts off a countdown that is running, since a sensor may ask again and again.
func (t *Timers) StartCountdown(span time.Duration, group announce.GroupID, silent bool) (started bool) {
	due := t.use.Clock.Now().Add(span)
	if t.state.Countdown.running() && !due.Before(t.state.Countdown.Due) {
		return false
	}
	t.state.Countdown = Timer{Due: due, Span: span, Reminded: true, Group: group, Fallback: t.use.Target(), Silent: silent}
	t.remind(t.state.Countdown)
	return true
}

// Abort takes the user's word that they are well. That ends a countdown, and counts as a check-in if one is about to be missed.
// It reports whether an alert was imminent.
func (t *Timers) Abort() (aborted bool) {
	aborted = t.state.Countdown.Reminded || t.state.CheckIn.Reminded
	if aborted {
		t.use.Events.Publish(api.Event{Type: api.EventCountdownAborted})
	}
	t.state.Countdown = Timer{}
	if t.state.CheckIn.Reminded {
		t.startCheckIn()
	}
	return aborted
}

// CheckInSpan returns the time to the next check-in that a request asks for. Zero stops the check-ins.
func (t *Timers) CheckInSpan(request api.CheckInRequest) (time.Duration, error) {
	usual := cmp.Or(t.state.CheckIn.Span, t.use.Settings.Device().LoneWorker.Interval)
	switch {
	case request.Stop:
		return 0, nil
	case request.WithinSeconds != 0:
		return SpanOf(request.WithinSeconds, "the time to the next check-in")
	case usual == 0 && !t.state.Countdown.Reminded:
		return 0, api.Refusalf(api.CodeInvalid, "say how soon you will check in again, as with --within 30m, or set lone_worker.interval")
	}
	return usual, nil
}

// SetCheckIn sets the time between check-ins. The next call of [Timers.Run] starts it from the beginning.
func (t *Timers) SetCheckIn(span time.Duration) { t.state.CheckIn = Timer{Span: span} }

func (t *Timers) startCheckIn() {
	span := t.state.CheckIn.Span
	t.state.CheckIn = Timer{Due: t.use.Clock.Now().Add(span), Span: span, Fallback: t.use.Target()}
	t.resumedDue = time.Time{}
}

// TakeDue returns a timer that has run out, and stops both. It also returns since when the user could know that
// the alert was coming. That time is zero if no timer has run out.
func (t *Timers) TakeDue() (due Timer, imminentSince time.Time) {
	now, countdown, checkIn := t.use.Clock.Now(), t.state.Countdown, t.state.CheckIn
	switch {
	case deadline.Due(countdown.Due, now):
		t.Hold()
		return countdown, countdown.Due.Add(-countdown.Span)
	case deadline.Due(checkIn.Due, now):
		t.Hold()
		return checkIn, checkIn.Due.Add(-t.reminderFor(checkIn.Span))
	}
	return Timer{}, time.Time{}
}

// Hold stops both timers, as an emergency does. The check-in keeps its span, and starts again at the next [Timers.Run].
func (t *Timers) Hold() { t.state = State{CheckIn: Timer{Span: t.state.CheckIn.Span}} }

// Run starts a check-in that is waiting, or reminds the user of one that is nearly due.
func (t *Timers) Run() {
	checkIn := &t.state.CheckIn
	switch {
	case checkIn.Span == 0:
	case !checkIn.running():
		t.startCheckIn()
	case deadline.Due(t.reminderAt(), t.use.Clock.Now()):
		checkIn.Reminded = true
		t.remind(*checkIn)
	}
}

// reminderAt returns the zero time if no reminder is to come.
func (t *Timers) reminderAt() time.Time {
	checkIn := t.state.CheckIn
	if checkIn.Reminded || !checkIn.running() {
		return time.Time{}
	}
	return checkIn.Due.Add(-t.reminderFor(checkIn.Span))
}

// Deadline returns when a timer or its reminder is next due, or the zero time.
func (t *Timers) Deadline() time.Time {
	return deadline.Earliest(t.state.Countdown.Due, t.state.CheckIn.Due, t.reminderAt())
}

// Describe returns the timers for the status. Each is nil unless it is set.
func (t *Timers) Describe() (countdown, checkIn *api.Timer) {
	describe := func(timer Timer) *api.Timer {
		if timer.Span == 0 {
			return nil
		}
		return &api.Timer{Seconds: timer.Span.Seconds(), Due: timer.Due, Imminent: timer.Reminded}
	}
	state := t.OnWallClock()
	return describe(state.Countdown), describe(state.CheckIn)
}

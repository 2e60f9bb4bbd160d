package agent

import (
	"cmp"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
)

// defaultReminder is how long before its alert a lone worker is reminded, unless that is over half the interval.
const defaultReminder = 30 * time.Second

// timerCheckpoint is how often the state is written while a timer runs, so that a restart can tell if the clock has gone back.
const timerCheckpoint = time.Minute

// Timers holds what will raise an alert unless the user acts. It is stored, and its keys never change.
type Timers struct {
	Countdown Timer `cbor:"1,keyasint,omitzero"`
	// CheckIn has a Span but is not due while the user is in emergency.
	CheckIn Timer `cbor:"2,keyasint,omitzero"`
}

// Timer is not running if Due is zero.
type Timer struct {
	Due  time.Time     `cbor:"1,keyasint"`
	Span time.Duration `cbor:"2,keyasint"`
	// Reminded means that the user has been told that the alert is coming.
	Reminded bool             `cbor:"3,keyasint,omitzero"`
	Group    announce.GroupID `cbor:"4,keyasint,omitzero"`
	Silent   bool             `cbor:"5,keyasint,omitzero"`
	// Fallback is the group that an alert went to when the timer was started. A reload may leave the device without one.
	Fallback announce.GroupID `cbor:"6,keyasint,omitzero"`
}

func (t Timers) running() bool { return !t.Countdown.Due.IsZero() || !t.CheckIn.Due.IsZero() }

func (t Timers) mapTimes(convert func(*Timer) time.Time) Timers {
	for _, timer := range []*Timer{&t.Countdown, &t.CheckIn} {
		if !timer.Due.IsZero() {
			timer.Due = convert(timer)
		}
	}
	return t
}

// restoreTimers lets no clock that was set back put an alert off. Such a clock cannot say how long the device was off,
// so the time may have run out, and the user is asked at once.
func (c *Core) restoreTimers(stored OwnState) {
	now, setBack := c.clock.now, c.clock.now.Before(stored.Saved)
	c.resumed = stored.Timers
	c.timers = stored.Timers.mapTimes(func(t *Timer) time.Time {
		if setBack || t.Due.After(now.Add(t.Span)) { // The first release did not store when it saved.
			return now.Add(min(t.Due.Sub(stored.Saved), c.reminderFor(t.Span)))
		}
		return t.Due
	})
	c.allowReminder()
	for _, t := range []Timer{c.timers.Countdown, c.timers.CheckIn} {
		if t.Reminded && t.Due.After(now) {
			c.remind(t)
		}
	}
}

// allowReminder gives a user who was never reminded that chance first.
func (c *Core) allowReminder() {
	if t, soonest := &c.timers.CheckIn, c.clock.now.Add(c.reminder()); !t.Due.IsZero() && !t.Reminded && t.Due.Before(soonest) {
		t.Due = soonest
	}
}

// correctTimers follows a step of the clock. One that stood still while the device was off is put right only
// later, and then shows that a resumed check-in is due sooner.
func (c *Core) correctTimers() {
	t, due := &c.timers.CheckIn, c.resumed.CheckIn.Due.Add(-c.clock.skew)
	if !c.resumed.CheckIn.Due.IsZero() && !t.Reminded && due.Before(t.Due) {
		t.Due = due
		c.allowReminder()
	}
}

func (c *Core) reminder() time.Duration { return c.reminderFor(c.timers.CheckIn.Span) }

func (c *Core) reminderFor(span time.Duration) time.Duration {
	return min(cmp.Or(c.device.LoneWorker.Warning, defaultReminder), span/2)
}

func (c *Core) remind(t Timer) {
	c.publish(api.Event{Type: api.EventCountdown, Due: c.clock.wall(t.Due), Silent: t.Silent})
}

func spanOf(seconds float64, what string) (time.Duration, error) {
	if !(seconds >= groupcfg.ShortestInterval.Seconds() && seconds <= groupcfg.LongestInterval.Seconds()) {
		return 0, invalid("%s is from 1 s to 24 h", what)
	}
	return time.Duration(seconds * float64(time.Second)), nil
}

// startCountdown never puts off one that is running: a sensor may ask again and again.
func (c *Core) startCountdown(group announce.GroupID, request api.AlertRequest) (changed bool, err error) {
	span, err := spanOf(request.AfterSeconds, "a countdown")
	if err != nil {
		return false, err
	}
	if c.inOwnEmergency() { // No timer runs during an emergency, so it counts at once.
		return false, c.raise(group, request.Silent)
	}
	if err := c.machine.MayRaise(group); err != nil {
		return false, refusal(err)
	}
	t, due := &c.timers.Countdown, c.clock.now.Add(span)
	if changed = t.Due.IsZero() || due.Before(t.Due); changed {
		*t = Timer{Due: due, Span: span, Reminded: true, Group: group, Fallback: c.machine.Target(), Silent: request.Silent}
		c.remind(*t)
	}
	return changed, nil
}

// abortCountdown is the user's word that they are well. It also counts as a check-in if that is about to be missed.
func (c *Core) abortCountdown() (aborted bool) {
	checkIn := &c.timers.CheckIn
	if aborted = c.timers.Countdown.Reminded || checkIn.Reminded; aborted {
		c.publish(api.Event{Type: api.EventCountdownAborted})
	}
	if c.timers.Countdown = (Timer{}); checkIn.Reminded {
		*checkIn = Timer{Span: checkIn.Span}
		c.runTimers()
	}
	return aborted
}

func (reply Reply) aborted(aborted bool) Reply {
	return func(result api.Result, err error) {
		result.CountdownAborted = aborted
		reply(result, err)
	}
}

// CheckIn starts the lone worker's timer, starts it again, or stops it.
func (c *Core) CheckIn(request api.CheckInRequest, reply Reply) {
	var err error
	span := cmp.Or(c.timers.CheckIn.Span, c.device.LoneWorker.Interval)
	switch {
	case request.Stop:
		span = 0
	case request.WithinSeconds != 0:
		span, err = spanOf(request.WithinSeconds, "the time to the next check-in")
	case span == 0 && !c.timers.Countdown.Reminded:
		err = invalid("say how soon you will check in again, as with --within 30m, or set lone_worker.interval")
	}
	if err == nil && span != 0 {
		err = refusal(c.machine.MayRaise(""))
	}
	if err == nil {
		reply = reply.aborted(c.abortCountdown())
		c.timers.CheckIn = Timer{Span: span}
		c.runTimers()
		c.publish(api.Event{Type: api.EventCheckedIn, Due: c.describeTimer(c.timers.CheckIn).Due})
	}
	c.finish(&c.own, true, err, reply)
}

// runTimers holds both while the user is in emergency, and starts the lone worker's again after it.
func (c *Core) runTimers() {
	now, before, checkIn := c.clock.now, c.timers, &c.timers.CheckIn
	for _, t := range []Timer{c.timers.Countdown, *checkIn} {
		if deadline.Due(t.Due, now) {
			c.timers = Timers{CheckIn: Timer{Span: checkIn.Span}}
			c.raiseUnasked(t.Silent, "your time has run out", append([]announce.GroupID{t.Group, "", t.Fallback}, c.groupIDs()...)...)
			break
		}
	}
	switch {
	case c.inOwnEmergency():
		c.timers = Timers{CheckIn: Timer{Span: checkIn.Span}}
	case checkIn.Span == 0:
	case checkIn.Due.IsZero():
		checkIn.Due, checkIn.Fallback, c.resumed = now.Add(checkIn.Span), c.machine.Target(), Timers{}
	case !checkIn.Reminded && deadline.Due(checkIn.Due.Add(-c.reminder()), now):
		checkIn.Reminded = true
		c.remind(*checkIn)
	}
	if c.timers != before {
		c.own.markAt(now)
	}
}

// raiseUnasked has nobody to give an error to, so it tries each group in turn, and else warns. The empty one is the emergency group.
func (c *Core) raiseUnasked(silent bool, cause string, groups ...announce.GroupID) {
	key := warningKey{code: "alert-not-raised"}
	c.clearWarning(key)
	var first error
	for _, group := range groups {
		err := c.raise(group, silent)
		if err == nil {
			return
		}
		first = cmp.Or(first, err)
	}
	c.warn(key, "%s, but NO ALERT was raised: %v", cause, first)
}

func (c *Core) groupIDs() (ids []announce.GroupID) {
	for _, g := range c.device.Groups {
		ids = append(ids, g.ID)
	}
	return ids
}

// Press is a hold of the device's own emergency button.
func (c *Core) Press() {
	c.hurryHandover()
	c.raiseUnasked(c.device.Silent, "the emergency button was held", "")
}

func (c *Core) timersDeadline() time.Time {
	checkIn := c.timers.CheckIn
	if !checkIn.Reminded && !checkIn.Due.IsZero() {
		checkIn.Due = checkIn.Due.Add(-c.reminder())
	}
	return deadline.Earliest(c.timers.Countdown.Due, checkIn.Due)
}

func (c *Core) describeTimer(t Timer) api.Timer {
	described := api.Timer{Seconds: t.Span.Seconds(), Imminent: t.Reminded}
	if !t.Due.IsZero() {
		described.Due = c.clock.wall(t.Due)
	}
	return described
}

func (c *Core) describeTimers(status *api.Status) {
	if c.timers.Countdown.Span != 0 {
		status.Countdown = new(c.describeTimer(c.timers.Countdown))
	}
	if c.timers.CheckIn.Span != 0 {
		status.CheckIn = new(c.describeTimer(c.timers.CheckIn))
	}
	status.Silent = c.isSilent()
}

// isSilent reports whether the device must show and sound nothing that would give its user away.
func (c *Core) isSilent() bool {
	return (c.silentAlert && c.machine.InEmergency()) || c.timers.Countdown.Silent
}

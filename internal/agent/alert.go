package agent

import (
	"cmp"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/position"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/timers"
	"github.com/mcue/mcue/internal/control/api"
)

// This file holds all that raises the own alert: a command, the button, a timer and an area.

// Raise sends the alert first, and saves it at once after.
func (c *Core) Raise(request api.AlertRequest, reply Reply) {
	c.hurryHandover()
	changed := !c.inOwnEmergency()
	group, err := c.settings.FindGroup(request.Group)
	switch {
	case err != nil:
	case request.AfterSeconds != 0:
		changed, err = c.startCountdown(group, request)
	default:
		err = c.raise(group, request.Silent || c.settings.Device().Silent)
	}
	c.finish(c.ownFile, changed, err, reply)
}

// raise takes every call for help during an emergency as a new press, whether it is a person's, a sensor's or an area's.
// That outranks a cancel which has not yet reached the device. An empty group means the user's emergency group.
func (c *Core) raise(group announce.GroupID, silent bool) error {
	if c.inOwnEmergency() {
		c.order.noteCall()
		c.machine.PressAgain(c.clock.Now())
		c.server.Stir()
		c.fallBack() // Whatever the server has said, it has not brought help.
		return nil
	}
	if err := c.machine.Raise(c.clock.Now(), group); err != nil {
		return refusal(err)
	}
	c.order.noteCall()
	c.silentAlert = silent
	c.timers.Hold()
	c.links.KeepForAlert(cmp.Or(group, c.machine.Target()))
	c.server.ChoosePath()
	c.flush()
	c.tellServerOfAlert()
	return nil
}

// tellServerOfAlert leaves out an alert that a former user of the device raised: it would go in the wrong name.
func (c *Core) tellServerOfAlert() {
	if c.server.TakesAlerts() && c.inOwnEmergency() {
		c.server.Client().Raise(c.clock.Now(), c.machine.Own().Alert.Group.ID, c.ownRecord())
	}
}

// ownRecord returns the own alert's record with a new beat. The server loses it after TFE1, as a listener would.
func (c *Core) ownRecord() announce.Record {
	record := c.machine.Record(c.clock.Now())
	record.Lease = cmp.Or(c.settings.Device().OffNetwork.TFE1, emergency.DefaultTFE1)
	return record
}

// inOwnEmergency is false for an alert that a former user of the device has raised.
func (c *Core) inOwnEmergency() bool {
	return c.machine.InEmergency() && c.settings.IsUser(c.machine.OwnUser())
}

// isSilent reports whether the device must show and sound nothing that would give its user away.
func (c *Core) isSilent() bool {
	return (c.silentAlert && c.machine.InEmergency()) || c.timers.State().Countdown.Silent
}

// hasRealAlert reports whether anyone is known to need help.
func (c *Core) hasRealAlert() bool {
	isActive := func(alert emergency.HeardAlert) bool { return alert.State == emergency.HeardActive }
	return c.machine.InEmergency() || c.traffic.HasMCDataAlert() || slices.ContainsFunc(c.machine.Heard(), isActive)
}

// Press is a hold of the device's own emergency button.
func (c *Core) Press() {
	c.hurryHandover()
	c.raiseUnasked("the emergency button was held", c.settings.Device().Silent, []announce.GroupID{""})
}

// raiseUnasked has nobody to give an error to, so it tries each group in turn, and warns if none takes the alert.
func (c *Core) raiseUnasked(cause string, silent bool, groups []announce.GroupID) {
	key := report.Key{Code: "alert-not-raised"}
	c.warnings.Clear(key)
	var first error
	for _, group := range groups {
		err := c.raise(group, silent)
		if err == nil {
			return
		}
		first = cmp.Or(first, err)
	}
	c.warnings.Raise(key, "%s, but NO ALERT was raised: %v", cause, first)
}

func (c *Core) startCountdown(group announce.GroupID, request api.AlertRequest) (started bool, err error) {
	span, err := timers.SpanOf(request.AfterSeconds, "a countdown")
	if err != nil {
		return false, err
	}
	if c.inOwnEmergency() { // No timer runs during an emergency, so it counts as a press at once.
		return false, c.raise(group, request.Silent)
	}
	if err := c.machine.MayRaise(group); err != nil {
		return false, refusal(err)
	}
	if err := c.order.admitCountdown(); err != nil {
		return false, err
	}
	c.order.noteCall()
	return c.timers.StartCountdown(span, group, request.Silent), nil
}

// runTimers raises the alert of a timer that has run out. Both timers are held while the user is in emergency.
func (c *Core) runTimers() {
	before := c.timers.State()
	if timer, imminentSince := c.timers.TakeDue(); !imminentSince.IsZero() {
		// A reload may have taken the timer's group away, and then any group is better than none.
		groups := append([]announce.GroupID{timer.Group, "", timer.Fallback}, c.settings.GroupIDs()...)
		// A cancel that was given while the alert was imminent meant that alert, however late it arrives.
		c.order.asOf(imminentSince, func() { c.raiseUnasked("your time has run out", timer.Silent, groups) })
	}
	if c.inOwnEmergency() {
		c.timers.Hold()
	} else {
		c.timers.Run()
	}
	if c.timers.State() != before {
		c.ownFile.Save()
	}
}

// Fix takes a report from gpsd.
func (c *Core) Fix(fix announce.Location, err error) {
	c.position.ReceiverSays(err)
	if err == nil {
		c.move(fix)
	}
}

func (c *Core) move(to announce.Location) {
	crossings := c.position.Move(to)
	c.machine.SetLocation(c.position.Current())
	c.server.Stir()
	if c.machine.InEmergency() {
		c.ownFile.SaveWithin(positionDelay)
	}
	for _, crossing := range crossings {
		c.ownFile.Save()
		c.cross(crossing)
	}
}

// cross raises an alert when the user enters an alert area (TS 23.280 10.10.1.2.3). Leaving one only tells the user (10.10.1.2.4).
func (c *Core) cross(crossing position.Crossing) {
	key := report.Key{Code: "area-alert-refused", Subject: crossing.Area}
	event := api.Event{Type: api.EventAreaLeft, Area: crossing.Area, Location: api.DescribeLocation(c.position.Current())}
	if !crossing.Entered {
		c.events.Publish(event)
		c.warnings.Clear(key)
		return
	}
	event.Type = api.EventAreaEntered
	c.events.Publish(event)
	if err := c.raise(crossing.Group, false); err != nil {
		c.warnings.Raise(key, "you are in the alert area %s, but no alert was raised: %v", crossing.Area, err)
	}
}

package agent

import (
	"cmp"
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
)

const (
	// fixPatience keeps a moment without a fix from being a warning.
	fixPatience = 10 * time.Second
	// positionSaveDelay is how old the position of a resumed alert can be, at a write that often.
	positionSaveDelay = 30 * time.Second
)

type position struct {
	// measured is the latest position from gpsd or the user. It is never changed in place.
	measured *announce.Location
	// ownTime means that its time is from the device's clock, not the receiver's.
	ownTime bool
	lastFix time.Time
	// inside names the alert areas that the user is in. It is never changed in place.
	inside []string
}

func (c *Core) location() *announce.Location {
	return cmp.Or(c.position.measured, c.device.Location.Fixed)
}

// configurePosition comes before the device is replaced. A newly configured fixed position beats an earlier measurement.
func (c *Core) configurePosition(next *groupcfg.Device) {
	if next.Location.Fixed != nil && !reflect.DeepEqual(next.Location.Fixed, c.device.Location.Fixed) {
		c.position.measured = nil
	}
	if next.Location.GPSD != c.device.Location.GPSD {
		c.clearWarnings(func(w *warning) bool { return w.Code == "no-fix" || w.Code == "gpsd-unreachable" })
	}
	c.position.inside = slices.DeleteFunc(slices.Clone(c.position.inside), func(name string) bool {
		return !slices.ContainsFunc(next.AlertAreas, func(area groupcfg.AlertArea) bool { return area.Name == name })
	})
	c.machine.SetLocation(cmp.Or(c.position.measured, next.Location.Fixed))
}

// restorePosition prefers a stored position to a fixed one only for an alert that resumes.
func (c *Core) restorePosition(stored OwnState) {
	if alert := stored.Machine.Alert; (alert != nil && alert.State == emergency.OwnActive) || c.device.Location.Fixed == nil {
		c.position.measured = stored.Position
		c.machine.SetLocation(c.location())
	}
}

func (c *Core) shiftPosition(step time.Duration) {
	if c.position.ownTime && c.position.measured != nil {
		shifted := *c.position.measured
		shifted.Time = shifted.Time.Add(step)
		c.position.measured = &shifted
		c.machine.SetLocation(&shifted)
	}
}

// Fix takes a report from gpsd. Without a fix the last position stays, and is sent with its time.
func (c *Core) Fix(fix announce.Location, err error) {
	noFix, unreachable := warningKey{code: "no-fix"}, warningKey{code: "gpsd-unreachable"}
	switch {
	case err == nil:
		c.clearWarning(noFix)
		c.clearWarning(unreachable)
		c.position.lastFix = c.clock.now
		c.move(fix)
	case errors.Is(err, platform.ErrNoFix):
		c.clearWarning(unreachable)
		if c.clock.now.Sub(c.position.lastFix) > fixPatience {
			c.warn(noFix, "the receiver has no fix: an alert carries the last position, if any, with its time")
		}
	default:
		c.warn(unreachable, "cannot reach gpsd (%v): an alert carries the last position, if any; start gpsd, or correct location.gpsd", err)
	}
}

func (c *Core) move(to announce.Location) {
	if c.position.ownTime = to.Time.IsZero(); c.position.ownTime {
		to.Time = c.clock.wall(c.clock.now)
	}
	c.position.measured = &to
	c.machine.SetLocation(&to)
	c.server.stirred = true
	if c.machine.InEmergency() {
		c.own.markAt(c.clock.now.Add(positionSaveDelay))
	}
	for i := range c.device.AlertAreas {
		c.checkArea(&c.device.AlertAreas[i], to)
	}
}

func (c *Core) checkArea(area *groupcfg.AlertArea, at announce.Location) {
	before := slices.Contains(c.position.inside, area.Name)
	if area.Inside(before, at) == before {
		return
	}
	if c.own.markAt(c.clock.now); before {
		c.position.inside = slices.DeleteFunc(slices.Clone(c.position.inside), func(name string) bool { return name == area.Name })
		c.leaveArea(area.Name)
	} else {
		c.position.inside = append(slices.Clone(c.position.inside), area.Name)
		c.enterArea(area.Name, area.Group)
	}
}

// enterArea raises an alert (TS 23.280 10.10.1.2.3).
func (c *Core) enterArea(name string, group announce.GroupID) {
	c.publish(api.Event{Type: api.EventAreaEntered, Area: name, Location: api.DescribeLocation(c.location())})
	if err := c.raise(group, false); err != nil {
		c.warn(warningKey{"area-alert-refused", name}, "you are in the alert area %s, but no alert was raised: %v", name, err)
	}
}

// leaveArea only tells the user (10.10.1.2.4).
func (c *Core) leaveArea(name string) {
	c.publish(api.Event{Type: api.EventAreaLeft, Area: name, Location: api.DescribeLocation(c.location())})
	c.clearWarning(warningKey{"area-alert-refused", name})
}

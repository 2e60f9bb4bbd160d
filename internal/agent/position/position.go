// Package position knows where the device is, and which alert areas it is in.
package position

import (
	"cmp"
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/platform"
)

// fixPatience keeps a moment without a fix from being a warning.
const fixPatience = 10 * time.Second

const (
	noFixWarning       = "no-fix"
	unreachableWarning = "gpsd-unreachable"
)

// Tracker never changes in place what it has returned, so that may be kept and stored.
type Tracker struct {
	clock    *timeline.Timeline
	warnings *report.Warnings

	fixed *announce.Location
	gpsd  string
	areas []groupcfg.AlertArea

	// measured is the latest position from gpsd or the user.
	measured *announce.Location
	// ownTime means that its time is from the device's clock, and not from the receiver's.
	ownTime bool
	lastFix time.Time
	// inside names the alert areas that the user is in.
	inside []string
}

// Crossing is the user's step into or out of an alert area.
type Crossing struct {
	Area string
	// Group is where the area's alert goes. It is empty for the user's emergency group.
	Group   announce.GroupID
	Entered bool
}

// New takes the stored names of the areas that the user was in.
func New(clock *timeline.Timeline, warnings *report.Warnings, inside []string) *Tracker {
	return &Tracker{clock: clock, warnings: warnings, inside: inside}
}

// Current returns the position that an alert carries, or nil.
func (t *Tracker) Current() *announce.Location { return cmp.Or(t.measured, t.fixed) }

// Measured returns the last position that was measured or given, or nil. It is never the configured one.
func (t *Tracker) Measured() *announce.Location { return t.measured }

// Inside names the alert areas that the user is in.
func (t *Tracker) Inside() []string { return t.inside }

// Configure follows a change of configuration. A fixed position that is new beats an earlier measurement.
func (t *Tracker) Configure(device *groupcfg.Device) {
	next := device.Location
	if next.Fixed != nil && !reflect.DeepEqual(next.Fixed, t.fixed) {
		t.measured = nil
	}
	if next.GPSD != t.gpsd {
		t.clearWarnings()
	}
	t.fixed = next.Fixed
	t.gpsd = next.GPSD
	t.areas = device.AlertAreas
	t.inside = slices.DeleteFunc(slices.Clone(t.inside), func(name string) bool {
		return !slices.ContainsFunc(t.areas, func(area groupcfg.AlertArea) bool { return area.Name == name })
	})
}

// Restore takes up a stored position. That beats a fixed one only for an alert that resumes.
func (t *Tracker) Restore(stored *announce.Location, inEmergency bool) {
	if inEmergency || t.fixed == nil {
		t.measured = stored
	}
}

// FollowClock keeps the age of the position true across a step of the wall clock.
func (t *Tracker) FollowClock(step time.Duration) {
	if t.ownTime && t.measured != nil {
		shifted := *t.measured
		shifted.Time = shifted.Time.Add(step)
		t.measured = &shifted
	}
}

// ReceiverSays takes the error in a report from gpsd, which is nil for a fix. Without a fix the last position stays.
func (t *Tracker) ReceiverSays(err error) {
	switch {
	case err == nil:
		t.clearWarnings()
		t.lastFix = t.clock.Now()
	case errors.Is(err, platform.ErrNoFix):
		t.warnings.Clear(report.Key{Code: unreachableWarning})
		if t.clock.Now().Sub(t.lastFix) > fixPatience {
			t.warnings.Raise(report.Key{Code: noFixWarning},
				"the receiver has no fix: an alert carries the last position, if any, with its time")
		}
	default:
		t.warnings.Raise(report.Key{Code: unreachableWarning},
			"cannot reach gpsd (%v): an alert carries the last position, if any; start gpsd, or correct location.gpsd", err)
	}
}

func (t *Tracker) clearWarnings() {
	t.warnings.Clear(report.Key{Code: noFixWarning})
	t.warnings.Clear(report.Key{Code: unreachableWarning})
}

// Move takes a new position, and returns the borders that the user has crossed. A position without a time is from now.
func (t *Tracker) Move(to announce.Location) (crossings []Crossing) {
	t.ownTime = to.Time.IsZero()
	if t.ownTime {
		to.Time = t.clock.Wall(t.clock.Now())
	}
	t.measured = &to

	for i := range t.areas {
		area := &t.areas[i]
		was := slices.Contains(t.inside, area.Name)
		is := area.Inside(was, to)
		if is == was {
			continue
		}
		t.inside = slices.DeleteFunc(slices.Clone(t.inside), func(name string) bool { return name == area.Name })
		if is {
			t.inside = append(t.inside, area.Name)
		}
		crossings = append(crossings, Crossing{Area: area.Name, Group: area.Group, Entered: is})
	}
	return crossings
}

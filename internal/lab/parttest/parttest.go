// Package parttest gives the tests of an agent's parts the lower parts that they need.
package parttest

import (
	"slices"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
)

// Bench is the lower parts of one agent, on a clock that the test moves.
type Bench struct {
	Clock    *timeline.Timeline
	Events   *report.Events
	Warnings *report.Warnings
	Traffic  *report.Traffic
	Settings *settings.InForce
	// Published holds every event so far.
	Published []api.Event

	reading platform.ClockReading
}

// New returns the parts with a configuration in force.
func New(device *groupcfg.Device) *Bench {
	b := &Bench{reading: platform.ClockReading{Wall: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}, Settings: settings.New(nil)}
	b.Clock = timeline.New(b.reading)
	b.Events = report.NewEvents(b.Clock, func() bool { return false }, func(e api.Event) { b.Published = append(b.Published, e) })
	b.Warnings = report.NewWarnings(b.Clock, b.Events)
	b.Traffic = report.NewTraffic(b.Warnings)
	b.Configure(device)
	return b
}

// Configure puts a configuration in force, with no regroups.
func (b *Bench) Configure(device *groupcfg.Device) {
	b.Settings.Provision(device)
	b.Settings.ApplyRegroups(nil)
}

// Pass lets time go by.
func (b *Bench) Pass(span time.Duration) {
	b.reading.Elapsed += span
	b.reading.Awake += span
	b.StepWall(span)
}

// StepWall moves the wall clock alone.
func (b *Bench) StepWall(step time.Duration) {
	b.reading.Wall = b.reading.Wall.Add(step)
	b.Clock.Advance(b.reading)
}

// Count returns how many events of a type have been published.
func (b *Bench) Count(t api.EventType) int {
	return len(slices.DeleteFunc(slices.Clone(b.Published), func(e api.Event) bool { return e.Type != t }))
}

// Warns reports whether a warning stands.
func (b *Bench) Warns(code api.WarningCode) bool {
	return slices.ContainsFunc(b.Warnings.List(), func(w api.Warning) bool { return w.Code == code })
}

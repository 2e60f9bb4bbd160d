package agent

import (
	"errors"
	"slices"
	"time"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/platform"
)

// This file gathers the state of the parts to be stored, and warns when the disk fails.

const (
	// heardDelay gathers changes to the alerts heard, which their repeats would restore anyway.
	heardDelay = 3 * time.Second
	// positionDelay is how old the position of a resumed alert can be.
	positionDelay = 30 * time.Second
	// timerCheckpoint is how often the state is written while a timer runs, so that a restart can tell if the clock has gone back.
	timerCheckpoint = time.Minute
)

// Snapshot returns what is to be stored now, with times by the wall clock.
func (c *Core) Snapshot() storage.Stored {
	return storage.Stored{Own: c.ownState(), Heard: c.heardState()}
}

func (c *Core) ownState() storage.OwnState {
	state := storage.OwnState{
		User:        c.settings.User(),
		Machine:     c.ownOnWallClock(),
		Silent:      c.silentAlert,
		Position:    c.position.Measured(),
		InsideAreas: c.position.Inside(),
		Timers:      c.timers.OnWallClock(),
		OnNetwork:   c.server.State(),
		Refused:     c.server.HasClient() && c.server.TakesNothing(),
	}
	if state.Timers.Running() {
		state.Saved = c.clock.Wall(c.clock.Now())
	}
	if isAnnounced(state.Machine.Alert) {
		state.AlertLink = c.links.AlertLink()
	}
	return state
}

// isAnnounced reports whether an own alert, or its cancel, is still being sent. It may be nil.
func isAnnounced(alert *emergency.OwnAlert) bool {
	return alert != nil && alert.State != emergency.OwnCancelled
}

func (c *Core) heardState() storage.HeardState {
	all := c.onWallClock(c.machine.Stored(c.clock.Now()))
	inView := slices.IndexFunc(all, func(alert emergency.HeardAlert) bool { return alert.Kept.Hidden })
	if inView < 0 {
		inView = len(all)
	}
	return storage.HeardState{
		// The machine lists those in view first. A flood fills its table, so the list is cut in two and not copied.
		Alerts:     all[:inView:inView],
		Remembered: all[inView:],
		Marks:      c.links.Marks(),
		Documents:  c.settings.Documents(),
		Relayed:    c.relay.Owed(),
	}
}

func (c *Core) ownOnWallClock() emergency.Own {
	own := c.machine.Own()
	if own.Alert != nil {
		*own.Alert = own.Alert.MapTimes(c.clock.Wall)
	}
	return own
}

// onWallClock changes the alerts in place.
func (c *Core) onWallClock(alerts []emergency.HeardAlert) []emergency.HeardAlert {
	for i, alert := range alerts {
		alerts[i] = alert.MapTimes(c.clock.Wall)
	}
	return alerts
}

func (c *Core) startSaves() {
	if c.links.MarksChanged() {
		c.heardFile.SaveWithin(heardDelay)
	}
	if c.ownFile.Start() {
		c.forgetRegroups()
		state := c.ownState()
		c.ownFile.Rest(state.Rest())
		c.ports.SaveOwn(state)
		if state.Timers.Running() {
			c.ownFile.SaveWithin(timerCheckpoint)
		}
	}
	if c.heardFile.Start() {
		c.forgetRegroups()
		state := c.heardState()
		c.heardFile.Rest(state.Rest())
		c.ports.SaveHeard(state)
	}
}

const (
	stateWarning   = "state-not-saved"
	journalWarning = "journal-not-saved"
)

// OwnSaved reports the end of [Ports.SaveOwn].
func (c *Core) OwnSaved(err error) {
	c.warnings.Set(report.Key{Code: stateWarning, Subject: "own"}, err,
		"cannot save the emergency state (%v): alerts still go out, but a restart would lose them; free the disk or make it writable")
	c.ownFile.Finish(err)
}

// HeardSaved reports the end of [Ports.SaveHeard].
func (c *Core) HeardSaved(err error) {
	c.warnings.Set(report.Key{Code: stateWarning, Subject: "heard"}, err,
		"cannot save the alerts heard (%v); free the disk or make it writable")
	c.heardFile.Finish(err)
}

// JournalWritten reports whether the journal can be written.
func (c *Core) JournalWritten(err error) {
	c.warnings.Set(report.Key{Code: journalWarning}, err, "cannot write the journal (%v); free the disk or make it writable")
}

// StateDamaged reports an error from loading a state file, and ignores nil. The warning stays until the next start.
func (c *Core) StateDamaged(err error) {
	if err == nil {
		return
	}
	if damage, ok := errors.AsType[*platform.DamageError](err); ok && damage.Recovered {
		c.warnings.Raise(report.Key{Code: "state-damaged", Subject: err.Error()},
			"a state file was damaged (%v), so its last good copy is used; check the disk", err)
		return
	}
	c.warnings.Raise(report.Key{Code: "state-lost", Subject: err.Error()},
		"a state file and its copy were unreadable (%v), so what they held is forgotten; "+
			"if you were in emergency, check that you still are", err)
}

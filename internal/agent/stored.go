package agent

import (
	"errors"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

// Stored is what an agent keeps across restarts. It is in two files, so that a
// flood of others' alerts never slows the saving of the user's own.
type Stored struct {
	Own   OwnState
	Heard HeardState
}

// OwnState is the file alert.cbor. Its keys never change.
type OwnState struct {
	Machine   emergency.Own `cbor:"1,keyasint"`
	AlertLink *prose.Group  `cbor:"2,keyasint"`
	// Position is the last one measured or given, never the configured one.
	Position    *announce.Location `cbor:"3,keyasint"`
	InsideAreas []string           `cbor:"4,keyasint"`
	OnNetwork   *mcclient.State    `cbor:"5,keyasint,omitzero"`
	Timers      Timers             `cbor:"6,keyasint,omitzero"`
	// Silent is how the latest alert was raised.
	Silent bool `cbor:"7,keyasint,omitzero"`
	// Refused means that no server will take what the user owes: there is none, or it refuses them.
	Refused bool `cbor:"10,keyasint,omitzero"`
	// User is who had the device.
	User announce.UserID `cbor:"9,keyasint,omitzero"`
	// Saved is when it was written, if a timer was running.
	Saved time.Time `cbor:"8,keyasint,omitzero"`
}

// onNetwork returns the client's state in today's form. The first release did not store whose it was.
func (s OwnState) onNetwork(configured announce.UserID) mcclient.State {
	if alert := s.Machine.Alert; alert != nil {
		configured = alert.User
	}
	return s.OnNetwork.Upgrade(configured, s.Machine.Alert)
}

// HeardState is the file heard.cbor. Its keys never change.
type HeardState struct {
	Alerts    []emergency.HeardAlert `cbor:"1,keyasint"`
	Marks     []prose.Mark           `cbor:"2,keyasint"`
	Documents *Documents             `cbor:"3,keyasint,omitzero"`
	// Remembered holds the alerts that are out of view. They are apart, so that the first release would not show them.
	Remembered []emergency.HeardAlert `cbor:"4,keyasint,omitempty"`
	// Relayed is what a gateway owes the server.
	Relayed []emergency.Standing `cbor:"5,keyasint,omitempty"`
}

const (
	// restPerEntry spaces the writes of a file by its size, so that a flood cannot wear the flash out.
	restPerEntry = 2 * time.Millisecond
	// heardDelay gathers changes to the alerts heard, which their repeats would restore anyway.
	// A change to a verified alert does not wait: its replay mark must outlast a crash.
	heardDelay = 3 * time.Second
)

// Snapshot returns what is to be stored now, with times by the wall clock.
func (c *Core) Snapshot() Stored { return Stored{c.ownState(), c.heardState()} }

func (c *Core) ownOnWallClock() emergency.Own {
	own := c.machine.Own()
	if own.Alert != nil {
		*own.Alert = own.Alert.MapTimes(c.clock.wall)
	}
	return own
}

func (c *Core) ownState() OwnState {
	state := OwnState{
		User: c.device.User.ID, Machine: c.ownOnWallClock(), Silent: c.silentAlert,
		Position: c.position.measured, InsideAreas: c.position.inside,
	}
	state.Timers = c.timers.mapTimes(func(t *Timer) time.Time { return c.clock.wall(t.Due) })
	if c.timers.running() {
		state.Saved = c.clock.wall(c.clock.now)
	}
	if alert := state.Machine.Alert; alert != nil && alert.State != emergency.OwnCancelled {
		state.AlertLink = c.alertLink
	}
	if c.server.client != nil {
		state.OnNetwork = new(c.server.client.State().MapTimes(c.clock.wall))
		state.Refused = c.server.refused || !c.hasServer()
	}
	return state
}

func (c *Core) heardState() HeardState {
	state := HeardState{Marks: c.ledger.Marks(), Documents: c.documents}
	all := c.onWallClock(c.machine.Stored(c.clock.now))
	inView := slices.IndexFunc(all, func(alert emergency.HeardAlert) bool { return alert.Kept.Hidden })
	if inView < 0 {
		inView = len(all)
	}
	state.Alerts, state.Remembered = all[:inView:inView], all[inView:] // A flood fills the table, so it is not copied again.
	if c.relay.bridge != nil {
		for _, owed := range c.relay.bridge.Owed() {
			state.Relayed = append(state.Relayed, owed.MapTimes(c.clock.wall))
		}
	}
	return state
}

func (c *Core) onWallClock(alerts []emergency.HeardAlert) []emergency.HeardAlert {
	for i, alert := range alerts {
		alerts[i] = alert.MapTimes(c.clock.wall)
	}
	return alerts
}

func (c *Core) startSaves() {
	now := c.clock.now
	if revision := c.ledger.Revision(); revision != c.savedRevision {
		c.savedRevision = revision
		c.heard.markAt(now.Add(heardDelay))
	}
	if c.own.start(now) {
		c.forgetRegroups()
		state := c.ownState()
		if alert := state.Machine.Alert; alert != nil {
			c.own.rest(now, restPerEntry/10*time.Duration(len(alert.Acks)+len(alert.CancelAcks)+len(alert.Answers)))
		}
		c.ports.SaveOwn(state)
		if c.timers.running() {
			c.own.markAt(now.Add(timerCheckpoint))
		}
	}
	if c.heard.start(now) {
		c.forgetRegroups()
		state := c.heardState()
		c.heard.rest(now, restPerEntry*time.Duration(len(state.Alerts)+len(state.Remembered)+len(state.Relayed)+len(state.Marks)/10))
		c.ports.SaveHeard(state)
	}
}

// OwnSaved reports the end of [Ports.SaveOwn].
func (c *Core) OwnSaved(err error) {
	c.setWarning(warningKey{"state-not-saved", "own"}, err,
		"cannot save the emergency state (%v): alerts still go out, but a restart would lose them; free the disk or make it writable")
	c.own.finish(c.clock.now, err)
}

// HeardSaved reports the end of [Ports.SaveHeard].
func (c *Core) HeardSaved(err error) {
	c.setWarning(warningKey{"state-not-saved", "heard"}, err, "cannot save the alerts heard (%v); free the disk or make it writable")
	c.heard.finish(c.clock.now, err)
}

const journalWarning = "journal-not-saved"

// JournalWritten reports whether the journal can be written.
func (c *Core) JournalWritten(err error) {
	c.setWarning(warningKey{code: journalWarning}, err, "cannot write the journal (%v); free the disk or make it writable")
}

// StateDamaged reports an error from loading a state file. The warning stays until the next start.
func (c *Core) StateDamaged(err error) {
	if damage, ok := errors.AsType[*platform.DamageError](err); ok && damage.Recovered {
		c.warn(warningKey{"state-damaged", err.Error()}, "a state file was damaged (%v), so its last good copy is used; check the disk", err)
	} else if err != nil {
		c.warn(warningKey{"state-lost", err.Error()}, "a state file and its copy were unreadable (%v), so what they held is forgotten; if you were in emergency, check that you still are", err)
	}
}

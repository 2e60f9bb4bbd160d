package agent

import (
	"crypto/sha256"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/groupcall"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

// Ports is how a core acts on the world. None may block, or call back into the core.
type Ports struct {
	Send func(prose.Datagram) []prose.Attempt
	Plan func(multicast.Plan)
	// SaveOwn and SaveHeard start a write, whose end is reported to [Core.OwnSaved] or [Core.HeardSaved].
	SaveOwn   func(OwnState)
	SaveHeard func(HeardState)
	Publish   func(api.Event)
	Server    ServerPort
	// HandedOver is told when a configuration that was put off has come into force. Only an [Agent] puts one off.
	HandedOver func(*groupcfg.Device)
}

// Core is an agent without goroutines or I/O. Each step is [Core.SetClock], then any inputs, then [Core.Settle].
type Core struct {
	ports  Ports
	clock  timeline
	random *rand.Rand
	// device is the configuration in force: provisioned, with its regroups. That is base, as amended by the server's documents.
	device, provisioned, base *groupcfg.Device
	baseDigest                [sha256.Size]byte
	documents                 *Documents
	server                    serverSide
	calls                     groupcall.Tracker
	machine                   *emergency.Machine
	relay                     relaySide
	tests                     fieldTests
	timers                    Timers
	// resumed holds the timers as they were stored, by the wall clock, while they run on.
	resumed Timers
	// silentAlert is how the latest own alert was raised.
	silentAlert bool
	// handover holds another user's configuration until this user has no alert and no timer.
	handover *HandoverError

	// Derived from device.
	ledger    *prose.Ledger
	byGroup   map[announce.GroupID][]channel // by canonical ID
	byAddress map[netip.Addr][]channel
	members   map[announce.GroupID]memberIndex // by canonical ID
	regroups  map[announce.GroupID]regroup     // by canonical ID
	// alertLink is how the own alert's group was reached at the raise. It outlives a reload.
	alertLink *prose.Group

	position   position
	own, heard saver
	// savedRevision is the ledger's revision when it was last seen to need saving.
	savedRevision uint64

	interfaces []api.Interface
	warnings   warnings
	counters   api.Counters
	pacer      pacer
}

// NewCore returns a core that has taken up its stored state. It is followed by [Core.Settle].
func NewCore(device *groupcfg.Device, stored Stored, now platform.ClockReading, random *rand.Rand, ports Ports) *Core {
	c := &Core{
		ports: ports, random: random, documents: stored.Heard.Documents, clock: newTimeline(now), device: &groupcfg.Device{},
		machine: emergency.New(emergency.Config{}, random), ledger: prose.NewLedger(stored.Heard.Marks),
		alertLink: stored.Own.AlertLink, warnings: newWarnings(), pacer: newPacer(), tests: newFieldTests(),
		counters: api.Counters{OtherMessages: make(map[string]uint64)},
	}
	c.savedRevision = c.ledger.Revision()
	c.publish(api.Event{Type: api.EventStarted, User: device.User.ID})
	c.position.inside = stored.Own.InsideAreas
	if stored.Own.OnNetwork != nil {
		c.server.client = mcclient.NewClient(device.User, stored.Own.onNetwork(device.User.ID), random)
	}
	c.provision(device)
	c.choosePath()
	c.restorePosition(stored.Own)
	c.silentAlert = stored.Own.Silent
	c.machine.Restore(c.clock.now, stored.Own.Machine, slices.Concat(stored.Heard.Alerts, stored.Heard.Remembered))
	if c.machine.InEmergency() {
		c.tellServerOfAlert()
	} else if alert := c.machine.Own().Alert; alert != nil && c.server.client != nil {
		c.onNetwork().Cancel(c.ownCancel(), nil)
	}
	c.restoreRelay(stored.Heard.Relayed)
	c.restoreTimers(stored.Own)
	c.showConfigWarnings()
	// Saving at once mends a damaged copy, and shows a bad disk before it matters.
	c.own.markAt(c.clock.now)
	c.heard.markAt(c.clock.now)
	return c
}

// SetClock gives the time for the step that follows.
func (c *Core) SetClock(reading platform.ClockReading) {
	step, slept := c.clock.advance(reading)
	if step != 0 {
		c.shiftPosition(step)
		c.correctTimers()
		c.own.markAt(c.clock.now)
		c.heard.markAt(c.clock.now)
	}
	if slept && c.server.account != nil {
		c.ports.Server.Hurry()
	}
	if slept {
		c.reannounce()
	}
}

// reannounce starts the repeats of the own alert, or of its cancel, from the beginning.
func (c *Core) reannounce() {
	if groups := c.machine.Announcing(); len(groups) > 0 {
		c.machine.Reconnected(c.clock.now, groups[0])
	}
}

// Settle runs what is due and carries out all that is pending. It returns how
// long until it must be called again; ok is false if only an input can make work.
func (c *Core) Settle() (wait time.Duration, ok bool) {
	now := c.clock.now
	c.own.expire(now)
	c.heard.expire(now)
	c.runTimers()
	c.machine.Advance(now)
	c.settleHandover()
	for again := true; again; again = (c.server.stirred && c.server.account != nil) || (c.relay.stirred && c.relay.bridge != nil) {
		c.flush()
		c.settleRelay()
		c.settleServer()
		c.flush()
	}
	c.runTimers() // The server may have raised or ended an alert.
	c.warnOfFormerUser()
	c.settleCalls()
	c.settleExercises()
	c.releaseEvents()
	c.expireWarnings()
	c.startSaves()

	next := deadline.Earliest(c.machine.Deadline(), c.own.deadline(), c.heard.deadline(), c.warnings.nextExpiry, c.pacer.next,
		c.server.deadline(), c.calls.Deadline(), c.relay.deadline(), c.timersDeadline(), c.tests.deadline())
	return max(next.Sub(now), 0), !next.IsZero()
}

// flush carries out the machine's effects. Sending comes first, so nothing else can delay it.
func (c *Core) flush() {
	for {
		effects := c.machine.Effects()
		for _, message := range effects.Send {
			c.send(message)
		}
		for _, message := range effects.ForServer {
			c.onNetwork().PassOn(c.clock.now, message)
		}
		for _, event := range effects.Events {
			c.report(event)
		}
		for _, event := range effects.Events {
			c.followOwn(event)
		}
		if effects.SaveOwn {
			c.own.markAt(c.clock.now)
		}
		if effects.SaveHeard {
			c.heard.markAt(c.clock.now.Add(heardDelay))
		}
		if len(effects.Send) == 0 { // Only a send makes further effects.
			return
		}
	}
}

// NetworkChanged takes a report on the network.
func (c *Core) NetworkChanged(report multicast.Report) {
	if slices.ContainsFunc(c.machine.Announcing(), func(id announce.GroupID) bool {
		return slices.ContainsFunc(c.byGroup[id.Canonical()], func(ch channel) bool { return slices.Contains(report.Reconnected, ch.address) })
	}) {
		c.reannounce()
	}
	if c.flush(); len(report.Reconnected) > 0 && c.server.account != nil {
		c.ports.Server.Hurry()
	}
	c.interfaces = report.Interfaces
	c.replaceWarnings(fromNetwork, report.Warnings)
}

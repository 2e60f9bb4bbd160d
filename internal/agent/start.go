package agent

import (
	"math/rand/v2"
	"slices"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/fieldtest"
	"github.com/mcue/mcue/internal/agent/gateway"
	"github.com/mcue/mcue/internal/agent/links"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/onnetwork"
	"github.com/mcue/mcue/internal/agent/position"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/agent/timers"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

// This file makes a core of its parts, and takes up where it was when it stopped.

// Ports is how a core acts on the world. None may block, or call back into the core.
type Ports struct {
	Send func(prose.Datagram) []prose.Attempt
	Plan func(multicast.Plan)
	// SaveOwn and SaveHeard start a write, whose end is reported to [Core.OwnSaved] or [Core.HeardSaved].
	SaveOwn   func(storage.OwnState)
	SaveHeard func(storage.HeardState)
	Publish   func(api.Event)
	Server    onnetwork.Port
	// HandedOver is told when a configuration that was put off has come into force. Only an [Agent] puts one off.
	HandedOver func(*groupcfg.Device)
}

// NewCore returns a core that has taken up its stored state. It is followed by [Core.Settle].
func NewCore(device *groupcfg.Device, stored storage.Stored, now platform.ClockReading, random *rand.Rand, ports Ports) *Core {
	c := assemble(stored, now, random, ports)
	c.events.Publish(api.Event{Type: api.EventStarted, User: device.User.ID})
	if stored.Own.OnNetwork != nil {
		c.server.Restore(device.User, stored.Own.ClientState(device.User.ID))
	}
	c.provision(device)
	c.resume(stored)
	c.showConfigWarnings()
	// Saving at once mends a damaged copy, and shows a bad disk before it matters.
	c.ownFile.Save()
	c.heardFile.Save()
	return c
}

func assemble(stored storage.Stored, now platform.ClockReading, random *rand.Rand, ports Ports) *Core {
	c := &Core{ports: ports, machine: emergency.New(emergency.Config{}, random), clock: timeline.New(now)}
	c.order = order{clock: c.clock}
	c.events = report.NewEvents(c.clock, c.isSilent, ports.Publish)
	c.warnings = report.NewWarnings(c.clock, c.events)
	c.traffic = report.NewTraffic(c.warnings)
	c.pacer = report.NewPacer(c.clock, c.traffic)
	c.settings = settings.New(stored.Heard.Documents)
	c.position = position.New(c.clock, c.warnings, stored.Own.InsideAreas)
	c.timers = timers.New(timers.Needs{Clock: c.clock, Settings: c.settings, Events: c.events, Target: c.machine.Target})
	c.links = links.New(links.Needs{
		Send: ports.Send, Plan: ports.Plan, Clock: c.clock, Settings: c.settings, Warnings: c.warnings, Traffic: c.traffic,
	}, stored.Heard.Marks, stored.Own.AlertLink)
	c.server = onnetwork.New(onnetwork.Needs{
		Port: ports.Server, Clock: c.clock, Random: random, Settings: c.settings, Warnings: c.warnings,
	})
	c.relay = gateway.New(gateway.Needs{
		Clock: c.clock, Random: random, Settings: c.settings, Links: c.links, Server: c.server, Warnings: c.warnings, Traffic: c.traffic,
	})
	c.tests = fieldtest.New(fieldtest.Needs{
		Clock: c.clock, Random: random, Settings: c.settings, Links: c.links, Events: c.events, Traffic: c.traffic,
		RealAlert: c.hasRealAlert,
	})
	c.ownFile = storage.NewSaver(c.clock)
	c.heardFile = storage.NewSaver(c.clock)
	return c
}

func (c *Core) resume(stored storage.Stored) {
	c.server.ChoosePath()
	c.position.Restore(stored.Own.Position, stored.Own.InEmergency())
	c.machine.SetLocation(c.position.Current())
	c.silentAlert = stored.Own.Silent
	c.machine.Restore(c.clock.Now(), stored.Own.Machine, slices.Concat(stored.Heard.Alerts, stored.Heard.Remembered))
	if c.machine.InEmergency() {
		c.tellServerOfAlert()
	} else if c.machine.OwnID() != 0 && c.server.HasClient() { // The cancel may have been stored before the client was told of it.
		c.server.Client().Cancel(c.ownCancel(), nil)
	}
	c.relay.Restore(stored.Heard.Relayed)
	c.timers.Restore(stored.Own.Timers, stored.Own.Saved)
}

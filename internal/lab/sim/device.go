package sim

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/onnetwork"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

// diskDelay is how long a write takes. A crash within it loses the write.
const diskDelay = 20 * time.Millisecond

const noAlarm time.Duration = -1

// Config returns the configuration of device n, on the group sip:ops@sim.invalid.
func Config(n int) *groupcfg.Device {
	group := groupcfg.NewGroup("sip:ops@sim.invalid", prose.L2GroupID(0x00A1B2).IPv4())
	group.Name = "ops"
	return &groupcfg.Device{
		User: groupcfg.Profile{
			ID:           announce.UserID(fmt.Sprintf("sip:unit%d@sim.invalid", n)),
			Organization: "Sim",
			Rights:       groupcfg.DefaultRights,
		},
		Groups:   []groupcfg.Group{group},
		Location: groupcfg.LocationSource{Fixed: &announce.Location{Lat: 48.1173, Lon: 11.5167}},
	}
}

// Device is an agent's core, with a disk and a timer.
type Device struct {
	Index  int
	Config *groupcfg.Device
	// Stored is what is on the disk.
	Stored storage.Stored
	// OnEvent, if set, sees every event.
	OnEvent func(api.Event)
	// Received counts the datagrams given to the core.
	Received int
	// OnStep, if set, is called when the core has settled after an input or a deadline.
	OnStep func()
	// Joined holds the addresses that the core listens on.
	Joined []netip.Addr
	// DiskError, if set, is how each write ends.
	DiskError error
	// Skew is how far the device's wall clock is ahead of the world's.
	Skew time.Duration

	world  *World
	server onnetwork.Port
	core   *agent.Core // nil while the device is off
	// alarm is when the core's timer is due, or noAlarm.
	alarm time.Duration
}

// Add starts a device.
func (w *World) Add(config *groupcfg.Device) *Device { return w.AddClient(config, nil) }

// AddClient starts a device that has a server, which the caller plays.
func (w *World) AddClient(config *groupcfg.Device, server onnetwork.Port) *Device {
	d := w.newDevice(config, server)
	d.Boot()
	return d
}

func (w *World) newDevice(config *groupcfg.Device, server onnetwork.Port) *Device {
	d := &Device{Index: len(w.Devices), Config: config, world: w, server: server}
	w.Devices = append(w.Devices, d)
	return d
}

// Clock returns what a device's clocks show, unless it has a skew.
func (w *World) Clock() platform.ClockReading {
	const midnight = 1767225600 // any day will do
	return platform.ClockReading{Wall: time.Unix(midnight, int64(w.Now)), Elapsed: w.Now, Awake: w.Now}
}

func (d *Device) clock() platform.ClockReading {
	reading := d.world.Clock()
	reading.Wall = reading.Wall.Add(d.Skew)
	return reading
}

// Boot starts the agent from what is on the disk. That passes through CBOR, so what the files lack is forgotten.
func (d *Device) Boot() {
	w := d.world
	sent := []prose.Attempt{{Interface: "sim0"}}
	d.alarm = noAlarm
	stored := decode[storage.Stored](encode(d.Stored))
	d.core = agent.NewCore(d.Config, *stored, d.clock(), rand.New(rand.NewPCG(w.Random.Uint64(), 0)), agent.Ports{
		Send: func(datagram prose.Datagram) []prose.Attempt {
			w.transmit(d, datagram)
			return sent
		},
		Plan:   func(plan multicast.Plan) { d.Joined = plan.Groups },
		Server: d.server,
		SaveOwn: func(state storage.OwnState) {
			d.later(diskDelay, func(c *agent.Core) {
				if d.DiskError == nil {
					d.Stored.Own = state
				}
				c.OwnSaved(d.DiskError)
			})
		},
		SaveHeard: func(state storage.HeardState) {
			d.later(diskDelay, func(c *agent.Core) {
				if d.DiskError == nil {
					d.Stored.Heard = state
				}
				c.HeardSaved(d.DiskError)
			})
		},
		Publish: func(event api.Event) {
			if d.OnEvent != nil {
				d.OnEvent(event)
			}
		},
	})
	d.settle()
}

// Crash stops the agent without a last save.
func (d *Device) Crash() { d.core = nil }

// Running reports whether the agent is running.
func (d *Device) Running() bool { return d.core != nil }

// Do gives the core one step, if it is running.
func (d *Device) Do(input func(*agent.Core)) {
	if d.core != nil {
		d.core.SetClock(d.clock())
		input(d.core)
		d.settle()
	}
}

// Receive gives the device a datagram now.
func (d *Device) Receive(datagram prose.Datagram) {
	d.Do(func(c *agent.Core) {
		d.Received++
		c.Receive(datagram)
	})
}

// Status returns the zero value if the agent is not running.
func (d *Device) Status() (status api.Status) {
	d.Do(func(c *agent.Core) { status = c.Status() })
	return status
}

// Peek returns the status of a running agent as of its last step. Unlike [Device.Status] it causes no step.
func (d *Device) Peek() api.Status { return d.core.Status() }

// Reload offers a running agent a configuration, and reports whether that names the user who is then configured.
// Only such a one is used at the next start.
func (d *Device) Reload(config *groupcfg.Device) (taken bool) {
	d.Do(func(c *agent.Core) { taken = d.Stored.Own.Admit(config) == nil && c.Reconfigure(config) == nil })
	if taken {
		d.Config = config
	}
	return taken
}

// Raise presses the button. The reply, which may be nil, does not come if the device crashes first.
func (d *Device) Raise(reply agent.Reply) {
	d.Do(func(c *agent.Core) { c.Raise(api.AlertRequest{}, orIgnore(reply)) })
}

// Cancel cancels the device's own alert. Its reply is as for [Device.Raise].
func (d *Device) Cancel(reply agent.Reply) {
	d.Do(func(c *agent.Core) { c.Cancel(api.CancelRequest{}, orIgnore(reply)) })
}

func orIgnore(reply agent.Reply) agent.Reply {
	if reply == nil {
		return func(api.Result, error) {}
	}
	return reply
}

// later gives a step to the core that is running now, if it still is then.
func (d *Device) later(delay time.Duration, input func(*agent.Core)) {
	core := d.core
	d.world.After(delay, func() {
		if d.core == core {
			d.Do(input)
		}
	})
}

// settle lets the core finish its step, and sets the timer if the core's next deadline is earlier than that.
func (d *Device) settle() {
	wait, ok := d.core.Settle()
	if at := d.world.Now + wait; ok && (d.alarm == noAlarm || at < d.alarm) {
		d.alarm = at
		d.later(wait, func(*agent.Core) {
			if d.alarm == at {
				d.alarm = noAlarm
			}
		})
	}
	if d.OnStep != nil {
		d.OnStep()
	}
}

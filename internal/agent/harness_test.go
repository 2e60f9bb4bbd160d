package agent_test

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/memlan"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

// device is a whole agent, goroutines and all, for use inside a synctest bubble.
type device struct {
	*agent.Agent
	t      *testing.T
	config *groupcfg.Device
	lan    *memlan.LAN
	disk   *disk
	clock  *memlan.Clock
	// next is what a reload reads.
	next    *groupcfg.Device
	nextErr error
	// refused is why config is not the one asked for at a start.
	refused error
	stop    func()

	mu   sync.Mutex
	sent []prose.Datagram
	// kept is the user whose configuration was stored after a handover.
	kept announce.UserID
}

// disk is a store whose saves can fail or hang.
type disk struct {
	storage.MemoryStore
	mu    sync.Mutex
	err   error
	delay time.Duration
}

func (d *disk) set(err error, delay time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.err, d.delay = err, delay
}

func (d *disk) SaveOwn(state storage.OwnState) error {
	d.mu.Lock()
	err, delay := d.err, d.delay
	d.mu.Unlock()
	time.Sleep(delay)
	if err != nil {
		return err
	}
	return d.MemoryStore.SaveOwn(state)
}

type tappedPort struct {
	*memlan.Port
	device *device
}

func (p tappedPort) Send(d prose.Datagram) []prose.Attempt {
	p.device.mu.Lock()
	defer p.device.mu.Unlock()
	p.device.sent = append(p.device.sent, d)
	return p.Port.Send(d)
}

func start(t *testing.T, lan *memlan.LAN, config *groupcfg.Device) *device {
	d := &device{t: t, config: config, lan: lan, disk: new(disk), clock: new(memlan.Clock)}
	d.boot()
	t.Cleanup(func() { d.stop() })
	return d
}

func (d *device) boot() {
	ctx, cancel := context.WithCancel(context.Background())
	a := agent.New(agent.Options{
		Device: d.config, Network: tappedPort{d.lan.Plug(), d}, Store: d.disk, Clock: d.clock, Log: slog.New(slog.DiscardHandler),
		Reload:  func() (*groupcfg.Device, error) { return d.next, d.nextErr },
		Refused: d.refused,
		Keep: func(config *groupcfg.Device) []groupcfg.Warning {
			d.mu.Lock()
			defer d.mu.Unlock()
			d.kept = config.User.ID
			return nil
		},
	})
	var running sync.WaitGroup
	running.Go(func() { a.Run(ctx) })
	d.Agent, d.stop = a, func() {
		cancel()
		running.Wait()
	}
	synctest.Wait()
}

func (d *device) restart() {
	d.stop()
	d.boot()
}

func (d *device) must(result api.Result, err error) api.Result {
	d.t.Helper()
	testenv.Must(d.t, err)
	synctest.Wait()
	return result
}

func (d *device) raise() api.Result  { return d.must(d.Raise(d.t.Context(), api.AlertRequest{})) }
func (d *device) cancel() api.Result { return d.must(d.Cancel(d.t.Context(), api.CancelRequest{})) }

func (d *device) reload(config *groupcfg.Device) {
	d.config, d.next = config, config
	d.must(d.Reload(d.t.Context(), api.ReloadRequest{}))
}

// moveTo moves along the meridian 12° E.
func (d *device) moveTo(lat float64) api.Result {
	return d.must(d.SetLocation(d.t.Context(), api.LocationRequest{Lat: &lat, Lon: new(12.0)}))
}

func (d *device) status() api.Status {
	synctest.Wait()
	status, err := d.Status(d.t.Context())
	testenv.Must(d.t, err)
	return status
}

// takeSent returns the datagrams sent since it was last called.
func (d *device) takeSent() []prose.Datagram {
	synctest.Wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	sent := d.sent
	d.sent = nil
	return sent
}

// wantSent checks the types of the plain MONP messages sent since the last check.
func (d *device) wantSent(when string, want ...announce.Type) {
	d.t.Helper()
	var got []announce.Type
	for _, datagram := range d.takeSent() {
		if v, err := announce.Decode(datagram.Payload); err == nil {
			got = append(got, v.Type)
		}
	}
	if !slices.Equal(got, want) {
		d.t.Errorf("%s it sent %v; want %v", when, got, want)
	}
}

func (d *device) wantHeard(when string, want ...api.AlertState) {
	d.t.Helper()
	var got []api.AlertState
	for _, heard := range d.status().Heard {
		got = append(got, heard.State)
	}
	if !slices.Equal(got, want) {
		d.t.Errorf("%s it shows %v; want %v", when, got, want)
	}
}

func (d *device) wantWarnings(when string, want ...api.WarningCode) {
	d.t.Helper()
	var got []api.WarningCode
	for _, warning := range d.status().Warnings {
		got = append(got, warning.Code)
	}
	if !slices.Equal(got, want) {
		d.t.Errorf("%s it warns of %v; want %v", when, got, want)
	}
}

// journalled counts the events of a type in the journal.
func (d *device) journalled(eventType api.EventType) int {
	events, err := d.Log(d.t.Context(), 0)
	testenv.Must(d.t, err)
	return len(slices.DeleteFunc(events, func(e api.Event) bool { return e.Type != eventType }))
}

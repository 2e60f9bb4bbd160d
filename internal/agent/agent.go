package agent

import (
	"cmp"
	"context"
	crand "crypto/rand"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/platform"
)

// Options is what an agent runs with.
type Options struct {
	Device *groupcfg.Device
	// Refused, if set, is why Device is the last configuration in force and not the one asked for.
	Refused error
	// Damage, if set, is an error from loading a state file that is not the agent's own.
	Damage error
	// Reload reads the configuration again. Nil means that there is nothing to read it from.
	Reload func() (*groupcfg.Device, error)
	// Keep, if set, stores a configuration that a [storage.HandoverError] had put off, once it is in force. It returns what went wrong.
	Keep func(*groupcfg.Device) []groupcfg.Warning
	// Reloaded, if set, is told of each configuration that a reload or a handover has put in force, in turn.
	Reloaded func(*groupcfg.Device)
	Network  multicast.Port
	Store    storage.Store
	Clock    platform.Clock
	Log      *slog.Logger
	// Backlog is how far the journal or a reader of events may fall behind. By default it holds a whole roster.
	Backlog int
}

var errStopped = errors.New("the agent is stopping")

// Agent runs a [Core] on one goroutine. It implements [api.Agent], for any goroutine.
type Agent struct {
	options Options
	// calls carries work to the goroutine that owns the core.
	calls   chan func(*Core)
	stopped chan struct{}

	recorder *recorder
	// writes counts the state files that are being written.
	writes sync.WaitGroup

	reloading sync.Mutex
	// takenUp is a configuration that came into force by itself, until Keep and Reloaded are told of it.
	takenUp atomic.Pointer[groupcfg.Device]
}

// New returns an agent that answers once [Agent.Run] is called.
func New(options Options) *Agent {
	a := &Agent{options: options, calls: make(chan func(*Core)), stopped: make(chan struct{})}
	journalWritten := func(err error) { a.post(func(c *Core) { c.JournalWritten(err) }) }
	a.recorder = newRecorder(options.Store, options.Log, cmp.Or(options.Backlog, defaultBacklog), journalWritten)
	return a
}

// post hands work to the core's goroutine, unless that has stopped.
func (a *Agent) post(work func(*Core)) {
	select {
	case a.calls <- work:
	case <-a.stopped:
	}
}

// Run works until ctx ends, and then saves. Stopping is not cancelling: it sends nothing.
func (a *Agent) Run(ctx context.Context) {
	stopRecording := a.recorder.run()
	defer stopRecording()

	core := a.newCore(ctx)
	a.loop(ctx, core)
	close(a.stopped)

	core.SetClock(a.options.Clock.Read())
	core.events.Publish(api.Event{Type: api.EventStopped})
	last := core.Snapshot()
	awaitDisk(func() {
		a.writes.Wait()
		ownErr := a.options.Store.SaveOwn(last.Own)
		heardErr := a.options.Store.SaveHeard(last.Heard)
		if err := errors.Join(ownErr, heardErr); err != nil {
			a.options.Log.Warn("state not saved on stopping", "error", err)
		}
	})
}

// newCore loads the stored state, and gives a core its ways to the real world.
func (a *Agent) newCore(ctx context.Context) *Core {
	o := a.options
	ports := Ports{
		Send:    o.Network.Send,
		Plan:    o.Network.Configure,
		Publish: a.recorder.publish,
		Server:  &sessions{agent: a, ctx: ctx, deputies: make(map[mcclient.Account]*deputy)},
		SaveOwn: func(state storage.OwnState) {
			a.write(func() error { return o.Store.SaveOwn(state) }, (*Core).OwnSaved)
		},
		SaveHeard: func(state storage.HeardState) {
			a.write(func() error { return o.Store.SaveHeard(state) }, (*Core).HeardSaved)
		},
		HandedOver: a.handedOver,
	}
	var seed [32]byte
	_, _ = crand.Read(seed[:]) // It never fails.

	stored, damage := o.Store.Load()
	core := NewCore(o.Device, stored, o.Clock.Read(), rand.New(rand.NewChaCha8(seed)), ports)
	for _, err := range append(damage, o.Damage) {
		core.StateDamaged(err)
	}
	if o.Refused != nil {
		core.ConfigRefused(o.Refused)
		_ = core.awaitHandover(o.Refused) // The warning says why.
	}
	return core
}

// write runs save on a goroutine of its own, and gives the core its result.
func (a *Agent) write(save func() error, saved func(*Core, error)) {
	a.writes.Go(func() {
		err := save()
		a.post(func(c *Core) { saved(c, err) })
	})
}

func (a *Agent) loop(ctx context.Context, core *Core) {
	network, clock := a.options.Network, a.options.Clock
	inbox, reports, jumps := network.Inbox(), network.Reports(), clock.Jumps()
	receiver := receiver{agent: a}
	alarm := newAlarm()
	defer alarm.timer.Stop()
	// Commands wait until the sockets are open, so that the first press is not "not sent".
	var calls chan func(*Core)

	for {
		receiver.follow(ctx, core.settings.Device().Location.GPSD)
		wait, ok := core.Settle()
		alarm.set(core.clock.Now(), wait, ok)
		select {
		case batch := <-inbox:
			core.SetClock(clock.Read())
			for _, d := range batch.Datagrams {
				core.Receive(d)
			}
			batch.Release()
		case work := <-calls:
			core.SetClock(clock.Read())
			work(core)
		case report := <-reports:
			core.SetClock(clock.Read())
			core.NetworkChanged(report)
			calls = a.calls
		case <-alarm.timer.C:
			alarm.at = time.Time{}
			core.SetClock(clock.Read())
		case <-jumps:
			alarm.at = time.Time{} // Go's timers stood still if the device slept.
			core.SetClock(clock.Read())
		case <-ctx.Done():
			return
		}
	}
}

// alarm is a timer that is left alone while it is early enough, since most datagrams only move the deadline later.
type alarm struct {
	timer *time.Timer
	at    time.Time
}

func newAlarm() *alarm {
	timer := time.NewTimer(0)
	timer.Stop()
	return &alarm{timer: timer}
}

func (a *alarm) set(now time.Time, wait time.Duration, wanted bool) {
	at := now.Add(wait)
	if wanted && (a.at.IsZero() || at.Before(a.at)) {
		a.at = at
		a.timer.Reset(wait)
	}
}

// receiver follows the configured gpsd, across reloads.
type receiver struct {
	agent   *Agent
	address string
	stop    context.CancelFunc
}

func (r *receiver) follow(ctx context.Context, address string) {
	if address == r.address {
		return
	}
	if r.stop != nil {
		r.stop()
	}
	r.address = address
	if address == "" {
		return
	}
	ctx, r.stop = context.WithCancel(ctx)
	go platform.FollowGPSD(ctx, address, func(fix announce.Location, err error) {
		r.agent.post(func(c *Core) {
			if ctx.Err() == nil { // A reload may have replaced this receiver while its report was on the way.
				c.Fix(fix, err)
			}
		})
	})
}

// awaitDisk runs work, but does not let a hung disk or log keep the agent from stopping.
func awaitDisk(work func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	select {
	case <-done:
	case <-time.After(storage.DiskPatience):
	}
}

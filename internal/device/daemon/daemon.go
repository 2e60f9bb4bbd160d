// Package daemon runs an agent on the real device: its files, its network, its socket.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/device/hosting"
	"github.com/mcue/mcue/platform"
)

// Options is how to run.
type Options struct {
	// Paths says where the files are. With no Socket, the agent opens none.
	Paths
	// Trust, if set, is the path of the only key whose bundles are accepted.
	Trust string
	// Reloads asks [Run] to read the configuration again.
	Reloads <-chan os.Signal
	Log     *slog.Logger
	// SocketSetting is what errors call the setting that chose Socket, if that is not the flag --socket.
	SocketSetting string
}

const (
	// journalLimit is the most bytes that the journal of the device's own user takes.
	journalLimit = 8 << 20
	// stopPatience is how long a hook or a listener that is stuck on a hung disk can put off the stop.
	stopPatience = 2 * time.Second
)

// ConfigError means that there is no configuration to start with.
type ConfigError struct{ error }

func (e ConfigError) Unwrap() error { return e.error }

// Run runs an agent as the process's one job, until ctx ends. It reports to systemd, and its errors name flags.
func Run(ctx context.Context, o Options) error {
	d, err := Start(ctx, o)
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return fmt.Errorf(`%w; "mcue drill" works here, in memory`, err)
	case errors.Is(err, platform.ErrLocked):
		return fmt.Errorf("%w; stop that one, or give this one its own with --state-dir", err)
	case err != nil:
		return err
	}
	own := d.services.gateway.Own
	go platform.ReportToServiceManager(ctx, func(ctx context.Context) error {
		_, err := own.Status(ctx)
		return err
	})
	go reloadOnSignal(ctx, own, o.Reloads)
	<-ctx.Done()
	_ = d.Stop() // The agent has logged any failure to save.
	return nil
}

func reloadOnSignal(ctx context.Context, own api.Agent, signals <-chan os.Signal) {
	for {
		select {
		case <-signals:
			_, _ = own.Reload(ctx, api.ReloadRequest{}) // The agent logs the outcome.
		case <-ctx.Done():
			return
		}
	}
}

// Daemon is a running agent, with its hosted users and all that works beside them.
// It touches nothing that belongs to the whole process, such as signals, so a process may hold several.
type Daemon struct {
	// ctx is the daemon's life, which cancel ends.
	ctx    context.Context
	cancel context.CancelFunc
	// running counts the agents and the servers of the API.
	running sync.WaitGroup

	awaitNetwork func()
	dir          *platform.StateDir
	store        *watchedStore
	homes        homes
	services     *services
}

// Start starts a daemon, which runs until ctx ends or [Daemon.Stop] is called. Only Stop releases all that it holds.
// Commands may be given at once: they wait until the agent has opened its links.
func Start(ctx context.Context, o Options) (*Daemon, error) {
	d := &Daemon{homes: homes{stateDir: o.StateDir}}
	d.ctx, d.cancel = context.WithCancel(ctx)
	if err := d.start(o); err != nil {
		d.release()
		return nil, err
	}
	return d, nil
}

func (d *Daemon) start(o Options) error {
	network, awaitNetwork, err := multicast.Open(d.ctx)
	if err != nil {
		return err
	}
	d.awaitNetwork = awaitNetwork
	d.dir, err = platform.OpenStateDir(o.StateDir)
	if err != nil {
		return err
	}

	// An alert that is live must resume, so then neither a bad configuration nor a bad socket stops the start.
	alertLive := storage.ReadOwn(o.StateDir).Live() || len(unfinishedHomes(o.StateDir)) > 0
	source, damage := openSource(o, d.dir)
	device, refused := source.loadAtStart(alertLive)
	if device == nil {
		return ConfigError{refused}
	}
	socket := openSocket(d.ctx, o)
	if socket.failure != nil && !alertLive {
		return socket.failure
	}

	// A log that nobody reads must not hold the agent up.
	go o.Log.Info("starting", "config", o.Config, "state", o.StateDir, "socket", o.Socket)
	d.store = &watchedStore{Store: storage.DiskStore(d.dir, o.StateDir, journalLimit)}
	d.services = newServices(d.ctx, o.Paths, d.dir)
	d.services.gateway = hosting.New(d.ctx, hosting.Options{
		Home: d.homes.open,
		Options: agent.Options{
			Device:   device,
			Refused:  refused,
			Damage:   damage,
			Reload:   source.load,
			Keep:     source.keep,
			Reloaded: d.services.configure,
			Network:  network,
			Store:    d.store,
			Clock:    platform.SystemClock(d.ctx),
			Log:      o.Log,
		},
	})
	d.services.start(device)
	if o.Socket != "" {
		d.running.Go(func() { socket.serve(d.ctx, api.LocalHandler(d.services)) })
	}
	d.running.Go(d.services.gateway.Run)
	return nil
}

// Serve answers on a further listener all that the socket does, until the daemon stops. Call it before Stop.
func (d *Daemon) Serve(listener net.Listener) {
	d.running.Go(func() {
		_ = api.ServeAndDrain(d.ctx, listener, api.LocalHandler(d.services)) // Its clients find out if it fails.
	})
}

// Stop saves, and returns once the state folders, the socket and the ports are free. It cancels no alert.
// The error says that the state of the device's own user is not on the disk. Call it only once.
func (d *Daemon) Stop() error {
	d.release()
	return d.store.unsaved()
}

// release ends whatever has been started. The state folder goes last, since the rest may write to it.
func (d *Daemon) release() {
	d.cancel()
	d.running.Wait()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if d.services != nil {
			d.services.wait()
		}
		d.homes.wait()
	}()
	select {
	case <-ended:
	case <-time.After(stopPatience):
	}
	if d.awaitNetwork != nil {
		d.awaitNetwork()
	}
	if d.dir != nil {
		d.dir.Close()
	}
}

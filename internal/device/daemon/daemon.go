// Package daemon runs an agent on the real device: its files, its network, its socket.
package daemon

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/device/hosting"
	"github.com/mcue/mcue/platform"
)

// Options is how to run.
type Options struct {
	Paths
	// Trusted, if set, is the only key whose bundles are accepted.
	Trusted ed25519.PublicKey
	// Reloads asks for the configuration to be read again.
	Reloads <-chan os.Signal
	Log     *slog.Logger
}

const journalLimit = 8 << 20

// ConfigError means that there is no configuration to start with.
type ConfigError struct{ error }

func (e ConfigError) Unwrap() error { return e.error }

// Run runs an agent until ctx ends.
func Run(ctx context.Context, o Options) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	network, closed, err := multicast.Open(ctx)
	if err != nil {
		return fmt.Errorf(`%w; "mcue drill" works here, in memory`, err)
	}
	defer closed()
	defer stop()

	dir, err := platform.OpenStateDir(o.StateDir)
	if err != nil {
		return fmt.Errorf("%w; stop that one, or give this one its own with --state-dir", err)
	}
	defer dir.Close()
	alertLive := agent.ReadOwn(o.StateDir).Live() || len(unfinishedHomes(o.StateDir)) > 0
	source, damage := openSource(o.Config, o.Trusted, dir)
	admit := func(device *groupcfg.Device) error { return keepsEmergencies(o.StateDir, device) }
	source.admit = admit
	device, refused := source.load()
	if refused != nil {
		device = source.fallback(alertLive)
	}
	if device == nil && alertLive { // Nothing else is left to announce the alert with.
		source.admit = func(*groupcfg.Device) error { return nil }
		device, refused = source.load()
	}
	if device == nil {
		return ConfigError{refused}
	}
	source.admit = admit
	listener, err := api.Listen(ctx, o.Socket)
	if err != nil && !alertLive {
		return err
	}

	// A log that nobody reads must not hold the agent up.
	go o.Log.Info("starting", "config", o.Config, "state", o.StateDir, "socket", o.Socket)
	s := newServices(ctx, o.Paths, dir)
	s.gateway = hosting.New(ctx, hosting.Options{Home: homes(o.StateDir), Options: agent.Options{
		Device: device, Refused: refused, Damage: damage, Reload: source.load, Keep: source.keep, Reloaded: s.configure,
		Network: network, Store: agent.DiskStore(dir, o.StateDir, journalLimit), Clock: platform.SystemClock(ctx), Log: o.Log,
	}})
	a := s.gateway.Own
	s.start(device)
	served := make(chan struct{})
	go func() {
		defer close(served)
		serve(ctx, o, api.LocalHandler(s), listener, err)
	}()
	go func() {
		for {
			select {
			case <-o.Reloads:
				_, _ = a.Reload(ctx, api.ReloadRequest{}) // The agent logs the outcome.
			case <-ctx.Done():
				return
			}
		}
	}()
	s.gateway.Run()
	<-served
	return nil
}

// serve keeps trying to answer on the socket. Whatever becomes of that, the agent goes on announcing.
func serve(ctx context.Context, o Options, handler http.Handler, listener net.Listener, err error) {
	const retry = 10 * time.Second
	for {
		if err == nil {
			if err = api.Serve(ctx, listener, handler); err == nil {
				return
			}
		}
		o.Log.Error("no control socket, so no command can reach the agent", "error", err)
		select {
		case <-time.After(retry):
			listener, err = api.Listen(ctx, o.Socket)
		case <-ctx.Done():
			return
		}
	}
}

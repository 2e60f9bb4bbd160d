package daemon

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/device/hooks"
	"github.com/mcue/mcue/internal/device/hosting"
	"github.com/mcue/mcue/internal/device/tak"
	"github.com/mcue/mcue/platform"
)

// services is all that works beside the agent. A fault in one is a warning, and touches nothing else.
type services struct {
	ctx     context.Context
	paths   Paths
	gateway *hosting.Gateway
	hooks   *hooks.Runner

	// notifying counts the goroutine that passes events to the hooks.
	notifying sync.WaitGroup

	consoleFile *platform.StateFile[consoleState]
	// console is read by each request, without the mutex.
	console atomic.Pointer[consoleState]

	// certifying keeps the HTTPS listener and a command from each making a certificate.
	certifying sync.Mutex

	mu                                        sync.Mutex
	device                                    *groupcfg.Device
	button, tak, metrics, https, localConsole service
}

// service is one part. It is restarted only if its own settings change.
type service struct {
	// settings is any text that differs whenever the service must restart. It is empty while the service is off.
	settings string
	stop     func()
}

// keep makes sure that the service runs with some settings, or for "" that it does not.
func (s *service) keep(ctx context.Context, settings string, run func(context.Context)) {
	if settings == s.settings {
		return
	}
	s.end()
	if settings == "" {
		return
	}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	s.settings = settings
	s.stop = func() {
		cancel()
		running.Wait()
	}
}

// end returns once the service is off.
func (s *service) end() {
	if s.stop != nil {
		s.stop()
	}
	*s = service{}
}

// settingsOf returns a section of the configuration as a service's settings.
func settingsOf[T any](section *T) string {
	if section == nil {
		return ""
	}
	return fmt.Sprint(*section)
}

func newServices(ctx context.Context, paths Paths, dir *platform.StateDir) *services {
	s := &services{
		ctx:         ctx,
		paths:       paths,
		consoleFile: platform.NewStateFile[consoleState](dir, "console", consoleVersion),
	}
	console, _ := s.consoleFile.Load() // If the file is lost, "mcue console" makes another.
	s.console.Store(&console)
	// The gateway is made later, so these two look it up at each call.
	status := func(ctx context.Context) (api.Status, error) { return s.gateway.Own.Status(ctx) }
	report := func(program string, fault error) { s.gateway.Own.SetWarning("hook-failed", program, fault) }
	s.hooks = hooks.New(status, report)
	return s
}

// start must be called before the agent runs, so that the hooks see an alert that resumes.
func (s *services) start(device *groupcfg.Device) {
	own := s.gateway.Own
	s.configure(device)
	events, err := own.Events(s.ctx)
	s.notifying.Go(func() {
		for err == nil && s.ctx.Err() == nil {
			for event := range events {
				s.hooks.Notify(s.ctx, event)
			}
			events, err = own.Events(s.ctx) // The agent drops a reader that falls behind.
		}
	})
}

// wait returns once the hooks have ended and the listeners are closed. Call it after the context has ended.
func (s *services) wait() {
	s.notifying.Wait()
	s.hooks.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, listening := range []*service{&s.metrics, &s.https, &s.localConsole} {
		listening.end()
	}
}

// warner returns the function that sets one warning. The format has a verb for the fault.
func (s *services) warner(code api.WarningCode, format string) func(error) {
	return func(fault error) {
		if fault != nil {
			fault = fmt.Errorf(format, fault)
		}
		s.gateway.Own.SetWarning(code, format, fault)
	}
}

// configure makes the services match a configuration that has come into force.
func (s *services) configure(device *groupcfg.Device) {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := s.gateway.Own
	s.device = device
	s.hooks.Configure(device)
	s.button.keep(s.ctx, settingsOf(device.Button), func(ctx context.Context) {
		warn := s.warner("no-button", "the emergency button does NOT WORK: %w; check its cable, and that the agent is in the group input")
		defer warn(nil)
		platform.Button(*device.Button).Follow(ctx, own.Press, warn)
	})
	s.tak.keep(s.ctx, settingsOf(device.Gateway.TAK), func(ctx context.Context) {
		warn := s.warner("tak-failed", "alerts do not reach TAK: %w; check gateway.tak.interface")
		defer warn(nil)
		tak.Run(ctx, own, *device.Gateway.TAK, warn)
	})
	s.metrics.keep(s.ctx, device.MetricsListen, func(ctx context.Context) {
		open := func() (net.Listener, error) { return listen(ctx, device.MetricsListen) }
		s.keepServing(ctx, "metrics", open, metricsHandler(s.gateway))
	})
	s.keepHTTPSLocked()
	s.keepConsoleLocked(nil)
}

// maxConnections bounds the connections of one TCP listener, at four for each hosted user.
const maxConnections = 4 * groupcfg.MaxHosted

func listen(ctx context.Context, address string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return netutil.LimitListener(listener, maxConnections), nil
}

// keepServing opens a listener and serves on it, again and again until ctx ends: at boot the address may not exist yet.
func (s *services) keepServing(ctx context.Context, what string, open func() (net.Listener, error), handler http.Handler) {
	warn := s.warner("listen-failed", "cannot serve "+what+": %w; the agent keeps trying")
	defer warn(nil)
	for {
		listener, err := open()
		warn(err)
		if err == nil {
			warn(api.Serve(ctx, listener, handler))
		}
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			return
		}
	}
}

// As implements [api.Device].
func (s *services) As(user string) (api.Agent, error) {
	agent, _, err := s.gateway.Find(user)
	return agent, err
}

// Process implements [api.Device].
func (s *services) Process() api.Process {
	return api.Process{Config: absolute(s.paths.Config), StateDir: absolute(s.paths.StateDir)}
}

package drill

import (
	"context"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/device/hosting"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/memlan"
	"github.com/mcue/mcue/internal/lab/scenario"
	"github.com/mcue/mcue/internal/server"
	"github.com/mcue/mcue/platform"
)

type memoryField struct {
	dir     string
	devices []memoryDevice
	servers []memoryServer
	// ports holds the loopback ports that were found free, until the first server starts.
	ports []net.Listener
}

type memoryDevice struct {
	port   *memlan.Port
	stores map[announce.UserID]*storage.MemoryStore
	stop   func()
}

type memoryServer struct {
	fleetFile string
	stop      func()
}

// InMemory returns a field of agents in this process, whose losses are drawn from a seed. Only servers have sockets, on loopback.
func InMemory(s *scenario.Scenario, seed uint64) (Field, error) {
	dir, err := os.MkdirTemp("", "mcue-drill-")
	f := &memoryField{dir: dir, servers: make([]memoryServer, len(s.Systems))}
	network := memlan.New(0, seed)
	for _, d := range s.Devices {
		var links []memlan.Link
		for _, lan := range s.LANs {
			if slices.Contains(d.LANs, lan.Name) {
				links = append(links, memlan.Link{Name: string(lan.Name), NoIPv4: lan.IPv6, NoIPv6: !lan.IPv6})
			}
		}
		f.devices = append(f.devices, memoryDevice{port: network.PlugInto(links), stores: make(map[announce.UserID]*storage.MemoryStore)})
	}
	return f, err
}

func (*memoryField) Name() string  { return "memory" }
func (f *memoryField) Dir() string { return f.dir }

func (f *memoryField) ServerAddresses(ctx context.Context, _ int) (clients, partners string, err error) {
	for _, address := range []*string{&clients, &partners} {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
		if err != nil {
			return "", "", err
		}
		*address = listener.Addr().String()
		f.ports = append(f.ports, listener)
	}
	return clients, partners, nil
}

// background runs something until the returned function is called, which waits for its end.
func background(ctx context.Context, run func(context.Context)) (stop func(), ended <-chan struct{}) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		run(ctx)
	}()
	return func() {
		cancel()
		<-done
	}, done
}

func (f *memoryField) releasePorts() {
	for _, listener := range f.ports {
		_ = listener.Close()
	}
	f.ports = nil
}

func (f *memoryField) StartServer(ctx context.Context, system int, fleetFile string) (err error) {
	f.releasePorts()
	ready := make(chan struct{})
	var failure error
	stop, ended := background(ctx, func(ctx context.Context) {
		failure = server.Run(ctx, server.Options{
			FleetFile: fleetFile,
			Secrets:   provision.SecretsOf(fleetFile),
			StateDir:  filepath.Dir(fleetFile),
			Log:       slog.New(slog.DiscardHandler),
			Ready:     func() { close(ready) },
		})
	})
	f.servers[system] = memoryServer{fleetFile, stop}
	select {
	case <-ended:
		return failure
	case <-ready:
		return nil
	}
}

// CutServer stops the server, having no cable to pull.
func (f *memoryField) CutServer(ctx context.Context, system int, cut bool) error {
	f.servers[system].stop()
	if cut {
		return nil
	}
	return f.StartServer(ctx, system, f.servers[system].fleetFile)
}

func (f *memoryField) Start(ctx context.Context, n int, file string) (Gateway, error) {
	config, err := groupcfg.Load(file)
	if err != nil {
		return nil, err
	}
	d := &f.devices[n]
	home := func(_ context.Context, user announce.UserID) (storage.Store, platform.Clock) {
		if d.stores[user] == nil {
			d.stores[user] = new(storage.MemoryStore)
		}
		return d.stores[user], new(memlan.Clock)
	}
	store, clock := home(ctx, config.Device.User.ID)
	made := make(chan *hosting.Gateway)
	d.stop, _ = background(ctx, func(ctx context.Context) {
		g := hosting.New(ctx, hosting.Options{
			Home: home,
			Options: agent.Options{
				Device:  config.Device,
				Network: d.port,
				Store:   store,
				Clock:   clock,
				Log:     slog.New(slog.DiscardHandler),
			},
		})
		made <- g
		g.Run()
	})
	g := <-made
	_, err = g.Own.Status(ctx)
	return func(user announce.UserID) api.Agent {
		a, _, _ := g.Find(string(user)) // The file was written from the same scenario.
		return a
	}, err
}

func (f *memoryField) Stop(n int) {
	if d := f.devices[n]; d.stop != nil {
		d.stop()
		d.port.Leave()
	}
}

func (f *memoryField) SetLoss(n int, share float64) error {
	f.devices[n].port.SetLoss(share)
	return nil
}

func (f *memoryField) SetApart(n int, apart bool) error {
	f.devices[n].port.SetApart(apart)
	return nil
}

func (f *memoryField) Close() {
	for n := range f.devices {
		f.Stop(n)
	}
	for _, s := range f.servers {
		if s.stop != nil {
			s.stop()
		}
	}
	f.releasePorts()
	_ = os.RemoveAll(f.dir)
}

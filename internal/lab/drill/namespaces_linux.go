package drill

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/scenario"
)

type namespaceField struct {
	*scenario.Scenario
	dir string
	// lans holds the scenario's, and then the one that joins the servers and the devices in coverage.
	lans    []*nslan.LAN
	hosts   []*nslan.Host
	devices []namespaceDevice
	servers []namespaceServer
}

type namespaceDevice struct {
	host    *nslan.Host
	ports   map[*nslan.LAN]string
	process *agentproc.Device
}

type namespaceServer struct {
	process *agentproc.Server
	port    string
}

// InNamespaces returns a field where each device is an "mcue run" in a network
// namespace, and each LAN a bridge. The process must have been started by [nslan.RunSandboxed].
func InNamespaces(s *scenario.Scenario) (Field, error) {
	nslan.Prepare()
	// On a file system of the sandbox's own, not even kill -9 leaves a file behind.
	parent := "/tmp"
	if nslan.MountScratch(parent, 1<<30) != nil {
		parent = os.TempDir()
	}
	dir, err := os.MkdirTemp(parent, "mcue-drill-")
	if err != nil {
		return nil, err
	}
	f := &namespaceField{
		Scenario: s,
		dir:      dir,
		devices:  make([]namespaceDevice, len(s.Devices)),
		servers:  make([]namespaceServer, len(s.Systems)),
	}
	for range len(s.LANs) + 1 {
		network, err := nslan.New()
		if err != nil {
			f.Close()
			return nil, err
		}
		f.lans = append(f.lans, network)
	}
	return f, nil
}

func (*namespaceField) Name() string  { return "namespaces" }
func (f *namespaceField) Dir() string { return f.dir }

func (f *namespaceField) backbone() *nslan.LAN { return f.lans[len(f.LANs)] }

// address gives each LAN its own part of the benchmarking range of RFC 2544. Servers come after the devices.
func address(network, host int, six bool) netip.Prefix {
	if six {
		return netip.PrefixFrom(netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 14: byte((host + 1) >> 8), 15: byte(host + 1)}), 64)
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(8*network + host/250), byte(1 + host%250)}), 21)
}

func (f *namespaceField) serverAddress(system int) netip.Prefix {
	return address(len(f.LANs), scenario.MaxDevices+system, false)
}

func (f *namespaceField) newHost(six bool) (*nslan.Host, error) {
	host, err := nslan.NewHost()
	if err != nil {
		return nil, err
	}
	f.hosts = append(f.hosts, host)
	if !six {
		_ = host.Sysctl("ipv6/conf/default/disable_ipv6", "1") // Unused, IPv6 would only chatter.
	}
	return host, nil
}

// device plugs a device in, the first time that it is needed.
func (f *namespaceField) device(n int) (d *namespaceDevice, err error) {
	d, settings := &f.devices[n], f.Devices[n]
	if d.host != nil {
		return d, nil
	}
	d.host, err = f.newHost(slices.ContainsFunc(f.LANs, func(l scenario.LAN) bool { return l.IPv6 }))
	if err != nil {
		return nil, err
	}
	d.ports = make(map[*nslan.LAN]string)
	for i, network := range f.LANs {
		if err == nil && slices.Contains(settings.LANs, network.Name) {
			d.ports[f.lans[i]], err = f.lans[i].Plug(d.host, string(network.Name), address(i, n, network.IPv6))
		}
	}
	if err == nil && settings.Coverage {
		_, err = f.backbone().Plug(d.host, "uplink", address(len(f.LANs), n, false))
	}
	return d, err
}

func (f *namespaceField) Start(ctx context.Context, n int, file string) (Gateway, error) {
	d, err := f.device(n)
	if err == nil && d.process == nil {
		d.process, err = agentproc.New(nslan.Self, d.host, filepath.Join(f.dir, string(f.Devices[n].Name)), "")
	}
	if err != nil {
		return nil, err
	}
	d.process.Config = file
	return func(user announce.UserID) api.Agent { return d.process.As(string(user)) }, d.process.Start(ctx)
}

func (f *namespaceField) Stop(n int) {
	if process := f.devices[n].process; process != nil {
		process.Kill()
	}
}

func (f *namespaceField) SetLoss(n int, share float64) error {
	d, err := f.device(n)
	if err != nil {
		return err
	}
	if err := d.host.SetLoss(share); err != nil {
		return fmt.Errorf("%w; --memory needs nothing of the kernel", err)
	}
	return nil
}

func (f *namespaceField) SetApart(n int, apart bool) error {
	d, err := f.device(n)
	if err != nil {
		return err
	}
	for network, port := range d.ports {
		err = errors.Join(err, network.SetApart(port, apart))
	}
	return err
}

func (f *namespaceField) ServerAddresses(_ context.Context, system int) (clients, partners string, _ error) {
	host := f.serverAddress(system).Addr().String()
	return host + ":5061", host + ":5062", nil
}

func (f *namespaceField) StartServer(ctx context.Context, system int, fleetFile string) error {
	s := &f.servers[system]
	host, err := f.newHost(false)
	if err == nil {
		s.port, err = f.backbone().Plug(host, "uplink", f.serverAddress(system))
	}
	if err != nil {
		return err
	}
	s.process = agentproc.NewServer(nslan.Self, host, fleetFile)
	return s.process.Start(ctx)
}

// CutServer pulls the server's cable, so that every connection to it is silently dead.
func (f *namespaceField) CutServer(_ context.Context, system int, cut bool) error {
	if cut {
		return f.backbone().Switch.LinkSetDown(nslan.Named(f.servers[system].port))
	}
	return f.backbone().Switch.LinkSetUp(nslan.Named(f.servers[system].port))
}

func (f *namespaceField) Close() {
	for n := range f.devices {
		f.Stop(n)
	}
	for _, s := range f.servers {
		if s.process != nil {
			s.process.Kill()
		}
	}
	for _, host := range f.hosts {
		host.Close()
	}
	for _, network := range f.lans {
		network.Close()
	}
	_ = os.RemoveAll(f.dir)
}

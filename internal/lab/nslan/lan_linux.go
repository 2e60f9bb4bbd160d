package nslan

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
)

// Bridge is the name of the bridge inside [LAN.Switch].
const Bridge = "br0"

// MaxHosts is the number of ports on a Linux bridge.
const MaxHosts = 1023

// LAN is one bridge. It is not safe for concurrent use.
type LAN struct {
	// Switch holds the bridge and its ports.
	Switch *Host
	// farSide is the bridge of the ports that are set apart. It is made when first needed.
	bridge, farSide *netlink.Bridge
	ports           int
}

// New makes a LAN with no hosts.
func New() (*LAN, error) {
	host, err := NewHost()
	if err != nil {
		return nil, err
	}
	// The switch should only switch. Not every kernel has these settings.
	_ = host.Sysctl("ipv6/conf/default/disable_ipv6", "1")
	_ = host.Sysctl("bridge/bridge-nf-call-iptables", "0")
	_ = host.Sysctl("bridge/bridge-nf-call-ip6tables", "0")

	bridge, err := addBridge(host, Bridge)
	if err != nil {
		host.Close()
		return nil, err
	}
	return &LAN{Switch: host, bridge: bridge}, nil
}

// Plug gives a host an interface on the LAN, and returns the name of its port on the switch once it carries traffic.
func (l *LAN) Plug(h *Host, name string, addrs ...netip.Prefix) (port string, err error) {
	l.ports++
	attrs := netlink.NewLinkAttrs()
	attrs.Name = fmt.Sprint("p", l.ports)
	attrs.MasterIndex = l.bridge.Index
	attrs.Index = 10_000 + l.ports // The kernel reports a veth's carrier promptly only if its two ends differ in index.
	veth := netlink.NewVeth(attrs)
	veth.PeerName = name
	veth.PeerNamespace = netlink.NsFd(h.namespace)
	if err := l.Switch.LinkAdd(veth); err != nil {
		return "", fmt.Errorf("make a veth pair: %w", err)
	}
	for _, addr := range addrs {
		if err := h.AddAddress(name, addr); err != nil {
			return "", err
		}
	}
	if err := l.Switch.LinkSetUp(veth); err != nil {
		return "", err
	}
	if err := h.LinkSetUp(Named(name)); err != nil {
		return "", err
	}
	for range 3000 {
		if operational(l.Switch, attrs.Name) && operational(h, name) {
			return attrs.Name, nil
		}
		time.Sleep(time.Millisecond)
	}
	return "", fmt.Errorf("%s did not come up", name)
}

// SetApart moves a port to a second bridge, or back. Its link stays up, as when a radio goes out of range.
func (l *LAN) SetApart(port string, apart bool) error {
	if !apart {
		return l.Switch.LinkSetMasterByIndex(Named(port), l.bridge.Index)
	}
	if l.farSide == nil {
		bridge, err := addBridge(l.Switch, "br1")
		if err != nil {
			return err
		}
		l.farSide = bridge
	}
	return l.Switch.LinkSetMasterByIndex(Named(port), l.farSide.Index)
}

func addBridge(host *Host, name string) (*netlink.Bridge, error) {
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
	bridge.Name = name
	err := host.LinkAdd(bridge)
	if err == nil {
		err = host.LinkSetUp(bridge)
	}
	if err != nil {
		return nil, fmt.Errorf("make a bridge: %w", err)
	}
	return bridge, nil
}

func operational(h *Host, name string) bool {
	link, err := h.LinkByName(name)
	return err == nil && link.Attrs().OperState == netlink.OperUp
}

// AddHost makes a host whose interface e0 has the nth IPv4 address of the LAN, from 0, and no IPv6 to chatter with.
func (l *LAN) AddHost(n int) (*Host, error) {
	h, err := NewHost()
	if err != nil {
		return nil, err
	}
	_ = h.Sysctl("ipv6/conf/default/disable_ipv6", "1")
	if _, err := l.Plug(h, "e0", Address(n)); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

// Address returns the nth IPv4 address of a LAN, from 0, in the benchmarking range of RFC 2544.
func Address(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(n / 250), byte(1 + n%250)}), 16)
}

// Close removes the bridge and its ports.
func (l *LAN) Close() { l.Switch.Close() }

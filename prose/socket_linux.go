package prose

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/announce"
)

// The sockets are made by hand because package net turns a multicast bind into a wildcard bind.

const (
	hopLimit = 255 // TS 24.379 10.2.1.1.1
	// receiveBuffer holds the acknowledgements of a large group while the agent is not running.
	// The kernel caps it at rmem_max.
	receiveBuffer = 2 << 20
)

// socket is a socket that is being set up. It keeps the first error, so that the steps need no check each.
type socket struct {
	fd  int
	err error
}

func newSocket(addr netip.Addr) *socket {
	family := unix.AF_INET6
	if addr.Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	return &socket{fd, os.NewSyscallError("socket", err)}
}

func (s *socket) check(step string, err error) {
	if s.err == nil {
		s.err = os.NewSyscallError(step, err)
	}
}

func (s *socket) set(level, option, value int) {
	s.check("setsockopt", unix.SetsockoptInt(s.fd, level, option, value))
}

// finish closes the socket if a step failed.
func (s *socket) finish(purpose string, addr fmt.Stringer) error {
	if s.err == nil {
		return nil
	}
	if s.fd >= 0 {
		_ = unix.Close(s.fd)
	}
	return fmt.Errorf("%s %v: %w", purpose, addr, s.err)
}

func sockaddr(addr netip.AddrPort, index int) unix.Sockaddr {
	if addr.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())}
	}
	return &unix.SockaddrInet6{Addr: addr.Addr().As16(), Port: int(addr.Port()), ZoneId: uint32(index)}
}

// openListener names the interface throughout, so that no route is needed.
func openListener(on Interface, group netip.AddrPort) (*os.File, error) {
	s := newSocket(group.Addr())
	// Other agents and monitors on this host may have asked for sharing in either way.
	s.set(unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	s.set(unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	s.set(unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer)
	if group.Port() == announce.CompanionPort { // The time of arrival matters only for a roll call.
		s.set(unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
	}
	// Before Linux 5.7 this needs a capability. The agent goes on without it,
	// and may then hear a wide-scope IPv6 group on other interfaces too.
	if err := unix.BindToDevice(s.fd, on.Name); !errors.Is(err, unix.EPERM) {
		s.check("bind to device", err)
	}
	s.check("bind", unix.Bind(s.fd, sockaddr(group, on.Index)))
	if group.Addr().Is4() {
		s.set(unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
		s.check("join", unix.SetsockoptIPMreqn(s.fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP,
			&unix.IPMreqn{Multiaddr: group.Addr().As4(), Ifindex: int32(on.Index)}))
	} else {
		s.check("join", unix.SetsockoptIPv6Mreq(s.fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP,
			&unix.IPv6Mreq{Multiaddr: group.Addr().As16(), Interface: uint32(on.Index)}))
	}
	if err := s.finish("listen on", group); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(s.fd), group.String()), nil
}

// sender sends from one address of one interface. Multicast loops back, for
// other agents on the host; the sender's own port tells its datagrams from theirs.
type sender struct {
	index int
	local netip.AddrPort

	mu sync.Mutex
	fd int // negative once closed
	// mark is the priority that the socket is set to, once marked.
	marked bool
	mark   PPPP
	// relays holds a sender for each count of hops, since each has its own source port. It is opened when first needed.
	relays [lastHops + 1]atomic.Pointer[sender]
}

func openSender(on Interface, source netip.Addr, hops Hops) (*sender, error) {
	s := newSocket(source)
	if hops != Direct { // Two interfaces, or two gateways on a host, may have one address.
		s.set(unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	}
	s.set(unix.SOL_SOCKET, unix.SO_RCVBUF, 0) // Nothing reads it.
	if source.Is4() {
		s.set(unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, hopLimit)
		way := &unix.IPMreqn{Ifindex: int32(on.Index)}
		s.check("setsockopt", unix.SetsockoptIPMreqn(s.fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, way))
	} else {
		s.set(unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, hopLimit)
		s.set(unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_IF, on.Index)
	}
	s.check("bind", unix.Bind(s.fd, sockaddr(netip.AddrPortFrom(source, hops.port()), on.Index)))
	bound, err := unix.Getsockname(s.fd)
	s.check("getsockname", err)
	if err := s.finish("send from", source); err != nil {
		return nil, err
	}
	var port int
	switch bound := bound.(type) {
	case *unix.SockaddrInet4:
		port = bound.Port
	case *unix.SockaddrInet6:
		port = bound.Port
	}
	return &sender{index: on.Index, local: netip.AddrPortFrom(source, uint16(port)), fd: s.fd}, nil
}

func (s *sender) send(d Datagram) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fd < 0 {
		return os.ErrClosed
	}
	if d.Hops != Direct {
		relay, err := s.relayLocked(d.Hops)
		if err != nil {
			return err
		}
		d.Hops = Direct // The relay's own port now carries the hops.
		return relay.send(d)
	}
	if !s.marked || s.mark != d.Priority {
		s.setPriority(d.Priority)
	}
	return unix.Sendto(s.fd, d.Payload, 0, sockaddr(d.To, s.index))
}

// relayLocked returns the sender whose source port stands for the given hops. The caller holds s.mu.
func (s *sender) relayLocked(hops Hops) (*sender, error) {
	if relay := s.relays[hops].Load(); relay != nil {
		return relay, nil
	}
	relay, err := openSender(Interface{Index: s.index}, s.local.Addr(), hops)
	if err != nil {
		return nil, err
	}
	s.relays[hops].Store(relay)
	return relay, nil
}

// sendsFrom reports whether a datagram from the sender's address and this port is its own.
func (s *sender) sendsFrom(port uint16) bool {
	return port == s.local.Port() || s.relays[HopsOf(port)].Load() != nil
}

// setPriority ignores failure: an unmarked alert is better than none.
func (s *sender) setPriority(priority PPPP) {
	dscp, socketPriority := priority.marking()
	if s.local.Addr().Is4() {
		_ = unix.SetsockoptInt(s.fd, unix.IPPROTO_IP, unix.IP_TOS, dscp<<2)
	} else {
		_ = unix.SetsockoptInt(s.fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, dscp<<2)
	}
	// This comes second because IP_TOS sets a priority of its own.
	_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_PRIORITY, socketPriority)
	s.marked = true
	s.mark = priority
}

func (s *sender) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range s.relays {
		if relay := s.relays[i].Load(); relay != nil {
			_ = relay.Close()
		}
	}
	fd := s.fd
	s.fd = -1
	return unix.Close(fd)
}

package platform

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// resubscribeDelay is also how often interfaces are polled where netlink events are refused.
const resubscribeDelay = time.Second

// MonitorInterfaces follows the interfaces until ctx ends.
func MonitorInterfaces(ctx context.Context) (*InterfaceMonitor, error) {
	m := &InterfaceMonitor{hints: make(chan struct{}, 1), watched: make(map[string]*watchedInterface)}
	go func() {
		for ctx.Err() == nil {
			m.follow(ctx)
			signal(m.hints)
			select {
			case <-ctx.Done():
			case <-time.After(resubscribeDelay):
			}
		}
	}()
	return m, nil
}

// follow turns the kernel's events into hints. It returns when a subscription breaks, as when its buffer overruns.
func (m *InterfaceMonitor) follow(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	links := make(chan netlink.LinkUpdate, 64)
	if err := netlink.LinkSubscribe(links, ctx.Done()); err != nil {
		return
	}
	defer func() { go drain(links) }()
	addrs := make(chan netlink.AddrUpdate, 64)
	if err := netlink.AddrSubscribe(addrs, ctx.Done()); err != nil {
		return
	}
	defer func() { go drain(addrs) }()

	signal(m.hints) // Something may have changed before the subscriptions began.
	for open := true; open; {
		select {
		case update, ok := <-links:
			open = ok
			if ok && m.note(update) {
				signal(m.hints)
			}
		case _, open = <-addrs:
			signal(m.hints)
		}
	}
	m.mu.Lock()
	m.blackouts++
	m.mu.Unlock()
}

// drain lets the library's sender finish.
func drain[T any](c <-chan T) {
	for range c {
	}
}

// note reports whether an update concerns a watched interface, and counts its outages.
func (m *InterfaceMonitor) note(update netlink.LinkUpdate) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	concerned := false
	for name, w := range m.watched {
		if name != update.Attrs().Name && w.index != update.Attrs().Index {
			continue
		}
		deleted := update.Header.Type == unix.RTM_DELLINK
		running := !deleted && hasCarrier(update.Attrs())
		if deleted || (w.running && !running) {
			w.outages++
		}
		w.running = running
		concerned = true
	}
	return concerned
}

// hasCarrier is also false while Wi-Fi is associated but not yet authenticated.
func hasCarrier(link *netlink.LinkAttrs) bool {
	return link.RawFlags&(unix.IFF_LOWER_UP|unix.IFF_DORMANT) == unix.IFF_LOWER_UP
}

// Read returns the present state of the named interfaces, and watches them from now on.
func (m *InterfaceMonitor) Read(names []string) ([]Interface, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	states := make([]Interface, len(names))
	for i, name := range names {
		state, err := readInterface(name)
		if err != nil {
			return nil, err
		}
		w := m.watched[name]
		if w == nil {
			w = &watchedInterface{running: state.Carrier}
			m.watched[name] = w
		}
		w.index = state.Index
		state.Epoch = w.outages + m.blackouts // A blackout may have hidden an outage.
		states[i] = state
	}
	return states, nil
}

func readInterface(name string) (Interface, error) {
	state := Interface{Name: name}
	link, err := netlink.LinkByName(name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return state, nil
	}
	if err != nil {
		return state, err
	}
	attrs := link.Attrs()
	state.Index = attrs.Index
	state.HardwareAddr = attrs.HardwareAddr
	state.Up = attrs.RawFlags&unix.IFF_UP != 0
	state.Carrier = hasCarrier(attrs)

	addrs, err := netlink.AddrList(link, netlink.FAMILY_ALL)
	// A dump that a change has interrupted will do, since the event for that change brings another reading.
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return state, err
	}
	for _, addr := range addrs {
		ip, _ := netip.AddrFromSlice(addr.IP)
		switch {
		case addr.Flags&unix.IFA_F_DADFAILED != 0:
			state.Duplicate = true
		case addr.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_OPTIMISTIC) == unix.IFA_F_TENTATIVE:
			state.Tentative = true
		default:
			state.Addrs = append(state.Addrs, ip.Unmap())
		}
	}
	return state, nil
}

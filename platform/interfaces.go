package platform

import (
	"net"
	"net/netip"
	"sync"
)

// Interface is the state of a network interface that was asked for by name.
type Interface struct {
	Name string
	// Index is zero if the interface does not exist.
	Index        int
	HardwareAddr net.HardwareAddr
	// Up is the administrative state. Without Carrier a send succeeds, and reaches nobody.
	Up, Carrier bool
	// Addrs holds the addresses that can be sent from.
	Addrs []netip.Addr
	// Tentative and Duplicate say that an IPv6 address is in, or has failed, duplicate address detection.
	Tentative, Duplicate bool
	// Epoch changes when the interface has been away, even if only between two readings.
	Epoch uint64
}

// InterfaceMonitor follows the kernel's interfaces. It is safe for concurrent use.
type InterfaceMonitor struct {
	hints chan struct{}

	mu      sync.Mutex
	watched map[string]*watchedInterface
	// blackouts counts the times that kernel events may have been missed.
	blackouts uint64
}

// watchedInterface is what the kernel's events have said of an interface.
type watchedInterface struct {
	index int
	// running means that it has a carrier. outages counts the times that it has lost that, or been deleted.
	running bool
	outages uint64
}

// Hints signals that a reading may now differ from the last. A kernel event is only ever a hint to read again.
func (m *InterfaceMonitor) Hints() <-chan struct{} { return m.hints }

// Package memlan is multicast LANs in memory, for running real agents where there are no namespaces.
package memlan

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"

	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// InterfaceName is the one interface of a port from [LAN.Plug].
const InterfaceName = "mem0"

// receiveQueue stands in for the socket buffer.
const receiveQueue = 4096

// LAN delivers each datagram to every other port that has joined its group, and has an interface of the same name.
type LAN struct {
	mu     sync.Mutex
	ports  []*Port
	loss   float64
	random *rand.Rand
}

// New returns a LAN that loses the given share of datagrams at each receiver.
func New(loss float64, seed uint64) *LAN {
	return &LAN{loss: loss, random: rand.New(rand.NewPCG(seed, 0))}
}

// Link is an interface of a port.
type Link struct {
	Name           string
	NoIPv4, NoIPv6 bool
}

// carries reports whether a datagram leaves by this link.
func (l Link) carries(d prose.Datagram) bool {
	if d.Interface != "" && d.Interface != l.Name {
		return false
	}
	if d.To.Addr().Is4() {
		return !l.NoIPv4
	}
	return !l.NoIPv6
}

// Port is one device's connection. It implements the agent's network.
type Port struct {
	lan     *LAN
	links   []Link
	address netip.Addr
	inbox   chan *prose.Batch
	reports chan multicast.Report

	// These are guarded by lan.mu.
	plan  multicast.Plan
	loss  float64
	apart bool
}

// Plug adds a port with one interface.
func (l *LAN) Plug() *Port { return l.PlugInto([]Link{{Name: InterfaceName}}) }

// PlugInto adds a port.
func (l *LAN) PlugInto(links []Link) *Port {
	l.mu.Lock()
	defer l.mu.Unlock()
	p := &Port{
		lan:     l,
		links:   links,
		address: netip.AddrFrom4([4]byte{198, 18, byte(len(l.ports) >> 8), byte(len(l.ports))}),
		loss:    l.loss,
		inbox:   make(chan *prose.Batch, receiveQueue),
		reports: make(chan multicast.Report, 1),
	}
	l.ports = append(l.ports, p)
	return p
}

func (p *Port) locked(work func()) {
	p.lan.mu.Lock()
	defer p.lan.mu.Unlock()
	work()
}

// SetLoss sets the share of datagrams that this port misses.
func (p *Port) SetLoss(share float64) { p.locked(func() { p.loss = share }) }

// SetApart puts the port on the far side of a partition, or back.
func (p *Port) SetApart(apart bool) { p.locked(func() { p.apart = apart }) }

// Leave leaves every group, and drops what has not been read.
func (p *Port) Leave() {
	p.locked(func() { p.plan = multicast.Plan{} })
	for len(p.inbox) > 0 {
		<-p.inbox
	}
}

// Configure joins the plan's groups.
func (p *Port) Configure(plan multicast.Plan) {
	var report multicast.Report
	for _, link := range p.links {
		report.Interfaces = append(report.Interfaces, api.Interface{Name: link.Name, State: "ready", Addresses: []string{}})
	}
	p.locked(func() { p.plan = plan })
	select {
	case p.reports <- report:
	default: // A report is waiting already, and says the same.
	}
}

// Send never blocks: like a socket, a port that is full loses the datagram.
func (p *Port) Send(d prose.Datagram) (attempts []prose.Attempt) {
	p.lan.mu.Lock()
	defer p.lan.mu.Unlock()
	for _, link := range p.links {
		if !link.carries(d) {
			continue
		}
		received := d
		received.Interface = link.Name
		received.From = netip.AddrPortFrom(p.address, 0)
		batch := &prose.Batch{Datagrams: []prose.Datagram{received}}
		for _, to := range p.lan.ports {
			inRange := to != p && to.apart == p.apart && slices.Contains(to.links, link)
			if inRange && slices.Contains(to.plan.Groups, d.To.Addr()) && p.lan.random.Float64() >= to.loss {
				select {
				case to.inbox <- batch:
				default:
				}
			}
		}
		attempts = append(attempts, prose.Attempt{Interface: link.Name})
	}
	return attempts
}

// Inbox yields what is received.
func (p *Port) Inbox() <-chan *prose.Batch { return p.inbox }

// Reports yields a report after each plan.
func (p *Port) Reports() <-chan multicast.Report { return p.reports }

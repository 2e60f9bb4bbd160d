package hosting

import (
	"bytes"
	"context"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/prose"
)

// portQueue is how many batches a user may fall behind. Past that it loses them, as a socket would.
const portQueue = 512

// hub shares one network among the agents of a device. They also hear one another, even with every link down.
type hub struct {
	network multicast.Port
	// ports is replaced and never changed, so that sending needs no lock. The first is the device's own.
	ports atomic.Pointer[[]*port]
	// mu orders changes to the ports and their plans.
	mu sync.Mutex
}

// port is one agent's [multicast.Port].
type port struct {
	hub     *hub
	plan    atomic.Pointer[multicast.Plan]
	inbox   chan *prose.Batch
	reports chan multicast.Report
}

func newHub(network multicast.Port) *hub {
	h := &hub{network: network}
	h.ports.Store(new([]*port))
	return h
}

func (h *hub) plug() *port {
	p := &port{hub: h, inbox: make(chan *prose.Batch, portQueue), reports: make(chan multicast.Report, 1)}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ports.Store(new(append(slices.Clone(*h.ports.Load()), p)))
	return p
}

func (h *hub) unplug(p *port) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ports.Store(new(slices.DeleteFunc(slices.Clone(*h.ports.Load()), func(other *port) bool { return other == p })))
	h.replanLocked()
}

// replanLocked asks the network for every port's groups, with the other settings of the first port that has a plan.
func (h *hub) replanLocked() {
	var merged *multicast.Plan
	for _, p := range *h.ports.Load() {
		plan := p.plan.Load()
		if plan == nil {
			continue
		}
		if merged == nil {
			merged = new(*plan)
			merged.Groups = nil
		}
		for _, group := range plan.Groups {
			if !slices.Contains(merged.Groups, group) {
				merged.Groups = append(merged.Groups, group)
			}
		}
	}
	if merged != nil {
		h.network.Configure(*merged)
	}
}

// run passes on what the network yields, until ctx ends.
func (h *hub) run(ctx context.Context) {
	for {
		select {
		case batch := <-h.network.Inbox():
			ports := *h.ports.Load()
			// The device's own agent gets the batch itself, and is waited for. The others get a copy, if they have room.
			share(batch.Datagrams, ports[1:], nil)
			select {
			case ports[0].inbox <- batch:
			case <-ctx.Done():
			}
		case report := <-h.network.Reports():
			for _, p := range *h.ports.Load() {
				p.offerReport(report)
			}
		case <-ctx.Done():
			return
		}
	}
}

// share gives one copy of some datagrams, all to one address, to the ports that have joined it.
func share(datagrams []prose.Datagram, ports []*port, except *port) {
	var shared *prose.Batch
	for _, p := range ports {
		if p == except || !p.hasJoined(datagrams[0].To.Addr()) {
			continue
		}
		if shared == nil {
			shared = &prose.Batch{Datagrams: slices.Clone(datagrams)}
			for i, d := range datagrams {
				shared.Datagrams[i].Payload = bytes.Clone(d.Payload)
			}
		}
		select {
		case p.inbox <- shared:
		default:
		}
	}
}

func (p *port) hasJoined(group netip.Addr) bool {
	plan := p.plan.Load()
	return plan != nil && slices.Contains(plan.Groups, group)
}

// offerReport replaces a report that the agent has not read yet, but keeps that one's reconnected groups.
func (p *port) offerReport(report multicast.Report) {
	select {
	case unread := <-p.reports:
		report.Reconnected = slices.Concat(unread.Reconnected, report.Reconnected)
	default:
	}
	p.reports <- report
}

func (p *port) Configure(plan multicast.Plan) {
	p.hub.mu.Lock()
	defer p.hub.mu.Unlock()
	p.plan.Store(&plan)
	p.hub.replanLocked()
}

// Send also gives the datagram to the device's other agents. The exception is a relayed copy, which names its
// interface: they have heard the original.
func (p *port) Send(d prose.Datagram) []prose.Attempt {
	attempts := p.hub.network.Send(d)
	if ports := *p.hub.ports.Load(); d.Interface == "" && len(ports) > 1 {
		share([]prose.Datagram{d}, ports, p)
	}
	return attempts
}

func (p *port) Inbox() <-chan *prose.Batch       { return p.inbox }
func (p *port) Reports() <-chan multicast.Report { return p.reports }

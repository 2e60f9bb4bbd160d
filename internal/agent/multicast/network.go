// Package multicast keeps a prose link matched to the kernel's interfaces, and says what is wrong with them.
// It never gives up on an interface.
package multicast

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

const (
	// retryDelay is the wait after a failure that no kernel event will announce the end of, such as a port in use.
	retryDelay = time.Second
	// settleDelay is when a link that has come back is reported once more. The kernel shows a carrier a moment before
	// the link, or the switch, carries traffic, and under the standard timing nothing else would repeat the alert.
	settleDelay = 100 * time.Millisecond
	// surveyPeriod is the wait between looks at what the kernel has no events for.
	surveyPeriod = 20 * time.Second
)

// ErrNoCarrier marks a send that the kernel accepted, but that reached nobody.
var ErrNoCarrier = errors.New("no carrier")

// Plan is what the agent wants of the network.
type Plan struct {
	Interfaces []string
	Groups     []netip.Addr
	// EitherVersion means that each group has an address in both IP versions, and an interface needs only one.
	EitherVersion bool
	// LinkLocal has an IPv4 link-local address claimed on each interface that has no other IPv4 address.
	LinkLocal bool
	// Rejoin is how often every group is left and joined again. Zero means never.
	Rejoin time.Duration
}

// NewPlan returns a device's plan, with no groups yet.
func NewPlan(device *groupcfg.Device) Plan {
	settings := device.OffNetwork
	oneVersion := slices.ContainsFunc(device.Groups, func(g groupcfg.Group) bool { return len(settings.Links(&g)) == 1 })
	return Plan{
		Interfaces:    device.Interfaces,
		EitherVersion: settings.BothIPVersions && !oneVersion,
		LinkLocal:     settings.LinkLocal,
		Rejoin:        settings.Rejoin,
	}
}

// VisitorPlan returns the plan for a tool that joins a device's groups without being its agent. It claims no address.
// It joins the preconfigured groups too, since their regroups use their addresses.
func VisitorPlan(device *groupcfg.Device) Plan {
	plan := NewPlan(device)
	plan.LinkLocal = false
	plan.Rejoin = 0
	for _, g := range device.Groups {
		for _, link := range device.OffNetwork.Links(&g) {
			if !slices.Contains(plan.Groups, link.Address) {
				plan.Groups = append(plan.Groups, link.Address)
			}
		}
	}
	return plan
}

// Report is the whole state of the network, sent after each look at it.
type Report struct {
	Interfaces []api.Interface
	Warnings   []api.Warning
	// Reconnected holds the groups that have a new way out since the last report.
	Reconnected []netip.Addr
}

// Port is the way to the groups: a [Network], a share of one, or one in memory. No method blocks.
type Port interface {
	Configure(Plan)
	Send(prose.Datagram) []prose.Attempt
	Inbox() <-chan *prose.Batch
	Reports() <-chan Report
}

// Network is the device's real network.
type Network struct {
	link    *prose.Link
	monitor *platform.InterfaceMonitor
	plans   chan Plan
	reports chan Report
	// carrier holds the names of the interfaces that have one.
	carrier atomic.Pointer[[]string]

	// The rest belongs to run.
	plan   Plan
	paths  map[path]bool
	claims claims
	filter reversePathWatch
	// joined is when the groups were last joined afresh.
	joined time.Time
	// settling holds the groups that are to be reported as reconnected once more, at settled; see settleDelay.
	settling []netip.Addr
	settled  time.Time
}

// path is one way to reach a group. It changes whenever peers may have missed something, as after an outage.
type path struct {
	group  netip.Addr
	index  int
	epoch  uint64
	source netip.Addr
}

// Open follows the network until ctx ends. The returned function waits until all is closed.
func Open(ctx context.Context) (_ *Network, wait func(), _ error) {
	monitor, err := platform.MonitorInterfaces(ctx)
	if err != nil {
		return nil, nil, err
	}
	n := &Network{
		link:    prose.NewLink(),
		monitor: monitor,
		plans:   make(chan Plan, 1),
		reports: make(chan Report),
		claims:  make(claims),
	}
	n.carrier.Store(new([]string))
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer n.link.Close()
		defer n.claims.keepOnly(nil)
		n.run(ctx)
	}()
	return n, func() { <-done }, nil
}

// Configure replaces the plan, and is answered by a report. It never blocks, and must be called from one goroutine.
func (n *Network) Configure(plan Plan) {
	select {
	case <-n.plans:
	default:
	}
	n.plans <- plan
}

// Reports yields the state of the network.
func (n *Network) Reports() <-chan Report { return n.reports }

// Inbox yields what is received.
func (n *Network) Inbox() <-chan *prose.Batch { return n.link.Inbox() }

// Send tries even an interface without carrier, which may be back before the kernel has said so.
func (n *Network) Send(d prose.Datagram) []prose.Attempt {
	attempts := n.link.Send(d)
	for i, attempt := range attempts {
		if !slices.Contains(*n.carrier.Load(), attempt.Interface) {
			attempts[i].Err = ErrNoCarrier
		}
	}
	return attempts
}

// run waits for the first plan. It then looks at the network, and reports, whenever something may have changed.
func (n *Network) run(ctx context.Context) {
	select {
	case n.plan = <-n.plans:
	case <-ctx.Done():
		return
	}
	n.joined = time.Now()
	replanned := true
	for {
		n.leaveIfDue()
		report, failed := n.reconcile(ctx)
		n.settle(&report, replanned)
		select {
		case n.reports <- report:
		case <-ctx.Done():
			return
		}

		replanned = false
		select {
		case n.plan = <-n.plans:
			replanned = true
		case <-n.monitor.Hints():
		case <-time.After(n.untilNextLook(failed)):
		case <-ctx.Done():
			return
		}
	}
}

// leaveIfDue leaves every group when the plan's rejoin is due, and reconcile then joins them again.
// Only leaving makes the kernel report the memberships afresh.
func (n *Network) leaveIfDue() {
	if n.plan.Rejoin > 0 && time.Since(n.joined) >= n.plan.Rejoin {
		n.link.Leave()
		n.joined = time.Now()
	}
}

// settle has each group that comes back reported a second time, after settleDelay.
// A group that is new only because the plan is has no link to wait for.
func (n *Network) settle(report *Report, replanned bool) {
	switch {
	case len(report.Reconnected) > 0 && !replanned:
		n.settling = append(n.settling, report.Reconnected...)
		slices.SortFunc(n.settling, netip.Addr.Compare)
		n.settling = slices.Compact(n.settling)
		n.settled = time.Now().Add(settleDelay)
	case !time.Now().Before(n.settled):
		report.Reconnected = append(report.Reconnected, n.settling...)
		n.settling = nil
	}
}

// untilNextLook returns how long to wait if neither the kernel nor the agent has news.
func (n *Network) untilNextLook(failed bool) time.Duration {
	wait := surveyPeriod
	if failed {
		wait = retryDelay
	}
	if n.plan.Rejoin > 0 {
		wait = min(wait, n.plan.Rejoin-time.Since(n.joined))
	}
	if n.settling != nil {
		wait = min(wait, time.Until(n.settled))
	}
	return wait
}

// reconcile reads the interfaces afresh and makes the sockets match. It reports whether something is worth retrying.
func (n *Network) reconcile(ctx context.Context) (report Report, failed bool) {
	warn := func(code api.WarningCode, format string, args ...any) {
		report.Warnings = append(report.Warnings, api.Warning{Code: code, Message: fmt.Sprintf(format, args...)})
	}
	states, err := n.monitor.Read(n.plan.Interfaces)
	if err != nil {
		warn("links-unreadable", "cannot read the network interfaces: %v; allow the agent to use netlink", err)
		return report, true
	}

	var present []prose.Interface
	var carrier []string
	for _, state := range states {
		if state.Index != 0 {
			present = append(present, prose.Interface{
				Name:          state.Name,
				Index:         state.Index,
				Addrs:         state.Addrs,
				Epoch:         state.Epoch,
				OnlyAddressed: n.plan.EitherVersion,
			})
		}
		if state.Carrier {
			carrier = append(carrier, state.Name)
		}
	}
	failures := n.link.Reconcile(present, n.plan.Groups)
	n.carrier.Store(&carrier)

	paths := make(map[path]bool)
	for _, state := range states {
		warnings := Diagnose(state, n.plan)
		// A socket's failure is worth a warning only if the interface's own state does not explain it.
		i := slices.IndexFunc(failures, func(f prose.Attempt) bool { return f.Interface == state.Name })
		if i >= 0 && warnings == nil {
			message := fmt.Sprintf(`%s: %v; "ss -ulpn" shows what holds the port`, state.Name, failures[i].Err)
			warnings = []api.Warning{{Code: "socket-failed", Message: message}}
		}
		report.Interfaces = append(report.Interfaces, describe(state, warnings))
		report.Warnings = append(report.Warnings, warnings...)
		report.Reconnected = append(report.Reconnected, n.newPaths(state, paths)...)
	}
	n.paths = paths
	report.Warnings = slices.Concat(report.Warnings, n.claims.reconcile(ctx, n.plan, states), n.filter.check(states))
	return report, len(failures) > 0
}

// newPaths adds an interface's paths to the set, and returns the groups of those that were not there before.
func (n *Network) newPaths(state platform.Interface, paths map[path]bool) (groups []netip.Addr) {
	for _, group := range n.plan.Groups {
		if source := n.link.Source(state.Name, group); state.Carrier && source.IsValid() {
			p := path{group, state.Index, state.Epoch, source}
			paths[p] = true
			if !n.paths[p] {
				groups = append(groups, group)
			}
		}
	}
	return groups
}

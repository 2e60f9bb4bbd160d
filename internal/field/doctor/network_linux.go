package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

// network checks each interface that the device uses off network.
func (p Patient) network(ctx context.Context) (checks []Check) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	plan := multicast.VisitorPlan(p.Device)
	if len(plan.Interfaces) == 0 || len(plan.Groups) == 0 {
		return []Check{topic{name: "interfaces"}.skipped("the device has no group or no interface for use off network")}
	}
	var states []platform.Interface
	monitor, err := platform.MonitorInterfaces(ctx)
	if err == nil {
		states, err = monitor.Read(plan.Interfaces)
	}
	if err != nil {
		return []Check{topic{name: "interfaces"}.skipped("they cannot be read: %v", err)}
	}
	queriers := make([][]Check, len(states))
	var listening sync.WaitGroup
	for i, state := range states {
		checks = append(checks, link(state, plan)...)
		if state.Index == 0 {
			checks = append(checks, topic{"multicast", state.Name}.skipped("the interface does not exist"))
			continue
		}
		checks = append(checks, sockets(state, plan)...)
		if slices.ContainsFunc(plan.Groups, netip.Addr.Is4) {
			checks = append(checks, reversePath(state))
		}
		listening.Go(func() { queriers[i] = querier(ctx, state, plan, p.QuerierWait) })
	}
	listening.Wait()
	return append(checks, slices.Concat(queriers...)...)
}

// link finds the faults as the agent does, and adds the command for each.
func link(state platform.Interface, plan multicast.Plan) (checks []Check) {
	t := topic{"interface", state.Name}
	for _, w := range multicast.Diagnose(state, plan) {
		message, _, _ := strings.Cut(w.Message, "; run: ")
		if w.Code == "no-carrier" {
			message += "; plug its cable in, or join the Wi-Fi network"
		}
		checks = append(checks, t.problem(w.Code, linkRemedy(w, state.Name), "%s", message))
	}
	if checks == nil {
		checks = append(checks, t.fine("up, with a carrier and the addresses %s", strings.Trim(fmt.Sprint(state.Addrs), "[]")))
	}
	return checks
}

// linkRemedy returns the command for a fault of the named interface.
func linkRemedy(w api.Warning, name string) string {
	up := command("ip", "link", "set", name, "up")
	switch w.Code {
	case "no-interface":
		return "ip -brief link"
	case "interface-down":
		return up
	case "no-carrier":
		return command("nmcli", "device", "connect", name)
	case "no-address":
		if strings.Contains(w.Message, "no IPv6") && setting("ipv6/conf/"+name+"/disable_ipv6") != 0 {
			return command("sysctl", "net/ipv6/conf/"+name+"/disable_ipv6=0")
		}
		return command("ip", "address", "add", "ADDRESS/PREFIX", "dev", name)
	case "tentative-address":
		down := command("ip", "link", "set", name, "down")
		return command("sysctl", "net/ipv6/conf/"+name+"/accept_dad=0") + " && " + down + " && " + up
	case "duplicate-address":
		return command("ip", "address", "add", "fe80::OTHER/64", "dev", name)
	default:
		return ""
	}
}

// setting reads a number under /proc/sys/net, or gives -1.
func setting(path string) int {
	text, _ := os.ReadFile("/proc/sys/net/" + path) // A file that cannot be read gives no number.
	value, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return -1
	}
	return value
}

// sockets opens the very sockets that the agent would, beside any that it has.
func sockets(state platform.Interface, plan multicast.Plan) []Check {
	trial := prose.NewLink()
	defer trial.Close()
	iface := prose.Interface{Name: state.Name, Index: state.Index, Addrs: state.Addrs, OnlyAddressed: plan.EitherVersion}
	var err error
	for _, failure := range trial.Reconcile([]prose.Interface{iface}, plan.Groups) {
		err = failure.Err
	}
	ports, joins := topic{"ports", state.Name}, topic{"memberships", state.Name}
	const untried = "the sockets could not be opened"
	switch {
	case err == nil:
		return []Check{
			ports.fine("UDP %d and %d can be shared", announce.Port, announce.CompanionPort),
			joins.fine("%s can be joined", display.Count(len(plan.Groups), "group")),
		}
	case errors.Is(err, unix.EADDRINUSE):
		remedy := fmt.Sprintf("ss -ulpn 'sport = %d or sport = %d'", announce.Port, announce.CompanionPort)
		return []Check{
			ports.problem("port-in-use", remedy,
				"another program holds a port and does not share it (%v): no alert is heard; stop that program", err),
			joins.skipped(untried),
		}
	case errors.Is(err, unix.ENOBUFS), errors.Is(err, unix.ENOMEM):
		remedy := "sysctl net.core.optmem_max=131072"
		if setting("ipv4/igmp_max_memberships") == 0 {
			remedy = "sysctl net.ipv4.igmp_max_memberships=20"
		}
		return []Check{
			ports.skipped(untried),
			joins.problem("membership-limit", remedy, "the kernel refuses to join a group (%v): no alert on it is heard", err),
		}
	case errors.Is(err, unix.EMFILE):
		return []Check{
			ports.skipped(untried),
			joins.problem("membership-limit", "ulimit -n 8192", "each group takes two sockets, and there are too few (%v)", err),
		}
	}
	return []Check{
		ports.problem("socket-failed", command("ip", "address", "show", state.Name), "%v: no alert is heard", err),
		joins.skipped(untried),
	}
}

// reversePath follows Documentation/networking/ip-sysctl.rst: the larger of two settings counts, 1 is strict and 2 is loose.
// A packet from an unknown subnet passes only if there is a route back. In loose mode any route will do.
// In strict mode the best route must leave by the interface that the packet came in on.
func reversePath(state platform.Interface) Check {
	t := topic{"rp_filter", state.Name}
	own := "ipv4/conf/" + state.Name + "/rp_filter"
	mode := max(setting("ipv4/conf/all/rp_filter"), setting(own))
	routes, err := netlink.RouteGet(net.IPv4(192, 0, 2, 1)) // RFC 5737 keeps it from being anyone's. Nothing is sent.
	hasRouteBack := err == nil && len(routes) > 0
	switch {
	case mode == 0:
		return t.fine("off")
	case mode < 0:
		return t.skipped("the setting cannot be read")
	case hasRouteBack && (mode == 2 || routes[0].LinkIndex == state.Index):
		return t.fine("on, but a default route lets other subnets pass")
	}
	return t.problem("rp-filter", command("sysctl", "net/ipv4/conf/all/rp_filter=0", "net/"+own+"=0"),
		"reverse-path filtering on %s drops alerts from devices in another subnet, or with a link-local address", state.Name)
}

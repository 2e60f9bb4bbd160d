package multicast

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
)

// Diagnose says why a send to the groups would reach nobody on an interface.
func Diagnose(state platform.Interface, plan Plan) []api.Warning {
	var warnings []api.Warning
	warn := func(code api.WarningCode, format string) {
		warnings = append(warnings, api.Warning{Code: code, Message: fmt.Sprintf(format, state.Name)})
	}
	switch {
	case state.Index == 0:
		warn("no-interface", `%s does not exist: alerts on it reach nobody until it does; "ip link" lists the interfaces`)
		return warnings
	case !state.Up:
		warn("interface-down", "%[1]s is down: alerts on it reach nobody; run: ip link set %[1]s up")
		return warnings
	case !state.Carrier:
		warn("no-carrier", "%s has no carrier: alerts on it reach nobody")
		return warnings
	}

	lacks := func(family func(netip.Addr) bool) bool {
		anotherWillDo := plan.EitherVersion && len(state.Addrs) > 0
		needed := slices.ContainsFunc(plan.Groups, family) && !anotherWillDo
		return needed && !slices.ContainsFunc(state.Addrs, family)
	}
	if lacks(netip.Addr.Is4) {
		warn("no-address", "%s has no IPv4 address: alerts on it reach nobody; give it one, or set off_network.link_local")
	}
	if !lacks(netip.Addr.Is6) {
		return warnings
	}
	switch {
	case state.Duplicate:
		warn("duplicate-address", "%s has an IPv6 address that another device uses: alerts on it reach nobody; give it another")
	case state.Tentative:
		warn("tentative-address", "%s is still checking its IPv6 address: alerts on it wait for that")
	default:
		warn("no-address", "%[1]s has no IPv6 address: alerts on it reach nobody; run: sysctl net.ipv6.conf.%[1]s.disable_ipv6=0")
	}
	return warnings
}

// describe returns an interface as the API shows it. Its state is "ready", or the code of its first warning.
func describe(state platform.Interface, warnings []api.Warning) api.Interface {
	described := api.Interface{Name: state.Name, State: "ready", Addresses: []string{}}
	if len(warnings) > 0 {
		described.State = string(warnings[0].Code)
	}
	for _, addr := range state.Addrs {
		described.Addresses = append(described.Addresses, addr.String())
	}
	return described
}

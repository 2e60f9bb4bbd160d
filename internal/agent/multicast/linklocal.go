package multicast

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
)

// claims holds an RFC 3927 address on each interface that needs one.
type claims map[claimKey]*claim

// claimKey changes after an outage, when an address must be probed again (RFC 3927 2.2).
type claimKey struct {
	name  string
	index int
	epoch uint64
}

// claim is a goroutine that holds an address on one interface.
type claim struct {
	stop  context.CancelFunc
	ended chan struct{}
	err   error // set before ended closes

	mu sync.Mutex
	// ours holds the last two addresses that this claim assigned, since a reading may still show the one before.
	ours [2]netip.Addr
}

func (c *claim) owns(addr netip.Addr) bool {
	if c == nil {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Contains(c.ours[:], addr)
}

// failure returns why the claim has ended, or nil while it runs.
func (c *claim) failure() error {
	select {
	case <-c.ended:
		return c.err
	default:
		return nil
	}
}

// reconcile starts the claims that are needed, again if they have failed, and ends the others.
func (cs claims) reconcile(ctx context.Context, plan Plan, states []platform.Interface) (warnings []api.Warning) {
	wanted := plan.LinkLocal && slices.ContainsFunc(plan.Groups, netip.Addr.Is4)
	var needed []claimKey
	for _, state := range states {
		key := claimKey{state.Name, state.Index, state.Epoch}
		c := cs[key]
		// An address from elsewhere, such as DHCP, takes over (RFC 3927 1.9).
		foreign := func(addr netip.Addr) bool { return addr.Is4() && !c.owns(addr) }
		if !wanted || !state.Carrier || slices.ContainsFunc(state.Addrs, foreign) {
			continue
		}
		needed = append(needed, key)
		if c != nil {
			if c.failure() == nil {
				continue
			}
			c.stop()
			const format = "cannot claim an address on %s: %v; the agent needs CAP_NET_RAW and CAP_NET_ADMIN for that"
			warnings = append(warnings, api.Warning{Code: "link-local-failed", Message: fmt.Sprintf(format, state.Name, c.err)})
		}
		cs[key] = startClaim(ctx, state)
	}
	cs.keepOnly(needed)
	return warnings
}

func startClaim(ctx context.Context, on platform.Interface) *claim {
	ctx, stop := context.WithCancel(ctx)
	c := &claim{stop: stop, ended: make(chan struct{})}
	go func() {
		defer close(c.ended)
		c.err = platform.HoldLinkLocal(ctx, on, func(addr netip.Addr) {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.ours = [2]netip.Addr{addr, c.ours[0]}
		})
	}()
	return c
}

// keepOnly ends all other claims, and waits until they have removed their addresses.
func (cs claims) keepOnly(needed []claimKey) {
	for key, c := range cs {
		if !slices.Contains(needed, key) {
			c.stop()
			<-c.ended
			delete(cs, key)
		}
	}
}

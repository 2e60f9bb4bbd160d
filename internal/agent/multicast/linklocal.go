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

type claim struct {
	stop  context.CancelFunc
	ended chan struct{}
	err   error // set before ended closes

	mu sync.Mutex
	// ours holds the latest addresses that this claim assigned.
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

func (c *claim) failure() error {
	select {
	case <-c.ended:
		return c.err
	default:
		return nil
	}
}

// reconcile starts the claims that are needed, and ends the others: an address from elsewhere takes over (RFC 3927 1.9).
func (cs claims) reconcile(ctx context.Context, plan Plan, states []platform.Interface) (warnings []api.Warning) {
	var needed []claimKey
	for _, state := range states {
		key := claimKey{state.Name, state.Index, state.Epoch}
		foreign := func(addr netip.Addr) bool { return addr.Is4() && !cs[key].owns(addr) }
		if !plan.LinkLocal || !state.Carrier || !slices.ContainsFunc(plan.Groups, netip.Addr.Is4) || slices.ContainsFunc(state.Addrs, foreign) {
			continue
		}
		needed = append(needed, key)
		if c := cs[key]; c != nil {
			if c.failure() == nil {
				continue
			}
			c.stop()
			message := fmt.Sprintf("cannot claim an address on %s: %v; the agent needs CAP_NET_RAW and CAP_NET_ADMIN for that", state.Name, c.err)
			warnings = append(warnings, api.Warning{Code: "link-local-failed", Message: message})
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

func (cs claims) keepOnly(needed []claimKey) {
	for key, c := range cs {
		if !slices.Contains(needed, key) {
			c.stop()
			<-c.ended
			delete(cs, key)
		}
	}
}

package judge

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// This file says what each agent must show once the faults have stopped.

// disagreement returns the first agent that does not show an alert as it must. The kind is empty if there is none.
func (r *run) disagreement() (Kind, *unit, *alert) {
	for _, a := range r.alerts {
		for _, u := range r.units {
			if !u.Running() || u.status.User == a.user {
				continue
			}
			if kind := r.disagrees(u, a); kind != "" {
				return kind, u, a
			}
		}
	}
	return "", nil, nil
}

// disagrees says how an agent shows an alert wrongly, or returns "".
func (r *run) disagrees(u *unit, a *alert) Kind {
	s := &a.seen[u.index]
	switch {
	case a.live():
		if s.state != api.Active && r.withinReach(u, a) && !r.excusesInactive(u, a) {
			return LiveNotActive
		}
	case s.state == api.Active && !r.excusesStaleness(u, a, r.world.Now-2*r.tfe1):
		return StaleActive
	case u.group(a.group) == nil: // An agent outside the group need not know what became of the alert.
	case !a.ended():
		if r.lacksLost(u, a) {
			return OpenUnknown
		}
	case s.open() && r.mustKnowCancel(u, a) && !r.excusesOpen(u, a):
		return CancelUnknown
	}
	return ""
}

// lacksLost reports whether an agent does not show a lost alert that it must, and has no excuse.
func (r *run) lacksLost(u *unit, a *alert) bool {
	if a.seen[u.index].open() || !r.mustKnowLost(u, a) {
		return false
	}
	return !r.excusesUnknown(u, a) && !r.excusesOtherID(u, a) && !r.excusesEndedSlot(u, a)
}

// gatewayFor returns a relay that is connected, and in range of an agent or on its machine. It is nil if there is none.
func (r *run) gatewayFor(u *unit, suits func(*unit) bool) *unit {
	i := slices.IndexFunc(r.units, func(g *unit) bool {
		connectedRelay := g.relay && g != u && g.Online()
		return connectedRelay && g.inRangeOf(u) && suits(g)
	})
	if i < 0 {
		return nil
	}
	return r.units[i]
}

// regrouped reports whether an agent is in a regroup of a group.
func regrouped(u *unit, group announce.GroupID) bool {
	return slices.ContainsFunc(u.status.Groups, func(g api.Group) bool {
		return g.Regroup != nil && slices.Contains(g.Regroup.Groups, group)
	})
}

// shareRegroup reports whether two agents are in the same regroup of a group. One without coverage may still be in an older one.
func shareRegroup(a, b *unit, group announce.GroupID) bool {
	return slices.ContainsFunc(a.status.Groups, func(g api.Group) bool {
		return g.Regroup != nil && slices.Contains(g.Regroup.Groups, group) && b.group(g.ID) != nil
	})
}

// withinReach reports whether some path that works leads from a live alert's device to an agent that it concerns.
func (r *run) withinReach(u *unit, a *alert) bool {
	member := u.group(a.group) != nil
	if !member && !regrouped(u, a.group) {
		return false
	}
	// A member of another group hears the alert only from those who know of the regroup.
	speaksTo := func(sender *unit) bool { return member || shareRegroup(sender, u, a.group) }
	bridged := member && slices.ContainsFunc(r.units, func(g *unit) bool {
		relaysGroup := g.relay && g.group(a.group) != nil
		return relaysGroup && g.inRangeOf(u) && g.inRangeOf(a.origin)
	})
	if bridged || (u.inRangeOf(a.origin) && speaksTo(a.origin)) {
		return true
	}
	atServer := a.origin.Online() || r.gatewayFor(a.origin, func(g *unit) bool { return g.group(a.group) != nil }) != nil
	// A gateway's own alert is on the air already, and is covered above.
	return atServer && (u.Online() || r.gatewayFor(u, speaksTo) != nil)
}

// mustKnowLost reports whether an agent must show an alert that nobody cancelled, and whose device is silent.
func (r *run) mustKnowLost(u *unit, a *alert) bool {
	heldByGateway := slices.ContainsFunc(r.units, func(g *unit) bool { return g.relay && g.Online() && a.seen[g.index].open() })
	if !a.accepted && !heldByGateway {
		return false
	}
	if u.Online() {
		return true
	}
	// A gateway does not list its own user's alert, and so has none to offer.
	gateway := r.gatewayFor(u, func(g *unit) bool { return g != a.origin })
	return gateway != nil && !r.excusesStandardTiming(u, gateway)
}

// mustKnowCancel reports whether an agent must have learnt that an alert is over, from the server or from a neighbour.
func (r *run) mustKnowCancel(u *unit, a *alert) bool {
	// Unless its device has ended it too, a press may outrank the cancel.
	if !a.endStored && a.pressesAgain > 0 {
		return false
	}
	if u.Online() && r.serverKnowsCancel(a) && !r.excusesUntold(u, a) {
		return !r.excusesAnonymous(u, a)
	}
	return r.neighbourOwesCancel(u, a)
}

// neighbourOwesCancel reports whether another agent in range knows that an alert is over, and should have said so.
func (r *run) neighbourOwesCancel(u *unit, a *alert) bool {
	for _, other := range r.units {
		knows := (a.seen[other.index].over && a.pressesAgain == 0) || (other == a.origin && a.endStored)
		canTell := other != u && other.Running() && other.inRangeOf(u) && other.group(a.group) != nil
		if knows && canTell && !r.excusesNeighbour(u, other, a) {
			return true
		}
	}
	return false
}

// serverKnowsCancel reports whether the server must have had the cancel, from the device, a dispatcher or a gateway.
func (r *run) serverKnowsCancel(a *alert) bool {
	if a.endStored && a.origin.Online() {
		return true
	}
	if a.pressesAgain > 0 { // Any other cancel that the server has may be of an earlier press.
		return false
	}
	if slices.ContainsFunc(a.cancels, func(c *cancel) bool { return c.accepted && !c.unnamed }) {
		return true
	}
	return slices.ContainsFunc(r.units, func(g *unit) bool {
		canTell := g.relay && g.Online() && a.seen[g.index].over
		return canTell && !r.excusesAnonymous(g, a) && !r.excusesRelayedCancel(a)
	})
}

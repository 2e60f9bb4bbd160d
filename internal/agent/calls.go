package agent

import (
	"net/netip"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// hearCall follows a group's in-progress emergency from the calls of other devices. They are never sealed.
func (c *Core) hearCall(d prose.Datagram) {
	call, err := announce.DecodeCall(d.Payload)
	if err != nil || d.To.Port() != announce.Port {
		return
	}
	if g := c.members[call.Group.Canonical()].Group; g != nil && g.Address == d.To.Addr() {
		c.calls.Hear(c.clock.now, g.ID, call)
	}
}

func (c *Core) settleCalls() {
	effects := c.calls.Advance(c.clock.now)
	for _, call := range effects.Ends {
		g := c.members[call.Group.Canonical()].Group
		if payload, err := call.EncodeEnd(); g != nil && err == nil {
			c.emit(prose.Datagram{To: netip.AddrPortFrom(g.Address, announce.Port), Payload: payload, Priority: g.PPPP})
		}
	}
	for _, change := range effects.Changes {
		event := api.Event{Type: api.EventGroupEmergencyEnded, Group: change.Group, User: change.By}
		if change.InEmergency {
			event.Type = api.EventGroupEmergency
		}
		if c.pacer.limiter.AllowN(c.clock.now, 1) {
			c.publish(event)
		}
	}
}

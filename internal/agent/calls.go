package agent

import (
	"net/netip"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/prose"
)

// This file follows a group's in-progress emergency from the calls of other devices. Those are never sealed.

func (c *Core) hearCall(d prose.Datagram) {
	call, err := announce.DecodeCall(d.Payload)
	if err != nil || d.To.Port() != announce.Port {
		return
	}
	if g := c.settings.Group(call.Group); g != nil && g.Address == d.To.Addr() {
		c.calls.Hear(c.clock.Now(), g.ID, call)
	}
}

// endCall ends the emergency of a call off network.
func (c *Core) endCall(id announce.GroupID) mcclient.Outcome {
	outcome := func(result mcclient.Result, reason string) mcclient.Outcome {
		return mcclient.Outcome{Subject: mcclient.SubjectEmergency + " off network", Result: result, Reason: reason}
	}
	switch g := c.settings.Group(id); {
	case !c.settings.Device().User.Rights.Has(groupcfg.RightEndEmergency):
		return outcome(mcclient.Refused, `the user needs the right "end-emergency"`)
	case g == nil || !c.calls.OnAir(id):
		return outcome(mcclient.Accepted, "none was in progress")
	case len(g.Keys) > 0 && !g.SendPlain:
		return outcome(mcclient.Refused, "calls are not sealed, and nothing unsealed may be sent on this group")
	}
	now := c.clock.Now()
	c.calls.End(now, c.clock.Wall(now), id, c.settings.User())
	return outcome(mcclient.Accepted, "")
}

func (c *Core) settleCalls() {
	effects := c.calls.Advance(c.clock.Now())
	for _, call := range effects.Ends {
		g := c.settings.Group(call.Group)
		if payload, err := call.EncodeEnd(); g != nil && err == nil {
			c.links.Emit(prose.Datagram{To: netip.AddrPortFrom(g.Address, announce.Port), Payload: payload, Priority: g.PPPP})
		}
	}
	for _, change := range effects.Changes {
		event := api.Event{Type: api.EventGroupEmergencyEnded, Group: change.Group, User: change.By}
		if change.InEmergency {
			event.Type = api.EventGroupEmergency
		}
		if c.pacer.Allow() {
			c.events.Publish(event)
		}
	}
}

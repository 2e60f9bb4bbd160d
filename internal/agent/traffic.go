package agent

import (
	"errors"
	"net/netip"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/relay"
	"github.com/mcue/mcue/prose"
)

func (c *Core) send(message announce.Message) {
	keptOffAir := c.server.silent && fromOriginator(message.Type) && message.Originator == c.machine.OwnUser()
	if !keptOffAir && c.transmit(message, prose.Direct) {
		c.machine.Transmitted(c.clock.now, message)
	}
}

// transmit reports whether the message left on any link.
func (c *Core) transmit(message announce.Message, hops prose.Hops) (left bool) {
	for _, ch := range c.byGroup[message.Group.Canonical()] {
		if ch.retired && (!fromOriginator(message.Type) || hops != prose.Direct) {
			continue
		}
		datagrams, err := ch.Encode(message)
		if err != nil { // A reply about a peer whose ID is very long.
			c.overLimit("datagram", "a reply was not sent, because the other user's ID makes it longer than 1,200 bytes")
		}
		announces := (message.Type == announce.Alert || message.Type == announce.Cancel) && !message.RecordOnly
		if err == nil && len(datagrams) == 0 && hops == prose.FromServer && announces {
			// It was heard unsealed, and is passed on so: a sealed group shows that as unverified.
			payload, _ := message.Encode() // Its parts fitted when it was heard.
			datagrams = []prose.Datagram{{To: netip.AddrPortFrom(ch.address, announce.Port), Payload: payload, Priority: ch.priority}}
		}
		for _, d := range datagrams {
			d.Hops = hops
			left = c.emit(d) || left
		}
	}
	if c.relay.forwarder != nil { // So that its plain copy is known for an echo when another gateway sends it back.
		message.Stamp = announce.Stamp{}
		c.relay.forwarder.Judge(c.clock.now, message, prose.Datagram{Hops: hops})
		if message.Type.Standard() && !message.Record.IsZero() && !message.RecordOnly {
			message.Record = announce.Record{}
			c.relay.forwarder.Judge(c.clock.now, message, prose.Datagram{Hops: hops})
		}
	}
	return left
}

func fromOriginator(t announce.Type) bool {
	return t != announce.AlertAck && t != announce.CancelAck && t != announce.Answer && t != announce.Inquiry && !t.Test()
}

// emit reports whether a datagram left on any interface.
func (c *Core) emit(d prose.Datagram) (left bool) {
	for _, attempt := range c.ports.Send(d) {
		key := warningKey{"send-failed", attempt.Interface}
		if d.To.Addr().Is6() { // One version can fail while the other works.
			key.subject += " by IPv6"
		}
		switch {
		case attempt.Err == nil:
			c.counters.Sent, left = c.counters.Sent+1, true
			c.clearWarning(key)
		case !errors.Is(attempt.Err, multicast.ErrNoCarrier): // That has its own warning.
			c.warn(key, "sending on %s fails (%v): alerts on it reach nobody; check the firewall", key.subject, attempt.Err)
		}
	}
	return left
}

// Receive takes one datagram, and keeps nothing of it. For a repeat, or for an
// acknowledgement of someone else's alert, it does not allocate.
func (c *Core) Receive(d prose.Datagram) {
	c.counters.Received++
	reason, group := prose.ErrOtherGroup, announce.GroupID("")
	for _, ch := range c.byAddress[d.To.Addr()] {
		view, err := ch.Decode(d)
		if err == nil && ch.retired && (fromOriginator(view.Type) || view.Type.Test()) && !c.namesOwn(view) {
			err = prose.ErrOtherGroup
		}
		if err == nil {
			c.hear(ch, d, view)
			return
		}
		if view != nil && view.Type == announce.Alert && !ch.retired {
			c.noteNearMiss(ch.id, view)
		}
		// Where groups share an address, the channel that got furthest knows best.
		if group == "" || errors.Is(reason, prose.ErrNoKey) {
			reason, group = err, ch.id
		}
	}
	if _, other := errors.AsType[announce.OtherMessage](reason); other {
		c.hearCall(d)
	}
	c.noteRefusal(reason, group)
}

// hear lets a relay pass a message on before anything else is done with it.
func (c *Core) hear(ch channel, d prose.Datagram, v *announce.View) {
	if d.Hops != prose.Direct && c.isOwnEcho(v) {
		return
	}
	news := c.relay.forwarder != nil && !ch.retired && c.forward(ch.id, v.Message(), d)
	if v.Type.Test() {
		c.hearTest(ch.id, v)
		return
	}
	outcome := c.machine.Receive(c.heardAt(d, v), ch.id, v)
	c.noteOutcome(outcome, ch.id, v)
	if news && d.Hops < prose.FromServer && announce.UserID(v.Originator).Canonical() != c.device.User.ID.Canonical() {
		c.withBridge(func(b *relay.Bridge) { b.Hear(c.clock.now, v) })
	}
}

// heardAt dates a roll call by its arrival. One that has waited in the socket may be
// older than the acknowledgement that it asks for, and answering it would add to the queues.
func (c *Core) heardAt(d prose.Datagram, v *announce.View) time.Time {
	if d.Arrived.IsZero() || (v.Type != announce.RollCall && v.Type != announce.CancelRollCall) {
		return c.clock.now
	}
	return c.clock.now.Add(-max(c.clock.last.Wall.Sub(d.Arrived), 0))
}

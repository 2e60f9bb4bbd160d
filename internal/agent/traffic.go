package agent

import (
	"cmp"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/api"
	"github.com/mcue/mcue/internal/multicast"
	"github.com/mcue/mcue/internal/relay"
	"github.com/mcue/mcue/prose"
)

// How long a warning about traffic stays after the last datagram that caused it.
const (
	trafficMemory = time.Minute
	attackMemory  = 10 * time.Minute
	mcdataMemory  = time.Hour
)

func (c *Core) send(message announce.Message) {
	if message.Type == announce.Answer && c.hasServer() {
		c.onNetwork().PassAnswer(c.clock.now, message)
	}
	if (!c.server.silent || !fromOriginator(message.Type)) && c.transmit(message, prose.Direct) {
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
		if err == nil && len(datagrams) == 0 && hops == prose.FromServer && (message.Type == announce.Alert || message.Type == announce.Cancel) {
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
		if err == nil && ch.retired && (fromOriginator(view.Type) || view.Type.Test()) {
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

// noteNearMiss warns of an alert for a group whose ID is all but this one's. Others that share the address are no fault.
func (c *Core) noteNearMiss(group announce.GroupID, v *announce.View) {
	const slip = 2
	key := warningKey{"similar-group", string(group)}
	if max(len(v.Group)-len(group), len(group)-len(v.Group)) > slip || c.prolong(key, attackMemory) {
		return
	}
	heard := announce.GroupID(v.Group)
	if c.members[heard.Canonical()].Group == nil && c.regroups[group.Canonical()].template == nil &&
		levenshtein.ComputeDistance(strings.ToLower(string(heard)), strings.ToLower(string(group))) <= slip {
		c.warnFor(attackMemory, key, "an ALERT from %s was ignored, since it is for %s and this device has %s; if they are meant to be one group, correct the ID", v.Originator, heard, group)
	}
}

// hear lets a relay pass a message on before anything else is done with it.
func (c *Core) hear(ch channel, d prose.Datagram, v *announce.View) {
	if d.Hops != prose.Direct && c.isOwnEcho(v) {
		return
	}
	var message announce.Message
	news := c.relay.forwarder != nil && !ch.retired
	if news {
		message = v.Message()
		news = c.forward(ch.id, message, d)
	}
	if v.Type.Test() {
		c.hearTest(ch.id, v)
		return
	}
	outcome := c.machine.Receive(c.heardAt(d, v), ch.id, v)
	c.noteOutcome(outcome, ch.id, v)
	if news && d.Hops < prose.FromServer && outcome != emergency.Stale && message.Originator.Canonical() != c.device.User.ID.Canonical() {
		c.withBridge(func(b *relay.Bridge) { b.Hear(c.clock.now, message) })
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

func (c *Core) noteOutcome(outcome emergency.Outcome, group announce.GroupID, v *announce.View) {
	switch outcome {
	case emergency.Handled:
	case emergency.Unverified:
		c.counters.Unverified++
	case emergency.Stale:
		c.counters.Replayed++
	case emergency.FalseCancel:
		if key := (warningKey{code: "false-cancel"}); !c.prolong(key, attackMemory) {
			c.warnFor(attackMemory, key, "another device cancelled your alert, in the name of %s; it is still active", v.Sender)
		}
	case emergency.OwnIdentity:
		if key := (warningKey{code: "own-id-in-use"}); !c.prolong(key, attackMemory) {
			c.warnFor(attackMemory, key, "another device is raising an alert under your ID on %s; give each device its own user", group)
		}
	case emergency.HeardFull:
		c.overLimit("heard", "the limit of 4,096 tracked alerts is reached, so new ones are not listed; a device may be flooding the group")
	case emergency.RosterFull:
		c.overLimit("roster", "the roster has reached its limit of 5,000 members, so further ones are not listed")
	case emergency.ReplyWithheld:
		c.overLimit("replies", "acknowledgements are limited to 10 a second, so some are not sent; a device may be flooding the group")
	}
}

func (c *Core) noteRefusal(err error, group announce.GroupID) {
	if other, ok := errors.AsType[announce.OtherMessage](err); ok {
		c.counters.OtherMessages[other.Name()]++
		return
	}
	if alert, ok := errors.AsType[*announce.MCDataAlert](err); ok {
		c.counters.OtherMessages["MCDATA EMERGENCY ALERT"]++
		c.noteMCDataAlert(alert, group)
		return
	}
	switch {
	case errors.Is(err, prose.ErrOtherGroup):
		c.counters.OtherGroup++
	case errors.Is(err, prose.ErrReplayed):
		c.counters.Replayed++
	case errors.Is(err, announce.ErrUnknownKind):
		c.counters.OtherMessages["UNKNOWN COMPANION MESSAGE"]++
	case errors.Is(err, prose.ErrNoKey):
		c.counters.NoKey++
		if key := (warningKey{"wrong-key", string(group)}); !c.prolong(key, attackMemory) {
			c.warnFor(attackMemory, key, `sealed messages on %s do not open with this device's keys, and may be alerts; compare the keys that "mcue check" shows on both devices`, group)
		}
	default:
		c.counters.Malformed++
		if key := (warningKey{code: "malformed"}); !c.prolong(key, trafficMemory) {
			c.warnFor(trafficMemory, key, "datagrams on %s cannot be read; the first was a %v", group, err)
		}
	}
}

const mcdataWarning api.WarningCode = "mcdata-alert"

// noteMCDataAlert warns once for each sender, of a bounded number.
func (c *Core) noteMCDataAlert(alert *announce.MCDataAlert, group announce.GroupID) {
	const mostSenders = 32
	c.endExercises()
	key := warningKey{mcdataWarning, string(alert.Originator)}
	if c.prolong(key, mcdataMemory) {
		return
	}
	if c.warnings.count(mcdataWarning) >= mostSenders {
		key.subject, alert = "others", &announce.MCDataAlert{Originator: "further users"}
	}
	from := string(cmp.Or(alert.Originator, "an unknown user"))
	if alert.Organization != "" {
		from += " of " + alert.Organization
	}
	c.warnFor(mcdataMemory, key, "EMERGENCY: an MCData alert from %s on %s; it cannot be acknowledged or followed, so make contact by other means",
		from, cmp.Or(alert.Group, group))
}

// overLimit counts what a limit refused, and warns once.
func (c *Core) overLimit(limit, message string) {
	c.counters.OverLimit++
	if key := (warningKey{"over-limit", limit}); !c.prolong(key, trafficMemory) {
		c.warnFor(trafficMemory, key, "%s", message)
	}
}

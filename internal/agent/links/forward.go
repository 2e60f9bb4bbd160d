package links

import (
	"net/netip"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent/relay"
	"github.com/mcue/mcue/prose"
)

// This file passes datagrams between the interfaces of a relay.

func (l *Links) configureForwarding() {
	switch {
	case !l.use.Settings.Device().Gateway.Relay:
		l.forwarder = nil
	case l.forwarder == nil:
		l.forwarder = relay.NewForwarder()
	}
}

// Forward passes a datagram on as it is, sealed or not, to a relay's other interfaces.
// It reports whether the message was news to the relay, which on any other device it never is.
func (l *Links) Forward(heard Heard, d prose.Datagram) (news bool) {
	if l.forwarder == nil || heard.retired {
		return false
	}
	switch l.forwarder.Judge(l.use.Clock.Now(), heard.View.Message(), d) {
	case relay.Echo:
		return false
	case relay.OverLimit:
		l.use.Traffic.OverLimit("relay", "more is heard than the relay passes on; a device may be flooding the group")
		return false
	case relay.Pass:
	}
	hops, further := d.Hops.Next()
	fromHostedUser := d.Interface == "" // Such a datagram has gone out on every interface already.
	if !further || fromHostedUser {
		return true
	}
	for _, name := range l.use.Settings.Device().Interfaces {
		if name != d.Interface {
			l.forwardOn(name, heard.Group, d, hops)
		}
	}
	return true
}

func (l *Links) forwardOn(name string, group announce.GroupID, d prose.Datagram, hops prose.Hops) {
	for _, ch := range l.byGroup[group.Canonical()] {
		if ch.retired {
			continue
		}
		onward := prose.Datagram{
			To:        netip.AddrPortFrom(ch.address, d.To.Port()),
			Payload:   slices.Clone(d.Payload),
			Priority:  ch.priority,
			Interface: name,
			Hops:      hops,
		}
		if l.Emit(onward) {
			l.use.Traffic.Relayed()
		}
	}
}

// expectEcho shows the forwarder the plain forms of a message that this device has sent. Another gateway may send them back.
func (l *Links) expectEcho(message announce.Message, hops prose.Hops) {
	if l.forwarder == nil {
		return
	}
	message.Stamp = announce.Stamp{}
	l.forwarder.Judge(l.use.Clock.Now(), message, prose.Datagram{Hops: hops})

	hasStandardTwin := message.Type.Standard() && !message.Record.IsZero() && !message.RecordOnly
	if hasStandardTwin {
		message.Record = announce.Record{}
		l.forwarder.Judge(l.use.Clock.Now(), message, prose.Datagram{Hops: hops})
	}
}

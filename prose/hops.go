package prose

import "github.com/mcue/mcue/announce"

// Hops says how a datagram has travelled. It is carried in the UDP source port, which MONP leaves free: so the
// bytes of a relayed alert stay the standard's, and no separate notice can be lost or come late.
type Hops uint8

const (
	// Direct is a datagram from its own sender.
	Direct Hops = 0
	// MaxHops is the most gateways that a datagram passes.
	MaxHops Hops = 4
	// FromServer is one that a gateway made of a server's word. It too passes MaxHops, that one counted.
	FromServer = MaxHops + 1

	lastHops = 2 * MaxHops
)

// Next returns the hops of a copy that is passed on. ok is false if it has gone far enough.
func (h Hops) Next() (next Hops, ok bool) { return h + 1, h != MaxHops && h < lastHops }

// HopsOf reads a source port.
func HopsOf(port uint16) Hops {
	if port > announce.CompanionPort && port <= lastHops.port() {
		return Hops(port - announce.CompanionPort)
	}
	return Direct
}

// port is zero, which is any, for a direct datagram.
func (h Hops) port() uint16 {
	if h == Direct {
		return 0
	}
	return announce.CompanionPort + uint16(h)
}

package prose

import "github.com/mcue/mcue/announce"

// Hops says how a datagram has travelled. It is carried in the UDP source port, which MONP leaves free.
// The bytes of a relayed alert thus stay the standard's, and no separate notice can be lost or come late.
type Hops uint8

const (
	// Direct is a datagram from its own sender.
	Direct Hops = 0
	// MaxHops is the most gateways that a datagram passes.
	MaxHops Hops = 4
	// FromServer is a datagram that a gateway has made from a server's message. Such a datagram counts its hops on
	// from here, and passes at most MaxHops gateways too, including the one that made it.
	FromServer = MaxHops + 1

	lastHops = 2 * MaxHops
)

// Next returns the hops of a copy that is passed on. ok is false if it has gone far enough.
func (h Hops) Next() (next Hops, ok bool) { return h + 1, h != MaxHops && h < lastHops }

// HopsOf returns the hops that a source port stands for.
func HopsOf(port uint16) Hops {
	if port > announce.CompanionPort && port <= lastHops.port() {
		return Hops(port - announce.CompanionPort)
	}
	return Direct
}

// port is the reverse of [HopsOf]. For a direct datagram it is zero, which lets the kernel choose.
func (h Hops) port() uint16 {
	if h == Direct {
		return 0
	}
	return announce.CompanionPort + uint16(h)
}

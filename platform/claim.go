package platform

import (
	"hash/fnv"
	"math/rand/v2"
	"net/netip"
	"time"
)

// Constants of RFC 3927 section 9.
const (
	probeWait         = time.Second
	probeNum          = 3
	probeGapLeast     = time.Second
	probeGapMost      = 2 * time.Second
	announceWait      = 2 * time.Second
	announceNum       = 2
	announceInterval  = 2 * time.Second
	maxConflicts      = 10
	rateLimitInterval = 60 * time.Second
	defendInterval    = 10 * time.Second
)

// arpPacket is ARP for IPv4 over Ethernet, laid out as on the wire (RFC 826).
type arpPacket struct {
	HardwareType, ProtocolType     uint16
	HardwareLength, ProtocolLength uint8
	Operation                      uint16
	SenderMAC                      [6]byte
	SenderIP                       [4]byte
	TargetMAC                      [6]byte
	TargetIP                       [4]byte
}

// claim is the pure machine of RFC 3927 section 2: it picks, probes, announces and defends an address.
type claim struct {
	mac    [6]byte
	random *rand.Rand

	candidate netip.Addr
	// sent counts the probes, and then the announcements, for the candidate.
	sent      int
	conflicts int
	// defended is when the address was last defended. A second conflict soon after that costs it.
	defended time.Time
	// deadline is zero once the address is held and announced.
	deadline time.Time
}

// newClaim seeds its choices from the hardware address, so that a device tends to keep its address (2.1).
func newClaim(now time.Time, mac [6]byte) *claim {
	seed := fnv.New64a()
	_, _ = seed.Write(mac[:])
	c := &claim{mac: mac, random: rand.New(rand.NewPCG(seed.Sum64(), 3927))}
	c.pick(now)
	return c
}

// pick starts afresh with a new candidate, from 169.254.1.0 to 169.254.254.255.
func (c *claim) pick(now time.Time) {
	c.candidate = netip.AddrFrom4([4]byte{169, 254, byte(1 + c.random.IntN(254)), byte(c.random.IntN(256))})
	c.sent = 0
	c.defended = time.Time{}
	c.deadline = now.Add(c.between(0, probeWait))
	if c.conflicts > maxConflicts {
		c.deadline = now.Add(rateLimitInterval)
	}
}

func (c *claim) between(low, high time.Duration) time.Duration {
	return low + time.Duration(c.random.Int64N(int64(high-low)))
}

// held returns the address that may be used now, if there is one.
func (c *claim) held() netip.Addr {
	if c.sent <= probeNum {
		return netip.Addr{}
	}
	return c.candidate
}

// advance is called at the deadline, and returns the probe (2.2.1) or announcement (2.4) to send.
func (c *claim) advance(now time.Time) arpPacket {
	c.sent++
	switch {
	case c.sent < probeNum:
		c.deadline = now.Add(c.between(probeGapLeast, probeGapMost))
	case c.sent == probeNum:
		c.deadline = now.Add(announceWait)
	case c.sent < probeNum+announceNum:
		c.deadline = now.Add(announceInterval)
	default:
		c.deadline = time.Time{}
		c.conflicts = 0
	}
	return c.request()
}

// request returns a probe for the candidate or, once that is held, its announcement.
func (c *claim) request() arpPacket {
	p := arpPacket{
		HardwareType:   1,      // Ethernet
		ProtocolType:   0x0800, // IPv4
		HardwareLength: 6,
		ProtocolLength: 4,
		Operation:      1, // request
		SenderMAC:      c.mac,
		TargetIP:       c.candidate.As4(),
	}
	if c.held().IsValid() {
		p.SenderIP = p.TargetIP
	}
	return p
}

// receive handles another host's ARP packet, and reports whether to defend the address with request (2.5).
func (c *claim) receive(now time.Time, p arpPacket) (defend bool) {
	inUse := p.SenderIP == c.candidate.As4()
	rivalProbe := !c.held().IsValid() && p.SenderIP == [4]byte{} && p.TargetIP == c.candidate.As4()
	switch {
	case p.SenderMAC == c.mac || (!inUse && !rivalProbe):
		return false
	case c.held().IsValid() && now.Sub(c.defended) > defendInterval:
		c.defended = now
		return true
	}
	c.conflicts++
	c.pick(now)
	return false
}

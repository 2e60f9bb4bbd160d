package dissect

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/prose"
)

// linkType is as in tcpdump.org's list of link-layer header types.
type linkType uint16

const (
	linkNull, linkLoop          linkType = 0, 108
	linkEthernet                linkType = 1
	linkRaw, linkIPv4, linkIPv6 linkType = 101, 228, 229
	linkRawOld, linkRawOpenBSD  linkType = 12, 14
	linkCooked, linkCooked2     linkType = 113, 276
)

const (
	protocolUDP                       = 17
	ipv4Header, ipv6Header, udpHeader = 20, 40, 8
)

type frame struct {
	data []byte
	link linkType
	name string
	at   time.Time
}

type packetKind uint8

const (
	unreadable packetKind = iota
	otherTraffic
	ours
)

// packet has a datagram only if it is ours. Its payload is less than length if it was cut short, or is the first of several IP fragments.
type packet struct {
	kind packetKind
	prose.Datagram
	length int
}

func be16(data []byte) int { return int(binary.BigEndian.Uint16(data)) }

// ip returns what follows the link's header and any VLAN tags.
func (f frame) ip() ([]byte, packetKind) {
	var typeAt, header int
	switch f.link {
	case linkRaw, linkIPv4, linkIPv6, linkRawOld, linkRawOpenBSD:
		return f.data, ours
	case linkNull, linkLoop:
		return f.data[min(4, len(f.data)):], ours
	case linkEthernet:
		typeAt, header = 12, 14
	case linkCooked:
		typeAt, header = 14, 16
	case linkCooked2:
		typeAt, header = 0, 20
	default:
		return nil, unreadable
	}
	for ; header <= len(f.data); typeAt, header = header+2, header+4 {
		switch be16(f.data[typeAt:]) {
		case 0x8100, 0x88a8, 0x9100: // VLAN tags
		case 0x0800, 0x86dd:
			return f.data[header:], ours
		default:
			return nil, otherTraffic
		}
	}
	return nil, unreadable
}

func (f frame) packet() packet {
	ip, kind := f.ip()
	var addresses, udp []byte
	switch {
	case kind != ours:
	case len(ip) >= ipv4Header && ip[0]>>4 == 4: // RFC 791 3.1
		addresses, udp = ip[12:20], ip[min(4*int(ip[0]&0xf), len(ip)):]
		if laterFragment := be16(ip[6:])&0x1fff != 0; ip[9] != protocolUDP || laterFragment {
			kind = otherTraffic
		}
	case len(ip) >= ipv6Header && ip[0]>>4 == 6:
		addresses = ip[8:40]
		udp, kind = afterExtensions(ip[6], ip[ipv6Header:])
	}
	switch {
	case kind != ours:
		return packet{kind: kind}
	case len(udp) < udpHeader:
		return packet{kind: unreadable}
	case be16(udp[2:]) != announce.Port && be16(udp[2:]) != announce.CompanionPort:
		return packet{kind: otherTraffic}
	}
	end := func(address, port []byte) netip.AddrPort {
		addr, _ := netip.AddrFromSlice(address) // It has one of the two lengths.
		return netip.AddrPortFrom(addr, uint16(be16(port)))
	}
	half, length := len(addresses)/2, max(be16(udp[4:])-udpHeader, 0)
	return packet{ours, prose.Datagram{
		From: end(addresses[:half], udp), To: end(addresses[half:], udp[2:]), Interface: f.name, Arrived: f.at,
		Payload: udp[udpHeader:min(udpHeader+length, len(udp))], // Ethernet pads a short frame.
	}, length}
}

// afterExtensions skips the extension headers of RFC 8200 4.
func afterExtensions(next byte, rest []byte) ([]byte, packetKind) {
	const hopByHop, routing, fragment, destination, unit = 0, 43, 44, 60, 8
	for next != protocolUDP {
		length := unit
		switch {
		case next != hopByHop && next != routing && next != fragment && next != destination:
			return nil, otherTraffic
		case len(rest) < unit:
			return nil, unreadable
		case next != fragment:
			length += unit * int(rest[1])
		case be16(rest[2:])>>3 != 0:
			return nil, otherTraffic
		}
		next, rest = rest[0], rest[min(length, len(rest)):]
	}
	return rest, ours
}

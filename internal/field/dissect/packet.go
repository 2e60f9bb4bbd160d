package dissect

import (
	"encoding/binary"
	"net"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/prose"
)

// Old numbers, still found in files, that gopacket has no names for.
const (
	linkRawOld, linkRawOpenBSD layers.LinkType     = 12, 14
	etherTypeQinQOld           layers.EthernetType = 0x9100
)

const etherTypeBatman layers.EthernetType = 0x4305

// frame is one record of a capture.
type frame struct {
	data []byte
	// length is what the frame had on the link. The capture may have kept less.
	length int
	link   layers.LinkType
	iface  string
	at     time.Time
}

// frameFault says why a message could be hidden in a frame. Traffic that is plainly another program's is no fault.
type frameFault uint8

const (
	noFault frameFault = iota
	unreadable
	encrypted
	corrupt
)

// packet is a datagram to one of our ports.
type packet struct {
	prose.Datagram
	// length is that of the whole payload. Less is there if the frame was cut short, or is the first of several fragments.
	length int
}

// layer is a header that gopacket can read.
type layer interface {
	DecodeFromBytes([]byte, gopacket.DecodeFeedback) error
}

// decode reports whether data begins with a sound header. A layer may panic at a hostile one, which
// gopacket's own parsers also recover from.
func decode(l layer, data []byte) (ok bool) {
	defer func() { _ = recover() }()
	return l.DecodeFromBytes(data, gopacket.NilDecodeFeedback) == nil
}

// packets returns the datagrams to our ports. Only a Wi-Fi frame can have more than one.
func (f frame) packets() ([]packet, frameFault) {
	switch f.link {
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, linkRawOld, linkRawOpenBSD:
		return inIP(f.data)
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		var loopback layers.Loopback
		if decode(&loopback, f.data) {
			return inIP(loopback.Payload)
		}
	case layers.LinkTypeEthernet:
		var ethernet layers.Ethernet
		if decode(&ethernet, f.data) {
			return inEtherType(ethernet.EthernetType, ethernet.Payload)
		}
	case layers.LinkTypeLinuxSLL:
		return inCooked(f.data, 14, 16)
	case layers.LinkTypeLinuxSLL2:
		return inCooked(f.data, 0, 20)
	case layers.LinkTypeIEEE80211Radio:
		return inRadiotap(f.data, f.length)
	case layers.LinkTypeIEEE802_11:
		return wifiFrame{data: f.data}.packets()
	default:
	}
	return nil, unreadable
}

// inCooked reads the header of "tcpdump -i any". gopacket refuses one from a link with addresses
// of more than 8 octets, such as an IPv6 tunnel.
func inCooked(data []byte, typeAt, headerLength int) ([]packet, frameFault) {
	if len(data) < headerLength {
		return nil, unreadable
	}
	return inEtherType(layers.EthernetType(binary.BigEndian.Uint16(data[typeAt:])), data[headerLength:])
}

// inEtherType skips any VLAN tags.
func inEtherType(kind layers.EthernetType, data []byte) ([]packet, frameFault) {
	for kind == layers.EthernetTypeDot1Q || kind == layers.EthernetTypeQinQ || kind == etherTypeQinQOld {
		var tag layers.Dot1Q
		if !decode(&tag, data) {
			return nil, unreadable
		}
		kind, data = tag.Type, tag.Payload
	}
	if kind == etherTypeBatman { // That mesh wraps the frames of its users in headers of its own.
		return nil, unreadable
	}
	if kind != layers.EthernetTypeIPv4 && kind != layers.EthernetTypeIPv6 {
		return nil, noFault
	}
	return inIP(data)
}

func inIP(data []byte) ([]packet, frameFault) {
	if len(data) == 0 {
		return nil, unreadable
	}
	switch version := data[0] >> 4; version {
	case 4:
		return inIPv4(data)
	case 6:
		return inIPv6(data)
	}
	return nil, unreadable
}

func inIPv4(data []byte) ([]packet, frameFault) {
	var ip layers.IPv4
	if !decode(&ip, data) {
		return nil, unreadable
	}
	if ip.Protocol != layers.IPProtocolUDP || ip.FragOffset != 0 {
		return nil, noFault
	}
	return inUDP(ip.SrcIP, ip.DstIP, ip.Payload)
}

// inIPv6 skips the extension headers of RFC 8200 4.
func inIPv6(data []byte) ([]packet, frameFault) {
	var ip layers.IPv6
	sound := decode(&ip, data)
	// gopacket reads the header, but reports an error, if the sender left the length to its network card.
	offloaded := ip.Contents != nil && ip.Length == 0
	if !sound && !offloaded {
		return nil, unreadable
	}
	next, rest := ip.NextHeader, data[len(ip.Contents):]
	for {
		switch next {
		case layers.IPProtocolUDP:
			return inUDP(ip.SrcIP, ip.DstIP, rest)
		case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
			var extension layers.IPv6ExtensionSkipper
			if !decode(&extension, rest) {
				return nil, unreadable
			}
			next, rest = extension.NextHeader, extension.Payload
		case layers.IPProtocolIPv6Fragment:
			var fragment layers.IPv6Fragment
			if !decode(&fragment, rest) {
				return nil, unreadable
			}
			if fragment.FragmentOffset != 0 {
				return nil, noFault
			}
			next, rest = fragment.NextHeader, fragment.Payload
		default:
			return nil, noFault
		}
	}
}

func inUDP(from, to net.IP, data []byte) ([]packet, frameFault) {
	var udp layers.UDP
	if !decode(&udp, data) {
		return nil, unreadable
	}
	if udp.DstPort != announce.Port && udp.DstPort != announce.CompanionPort {
		return nil, noFault
	}
	datagram := prose.Datagram{From: addrPort(from, udp.SrcPort), To: addrPort(to, udp.DstPort), Payload: udp.Payload}
	return []packet{{Datagram: datagram, length: int(udp.Length) - len(udp.Contents)}}, noFault
}

func addrPort(ip net.IP, port layers.UDPPort) netip.AddrPort {
	addr, _ := netip.AddrFromSlice(ip) // It comes from an IP header, so its length is right.
	return netip.AddrPortFrom(addr, uint16(port))
}

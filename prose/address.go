package prose

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// L2GroupID is a ProSe Layer-2 Group ID: 24 bits.
type L2GroupID uint32

var errL2GroupID = errors.New("a layer-2 group ID is up to six hexadecimal digits, such as 00A1B2")

// ParseL2GroupID reads hexadecimal, with or without "0x", or three octets parted by colons.
func ParseL2GroupID(text string) (L2GroupID, error) {
	digits := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x")
	octets := strings.Split(digits, ":")
	isNoOctet := func(part string) bool { return len(part) != 2 }
	if len(octets) == 3 && !slices.ContainsFunc(octets, isNoOctet) {
		digits = strings.Join(octets, "")
	}
	id, err := strconv.ParseUint(digits, 16, 24)
	if err != nil || len(digits) > 6 {
		return 0, errL2GroupID
	}
	return L2GroupID(id), nil
}

func (id L2GroupID) String() string { return fmt.Sprintf("%06X", uint32(id)) }

// IPv4 maps the ID AABBCC to 239.AA.BB.CC. 3GPP provisions the address and
// defines no mapping, so this one, like that for IPv6, is our own.
func (id L2GroupID) IPv4() netip.Addr {
	return netip.AddrFrom4([4]byte{239, byte(id >> 16), byte(id >> 8), byte(id)})
}

// IPv6 maps the ID AABBCC to ff12::80AA:BBCC: transient, link-local, and in the dynamic range of RFC 3307 4.3.
func (id L2GroupID) IPv6() netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0xff, 1: 0x12, 12: 0x80, 13: byte(id >> 16), 14: byte(id >> 8), 15: byte(id)})
}

// CommonUse says what else commonly uses a multicast address. It is empty if nothing is known to.
func CommonUse(addr netip.Addr) string {
	const flooded = "local control traffic, whose Ethernet addresses it shares, so switches flood it"
	for _, known := range []struct{ prefix, use string }{
		{"239.255.255.250/32", "SSDP"},
		{"239.2.3.1/32", "TAK situational awareness"},
		{"224.10.10.1/32", "TAK chat"},
		{"224.0.0.0/24", "local control traffic"},
		{"239.0.0.0/24", flooded},
		{"239.128.0.0/24", flooded},
		{"ff02::/112", "local control traffic"},
	} {
		if netip.MustParsePrefix(known.prefix).Contains(addr) {
			return known.use
		}
	}
	return ""
}

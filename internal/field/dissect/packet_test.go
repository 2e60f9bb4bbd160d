package dissect_test

import (
	"strings"
	"testing"

	"github.com/mcue/mcue/internal/field/dissect"
)

const (
	macAddresses  = "01005e000001 020000000001"
	ipv4Addresses = "c6120001 ef000001"
	ipv6Addresses = "fe800000000000000000000000000001 ff120000000000000000000080000001"
	ipv4Header    = "45000034 00000000 ff11 0000" + ipv4Addresses
	ipv6Header    = "60000000 0020 11 ff" + ipv6Addresses
	// alertUDP comes from the port of a message that has passed one gateway. otherUDP goes to port 9.
	alertUDP  = "226b 2269 0020 0000" + alertHex
	otherUDP  = "226b 0009 0020 0000" + alertHex
	ipv4Alert = ipv4Header + alertUDP
)

func TestEveryLinkTypeInEveryFormat(t *testing.T) {
	links := map[string]struct {
		kind   uint16
		header string
	}{
		"Ethernet":                  {1, macAddresses + "TYPE"},
		"VLAN":                      {1, macAddresses + "8100 0005 TYPE"},
		"two VLANs":                 {1, macAddresses + "88a8 0005 8100 0006 TYPE"},
		"two VLANs, the old way":    {1, macAddresses + "9100 0005 8100 0006 TYPE"},
		"cooked":                    {113, "0002 0001 0006 0200000000010000 TYPE"},
		"cooked, with a VLAN":       {113, "0002 0001 0006 0200000000010000 8100 0005 TYPE"},
		"cooked, from a tunnel":     {113, "0000 0301 0010 fe80000000000000 TYPE"},
		"cooked v2":                 {276, "TYPE 0000 00000002 0001 02 06 0200000000010000"},
		"cooked v2, from a tunnel":  {276, "TYPE 0000 00000002 0301 00 10 fe80000000000000"},
		"BSD loopback":              {0, "02000000"},
		"OpenBSD loopback":          {108, "00000002"},
		"raw":                       {101, ""},
		"raw IPv4":                  {228, ""},
		"raw IPv6":                  {229, ""},
		"raw, by its old number":    {12, ""},
		"raw, by OpenBSD's old one": {14, ""},
	}
	for name, link := range links {
		for formatName, write := range writers {
			for etherType, ip := range map[string]string{"0800": ipv4Header, "86dd": ipv6Header} {
				t.Run(name+"/"+formatName+"/"+etherType, func(t *testing.T) {
					head := strings.ReplaceAll(link.header, "TYPE", etherType) + ip
					other := octets(t, head+otherUDP)
					file := write(link.kind, other, octets(t, head+alertUDP), other)
					e := readAlerts(t, file, dissect.Summary{Frames: 3, Messages: 1})[0]
					if e.Frame != 2 || e.Gateways != 1 || e.To.Addr().Is6() != (ip == ipv6Header) {
						t.Errorf("%+v", e)
					}
				})
			}
		}
	}
	for _, unknown := range []uint16{200, 65535} {
		readAlerts(t, little.pcap(unknown, octets(t, ipv4Alert)), dissect.Summary{Frames: 1, Unreadable: 1})
	}
}

func TestFormsOfPacket(t *testing.T) {
	other, unreadable := dissect.Summary{Frames: 1}, dissect.Summary{Frames: 1, Unreadable: 1}
	v4 := func(fields string) string { return "0800" + fields + ipv4Addresses }
	v6 := func(lengthAndNext string) string { return "86dd 60000000" + lengthAndNext + "ff" + ipv6Addresses }
	const hopByHop, routing, destination = "2b00 000000000000", "3c00 fd00 00000000", "2c01 010c 000000000000000000000000"
	for name, c := range map[string]struct {
		packet string
		want   dissect.Summary
	}{
		"IPv4 options, and padding": {v4("46000038 00000000 ff11 0000") + "94040000" + alertUDP + "000000", oneAlert},
		"IPv4 with no length":       {v4("45000000 00000000 ff11 0000") + alertUDP, oneAlert},
		"IPv6 with no length":       {v6("0000 11") + alertUDP, oneAlert},
		"IPv6 extensions":           {v6("0048 00") + hopByHop + routing + destination + "1100 0001 00000001" + alertUDP, oneAlert},
		"a later IPv4 fragment":     {v4("45000034 00000001 ff11 0000") + alertUDP, other},
		"a later IPv6 fragment":     {v6("0028 2c") + "1100 0008 00000001" + alertUDP, other},
		"TCP":                       {v4("45000034 00000000 ff06 0000") + alertUDP, other},
		"TCP over IPv6":             {v6("0020 06") + alertUDP, other},
		"ARP":                       {"0806 0001", other},
		"cut within the link":       {"08", unreadable},
		"cut within a VLAN tag":     {"8100 00", unreadable},
		"cut within IP":             {"0800 4500", unreadable},
		"cut within an extension":   {v6("0028 3c") + "1100", unreadable},
		"cut within UDP":            {"0800" + ipv4Header + "226b 2269", unreadable},
	} {
		t.Run(name, func(t *testing.T) { readAlerts(t, little.pcap(ethernet, octets(t, macAddresses+c.packet)), c.want) })
	}
}

func TestPartOfAMessageIsShownAsSuch(t *testing.T) {
	const part = "226b 2269 0020 0000 11 0007 7369703a67"
	for name, packet := range map[string]string{
		"snapped":                 ipv4Header + part,
		"the first IPv4 fragment": "45000024 00002000 ff11 0000" + ipv4Addresses + part,
		"the first IPv6 fragment": "60000000 0018 2c ff" + ipv6Addresses + "1100 0001 00000001" + part,
	} {
		entries, _, err := read(little.pcap(rawIP, octets(t, packet)))
		if err != nil || len(entries) != 1 || entries[0].Remark != "only 8 of its 24 bytes are in this frame" {
			t.Errorf("%s: %v: %+v", name, err, entries)
		}
	}
}

func TestAWholeFrameInHex(t *testing.T) {
	for _, header := range []string{
		"",
		macAddresses + "0800",
		"0002 0001 0006 0200000000010000 0800",
		"0800 0000 00000002 0001 02 06 0200000000010000",
	} {
		if e := new(dissect.Dissector).Bytes(octets(t, header+ipv4Alert)); e.Organization != "Org" {
			t.Errorf("after %q: %+v", header, e)
		}
	}
}

package dissect_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue/internal/field/dissect"
	"github.com/mcue/mcue/internal/lab/testenv"
)

const (
	bareWiFi, radiotap = 105, 127
	// The flags of radiotap.
	hasFCS, hasPadding, failedFCS = 0x10, 0x20, 0x40

	// threeAddresses is what follows the frame control field: a duration, the addresses and a sequence number.
	threeAddresses = "0000" + macAddresses + "020000000002 1000"
	fourAddresses  = threeAddresses + "020000000003"
	snapIPv4       = "aaaa03 000000 0800"
	alertMSDU      = snapIPv4 + ipv4Alert
	meshControl    = "00 1f 01000000"
)

// wifiForm is an 802.11 frame in hex, and the number of alerts in it.
type wifiForm struct {
	name, header, body string
	alerts             int
}

func subframe(length, msdu string) string { return macAddresses + length + msdu }

var wifiForms = []wifiForm{
	{"IBSS", "0800" + threeAddresses, alertMSDU, 1},
	{"to the DS", "0801" + threeAddresses, alertMSDU, 1},
	{"from the DS", "0802" + threeAddresses, alertMSDU, 1},
	{"four addresses", "0803" + fourAddresses, alertMSDU, 1},
	{"strictly ordered, so without HT control", "0882" + threeAddresses, alertMSDU, 1},
	{"QoS", "8802" + threeAddresses + "0600", alertMSDU, 1},
	{"QoS, with a queue size where a mesh has its bit", "8801" + threeAddresses + "1601", alertMSDU, 1},
	{"QoS, four addresses", "8803" + fourAddresses + "0600", alertMSDU, 1},
	{"HT control", "8881" + threeAddresses + "0600 00000000", alertMSDU, 1},
	{"IPv6", "0802" + threeAddresses, "aaaa03 000000 86dd" + ipv6Header + alertUDP, 1},
	{"a VLAN", "0802" + threeAddresses, "aaaa03 000000 8100 0005 0800" + ipv4Alert, 1},
	{"mesh, to a group", "8802" + threeAddresses + "2001", meshControl + alertMSDU, 1},
	{"mesh, for a bridged sender", "8802" + threeAddresses + "2001", "01 1f 01000000 020000000009" + alertMSDU, 1},
	{"mesh, six addresses", "8803" + fourAddresses + "0001", "02 1f 01000000" + macAddresses + alertMSDU, 1},
	{
		"A-MSDU", "8802" + threeAddresses + "8000",
		subframe("003c", alertMSDU) + "0000" + subframe("003c", snapIPv4+ipv4Header+otherUDP) + "0000" + subframe("003c", alertMSDU), 2,
	},
	{"A-MSDU, four addresses, HT control", "8883" + fourAddresses + "8000 00000000", subframe("003c", alertMSDU), 1},
	{"a beacon", "8000" + threeAddresses, alertMSDU, 0},
	{"a protected action frame", "d040" + threeAddresses, alertMSDU, 0},
	{"an acknowledgement", "d400 0000 020000000001", "", 0},
	{"null data", "4801" + threeAddresses, "", 0},
	{"QoS null", "c801" + threeAddresses + "0000", "", 0},
	{"a key exchange", "0802" + threeAddresses, "aaaa03 000000 888e 0101 0000", 0},
	{"a maker's own protocol", "0802" + threeAddresses, "aaaa03 00000c 0800" + ipv4Alert, 0},
	{"a later fragment", "0801 0000" + macAddresses + "020000000002 1100", alertHex, 0},
	{"fragments that the driver has joined", "0801 0000" + macAddresses + "020000000002 2100", alertMSDU, 1},
}

// meshAggregates have the three ways of writing a length. Wireshark 4.0 does not read them all.
var meshAggregates = []wifiForm{
	{"with the mesh control", "8803" + fourAddresses + "8001", strings.Repeat(subframe("0042", meshControl+alertMSDU), 2), 2},
	{"without it", "8803" + fourAddresses + "8001", strings.Repeat(subframe("003c", meshControl+alertMSDU), 2), 2},
	{"little-endian", "8803" + fourAddresses + "8001", strings.Repeat(subframe("3c00", meshControl+alertMSDU), 2), 2},
}

// bytes returns the frame as a driver with these flags would pass it on.
func (w wifiForm) bytes(t testing.TB, flags byte) []byte {
	header, body := octets(t, w.header), octets(t, w.body)
	fcs := crc32.ChecksumIEEE(slices.Concat(header, body))
	if flags&hasPadding != 0 && len(body) > 0 {
		header = padded(header)
	}
	if flags&hasFCS != 0 {
		body = binary.LittleEndian.AppendUint32(body, fcs)
	}
	return slices.Concat(header, body)
}

// radiotapHeaders have a place for the flags.
var radiotapHeaders = []string{
	"0000 0900 02000000 %02x",
	// A second bitmap for an antenna, which moves the timer by 4 octets of alignment.
	"0000 2100 2f0000a0 20080000 00000000 0102030405060708 %02x 0c 6c09 c000 d0 d0 00",
	// A vendor namespace.
	"0000 1800 020000c0 01000000 %02x 00 001018 00 0400 ffffffff",
}

func (w wifiForm) monitored(t testing.TB, header string, flags byte) []byte {
	return slices.Concat(octets(t, fmt.Sprintf(header, flags)), w.bytes(t, flags))
}

// everyWay returns the frame behind each radiotap header, with and without padding and an FCS.
func (w wifiForm) everyWay(t testing.TB) [][]byte {
	frames := [][]byte{slices.Concat(octets(t, "0000 0800 00000000"), w.bytes(t, 0))}
	for _, header := range radiotapHeaders {
		for _, flags := range []byte{0, hasFCS, hasPadding, hasFCS | hasPadding} {
			frames = append(frames, w.monitored(t, header, flags))
		}
	}
	return frames
}

func TestFormsOfWiFiFrame(t *testing.T) {
	for _, form := range slices.Concat(wifiForms, meshAggregates) {
		t.Run(form.name, func(t *testing.T) {
			frames := form.everyWay(t)
			want := dissect.Summary{Frames: len(frames), Messages: len(frames) * form.alerts}
			readAlerts(t, little.pcap(radiotap, frames...), want)
			bare := big.pcapng(bareWiFi, form.bytes(t, 0), form.bytes(t, hasFCS))
			readAlerts(t, bare, dissect.Summary{Frames: 2, Messages: 2 * form.alerts})
		})
	}
}

func TestWiresharkFindsTheSameWiFiMessages(t *testing.T) {
	var frames [][]byte
	for _, form := range wifiForms {
		frames = append(frames, form.everyWay(t)...)
	}
	sample := testenv.ReadFile(t, "../../../testdata/captures/synthetic-wifi.pcap")
	for _, file := range [][]byte{little.pcap(radiotap, frames...), []byte(sample)} {
		entries, _, err := read(file)
		testenv.Must(t, err)
		var ours, theirs []string
		for _, e := range entries {
			ours = append(ours, fmt.Sprint(e.Frame))
		}
		const sound = "udp && !(radiotap.flags.badfcs == 1)"
		for line := range strings.Lines(tshark(t, file, sound, "frame.number", "udp.dstport")) {
			number, ports, _ := strings.Cut(line, "\t")
			theirs = append(theirs, slices.Repeat([]string{number}, strings.Count(ports, "8809"))...)
		}
		if len(ours) == 0 || !slices.Equal(ours, theirs) {
			t.Errorf("we find messages in frames %v, and tshark in %v", ours, theirs)
		}
	}
}

func TestWiFiFramesThatCannotBeReadAreCounted(t *testing.T) {
	header := radiotapHeaders[0]
	plain := wifiForm{header: "0802" + threeAddresses, body: alertMSDU}
	protected := wifiForm{header: "8842" + threeAddresses + "0000", body: "0100 0020 00000000" + strings.Repeat("5a", 68)}
	aggregate := wifiForm{header: "8802" + threeAddresses + "8000", body: subframe("003c", alertMSDU) + "0000" + subframe("003c", "aa")}
	batman := wifiForm{header: plain.header, body: "aaaa03 000000 4305" + strings.Repeat("00", 28) + ipv4Alert}
	flipped := bytes.Replace(plain.monitored(t, header, hasFCS), []byte("Org"), []byte("Orf"), 1)
	for name, c := range map[string]struct {
		frame []byte
		want  dissect.Summary
	}{
		"encrypted":                 {protected.monitored(t, header, hasFCS), dissect.Summary{Encrypted: 1}},
		"flagged as failed":         {plain.monitored(t, header, failedFCS), dissect.Summary{Corrupt: 1}},
		"failed, but not flagged":   {flipped, dissect.Summary{Corrupt: 1}},
		"an aggregate, cut short":   {aggregate.monitored(t, header, 0), dissect.Summary{Messages: 1, Unreadable: 1}},
		"cut within the header":     {plain.monitored(t, header, 0)[:20], dissect.Summary{Unreadable: 1}},
		"too short for its FCS":     {plain.monitored(t, header, hasFCS)[:11], dissect.Summary{Unreadable: 1}},
		"a later radiotap":          {plain.monitored(t, "0100 0900 02000000 %02x", 0), dissect.Summary{Unreadable: 1}},
		"radiotap beyond the frame": {plain.monitored(t, "0000 ffff 02000000 %02x", 0), dissect.Summary{Unreadable: 1}},
		"bitmaps without end":       {plain.monitored(t, "0000 0900 02000080 %02x", 0), dissect.Summary{Unreadable: 1}},
		"flags beyond radiotap":     {plain.monitored(t, "0000 0900 03000000 %02x", 0), dissect.Summary{Unreadable: 1}},
		"inside batman-adv":         {batman.monitored(t, header, 0), dissect.Summary{Unreadable: 1}},
		"radiotap with no frame":    {octets(t, "0000 0900 00000004 00"), dissect.Summary{}},
	} {
		t.Run(name, func(t *testing.T) {
			c.want.Frames = 1
			readAlerts(t, little.pcap(radiotap, c.frame), c.want)
		})
	}
}

func TestAnFCSThatWasNotCapturedIsNotLookedFor(t *testing.T) {
	frame := wifiForms[0].monitored(t, radiotapHeaders[0], hasFCS)
	for lost := 1; lost <= 4; lost++ {
		kept := frame[:len(frame)-lost]
		readAlerts(t, slices.Concat(little.pcap(radiotap), little.words(0, 0, uint32(len(kept)), uint32(len(frame))), kept), oneAlert)
	}
}

func TestAWiFiFrameInHex(t *testing.T) {
	for _, frame := range [][]byte{wifiForms[0].bytes(t, 0), wifiForms[0].monitored(t, radiotapHeaders[1], hasFCS)} {
		if e := new(dissect.Dissector).Bytes(frame); e.Organization != "Org" {
			t.Errorf("%x: %+v", frame, e)
		}
	}
}

func TestAnAggregateInHexGivesEachOfItsMessages(t *testing.T) {
	entries := new(dissect.Dissector).Messages(meshAggregates[0].monitored(t, radiotapHeaders[0], 0))
	if len(entries) != 2 || entries[1].Organization != "Org" {
		t.Errorf("it gives %+v", entries)
	}
}

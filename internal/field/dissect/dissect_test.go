package dissect_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/dissect"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

const alertHex = "11 0007 7369703a674078 0007 7369703a614078 0003 4f7267"

func octets(t *testing.T, digits string) []byte {
	data, err := dissect.ParseHex(digits)
	testenv.Must(t, err)
	return data
}

func read(input []byte) (entries []dissect.Entry, summary dissect.Summary, err error) {
	summary, err = new(dissect.Dissector).Read(bytes.NewReader(input), func(e dissect.Entry) error {
		e.Print(display.New(io.Discard))
		entries = append(entries, e)
		return nil
	})
	return entries, summary, err
}

func TestEveryMONPMessageHasItsOwnName(t *testing.T) {
	names := make(map[string]bool)
	for _, kind := range []struct{ carrier, first, last byte }{{0, 0x01, 0x16}, {0x16, 0x81, 0x8e}, {0x15, 0x11, 0x14}} {
		for octet := kind.first; octet <= kind.last; octet++ {
			name := new(dissect.Dissector).Bytes(bytes.TrimLeft([]byte{kind.carrier, octet}, "\x00")).Message
			if names[name] || strings.Contains(name, "UNKNOWN") {
				t.Errorf("%x %x is %s", kind.carrier, octet, name)
			}
			names[name] = true
		}
	}
}

func TestTheOctetAtFault(t *testing.T) {
	for digits, want := range map[string]int{
		"": 1, "55": 1, "11": 2, "11 0007 7369703a674078 0000": 11, "12 0001 67 0001 61 0005 62": 8, "168f 0001 67 ffff": 6, "02 0001": 4,
		"a4 0001 0107 024167 034561": 10, "a4 0001 0107 024167 0307": 10, "a4 0001 0107": 6, "a4 0001 0107 024167 034161 00": 12, "a2 0001 0107": 1, alertHex: 0,
	} {
		if e := new(dissect.Dissector).Bytes(octets(t, digits)); e.Octet != want || (e.Error == "") != (want == 0) {
			t.Errorf("%s: octet %d (%s); want %d", digits, e.Octet, e.Error, want)
		}
	}
	if e := new(dissect.Dissector).Bytes(octets(t, alertHex+"78 00ff 3c")); e.Error != "" || !strings.Contains(e.Remark, "0x78 at octet 25") {
		t.Errorf("a damaged location: %+v", e)
	}
}

func TestHexAsToolsPrintIt(t *testing.T) {
	for name, text := range map[string]string{
		"plain":      "# a comment\r\n\r\n" + strings.ToUpper(alertHex) + "\r\n",
		"C":          "0x11, 0x00, 0x07, 0x73, 0x69, 0x70, 0x3a, 0x67, 0x40, 0x78, 0x00, 0x07, 0x73, 0x69, 0x70, 0x3a, 0x61, 0x40, 0x78, 0x00, 0x03, 0x4f, 0x72, 0x67,",
		"Python":     "0x11, 0x0, 0x7, 0x73, 0x69, 0x70, 0x3a, 0x67, 0x40, 0x78, 0x0, 0x7, 0x73, 0x69, 0x70, 0x3a, 0x61, 0x40, 0x78, 0x0, 0x3, 0x4f, 0x72, 0x67",
		"colons":     "11:00:07:73:69:70:3a:67:40:78:00:07:73:69:70:3a:61:40:78:00:03:4f:72:67",
		"Wireshark":  "0000   11 00 07 73 69 70 3a 67 40 78 00 07 73 69 70 3a   ...sip:g@x..sip:\n0010   61 40 78 00 03 4f 72 67                           a@x..Org\n",
		"xxd":        "00000000: 1100 0773 6970 3a67 4078 0007 7369 703a  ...sip:g@x..sip:\n00000010: 6140 7800 034f 7267                      a@x..Org\n",
		"hexdump -C": "00000000  11 00 07 73 69 70 3a 67  40 78 00 07 73 69 70 3a  |...sip:g@x..sip:|\n00000010  61 40 78 00 03 4f 72 67                           |a@x..Org|\n00000018\n",
		"tcpdump -x": "12:00:00.000000 IP 198.18.0.1.40000 > 239.0.0.1.8809: UDP, length 24\n\t0x0000:  4500 0034 0000 0000 ff11 0000 c612 0001\n" +
			"\t0x0010:  ef00 0001 9c40 2269 0020 0000 1100 0773\n\t0x0020:  6970 3a67 4078 0007 7369 703a 6140 7800\n\t0x0030:  034f 7267\n",
	} {
		entries, _, err := read([]byte(text + "\n" + text))
		if err != nil || len(entries) != 2 || entries[1].Originator != "sip:a@x" || entries[1].Organization != "Org" || entries[1].Remark != "" {
			t.Errorf("%s: %v: %+v", name, err, entries)
		}
	}
	long := hex.EncodeToString(octets(t, "11 0007 7369703a674078 0007 7369703a614078 003b"+strings.Repeat("41", 59)))
	for name, text := range map[string]string{
		"xxd -p":     long[:60] + "\n" + long[60:120] + "\n" + long[120:],
		"hexdump -C": fmt.Sprintf("00000000  % x\n00000010  % x\n00000020  % x\n*\n00000050\n", octets(t, long[:32]), octets(t, long[32:64]), octets(t, long[64:96])),
	} {
		if entries, _, err := read([]byte(text)); err != nil || len(entries) != 1 || len(entries[0].Organization) != 59 {
			t.Errorf("%s: %v: %+v", name, err, entries)
		}
	}
	for _, text := range []string{"hello", "110", "hello\n" + alertHex, strings.Repeat("\x00", 1<<20)} {
		if _, _, err := read([]byte(text)); !errors.As(err, new(dissect.HexError)) {
			t.Errorf("%.10q: %v", text, err)
		}
	}
}

// packet is an IP packet with the alert in it, written out so as not to rest on the library that reads it.
func packet(t *testing.T, six bool, port string) []byte {
	udp := "226b" + port + "0020 0000" + alertHex
	if six {
		return octets(t, "60000000 0020 11 ff fe800000000000000000000000000001 ff120000000000000000000080000001"+udp)
	}
	return octets(t, "45000034 00000000 ff11 0000 c6120001 ef000001"+udp)
}

// capture has the alert between two frames of other traffic.
func capture(t *testing.T, next bool, link layers.LinkType, header string, six bool) []byte {
	var file bytes.Buffer
	classic := pcapgo.NewWriter(&file)
	write := classic.WritePacket
	if next {
		w, err := pcapgo.NewNgWriter(&file, link)
		testenv.Must(t, err)
		write = func(info gopacket.CaptureInfo, data []byte) error {
			return errors.Join(w.WritePacket(info, data), w.Flush())
		}
	} else {
		testenv.Must(t, classic.WriteFileHeader(65535, link))
	}
	for _, port := range []string{"0035", "2269", "0035"} {
		data := append(octets(t, strings.ReplaceAll(header, "TYPE", map[bool]string{false: "0800", true: "86dd"}[six])), packet(t, six, port)...)
		testenv.Must(t, write(gopacket.CaptureInfo{Timestamp: time.Unix(1e9, 0), CaptureLength: len(data), Length: len(data)}, data))
	}
	return file.Bytes()
}

func TestEveryLinkTypeInBothFormats(t *testing.T) {
	const addresses = "01005e000001 020000000001"
	for name, link := range map[string]struct {
		kind   layers.LinkType
		header string
	}{
		"Ethernet": {1, addresses + "TYPE"}, "VLAN": {1, addresses + "8100 0005 TYPE"}, "two VLANs": {1, addresses + "88a8 0005 8100 0006 TYPE"},
		"cooked": {113, "0002 0001 0006 0200000000010000 TYPE"}, "cooked v2": {276, "TYPE 0000 00000002 0001 02 06 0200000000010000"}, "raw": {101, ""}, "raw IPv4": {228, ""},
	} {
		for variant := range 4 {
			entries, summary, err := read(capture(t, variant&1 != 0, link.kind, link.header, variant&2 != 0))
			if err != nil || summary != (dissect.Summary{Frames: 3, Messages: 1}) || entries[0].Frame != 2 || entries[0].Originator != "sip:a@x" ||
				entries[0].Gateways != 1 || entries[0].To.Addr().Is6() != (variant&2 != 0) || entries[0].Time.Unix() != 1e9 {
				t.Errorf("%s, variant %d: %v: %+v: %+v", name, variant, err, summary, entries)
			}
		}
	}
	if _, summary, _ := read(capture(t, false, 200, "", false)); summary.Unreadable != 3 {
		t.Error("an unknown link type seems to hold nothing")
	}
}

func TestAFileCutAnywhereYieldsAllThatIsWhole(t *testing.T) {
	for _, next := range []bool{false, true} {
		file, whole, found := capture(t, next, layers.LinkTypeRaw, "", false), 0, 0
		for length := 4; length <= len(file); length++ {
			entries, summary, err := read(file[:length])
			if err != nil || len(entries) < found {
				t.Fatalf("pcapng %v, %d bytes: %v", next, length, err)
			}
			if found = len(entries); !summary.CutShort && summary.Frames > 0 {
				whole++
			}
		}
		if whole != 3 || found != 1 {
			t.Errorf("pcapng %v: %d lengths pass for whole", next, whole)
		}
	}
}

func TestReadingIsAStream(t *testing.T) {
	stop := errors.New("the first has come")
	r, w := io.Pipe()
	defer r.Close()
	go func() { _, _ = w.Write(capture(t, true, layers.LinkTypeRaw, "", false)) }() // It is never closed.
	if _, err := new(dissect.Dissector).Read(r, func(dissect.Entry) error { return stop }); !errors.Is(err, stop) {
		t.Error(err)
	}
}

// TestFilesOfOtherPrograms reads an alert of our agent as tcpdump and Wireshark's tools saved it.
func TestFilesOfOtherPrograms(t *testing.T) {
	for _, file := range testenv.Glob(t, "../../../testdata/captures/*") {
		entries, summary, err := read([]byte(testenv.ReadFile(t, file)))
		if err != nil || summary.Bad > 0 || summary.CutShort || len(entries) == 0 || entries[0].Message != "ALERT" || entries[0].Location == nil {
			t.Errorf("%s: %v: %+v", file, err, summary)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, file := range testenv.Glob(f, "../../../testdata/captures/*") {
		f.Add([]byte(testenv.ReadFile(f, file)))
	}
	f.Add([]byte(alertHex + "\na4 0001 0107 024167 034161"))
	f.Add([]byte(recordHex + "\na4 0001 0112 054111 0da10105"))
	f.Fuzz(func(t *testing.T, input []byte) {
		entries, _, _ := read(input)
		for _, e := range entries {
			if _, err := json.Marshal(e); err != nil || e.Message == "" || (e.Error != "") != (e.Octet > 0) || e.Octet > e.Length+1 {
				t.Errorf("%+v", e)
			}
		}
	})
}

func TestWhatIsRecordedIsReadByGopacketAndByUs(t *testing.T) {
	for _, ends := range [][2]string{{"198.18.0.1:40000", "239.0.0.1:8809"}, {"[fe80::1]:40000", "[ff12::8000:1]:8809"}} {
		d := prose.Datagram{
			From: netip.MustParseAddrPort(ends[0]), To: netip.MustParseAddrPort(ends[1]), Interface: "wlan0", Arrived: time.Unix(1e9, 123456000), Payload: octets(t, alertHex+"80"),
		}
		var file bytes.Buffer
		recorder, err := dissect.NewRecorder(&file, []string{"e0", "wlan0"})
		testenv.Must(t, errors.Join(err, recorder.Record(d)))
		entries, _, err := read(file.Bytes())
		if e := entries[0]; err != nil || e.From != d.From || e.To != d.To || e.Interface != "wlan0" || !e.Time.Equal(d.Arrived) || e.Length != len(d.Payload) {
			t.Errorf("%v: %+v", err, e)
		}

		theirs, err := pcapgo.NewNgReader(&file, pcapgo.DefaultNgReaderOptions)
		testenv.Must(t, err)
		data, info, err := theirs.ReadPacketData()
		testenv.Must(t, err)
		packet := gopacket.NewPacket(data, theirs.LinkType(), gopacket.Default)
		udp, _ := packet.TransportLayer().(*layers.UDP)
		testenv.Must(t, udp.SetNetworkLayerForChecksum(packet.NetworkLayer()))
		if err, mismatches := packet.VerifyChecksums(); err != nil || len(mismatches) > 0 || !bytes.Equal(udp.Payload, d.Payload) || !info.Timestamp.Equal(d.Arrived) {
			t.Errorf("%v: %v: %v", err, mismatches, packet)
		}
	}
}

func TestOddPacketsAndBlocks(t *testing.T) {
	const (
		v6      = "60000000 0030 %s ff fe800000000000000000000000000001 ff120000000000000000000080000001"
		udp     = "9c40 2269 0020 0000" + alertHex
		section = "0a0d0d0a 0000001c 1a2b3c4d 00010000 ffffffffffffffff 0000001c 00000001 00000014 0065 0000 00000000 00000014"
		v4      = "45000034 00000000 ff11 0000 c6120001 ef000001" + udp
	)
	for name, digits := range map[string]string{
		"IPv4 options, and padding": "01005e000001 020000000001 9100 0001 0800 46000038 00000000 ff11 0000 c6120001 ef000001 94040000" + udp + "000000",
		"IPv6 extensions":           fmt.Sprintf(v6, "00") + "2c00 000000000000 1100 0001 00000001" + udp,
		"big-endian pcap":           "a1b2c3d4 00020004 00000000 00000000 0000ffff 00000065 00000001 00000002 00000034 00000034" + v4,
		"a simple block":            section + "00000bad 0000000c 0000000c 00000003 00000044 00000034" + v4 + "00000044",
	} {
		input := octets(t, digits)
		if strings.HasPrefix(name, "IP") {
			input = []byte(digits)
		}
		if entries, _, err := read(input); err != nil || len(entries) != 1 || entries[0].Organization != "Org" || entries[0].Remark != "" {
			t.Errorf("%s: %v: %+v", name, err, entries)
		}
	}
	if _, _, err := read(octets(t, section+"00000006 00000020 00000007 00000000 00000000 00000000 00000000 00000020")); err == nil {
		t.Error("a frame of an unknown interface was taken")
	}
}

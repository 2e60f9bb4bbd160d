package dissect_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/dissect"
	"github.com/mcue/mcue/internal/lab/testenv"
)

const (
	alertHex    = "11 0007 7369703a674078 0007 7369703a614078 0003 4f7267"
	sampleFiles = "../../../testdata/captures/*.pcap*"
)

func octets(t testing.TB, digits string) []byte {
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
		"":                              1,
		"55":                            1,
		"11":                            2,
		"11 0007 7369703a674078 0000":   11,
		"12 0001 67 0001 61 0005 62":    8,
		"168f 0001 67 ffff":             6,
		"02 0001":                       4,
		"a4 0001 0107 024167 034561":    10,
		"a4 0001 0107 024167 0307":      10,
		"a4 0001 0107":                  6,
		"a4 0001 0107 024167 034161 00": 12,
		"a2 0001 0107":                  1,
		alertHex:                        0,
	} {
		if e := new(dissect.Dissector).Bytes(octets(t, digits)); e.Octet != want || (e.Error == "") != (want == 0) {
			t.Errorf("%s: octet %d (%s); want %d", digits, e.Octet, e.Error, want)
		}
	}
	e := new(dissect.Dissector).Bytes(octets(t, alertHex+"78 00ff 3c"))
	if e.Error != "" || !strings.Contains(e.Remark, "0x78 at octet 25") {
		t.Errorf("a damaged location: %+v", e)
	}
}

func TestHexAsToolsPrintIt(t *testing.T) {
	for name, text := range map[string]string{
		"plain": "# a comment\r\n\r\n" + strings.ToUpper(alertHex) + "\r\n",
		"C": "0x11, 0x00, 0x07, 0x73, 0x69, 0x70, 0x3a, 0x67, 0x40, 0x78, " +
			"0x00, 0x07, 0x73, 0x69, 0x70, 0x3a, 0x61, 0x40, 0x78, 0x00, 0x03, 0x4f, 0x72, 0x67,",
		"Python": "0x11, 0x0, 0x7, 0x73, 0x69, 0x70, 0x3a, 0x67, 0x40, 0x78, " +
			"0x0, 0x7, 0x73, 0x69, 0x70, 0x3a, 0x61, 0x40, 0x78, 0x0, 0x3, 0x4f, 0x72, 0x67",
		"colons": "11:00:07:73:69:70:3a:67:40:78:00:07:73:69:70:3a:61:40:78:00:03:4f:72:67",
		"Wireshark": "0000   11 00 07 73 69 70 3a 67 40 78 00 07 73 69 70 3a   ...sip:g@x..sip:\n" +
			"0010   61 40 78 00 03 4f 72 67                           a@x..Org\n",
		"xxd": "00000000: 1100 0773 6970 3a67 4078 0007 7369 703a  ...sip:g@x..sip:\n" +
			"00000010: 6140 7800 034f 7267                      a@x..Org\n",
		"hexdump -C": "00000000  11 00 07 73 69 70 3a 67  40 78 00 07 73 69 70 3a  |...sip:g@x..sip:|\n" +
			"00000010  61 40 78 00 03 4f 72 67                           |a@x..Org|\n00000018\n",
		"tcpdump -x": "12:00:00.000000 IP 198.18.0.1.40000 > 239.0.0.1.8809: UDP, length 24\n" +
			"\t0x0000:  4500 0034 0000 0000 ff11 0000 c612 0001\n" +
			"\t0x0010:  ef00 0001 9c40 2269 0020 0000 1100 0773\n" +
			"\t0x0020:  6970 3a67 4078 0007 7369 703a 6140 7800\n\t0x0030:  034f 7267\n",
	} {
		entries, _, err := read([]byte(text + "\n" + text))
		if err != nil || len(entries) != 2 {
			t.Fatalf("%s: %v: %+v", name, err, entries)
		}
		if e := entries[1]; e.Originator != "sip:a@x" || e.Organization != "Org" || e.Remark != "" {
			t.Errorf("%s: %+v", name, e)
		}
	}
	long := hex.EncodeToString(octets(t, "11 0007 7369703a674078 0007 7369703a614078 003b"+strings.Repeat("41", 59)))
	for name, text := range map[string]string{
		"xxd -p": long[:60] + "\n" + long[60:120] + "\n" + long[120:],
		"hexdump -C": fmt.Sprintf("00000000  % x\n00000010  % x\n00000020  % x\n*\n00000050\n",
			octets(t, long[:32]), octets(t, long[32:64]), octets(t, long[64:96])),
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

func FuzzRead(f *testing.F) {
	for _, file := range testenv.Glob(f, sampleFiles) {
		f.Add([]byte(testenv.ReadFile(f, file)))
	}
	for _, write := range writers {
		f.Add(write(rawIP, octets(f, ipv4Alert), octets(f, ipv6Header+alertUDP)))
	}
	for _, form := range slices.Concat(wifiForms, meshAggregates) {
		f.Add(little.pcap(radiotap, form.monitored(f, radiotapHeaders[1], hasPadding)))
	}
	f.Add([]byte(alertHex + "\na4 0001 0107 024167 034161"))
	f.Add([]byte(recordHex + "\na4 0001 0112 054111 0da10105"))
	f.Fuzz(func(t *testing.T, input []byte) {
		entries, _, _ := read(input)
		for _, e := range entries {
			faultIsPlaced := (e.Error != "") == (e.Octet > 0) && e.Octet <= e.Length+1
			if _, err := json.Marshal(e); err != nil || e.Message == "" || !faultIsPlaced {
				t.Errorf("%+v", e)
			}
		}
	})
}

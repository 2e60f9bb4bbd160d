package dissect_test

import (
	"bytes"
	"net/netip"
	"os/exec"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcue/mcue/internal/field/dissect"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

// recording has a datagram of an odd length in each version of IP.
func recording(t *testing.T) (file []byte, datagrams []prose.Datagram) {
	var out bytes.Buffer
	recorder, err := dissect.NewRecorder(&out, []string{"e0", "wlan0"})
	testenv.Must(t, err)
	readAlerts(t, out.Bytes(), dissect.Summary{})
	for _, ends := range [][2]string{{"198.18.0.1:40000", "239.0.0.1:8809"}, {"[fe80::1]:40000", "[ff12::8000:1]:8809"}} {
		d := prose.Datagram{
			From:      netip.MustParseAddrPort(ends[0]),
			To:        netip.MustParseAddrPort(ends[1]),
			Interface: "wlan0",
			Arrived:   time.Unix(1e9, 123456000),
			Payload:   octets(t, alertHex+"80"),
		}
		testenv.Must(t, recorder.Record(d))
		datagrams = append(datagrams, d)
	}
	return out.Bytes(), datagrams
}

func TestWhatIsRecordedIsReadBack(t *testing.T) {
	file, datagrams := recording(t)
	entries, summary, err := read(file)
	if err != nil || summary != (dissect.Summary{Frames: 2, Messages: 2}) {
		t.Fatalf("%+v, %v", summary, err)
	}
	for i, d := range datagrams {
		want := new(dissect.Dissector).Datagram(d)
		want.Frame = i + 1
		if diff := cmp.Diff(want, entries[i], cmp.Comparer(func(a, b netip.AddrPort) bool { return a == b })); diff != "" {
			t.Error(diff)
		}
	}
}

// tshark returns some fields of each frame that matches a filter. It verifies every checksum.
func tshark(t *testing.T, file []byte, filter string, fields ...string) string {
	args := []string{"-n", "-r", "-", "-Y", filter, "-T", "fields"}
	for _, check := range []string{"ip.check_checksum", "udp.check_checksum", "wlan.check_checksum"} {
		args = append(args, "-o", check+":TRUE")
	}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "tshark"), args...)
	cmd.Stdin = bytes.NewReader(file)
	output, err := cmd.Output()
	testenv.Must(t, err)
	return string(output)
}

func TestWhatIsRecordedIsReadByWireshark(t *testing.T) {
	file, _ := recording(t)
	const goodChecksums = "udp.checksum.status == 1 && (ipv6 || ip.checksum.status == 1)"
	const line = "wlan0\t1000000000.123456000\t8809\n"
	if got := tshark(t, file, goodChecksums, "frame.interface_name", "frame.time_epoch", "udp.dstport"); got != line+line {
		t.Errorf("tshark read %q", got)
	}
}

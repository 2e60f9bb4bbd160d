package dissect_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/dissect"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

// recordHex is the alert with a record that has only the ID 5.
const recordHex = "a4 0001 0112 05 5818" + alertHex + "0d a1 0105"

// onTheAir returns what a dissector reads in a capture of the datagrams that a device sends for a message.
func onTheAir(t *testing.T, m announce.Message, keys ...prose.Key) (entries []dissect.Entry, summary dissect.Summary) {
	channel, err := prose.NewChannel(prose.Group{ID: m.Group, Address: netip.MustParseAddr("239.0.0.1"), Keys: keys}, prose.NewLedger(nil))
	testenv.Must(t, err)
	datagrams, err := channel.Encode(m)
	testenv.Must(t, err)
	var file bytes.Buffer
	var x dissect.Dissector
	recorder, err := dissect.NewRecorder(&file, []string{"e0"})
	testenv.Must(t, errors.Join(err, x.AddKeys(m.Group, keys)))
	for _, d := range datagrams {
		d.From, d.Interface, d.Arrived = netip.MustParseAddrPort("198.18.0.1:40000"), "e0", time.Unix(1e9, 0)
		testenv.Must(t, recorder.Record(d))
	}
	summary, err = x.Read(&file, func(e dissect.Entry) error {
		entries = append(entries, e)
		return nil
	})
	testenv.Must(t, err)
	return entries, summary
}

func namedCancel() announce.Message {
	return announce.Message{
		Type: announce.Cancel, Group: "sip:g@x", Originator: "sip:a@x", Sender: "sip:a@x",
		Record: announce.Record{
			Alert: 0xab, Press: 2, Beat: 7, Age: 1500 * time.Millisecond, Lasted: time.Minute, Lease: 40 * time.Second,
			CancelledBy: "sip:chief@x\x1b", Earlier: announce.Earlier{0xcd},
		},
	}
}

func TestARecordAndItsTwinAreOneCancel(t *testing.T) {
	entries, summary := onTheAir(t, namedCancel())
	if summary != (dissect.Summary{Frames: 2, Messages: 2, Records: 1}) {
		t.Fatalf("%+v", summary)
	}
	record, twin := entries[0], entries[1]
	if record.Message != "CANCEL RECORD" || record.Remark != "" {
		t.Errorf("%+v", record)
	}
	if twin.Message != "CANCEL" || twin.Remark != "" || twin.Record != nil {
		t.Errorf("%+v", twin)
	}

	const wantJSON = `"record":{"id":"00000000000000ab","press":2,"beat":7,"age_ms":1500,"lasted_ms":60000,"lease_ms":40000,` +
		`"cancelled_by":"sip:chief@x\u001b","earlier":["00000000000000cd"]}`
	if data, err := json.Marshal(record); err != nil || !strings.Contains(string(data), wantJSON) {
		t.Errorf("%v: %s", err, data)
	}
	var text strings.Builder
	record.Print(display.New(&text))
	const wantText = "CANCEL RECORD from sip:a@x on sip:g@x [alert 00000000000000ab, beat 7, pressed at beat 2, 1.5s old, " +
		"raised 1m0s ago, next beat within 40s, cancelled by sip:chief@x"
	if !strings.Contains(text.String(), wantText) || strings.Contains(text.String(), "\x1b") {
		t.Error(text.String())
	}
}

func TestRecordsInSealedFramesAndCompanionMessages(t *testing.T) {
	key, err := prose.ParseKey(strings.Repeat("5a", 32))
	testenv.Must(t, err)
	m := namedCancel()
	m.Stamp.Alert = m.Record.Alert
	sealed, _ := onTheAir(t, m, key)
	m.Type, m.RecordOnly = announce.Alert, true
	passedOn, _ := onTheAir(t, m, key)
	m.Type = announce.Answer
	answer, _ := onTheAir(t, m)
	for name, entries := range map[string][]dissect.Entry{"CANCEL": sealed, "ALERT": passedOn, "ANSWER": answer} {
		if len(entries) != 1 || entries[0].Message != name || entries[0].Record == nil {
			t.Errorf("%s: %+v", name, entries)
		}
	}
}

func TestFaultsAroundARecord(t *testing.T) {
	for digits, want := range map[string]struct {
		octet int
		text  string
	}{
		recordHex:                         {0, ""},
		"a3 0001 0112 05 5818" + alertHex: {1, "the record is missing"},
		"a4 0001 0112 05 5818" + alertHex + "0d a1 0100":           {1, "names no alert"},
		"a4 0001 0112 05 5818" + alertHex + "0d a1 014105":         {34, "key 13"},
		"a4 0001 0112 05 4c 11 0007 7369703a674078 0020 0d a10105": {18, "the standard message inside"},
		"a5 0001 0107 024167 034161 0d a1 0100":                    {0, "is skipped"},
	} {
		e := new(dissect.Dissector).Bytes(octets(t, digits))
		said := e.Error + e.Remark
		if e.Octet != want.octet || !strings.Contains(said, want.text) || (said == "") != (want.text == "") {
			t.Errorf("%s: octet %d, %q; want %+v", digits, e.Octet, said, want)
		}
	}
}

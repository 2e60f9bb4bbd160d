package announce_test

import (
	"bytes"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcue/mcue/announce"
)

const (
	// hexNamed begins a message of kind 18 that holds the alert. Its record must follow.
	hexNamed = "a4 0001 0112 05 5818" + hexAlert + "0d"
	// hexRecord has every key of the record in companion.cddl.
	hexRecord = "a8 0105 0202 0307 04 1905dc 05 19ea60 06 199c40 07 47 7369703a624078 08 84 09 08 00 00"

	longestSpan = math.MaxUint32 * time.Millisecond
)

// drawRecord draws any record that survives the wire, which has whole milliseconds.
func drawRecord(t *rapid.T) announce.Record {
	span := func(label string) time.Duration {
		return time.Duration(rapid.Uint32().Draw(t, label)) * time.Millisecond
	}
	r := announce.Record{
		Alert: announce.AlertID(rapid.Uint64Min(1).Draw(t, "alert")),
		Press: announce.Beat(rapid.Uint64().Draw(t, "press")), Beat: announce.Beat(rapid.Uint64().Draw(t, "beat")),
		Age: span("age"), Lasted: span("lasted"), Lease: span("lease"),
	}
	for _, id := range rapid.SliceOfN(rapid.Uint64(), 0, 6).Draw(t, "earlier") {
		r.Earlier = r.Earlier.With(announce.AlertID(id))
	}
	return r
}

func largestRecord() announce.Record {
	const most = math.MaxUint64
	return announce.Record{
		Alert: most, Press: most, Beat: most, Age: longestSpan, Lasted: longestSpan, Lease: longestSpan,
		Earlier: announce.Earlier{most, most, most, most},
	}
}

// fitSealed fails unless m fits in a sealed frame with the largest stamp and sequence.
func fitSealed(m announce.Message) error {
	const nonceAndTag = 12 + 16
	for range len(m.Stamp.Earlier) + 1 {
		m.Stamp = m.Stamp.Next(math.MaxUint64, math.MaxUint64)
	}
	content, err := m.EncodeContent(announce.Sequence{Stream: math.MaxUint64, Counter: math.MaxUint64})
	if err != nil {
		return err
	}
	_, err = announce.EncodeSealed(make([]byte, len(content)+nonceAndTag))
	return err
}

// These bytes are the wire format: a change here breaks devices in the field.
func TestRecordVectors(t *testing.T) {
	m := announce.Message{Type: announce.Alert, Group: "sip:g@x", Originator: "sip:a@x", Organization: "Org", Record: announce.Record{
		Alert: 5, Press: 2, Beat: 7, Age: 1500 * time.Millisecond, Lasted: time.Minute, Lease: 40 * time.Second,
		CancelledBy: "sip:b@x", Earlier: announce.Earlier{9, 8},
	}}
	if got, err := m.EncodeRecord(); err != nil || !bytes.Equal(got, unhex(t, hexNamed+hexRecord)) {
		t.Errorf("the record encodes to %x, %v", got, err)
	}
	if got, err := m.Encode(); err != nil || !bytes.Equal(got, unhex(t, hexAlert)) {
		t.Errorf("the standard message is changed by its record: %x, %v", got, err)
	}
	m.Type, m.Record = announce.Inquiry, announce.Record{Alert: 5, Beat: 7}
	if got, err := m.Encode(); err != nil || !bytes.Equal(got, unhex(t, "a5 0001 0107"+hexAbout+"0d a2 0105 0307")) {
		t.Errorf("an inquiry encodes to %x, %v", got, err)
	}
}

func TestEveryRecordRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawNamedMessage(t, drawRecord(t))
		encode := m.Encode
		if m.Type.Standard() {
			encode = m.EncodeRecord
		}
		datagram, err := encode()
		if err != nil {
			t.Fatal(err)
		}
		v, _, err := new(announce.CompanionDecoder).Decode(datagram)
		if err != nil || diff(m, v) != "" {
			t.Fatalf("%v\n%s", err, diff(m, v))
		}

		m.Stamp.Alert = m.Record.Alert
		sent := m
		sent.RecordOnly = rapid.Bool().Draw(t, "record only")
		content, err := sent.EncodeContent(announce.Sequence{Stream: 1, Counter: 1})
		if err != nil {
			t.Fatal(err)
		}
		v, _, err = new(announce.CompanionDecoder).DecodeContent(content)
		if err != nil || diff(m, v) != "" {
			t.Fatalf("sealed: %v\n%s", err, diff(m, v))
		}
	})
}

func TestRoomAllowsForTheLargestRecord(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawNamedMessage(t, largestRecord())
		if m.Type == announce.Alert {
			m.Location = make([]byte, m.Room())
		}
		if len(m.Roll.Bits) > 0 {
			m.Roll.Bits = make([]byte, m.Room())
		}
		if err := fitSealed(m); err != nil {
			t.Fatal(err)
		}
	})
}

// The longest IDs leave a sealed answer or cancel the least room. They carry only that part of a record which is sent with them.
func TestTheLongestIDsLeaveRoomForARecord(t *testing.T) {
	id := strings.Repeat("x", 255)
	m := announce.Message{Group: announce.GroupID(id), Originator: announce.UserID(id), Sender: announce.UserID(id)}
	answer, cancel := m, m
	answer.Type, answer.Note, answer.Serial = announce.Answer, strings.Repeat("x", announce.MaxNote), math.MaxUint32
	answer.Record.Alert = math.MaxUint64
	cancel.Type, cancel.Service, cancel.Record = announce.Cancel, announce.MCVideo, largestRecord()
	cancel.Record.CancelledBy = "x"
	cancel.Record.CancelledBy += announce.UserID(id[:cancel.Room()])
	for _, m := range []announce.Message{answer, cancel} {
		if err := fitSealed(m); err != nil {
			t.Errorf("%v: %v", m.Type, err)
		}
	}
}

func TestSpansAreClamped(t *testing.T) {
	m := announce.Message{Type: announce.Alert, Group: "g", Originator: "a"}
	m.Record = announce.Record{Alert: 1, Age: -time.Second, Lasted: math.MaxInt64}
	datagram, err := m.EncodeRecord()
	v, _, decodeErr := new(announce.CompanionDecoder).Decode(datagram)
	if err := errors.Join(err, decodeErr); err != nil || v.Record != (announce.Record{Alert: 1, Lasted: longestSpan}) {
		t.Errorf("%+v, %v", v.Record, err)
	}
}

func TestMalformedRecords(t *testing.T) {
	const inquiry = "a5 0001 0107" + hexAbout + "0d"
	tooLong := "a2 0105 07 590401" + strings.Repeat("78", announce.MaxText+1)
	for name, test := range map[string]struct {
		datagram string
		alert    announce.AlertID
		want     error
	}{
		"an unknown key":          {hexNamed + "a2 0105 1863 820102", 5, nil},
		"fewer earlier alerts":    {hexNamed + "a2 0105 08 8109", 5, nil},
		"more earlier alerts":     {hexNamed + "a2 0105 08 85 0908070604", 5, nil},
		"no record":               {"a3 0001 0112 05 5818" + hexAlert, 0, announce.ErrMalformed},
		"no ID":                   {hexNamed + "a1 0307", 0, announce.ErrMalformed},
		"ID zero":                 {hexNamed + "a1 0100", 0, announce.ErrMalformed},
		"a negative ID":           {hexNamed + "a1 0120", 0, announce.ErrMalformed},
		"no map":                  {hexNamed + "05", 0, announce.ErrMalformed},
		"cut short":               {hexNamed + "a2 0105 03", 0, announce.ErrMalformed},
		"an age over 32 bits":     {hexNamed + "a2 0105 04 1b0000000100000000", 0, announce.ErrMalformed},
		"no standard message":     {"a3 0001 0112 0d a10105", 0, announce.ErrMalformed},
		"a bad standard message":  {"a4 0001 0112 054111 0d a10105", 0, announce.ErrMalformed},
		"an inquiry with ID zero": {inquiry + "a2 0100 0307", 0, nil},
		"too long a canceller":    {inquiry + tooLong, 0, nil},
	} {
		v, _, err := new(announce.CompanionDecoder).Decode(unhex(t, test.datagram))
		if !errors.Is(err, test.want) || v.Alert() != test.alert {
			t.Errorf("%s: alert %d, %v; want %d, %v", name, v.Alert(), err, test.alert, test.want)
		}
	}
}

func TestARecordDoesNotOutlastItsDatagram(t *testing.T) {
	var decoder announce.CompanionDecoder
	if _, _, err := decoder.Decode(unhex(t, hexNamed+hexRecord)); err != nil {
		t.Fatal(err)
	}
	if v, _, err := decoder.Decode(unhex(t, hexRollCall)); err != nil || v.Record != (announce.Record{}) {
		t.Errorf("%+v, %v", v.Record, err)
	}
}

func TestOnlyANamedStandardMessageHasTheRecordForm(t *testing.T) {
	for _, m := range []announce.Message{{Type: announce.Alert}, {Type: announce.Inquiry, Record: announce.Record{Alert: 1}}} {
		m.Group, m.Originator = "g", "a"
		if _, err := m.EncodeRecord(); !errors.Is(err, announce.ErrMalformed) {
			t.Errorf("%v: %v", m.Type, err)
		}
	}
}

// checkRecordSurvives writes the record of a message that was read, and reads it again.
func checkRecordSurvives(t *testing.T, v announce.View) {
	if v.Record.IsZero() {
		if v.Record != (announce.Record{}) {
			t.Errorf("read a record that names no alert: %+v", v.Record)
		}
		return
	}
	datagram, err := announce.Message{Type: announce.Alert, Group: "g", Originator: "a", Record: v.Record}.EncodeRecord()
	again, _, decodeErr := new(announce.CompanionDecoder).Decode(datagram)
	if err := errors.Join(err, decodeErr); err != nil || again.Record != v.Record {
		t.Errorf("%+v does not survive re-encoding: %v", v.Record, err)
	}
}

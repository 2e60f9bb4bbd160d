package announce_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue/announce"
)

const (
	hexAbout = "02 47 7369703a674078 03 47 7369703a614078"
	// hexRollCall lists sip:b@x with salt 7.
	hexRollCall = "a7 0001 0103" + hexAbout + "05 4a 02808020010200100080 0607 0708"
)

// These bytes are the wire format: a change here breaks devices in the field.
func TestCompanionVectors(t *testing.T) {
	roll := announce.NewRoll([]announce.RollName{announce.UserID("sip:b@x").RollName()}, 7, 100)
	const sender = "04 47 7369703a624078"
	for want, m := range map[string]announce.Message{
		hexRollCall:               {Type: announce.RollCall, Roll: roll},
		"a4 0001 0104" + hexAbout: {Type: announce.CancelRollCall},
		"a7 0001 0105" + hexAbout + sender + "05 42 6f6b 0809": {Type: announce.Answer, Sender: "sip:b@x", Note: "ok", Serial: 9},
		"a6 0001 0106" + hexAbout + sender + "0809":            {Type: announce.Receipt, Sender: "sip:b@x", Serial: 9},
		"a5 0001 0108" + hexAbout + sender:                     {Type: announce.Accepted, Sender: "sip:b@x"},
		"a5 0001 0109" + hexAbout + sender:                     {Type: announce.CancelAccepted, Sender: "sip:b@x"},
		"a4 0001 0107" + hexAbout:                              {Type: announce.Inquiry},
	} {
		m.Group, m.Originator = "sip:g@x", "sip:a@x"
		if got, err := m.Encode(); err != nil || !bytes.Equal(got, unhex(t, want)) {
			t.Errorf("%v encodes to %x, %v; want %s", m.Type, got, err, want)
		}
	}
}

func TestCompanionSkipsWhatItDoesNotKnow(t *testing.T) {
	for name, test := range map[string]struct {
		datagram string
		want     error
	}{
		"unknown key":                {"a5 0001 0107" + hexAbout + "1863 820102", nil},
		"unknown kind":               {"a3 0001 011863 0501", announce.ErrUnknownKind},
		"later version":              {"a4 0002 0107" + hexAbout, announce.ErrUnknownKind},
		"no version":                 {"a3 0107" + hexAbout, announce.ErrMalformed},
		"no IDs":                     {"a2 0001 0107", announce.ErrMalformed},
		"MONP outside a seal":        {"a3 0001 0102 054111", announce.ErrMalformed},
		"sealed frame without a box": {"a2 0001 0101", announce.ErrMalformed},
		"not CBOR":                   {"ff", announce.ErrMalformed},
	} {
		if _, _, err := new(announce.CompanionDecoder).Decode(unhex(t, test.datagram)); !errors.Is(err, test.want) {
			t.Errorf("%s: %v; want %v", name, err, test.want)
		}
	}
}

func TestCompanionRefusesAnIDPastTheLimit(t *testing.T) {
	for length, want := range map[int]error{announce.MaxText: nil, announce.MaxText + 1: announce.ErrMalformed} {
		long := strings.Repeat("x", length)
		for field, m := range map[string]announce.Message{
			"group":      {Group: announce.GroupID(long), Originator: "a", Sender: "b"},
			"originator": {Group: "g", Originator: announce.UserID(long), Sender: "b"},
			"sender":     {Group: "g", Originator: "a", Sender: announce.UserID(long)},
		} {
			m.Type = announce.Answer
			datagram, err := m.Encode()
			if err != nil {
				t.Fatal(err)
			}
			if _, _, err := new(announce.CompanionDecoder).Decode(datagram); !errors.Is(err, want) {
				t.Errorf("a %s of %d bytes gives %v; want %v", field, length, err, want)
			}
		}
	}
}

func TestStampOutsideASealIsIgnored(t *testing.T) {
	v, _, err := new(announce.CompanionDecoder).Decode(unhex(t, "a5 0001 0107"+hexAbout+"0b a10105"))
	if err != nil || !v.Stamp.IsZero() {
		t.Errorf("stamp %+v, %v; want none", v.Stamp, err)
	}
}

func TestRollLeavesNobodyOutForEver(t *testing.T) {
	const room = 500 // about what the longest IDs leave
	names := make([]announce.RollName, 5200)
	for i := range names {
		names[i] = announce.UserID(fmt.Sprintf("sip:unit%d@x", i)).RollName()
	}
	for _, size := range []int{1, 100, 5000} {
		listed, missing := names[:size], slices.Clone(names[5000:])
		for salt := range uint32(40) {
			roll := announce.NewRoll(listed, salt, room)
			if len(roll.Bits) > room || slices.ContainsFunc(listed, func(n announce.RollName) bool { return !roll.Holds(n) }) {
				t.Fatalf("a roll of %d takes %d bytes or omits a member", size, len(roll.Bits))
			}
			missing = slices.DeleteFunc(missing, func(n announce.RollName) bool { return !roll.Holds(n) })
		}
		if len(missing) > 0 {
			t.Errorf("40 rolls of %d never asked %d members", size, len(missing))
		}
	}
}

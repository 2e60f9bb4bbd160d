package announce_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/mcue/mcue/announce"
)

// The IDs sip:g@x, sip:a@x and sip:b@x and the name Org, each as LV-E.
const (
	hexG   = "0007 7369703a674078"
	hexA   = "0007 7369703a614078"
	hexB   = "0007 7369703a624078"
	hexOrg = "0003 4f7267"

	hexAlert = "11" + hexG + hexA + hexOrg
)

func unhex(tb testing.TB, text string) []byte {
	tb.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func messageOf(v announce.View) announce.Message {
	return announce.Message{
		Type: v.Type, Service: v.Service,
		Group: announce.GroupID(v.Group), Originator: announce.UserID(v.Originator), Sender: announce.UserID(v.Sender),
		Organization: string(v.Organization), Location: v.Location,
		Roll: v.Roll, Note: string(v.Note), Serial: v.Serial, Stamp: v.Stamp, Record: v.Record,
	}
}

func diff(want announce.Message, got announce.View) string {
	return cmp.Diff(want, messageOf(got), cmpopts.EquateEmpty())
}

func TestVectors(t *testing.T) {
	for _, vector := range []struct {
		message              announce.Message
		mcptt, mcvideo, body string
	}{
		{announce.Message{Type: announce.Alert, Organization: "Org"}, "11", "16 8f", hexOrg},
		{announce.Message{Type: announce.Alert, Organization: "Org", Location: []byte("LOC")}, "11", "16 8f", hexOrg + "78 0003 4c4f43"},
		{announce.Message{Type: announce.AlertAck, Sender: "sip:b@x"}, "12", "16 90", hexB},
		{announce.Message{Type: announce.Cancel, Sender: "sip:a@x"}, "13", "16 91", hexA},
		{announce.Message{Type: announce.CancelAck, Sender: "sip:b@x"}, "14", "16 92", hexB},
	} {
		for service, prefix := range map[announce.Service]string{announce.MCPTT: vector.mcptt, announce.MCVideo: vector.mcvideo} {
			m := vector.message
			m.Service, m.Group, m.Originator = service, "sip:g@x", "sip:a@x"
			want := unhex(t, prefix+hexG+hexA+vector.body)
			if got, err := m.Encode(); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%v %v encodes to %x, %v; want %x", service, m.Type, got, err, want)
			}
			if v, err := announce.Decode(want); err != nil || diff(m, v) != "" {
				t.Errorf("%x decodes wrongly: %v\n%s", want, err, diff(m, v))
			}
		}
	}
}

func TestOptionalElementsNeverCostTheAlert(t *testing.T) {
	const location = "78 0003 4c4f43"
	for name, test := range map[string]struct{ tail, want string }{
		"unknown single octet": {"9a" + location, "LOC"},
		"unknown TLV":          {"21 02 7878" + location, "LOC"},
		"unknown TLV-E":        {"7d 0002 7878" + location, "LOC"},
		"repeated":             {location + "78 0001 58", "LOC"},
		"damage after it":      {location + "21 ff", "LOC"},
		"location cut short":   {"78 0009 4c4f43", ""},
		"length cut short":     {"78 00", ""},
		"IEI alone":            {"78", ""},
		"damage before it":     {"21 ff" + location, ""},
	} {
		v, err := announce.Decode(unhex(t, hexAlert+test.tail))
		if err != nil || string(v.Originator) != "sip:a@x" || string(v.Location) != test.want {
			t.Errorf("%s: originator %q, location %q, %v; want location %q", name, v.Originator, v.Location, err, test.want)
		}
	}
}

func TestMalformedMessagesNameTheOctet(t *testing.T) {
	for datagram, want := range map[string]string{
		"":                           "message type at octet 1 is missing",
		"11 00":                      "group ID at octet 2 is cut short",
		"11 0000" + hexA + hexOrg:    "group ID at octet 2 is empty",
		"11" + hexG + hexA:           "organization name at octet 20 is cut short",
		"16 90" + hexG + hexA + "00": "sending user ID at octet 21 is cut short",
		"13" + hexG + "0401" + strings.Repeat("61", 1025) + hexA: "originating user ID at octet 11 is longer than 1024 bytes",
	} {
		_, err := announce.Decode(unhex(t, datagram))
		if !errors.Is(err, announce.ErrMalformed) || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%.40s: %v; want %q", datagram, err, want)
		}
	}
}

func TestOtherMessagesAreNamed(t *testing.T) {
	const times = "006553f100 006553f100"
	for datagram, want := range map[string]string{
		"01" + hexG: "GROUP CALL PROBE",
		"02 1234 03 2710" + times + hexG + "0005 763d300d0a" + hexA + hexA: "GROUP CALL ANNOUNCEMENT",
		"03 1234 03" + hexG + hexB:                "GROUP CALL ACCEPT",
		"04 1234 006553f13c" + hexA + hexG + hexA: "GROUP CALL EMERGENCY END",
		"10":                           "PRIVATE EMERGENCY CALL CANCEL ACK",
		"15 01":                        "MCDATA MESSAGE CARRIER",
		"16 81" + hexG:                 "MCVIDEO MESSAGE CARRIER",
		"16":                           "MCVIDEO MESSAGE CARRIER",
		"80 cc 0007 0a0b0c0d 4d435054": "UNKNOWN",
	} {
		_, err := announce.Decode(unhex(t, datagram))
		if other, ok := errors.AsType[announce.OtherMessage](err); !ok || other.Name() != want {
			t.Errorf("%s: %v; want %s", datagram, err, want)
		}
	}
}

func TestMCDataAlertGivesWhatCanBeRead(t *testing.T) {
	for datagram, want := range map[string]announce.MCDataAlert{
		"15 11" + hexG + hexA + "7f" + hexOrg: {Group: "sip:g@x", Originator: "sip:a@x", Organization: "Org"},
		"15 11" + hexG + "ff":                 {Group: "sip:g@x"},
		"15 51 deadbeef":                      {},
		"15 11":                               {},
	} {
		_, err := announce.Decode(unhex(t, datagram))
		if got, ok := errors.AsType[*announce.MCDataAlert](err); !ok || *got != want {
			t.Errorf("%s: %#v; want %+v", datagram, err, want)
		}
	}
}

func TestEncodeRefusesWhatCannotBeSent(t *testing.T) {
	long := announce.UserID(strings.Repeat("a", announce.MaxText))
	for name, test := range map[string]struct {
		message announce.Message
		want    error
	}{
		"no type":   {announce.Message{Group: "g", Originator: "a"}, announce.ErrMalformed},
		"no sender": {announce.Message{Type: announce.Cancel, Group: "g", Originator: "a"}, announce.ErrMalformed},
		"too long":  {announce.Message{Type: announce.Cancel, Group: "g", Originator: long, Sender: long}, announce.ErrTooLong},
	} {
		if _, err := test.message.Encode(); !errors.Is(err, test.want) {
			t.Errorf("%s: %v; want %v", name, err, test.want)
		}
	}
}

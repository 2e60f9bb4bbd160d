package announce_test

import (
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcue/mcue/announce"
)

// drawMessage draws any message that a device can be configured to send.
func drawMessage(t *rapid.T) announce.Message { return drawNamedMessage(t, announce.Record{}) }

// drawNamedMessage draws one with a record, unless that is zero. Only a cancel says who cancelled, in the room that its IDs leave.
func drawNamedMessage(t *rapid.T, record announce.Record) announce.Message {
	text := func(label string, least, most int) string {
		return strings.Repeat(string([]byte{rapid.Byte().Draw(t, label)}), rapid.IntRange(least, most).Draw(t, label+" length"))
	}
	m := announce.Message{
		Type:       announce.Type(rapid.IntRange(int(announce.Alert), int(announce.ExerciseCancelRollCall)).Draw(t, "type")),
		Group:      announce.GroupID(text("group", 1, 255)),
		Originator: announce.UserID(text("originator", 1, 255)),
		Record:     record,
	}
	if m.Type.Standard() {
		m.Service = rapid.SampledFrom([]announce.Service{announce.MCPTT, announce.MCVideo}).Draw(t, "service")
	}
	switch m.Type {
	case announce.Alert:
		m.Organization = text("organization", 0, 255)
		m.Location = []byte(text("location", 0, m.Room()))
	case announce.RollCall, announce.CancelRollCall, announce.ExerciseRollCall, announce.ExerciseCancelRollCall:
		m.Roll = announce.Roll{Salt: rapid.Uint32().Draw(t, "salt"), Probes: 8, Bits: []byte(text("bits", 1, m.Room()))}
	case announce.Answer:
		m.Note = text("note", 0, announce.MaxNote)
		fallthrough
	case announce.Receipt, announce.Pong, announce.ExerciseAck, announce.ExerciseCancelAck:
		m.Serial = rapid.Uint32().Draw(t, "serial")
		fallthrough
	case announce.AlertAck, announce.Cancel, announce.CancelAck, announce.Accepted, announce.CancelAccepted, announce.ExerciseCancel:
		m.Sender = announce.UserID(text("sender", 1, 255))
	case announce.Ping:
		m.Serial = rapid.Uint32().Draw(t, "serial")
	case announce.Inquiry, announce.ExerciseAlert:
	}
	if m.Type == announce.Cancel && !record.IsZero() {
		m.Record.CancelledBy = announce.UserID(text("canceller", 0, min(m.Room(), 255)))
	}
	if m.Type == announce.Answer { // Its note leaves room for no more.
		m.Record = announce.Record{Alert: record.Alert}
	}
	return m
}

func TestEveryMessageRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMessage(t)
		datagram, err := m.Encode()
		if err != nil {
			t.Fatal(err)
		}
		v, err := announce.Decode(datagram)
		if !m.Type.Standard() {
			v, _, err = new(announce.CompanionDecoder).Decode(datagram)
		}
		if err != nil || diff(m, v) != "" {
			t.Fatalf("%v\n%s", err, diff(m, v))
		}
	})
}

func TestEveryMessageFitsASealedFrame(t *testing.T) {
	const nonceAndTag = 12 + 16
	rapid.Check(t, func(t *rapid.T) {
		m := drawMessage(t)
		for range len(m.Stamp.Earlier) + 1 {
			m.Stamp = m.Stamp.Next(math.MaxUint64, math.MaxUint64)
		}
		want := announce.Sequence{Stream: math.MaxUint64, Counter: math.MaxUint64}
		content, err := m.EncodeContent(want)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := announce.EncodeSealed(make([]byte, len(content)+nonceAndTag)); err != nil {
			t.Fatal(err)
		}
		v, seq, err := new(announce.CompanionDecoder).DecodeContent(content)
		if err != nil || seq != want || diff(m, v) != "" {
			t.Fatalf("%v, %v\n%s", err, seq, diff(m, v))
		}
	})
}

func TestNoTailCostsTheAlert(t *testing.T) {
	alert := unhex(t, hexAlert)
	rapid.Check(t, func(t *rapid.T) {
		v, err := announce.Decode(append(alert[:len(alert):len(alert)], rapid.SliceOf(rapid.Byte()).Draw(t, "tail")...))
		if err != nil || string(v.Organization) != "Org" {
			t.Fatalf("%+v, %v", v, err)
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{hexAlert + "78 0003 4c4f43", "16 90" + hexG + hexA + hexB, "15 11" + hexG, hexRollCall} {
		f.Add(unhex(f, seed))
	}
	for _, seed := range []string{hexNamed + hexRecord, hexNamed + "a1 0100", "a5 0001 0107" + hexAbout + "0d" + hexRecord} {
		f.Add(unhex(f, seed))
	}
	f.Add([]byte(fullLocation))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if location, err := announce.DecodeLocation(datagram); err == nil && location.Validate() != nil {
			t.Errorf("read an invalid location: %+v", location)
		}
		if id := announce.UserID(datagram).Canonical(); id.Canonical() != id {
			t.Errorf("%q is not canonical", id)
		}
		if v, _, err := new(announce.CompanionDecoder).Decode(datagram); err == nil {
			v.Roll.Holds(1)
			checkRecordSurvives(t, v)
		}

		if call, err := announce.DecodeCall(datagram); err == nil && call.Group == "" {
			t.Errorf("read a call without a group: %+v", call)
		}

		v, err := announce.Decode(datagram)
		if err != nil || len(datagram) > announce.MaxDatagram {
			return
		}
		again, err := messageOf(v).Encode()
		if err != nil {
			t.Fatal(err)
		}
		if v2, err := announce.Decode(again); err != nil || diff(messageOf(v), v2) != "" {
			t.Errorf("%x does not survive re-encoding: %v", datagram, err)
		}
	})
}

package prose_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

var alert = announce.Message{
	Type: announce.Alert, Group: "sip:ops@x", Originator: "sip:medic@x", Stamp: announce.Stamp{Alert: 1, Run: 2},
}

func ops(keys ...prose.Key) prose.Group {
	return prose.Group{ID: alert.Group, Address: netip.MustParseAddr("239.1.2.3"), Keys: keys}
}

func channel(t *testing.T, group prose.Group, ledger *prose.Ledger) *prose.Channel {
	t.Helper()
	if ledger == nil {
		ledger = prose.NewLedger(nil)
	}
	c, err := prose.NewChannel(group, ledger)
	testenv.Must(t, err)
	return c
}

func encode(t *testing.T, c *prose.Channel, m announce.Message) prose.Datagram {
	t.Helper()
	datagrams, err := c.Encode(m)
	testenv.Must(t, err)
	return datagrams[0]
}

func wantDecode(t *testing.T, what string, c *prose.Channel, d prose.Datagram, want error) {
	t.Helper()
	if _, err := c.Decode(d); !errors.Is(err, want) {
		t.Errorf("%s: %v; want %v", what, err, want)
	}
}

func TestWhichPortsAreUsed(t *testing.T) {
	sealed, mixed := ops(prose.NewKey()), ops(prose.NewKey())
	mixed.SendPlain = true
	rollCall, unstamped := alert, alert
	rollCall.Type, unstamped.Stamp = announce.RollCall, announce.Stamp{}
	for name, test := range map[string]struct {
		group   prose.Group
		message announce.Message
		ports   []uint16
	}{
		"open":             {ops(), alert, []uint16{8809}},
		"open roll call":   {ops(), rollCall, []uint16{8810}},
		"sealed":           {sealed, alert, []uint16{8810}},
		"sealed unstamped": {sealed, unstamped, nil},
		"mixed":            {mixed, alert, []uint16{8810, 8809}},
		"mixed roll call":  {mixed, rollCall, []uint16{8810}},
		"mixed unstamped":  {mixed, unstamped, []uint16{8809}},
	} {
		datagrams, err := channel(t, test.group, nil).Encode(test.message)
		testenv.Must(t, err)
		var ports []uint16
		for _, d := range datagrams {
			ports = append(ports, d.To.Port())
			if standard, _ := test.message.Encode(); d.To.Port() == announce.Port && !bytes.Equal(d.Payload, standard) {
				t.Errorf("%s: port 8809 carries %x", name, d.Payload)
			}
		}
		if !slices.Equal(ports, test.ports) {
			t.Errorf("%s: ports %v; want %v", name, ports, test.ports)
		}
	}
}

func TestDatagramMustBeSentToAndNameTheGroup(t *testing.T) {
	c := channel(t, ops(), nil)
	respelt, foreign := alert, alert
	respelt.Group, foreign.Group = "SIP:%6Fps@X", "sip:police@x"
	wantDecode(t, "another spelling", c, encode(t, c, respelt), nil)
	wantDecode(t, "another group's name", c, encode(t, c, foreign), prose.ErrOtherGroup)
	stray := encode(t, c, alert)
	stray.To = netip.MustParseAddrPort("239.1.2.4:8809")
	wantDecode(t, "another address", c, stray, prose.ErrOtherGroup)
}

func TestSealedFrameIsSecretAndWhole(t *testing.T) {
	key := prose.NewKey()
	frame := encode(t, channel(t, ops(key), nil), alert)
	if bytes.Contains(frame.Payload, []byte("sip:")) {
		t.Errorf("an ID shows in %q", frame.Payload)
	}
	receiver := channel(t, ops(key), nil)
	for i := range 8 * len(frame.Payload) {
		altered := prose.Datagram{To: frame.To, Payload: slices.Clone(frame.Payload)}
		altered.Payload[i/8] ^= 1 << (i % 8)
		if _, err := receiver.Decode(altered); err == nil {
			t.Fatalf("accepted with bit %d flipped", i)
		}
	}
	if v, err := receiver.Decode(frame); err != nil || v.Stamp != alert.Stamp || string(v.Originator) != "sip:medic@x" {
		t.Errorf("%+v, %v", v, err)
	}

	other := ops(key)
	other.ID = "sip:police@x"
	wantDecode(t, "same key, other group", channel(t, other, nil), frame, prose.ErrNoKey)
	wantDecode(t, "no key", channel(t, ops(), nil), frame, prose.ErrNoKey)
	wantDecode(t, "wrong key", channel(t, ops(prose.NewKey()), nil), frame, prose.ErrNoKey)
	wantDecode(t, "second key", channel(t, ops(prose.NewKey(), key), nil), frame, nil)
}

func TestReplayProtection(t *testing.T) {
	group, ledger := ops(prose.NewKey()), prose.NewLedger(nil)
	sender, receiver := channel(t, group, nil), channel(t, group, ledger)
	withheld, seen := encode(t, sender, alert), encode(t, sender, alert)
	wantDecode(t, "first time", receiver, seen, nil)
	wantDecode(t, "second time", receiver, seen, prose.ErrReplayed)
	wantDecode(t, "back at its sender", sender, seen, prose.ErrReplayed)

	restarted := channel(t, group, prose.NewLedger(ledger.Marks()))
	wantDecode(t, "after a restart", restarted, seen, prose.ErrReplayed)
	wantDecode(t, "withheld", restarted, withheld, prose.ErrReplayed)
	wantDecode(t, "the next frame", restarted, encode(t, sender, alert), nil)
	wantDecode(t, "a sender that lost its state", restarted, encode(t, channel(t, group, nil), alert), nil)
}

func TestClonesShareNoNonce(t *testing.T) {
	group, nonces := ops(prose.NewKey()), make(map[string]bool)
	const clones = 1000
	for range clones {
		_, box, err := new(announce.CompanionDecoder).Decode(encode(t, channel(t, group, nil), alert).Payload)
		testenv.Must(t, err)
		nonces[string(box[:12])] = true
	}
	if len(nonces) != clones {
		t.Errorf("%d first frames had %d nonces", clones, len(nonces))
	}
}

func TestLedgerForgetsTheLeastRecent(t *testing.T) {
	marks := make([]prose.Mark, 20_000)
	for i := range marks {
		marks[i] = prose.Mark{Group: "sip:ops@x", Stream: uint64(i), Counter: 1}
	}
	if kept := prose.NewLedger(marks).Marks(); len(kept) > 8192 || len(kept) < 7000 || !slices.Equal(kept, marks[len(marks)-len(kept):]) {
		t.Errorf("kept %d marks, from stream %d", len(kept), kept[0].Stream)
	}
}

func TestKeyDoesNotPrint(t *testing.T) {
	key := prose.NewKey()
	if text := fmt.Sprintf("%v %+v %x", key, ops(key), key); strings.Contains(text, key.Hex()[:16]) {
		t.Errorf("the secret shows in %s", text)
	}
	if parsed, err := prose.ParseKey(" " + strings.ToUpper(key.Hex()) + "\r\n"); err != nil || parsed != key {
		t.Errorf("does not parse back: %v", err)
	}
}

func TestParseL2GroupID(t *testing.T) {
	for text, want := range map[string]prose.L2GroupID{
		"00A1B2":   0xa1b2,
		"0xa1b2":   0xa1b2,
		"00:a1:B2": 0xa1b2,
		"000010":   0x10,
		"1e3":      0x1e3,
	} {
		if got, err := prose.ParseL2GroupID(text); err != nil || got != want {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "1000000", "00000001", "1:2:3", "-1", "0x", "1_0", "GG"} {
		if got, err := prose.ParseL2GroupID(text); err == nil {
			t.Errorf("%q reads as %v", text, got)
		}
	}
}

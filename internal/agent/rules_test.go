package agent_test

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/prose"
)

func withServer(n int) *groupcfg.Device {
	config := sim.Config(n)
	config.Server = &groupcfg.Server{}
	return config
}

// asked reports whether the server has been sent an alert, or a cancel.
func (p *twoPaths) asked(alert mcxml.Flag) bool {
	return slices.ContainsFunc(p.toServer, func(r mcclient.Request) bool { return r.Body.Info != nil && r.Body.Info.Alert == alert })
}

func TestOnlyTheSameUserResumesAnAlertAtTheServer(t *testing.T) {
	before := newTwoPaths(t, groupcfg.BothPaths)
	before.Press()
	for user, want := range map[int]bool{0: true, 1: false} {
		after := startTwoPaths(t, withServer(user), before.Snapshot())
		if after.asked(mcxml.True) != want || !after.Status().Emergency {
			t.Errorf("the device of user %d sends %+v", user, after.toServer)
		}
	}
}

func TestAnAnswerThroughTheServerCountsOnlyForTheAlertThatItNames(t *testing.T) {
	p := newTwoPaths(t, groupcfg.BothPaths)
	p.Press()
	own := p.Snapshot().Own.Machine.Alert.Stamp.Alert
	for want, id := range []announce.AlertID{own + 1, own} {
		answer := &mcxml.Relayed{Type: announce.Answer, Originator: p.Status().User, Senders: []announce.UserID{peer}, Serial: 1}
		p.ServerRelayed(p.group.ID, mcxml.Extension{Relayed: answer, Records: mcxml.Naming(announce.Record{Alert: id})})
		if got := p.Status().Alert.Responses; len(got) != want {
			t.Errorf("after an answer to %x, the alert %x has %+v", id, own, got)
		}
	}
}

// The server would take it for the cancel of whatever that user has raised since.
func TestNoCancelIsSentForAUserWhoseAlertHasEnded(t *testing.T) {
	for last, want := range map[announce.Type]bool{announce.Alert: true, announce.Cancel: false} {
		p := newTwoPaths(t, groupcfg.BothPaths)
		p.hear(announce.Alert)
		p.hear(last)
		p.Cancel(api.CancelRequest{User: peer}, func(api.Result, error) {})
		p.pass(0)
		if p.asked(mcxml.False) != want {
			t.Errorf("after the user's %v it sends %+v", last, p.toServer)
		}
	}
}

func TestAVerifiedAlertIsSavedAtOnce(t *testing.T) {
	config := withServer(0)
	config.Groups[0].Keys = []prose.Key{{1}}
	p := startTwoPaths(t, config, storage.Stored{})
	p.HeardSaved(nil)
	p.pass(time.Minute)
	before := p.heardSaves

	sender, err := prose.NewChannel(p.group.Link(), prose.NewLedger(nil))
	testenv.Must(t, err)
	alert := announce.Message{Type: announce.Alert, Group: p.group.ID, Originator: peer, Stamp: announce.Stamp{Alert: 1, Run: 1}}
	sealed, err := sender.Encode(alert)
	testenv.Must(t, err)
	p.Receive(sealed[0])
	p.pass(0)
	if p.heardSaves != before+1 {
		t.Error("a crash now would forget the alert, and let its frames be replayed")
	}
}

// hearEmergencyCall gives the core a GROUP CALL ANNOUNCEMENT (TS 24.379 15.1.3).
func (p *twoPaths) hearEmergencyCall() {
	payload := []byte("\x02\x00\x01\x03\x27\x10" + "\x00\x00\x00\x00\x01" + "\x00\x00\x00\x00\x01")
	for _, value := range []string{string(p.group.ID), "v=0\r\n", peer, peer} {
		payload = binary.BigEndian.AppendUint16(payload, uint16(len(value)))
		payload = append(payload, value...)
	}
	p.Receive(prose.Datagram{To: netip.AddrPortFrom(p.group.Address, announce.Port), Payload: payload})
}

func TestEndingACallsEmergencyNeedsTheRightAndAGroupThatMaySendPlain(t *testing.T) {
	for name, test := range map[string]struct {
		right groupcfg.Rights
		keys  []prose.Key
		ends  bool
	}{
		"entitled":          {right: groupcfg.RightEndEmergency, ends: true},
		"without the right": {},
		"on a sealed group": {right: groupcfg.RightEndEmergency, keys: []prose.Key{{1}}},
	} {
		config := withServer(0)
		config.User.Rights = config.User.Rights&^groupcfg.RightEndEmergency | test.right
		config.Groups[0].Keys = test.keys
		p := startTwoPaths(t, config, storage.Stored{})
		p.hearEmergencyCall()
		p.Cancel(api.CancelRequest{EndEmergency: true}, func(api.Result, error) {})
		p.pass(0)
		if (p.onAir > 0) != test.ends || p.Status().Groups[0].InEmergency == test.ends {
			t.Errorf("%s: it has sent %d datagrams, and shows %+v", name, p.onAir, p.Status().Groups[0])
		}
	}
}

func TestAFurtherPressFallsBackToTheAir(t *testing.T) {
	p := newTwoPaths(t, groupcfg.Fallback)
	p.Press()
	p.pass(0)
	p.answerAll()
	p.pass(time.Minute)
	before := p.onAir
	p.Press()
	p.pass(0)
	if before != 0 || p.onAir == 0 {
		t.Errorf("it sent %d datagrams before the second press, and %d by the end of it", before, p.onAir)
	}
}

func TestACancelThatEndsTheGroupsEmergencyAbortsTheCountdownToo(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, _ *device) {
		a.must(a.Raise(t.Context(), api.AlertRequest{AfterSeconds: 60}))
		result := a.must(a.Cancel(t.Context(), api.CancelRequest{EndEmergency: true}))
		time.Sleep(time.Hour)
		if !result.CountdownAborted || a.status().Emergency {
			t.Errorf("the cancel gives %+v", result)
		}
	})
}

package relay_test

import (
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/relay"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// newDeputy returns a gateway that has the user's credentials.
func newDeputy(security emergency.Security) *stage {
	s := newStage(security)
	s.Configure(relay.Config{Credentials: map[announce.UserID]bool{"sip:a@x": true}, Config: emergency.Config{
		User: "sip:gate@x", TFE1: 30 * time.Second, TFE2: 5 * time.Second, Groups: []emergency.Group{{ID: "sip:ops@x", Security: security}},
	}})
	return s
}

// wantUp plays a server that keeps no records, and requires what it is sent.
func (s *stage) wantUp(t *testing.T, want ...announce.Type) {
	t.Helper()
	var got []announce.Type
	for range 10 {
		s.now = s.now.Add(time.Second)
		for _, request := range s.Advance(s.now).Requests {
			got = append(got, request.Body.Info.Relayed.Type)
			request.Answered(s.now, mcxml.Verdict{Status: 200})
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("the server is sent %v; want %v", got, want)
	}
}

func TestOnlyASealedAlertGoesUpInItsUsersName(t *testing.T) {
	for stamp, want := range map[announce.Stamp]announce.UserID{{}: "", {Alert: 7, Run: 1}: "sip:a@x"} {
		s := newDeputy(emergency.Sealed)
		s.hear(announce.Message{Type: announce.Alert, Stamp: stamp})
		requests, _ := s.run(time.Second)
		if len(requests) != 1 || requests[0].As != want {
			t.Errorf("with the stamp %v the requests are %+v; want one as %q", stamp, requests, want)
		}
	}
}

func TestAnUnnamedCancelGoesUpOnlyFromItsOwnUser(t *testing.T) {
	s := newDeputy(emergency.Open)
	s.hear(announce.Message{Type: announce.Alert})
	s.wantUp(t, announce.Alert)
	s.hear(announce.Message{Type: announce.Cancel, Sender: "sip:other@x"})
	s.wantUp(t)
	s.hear(announce.Message{Type: announce.Cancel, Sender: "sip:a@x"})
	s.wantUp(t, announce.Cancel)
}

func TestAnOldCancelDoesNotGoUpBehindTheNextAlert(t *testing.T) {
	s := newDeputy(emergency.Open)
	s.SetOnline(s.now, false)
	s.hear(announce.Message{Type: announce.Cancel, Sender: "sip:a@x", Record: announce.Record{Alert: 7, Press: 2}})
	s.now = s.now.Add(time.Second)
	s.hear(announce.Message{Type: announce.Alert, Record: announce.Record{Alert: 8, Press: 1, Beat: 1}})
	s.wantUp(t, announce.Alert)
}

func TestAnAlertThatOutlivesAnUnnamedCancelGoesUpAgain(t *testing.T) {
	s := newDeputy(emergency.Open)
	s.hear(announce.Message{Type: announce.Alert, Record: announce.Record{Alert: 8, Press: 1, Beat: 1}})
	s.wantUp(t, announce.Alert)
	s.HearServerCancel(s.now, emergency.ServerAlert{Group: "sip:ops@x", User: "sip:a@x"}, "sip:boss@x")
	s.hear(announce.Message{Type: announce.Alert, Record: announce.Record{Alert: 8, Press: 1, Beat: 2}})
	s.wantUp(t, announce.Alert)
}

func TestTheCancelBetweenTwoAnonymousAlertsGoesUpFirst(t *testing.T) {
	s := newStage(emergency.Open)
	s.ServerKeepsRecords()
	s.hear(announce.Message{Type: announce.Alert})
	s.run(time.Second)
	s.hear(announce.Message{Type: announce.Cancel, Sender: "sip:a@x"})
	s.now = s.now.Add(time.Second)
	s.hear(announce.Message{Type: announce.Alert})
	s.wantUp(t, announce.Cancel, announce.Alert)
}

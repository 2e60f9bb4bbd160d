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
func newDeputy() *stage {
	s := newStage(emergency.Open)
	s.Configure(relay.Config{Credentials: map[announce.UserID]bool{"sip:a@x": true}, Config: emergency.Config{
		User: "sip:gate@x", TFE1: 30 * time.Second, TFE2: 5 * time.Second, Groups: []emergency.Group{{ID: "sip:ops@x"}},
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

func TestAnOldCancelDoesNotGoUpBehindTheNextAlert(t *testing.T) {
	s := newDeputy()
	s.SetOnline(s.now, false)
	s.hear(announce.Message{Type: announce.Cancel, Sender: "sip:a@x", Record: announce.Record{Alert: 7, Press: 2}})
	s.now = s.now.Add(time.Second)
	s.hear(announce.Message{Type: announce.Alert, Record: announce.Record{Alert: 8, Press: 1, Beat: 1}})
	s.wantUp(t, announce.Alert)
}

func TestAnAlertThatOutlivesAnUnnamedCancelGoesUpAgain(t *testing.T) {
	s := newDeputy()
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

package relay_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/relay"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/prose"
)

// stage is a bridge whose server has not yet answered anything.
type stage struct {
	*relay.Bridge
	now time.Time
}

func newStage(security emergency.Security) *stage {
	s := &stage{relay.NewBridge(rand.New(rand.NewPCG(1, 2))), time.Unix(1e9, 0)}
	s.Configure(relay.Config{Config: emergency.Config{
		User: "sip:gate@x", TFE1: 30 * time.Second, TFE2: 5 * time.Second, Groups: []emergency.Group{{ID: "sip:ops@x", Security: security}},
	}})
	s.SetOnline(s.now, true)
	return s
}

func (s *stage) hear(m announce.Message) {
	s.Hear(s.now, &announce.View{
		Type: m.Type, Group: []byte("sip:ops@x"), Originator: []byte("sip:a@x"), Sender: []byte(m.Sender),
		Location: m.Location, Stamp: m.Stamp, Record: m.Record,
	})
}

// run has the server take every request, and returns those and the types that went on the air.
func (s *stage) run(length time.Duration) (requests []relay.Request, air map[announce.Type]bool) {
	air = make(map[announce.Type]bool)
	for end := s.now.Add(length); s.now.Before(end); s.now = s.now.Add(100 * time.Millisecond) {
		effects := s.Advance(s.now)
		for _, m := range effects.Air {
			air[m.Type] = true
		}
		for _, request := range effects.Requests {
			requests = append(requests, request)
			taken := &mcxml.Info{Extension: mcxml.Extension{RelayTaken: true}}
			request.Answered(s.now, mcxml.Verdict{Status: 200, Body: mcxml.Body{Info: taken}})
		}
	}
	return requests, air
}

func onServer() emergency.ServerAlert {
	return emergency.ServerAlert{ID: 5, Group: "sip:ops@x", User: "sip:a@x"}
}

func TestAForgedPositionDoesNotGoUpInAVerifiedAlert(t *testing.T) {
	s := newStage(emergency.Sealed)
	s.hear(announce.Message{Type: announce.Alert, Location: announce.Location{Lat: 11, Lon: 22}.Encode(500)})
	forged, _ := s.run(time.Second)
	s.hear(announce.Message{Type: announce.Alert, Stamp: announce.Stamp{Alert: 7, Run: 1}})
	sealed, _ := s.run(time.Second)
	if !forged[0].Body.Info.Unverified || sealed[0].Body.Info.Unverified || sealed[0].Body.Location.Report.Position != nil {
		t.Errorf("%+v", sealed[0].Body)
	}
}

func TestAStrangersCancelDoesNotSilenceTheServersAlert(t *testing.T) {
	for _, sender := range []announce.UserID{"sip:a@x", "sip:other@x"} {
		s := newStage(emergency.Open)
		s.HearServerAlert(s.now, onServer())
		s.run(time.Second)
		s.hear(announce.Message{Type: announce.Cancel, Sender: sender})
		if requests, air := s.run(20 * time.Second); !air[announce.Alert] || len(requests) > 0 {
			t.Errorf("from %s: %d requests, and on the air %v", sender, len(requests), air)
		}
	}
}

func TestTheServersCancelIsAnnouncedOnlyForAUserWhoHasLeft(t *testing.T) {
	for _, stillHeard := range []bool{false, true} {
		s := newStage(emergency.Open)
		s.hear(announce.Message{Type: announce.Alert})
		s.HearServerAlert(s.now, onServer())
		s.run(time.Second)
		s.HearServerCancel(s.now, onServer(), "sip:boss@x")
		if _, air := s.run(4 * time.Second); air[announce.Cancel] {
			t.Error("it did not wait for the user's next repeat")
		}
		if stillHeard {
			s.hear(announce.Message{Type: announce.Alert})
		}
		if _, air := s.run(2 * time.Minute); air[announce.Cancel] == stillHeard || air[announce.Alert] {
			t.Errorf("still heard %v: on the air %v", stillHeard, air)
		}
	}
}

func TestASealedCancelCrossesByWhicheverWayComesFirst(t *testing.T) {
	f, now := relay.NewForwarder(), time.Unix(1e9, 0)
	for _, stamp := range []announce.Stamp{{}, {Alert: 1}} {
		f.Judge(now, announce.Message{Type: announce.Alert, Stamp: stamp}, prose.Datagram{Interface: "a"})
		// A plain one will come by the first way too, but a sealed one would not open again.
		verdict := f.Judge(now, announce.Message{Type: announce.Cancel, Stamp: stamp}, prose.Datagram{Interface: "b"})
		if (verdict == relay.Echo) != stamp.IsZero() {
			t.Errorf("stamp %v: %v", stamp, verdict)
		}
	}
}

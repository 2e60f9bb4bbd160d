package fieldtest_test

import (
	"math/rand/v2"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent/fieldtest"
	"github.com/mcue/mcue/internal/agent/links"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/lab/parttest"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/prose"
)

type rig struct {
	*fieldtest.Participant
	group     announce.GroupID
	sent      int
	realAlert bool
}

func newRig(keys ...prose.Key) *rig {
	device := sim.Config(0)
	device.Groups[0].Keys = keys
	b, r := parttest.New(device), &rig{group: device.Groups[0].ID}
	count := func(prose.Datagram) []prose.Attempt {
		r.sent++
		return nil
	}
	air := links.New(links.Needs{
		Send: count, Plan: func(multicast.Plan) {}, Clock: b.Clock, Settings: b.Settings, Warnings: b.Warnings, Traffic: b.Traffic,
	}, nil, nil)
	air.Open()
	r.Participant = fieldtest.New(fieldtest.Needs{
		Clock: b.Clock, Random: rand.New(rand.NewPCG(1, 1)), Settings: b.Settings, Links: air, Events: b.Events, Traffic: b.Traffic,
		RealAlert: func() bool { return r.realAlert },
	})
	r.Configure(b.Settings.Machine())
	return r
}

func fromTester(t announce.Type) *announce.View {
	return &announce.View{Type: t, Originator: []byte("sip:tester@x")}
}

func TestNoExerciseStartsDuringARealAlert(t *testing.T) {
	for realAlert, want := range map[bool]int{false: 1, true: 0} {
		r := newRig()
		r.realAlert = realAlert
		r.Hear(r.group, fromTester(announce.ExerciseAlert))
		if got := r.Describe(); len(got) != want {
			t.Errorf("with a real alert %v, it runs %+v", realAlert, got)
		}
	}
}

func TestOnASealedGroupNoStrangerStartsAnExercise(t *testing.T) {
	r := newRig(prose.Key{1})
	r.Hear(r.group, fromTester(announce.ExerciseAlert))
	r.Hear(r.group, fromTester(announce.Ping))
	if len(r.Describe()) > 0 || r.sent > 0 {
		t.Errorf("it runs %+v, and has sent %d datagrams", r.Describe(), r.sent)
	}
}

func TestAFloodOfPingsDrawsFewReplies(t *testing.T) {
	r := newRig()
	for range 1000 {
		r.Hear(r.group, fromTester(announce.Ping))
	}
	if r.sent != 20 {
		t.Errorf("it has sent %d", r.sent)
	}
}

// A live alert keeps its link when a reload takes its group away, so a ping can still arrive there.
func TestAPingOnAGroupThatIsGoneIsIgnored(t *testing.T) {
	r := newRig()
	r.Hear("sip:gone@x", fromTester(announce.Ping))
	if r.sent > 0 {
		t.Errorf("it has sent %d datagrams", r.sent)
	}
}

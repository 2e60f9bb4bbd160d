package agent_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

// rehearse sends an exercise's message, as a tester would.
func rehearse(t *testing.T, on *device, kind announce.Type, tester announce.UserID) {
	link := on.config.Groups[0].Link()
	channel, err := prose.NewChannel(link, prose.NewLedger(nil))
	testenv.Must(t, err)
	message := announce.Message{Type: kind, Group: link.ID, Originator: tester, Sender: tester, Stamp: announce.Stamp{Alert: 1, Run: 1}}
	datagrams, err := channel.Encode(message)
	testenv.Must(t, err)
	on.lan.Plug().Send(datagrams[0])
}

func (d *device) wantExercises(when string, want int) {
	d.t.Helper()
	if got := d.status().Exercises; len(got) != want {
		d.t.Errorf("%s it shows the exercises %v", when, got)
	}
}

func TestAnExerciseIsNeverAnAlert(t *testing.T) {
	for _, config := range []func(int) *groupcfg.Device{sim.Config, sealed(prose.NewKey())} {
		withPair(t, config, func(t *testing.T, a, _ *device) {
			rehearse(t, a, announce.ExerciseAlert, "sip:tester@x")
			a.wantExercises("at first", 1)
			a.wantHeard("at first")
			time.Sleep(5 * time.Minute)
			a.wantExercises("once it is silent", 0)
			a.wantHeard("once it is silent")
			sent := a.takeSent()
			if len(sent) != 1 || sent[0].To.Port() != announce.CompanionPort || a.journalled(api.EventExerciseEnded) != 1 {
				t.Errorf("it sent %v", sent)
			}
			rehearse(t, a, announce.ExerciseAlert, "sip:tester@x")
			a.wantExercises("in another", 1)
			a.restart()
			a.wantExercises("after a restart", 0)
			a.wantHeard("after a restart")
		})
	}
}

func TestARealAlertTakesOverAndNoExerciseTouchesIt(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, b *device) {
		rehearse(t, a, announce.ExerciseAlert, "sip:tester@x")
		b.wantExercises("at first", 1)
		a.raise()
		for range 2 {
			a.wantExercises("on the originator", 0)
			b.wantExercises("on a listener", 0)
			time.Sleep(2 * time.Second)
			rehearse(t, a, announce.ExerciseAlert, "sip:tester@x")
			rehearse(t, a, announce.ExerciseCancel, a.config.User.ID)
			b.wantHeard("after an exercise's cancel in its name", api.Active)
		}
		a.cancel()
		time.Sleep(2 * time.Second)
		rehearse(t, a, announce.ExerciseAlert, "sip:tester@x")
		b.wantExercises("after the cancel", 1)
	})
}

func TestAFloodOfTestsDrawsLittle(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, _ *device) {
		for n := range 1000 {
			rehearse(t, a, announce.Ping, "sip:tester@x")
			rehearse(t, a, announce.ExerciseAlert, announce.UserID(fmt.Sprint("sip:", n, "@x")))
		}
		a.wantExercises("in a flood", 16)
		if len(a.takeSent()) > 300 || a.journalled(api.EventExercise) > 32 {
			t.Error("the replies or the journal are not bounded")
		}
	})
}

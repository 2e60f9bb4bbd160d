package storage_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/agent/timers"
	"github.com/mcue/mcue/internal/lab/parttest"
	"github.com/mcue/mcue/internal/lab/sim"
)

func TestAChangeIsSavedOnlyByAWriteThatBeganAfterIt(t *testing.T) {
	b := parttest.New(sim.Config(0))
	saver := storage.NewSaver(b.Clock)
	var told []bool
	await := func() { saver.Await(func(saved bool) { told = append(told, saved) }) }

	await()
	saver.Start()
	await()
	if saver.Start() {
		t.Error("two writes run at once")
	}
	saver.Finish(nil)
	saver.Start()
	saver.Finish(errors.New("the disk is full"))
	if !slices.Equal(told, []bool{true, false}) {
		t.Errorf("it told %v", told)
	}
	if saver.Deadline().IsZero() {
		t.Error("the write that failed is not tried again")
	}
}

func TestNobodyWaitsLongForAHungDisk(t *testing.T) {
	b := parttest.New(sim.Config(0))
	saver := storage.NewSaver(b.Clock)
	var told []bool
	saver.Await(func(saved bool) { told = append(told, saved) })
	saver.Start()
	b.Pass(saver.Deadline().Sub(b.Clock.Now()))
	saver.Expire()
	if !slices.Equal(told, []bool{false}) {
		t.Errorf("it told %v", told)
	}
}

func TestNoConfigurationTakesOverAnAlertOrATimer(t *testing.T) {
	own, other, mute := sim.Config(0), sim.Config(1), sim.Config(0)
	mute.User.Rights = 0
	alertIn := func(state emergency.OwnState) storage.OwnState {
		return storage.OwnState{User: own.User.ID, Machine: emergency.Own{Alert: &emergency.OwnAlert{User: own.User.ID, State: state}}}
	}
	timed := storage.OwnState{User: own.User.ID, Timers: timers.State{CheckIn: timers.Timer{Due: time.Unix(1, 0), Span: time.Hour}}}

	for name, test := range map[string]struct {
		state          storage.OwnState
		device         *groupcfg.Device
		refused, waits bool
	}{
		"the same user in emergency":   {state: alertIn(emergency.OwnActive), device: own},
		"another user in an emergency": {state: alertIn(emergency.OwnActive), device: other, refused: true, waits: true},
		"another user after a cancel":  {state: alertIn(emergency.OwnCancelling), device: other},
		"another user with a timer":    {state: timed, device: other, refused: true, waits: true},
		"a timer without the right":    {state: timed, device: mute, refused: true},
	} {
		err := test.state.Admit(test.device)
		_, waits := errors.AsType[*storage.HandoverError](err)
		if (err != nil) != test.refused || waits != test.waits {
			t.Errorf("%s: %v", name, err)
		}
	}
}

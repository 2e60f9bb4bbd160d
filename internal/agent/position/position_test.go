package position_test

import (
	"slices"
	"testing"
	"time"

	"github.com/paulmach/orb"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/position"
	"github.com/mcue/mcue/internal/lab/parttest"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/platform"
)

func newTracker(device *groupcfg.Device, inside ...string) (*position.Tracker, *parttest.Bench) {
	b := parttest.New(device)
	tracker := position.New(b.Clock, b.Warnings, inside)
	tracker.Configure(device)
	return tracker, b
}

func TestAnAreaIsEnteredOnceEvenAcrossARestart(t *testing.T) {
	device := sim.Config(0)
	circle := groupcfg.Arc{Centre: orb.Point{12, 49}, Radius: 100, Included: 360}
	device.AlertAreas = []groupcfg.AlertArea{{Name: "tunnel", Enter: groupcfg.Area{Arcs: []groupcfg.Arc{circle}}}}
	in, out := announce.Location{Lat: 49, Lon: 12}, announce.Location{Lat: 50, Lon: 12}

	tracker, _ := newTracker(device)
	crossings := slices.Concat(tracker.Move(out), tracker.Move(in), tracker.Move(in))
	tracker, _ = newTracker(device, tracker.Inside()...)
	crossings = slices.Concat(crossings, tracker.Move(in), tracker.Move(out))
	if want := []position.Crossing{{Area: "tunnel", Entered: true}, {Area: "tunnel"}}; !slices.Equal(crossings, want) {
		t.Errorf("it crossed %+v", crossings)
	}
}

func TestAStoredPositionBeatsAFixedOneOnlyInEmergency(t *testing.T) {
	device, stored := sim.Config(0), &announce.Location{Lat: 1, Lon: 2}
	for inEmergency, want := range map[bool]*announce.Location{true: stored, false: device.Location.Fixed} {
		tracker, _ := newTracker(device)
		tracker.Restore(stored, inEmergency)
		if got := tracker.Current(); got != want {
			t.Errorf("in emergency %v: it is at %+v", inEmergency, got)
		}
	}
}

func TestAMomentWithoutAFixIsNoWarning(t *testing.T) {
	tracker, b := newTracker(sim.Config(0))
	tracker.ReceiverSays(nil)
	for _, want := range []bool{false, true} {
		b.Pass(6 * time.Second)
		tracker.ReceiverSays(platform.ErrNoFix)
		if b.Warns("no-fix") != want {
			t.Errorf("at %v it has %v", b.Clock.Now(), b.Warnings.List())
		}
	}
}

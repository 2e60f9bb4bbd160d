package report_test

import (
	"fmt"
	"slices"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/parttest"
	"github.com/mcue/mcue/internal/lab/sim"
)

func TestAFloodOfEventsDelaysNoVerifiedOrOwnOne(t *testing.T) {
	b := parttest.New(sim.Config(0))
	pacer := report.NewPacer(b.Clock, b.Traffic)
	for n := 0; pacer.Admit(emergency.Event{Kind: emergency.AlertHeard, User: announce.UserID(fmt.Sprint(n))}); n++ {
		if n > 2000 {
			t.Fatal("a flood is not paced")
		}
	}
	if !pacer.Admit(emergency.Event{Kind: emergency.AlertHeard, User: "friend", Verified: true}) {
		t.Error("a verified alert waits")
	}
	if !pacer.Admit(emergency.Event{Kind: emergency.Raised}) {
		t.Error("the own alert waits")
	}

	pacer.Admit(emergency.Event{Kind: emergency.AlertHeard, User: "flapping"})
	pacer.Admit(emergency.Event{Kind: emergency.AlertLost, User: "flapping"})
	b.Pass(time.Second)
	released := slices.DeleteFunc(pacer.Release(), func(e emergency.Event) bool { return e.User != "flapping" })
	if len(released) != 1 || released[0].Kind != emergency.AlertLost {
		t.Errorf("of an alert that changed while it waited, it tells %+v", released)
	}
}

func TestAWarningAboutTrafficIsToldOnceAndEndsAfterIt(t *testing.T) {
	b := parttest.New(sim.Config(0))
	for range 3 {
		b.Pass(50 * time.Second)
		b.Warnings.Expire()
		b.Traffic.Refused(announce.ErrMalformed, "ops")
	}
	if told := b.Count(api.EventWarning); told != 1 || b.Traffic.Counters().Malformed != 3 {
		t.Errorf("it was told %d times, with the counters %+v", told, b.Traffic.Counters())
	}
	b.Pass(time.Minute)
	b.Warnings.Expire()
	if b.Warns("malformed") || b.Count(api.EventWarningCleared) != 1 {
		t.Errorf("a minute later there is %v", b.Warnings.List())
	}
}

func TestASourceReplacesOnlyItsOwnWarnings(t *testing.T) {
	b := parttest.New(sim.Config(0))
	kept := api.Warning{Code: "no-carrier", Message: "wlan0"}
	b.Warnings.Raise(report.Key{Code: "no-fix"}, "alone")
	b.Warnings.Replace(report.FromNetwork, []api.Warning{kept, {Code: "no-carrier", Message: "eth0"}})
	b.Warnings.Replace(report.FromNetwork, []api.Warning{kept})
	want := []api.Warning{{Code: "no-fix", Message: "alone"}, kept}
	if got := b.Warnings.List(); !slices.Equal(got, want) || b.Count(api.EventWarning) != 3 {
		t.Errorf("it has %v, after %d events", got, b.Count(api.EventWarning))
	}
}

func TestAnEventIsValidUTF8(t *testing.T) {
	b := parttest.New(sim.Config(0))
	b.Events.Publish(api.Event{User: "\xff", Group: "\xff", Organization: "\xff", CancelledBy: "\xff", Note: "\xff", Message: "\xff"})
	if text := fmt.Sprint(b.Published); !utf8.ValidString(text) {
		t.Errorf("it is %q", text)
	}
}

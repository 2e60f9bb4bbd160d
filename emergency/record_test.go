package emergency_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
)

// copies draws copies of one alert from few values, so that ties are common.
func copies() *rapid.Generator[emergency.Record] {
	moment := rapid.SampledFrom([]time.Time{{}, start, start.Add(time.Second), start.Add(time.Minute)})
	return rapid.Custom(func(t *rapid.T) emergency.Record {
		r := emergency.Record{
			User: userID("a"), Group: groupID("ops"), ID: 1,
			Naming:   rapid.SampledFrom([]emergency.Naming{emergency.Unnamed, emergency.Separate, emergency.Named}).Draw(t, "naming"),
			Beat:     announce.Beat(rapid.IntRange(0, 3).Draw(t, "beat")),
			Heard:    moment.Draw(t, "heard"),
			Location: rapid.SampledFrom([]*announce.Location{nil, {Lat: 1}, {Lat: 1, Lon: 2}, {Lat: 3}}).Draw(t, "location"),
			Press:    rapid.SampledFrom([]announce.Beat{0, 1, 2, announce.EveryPress}).Draw(t, "press"),
			Raised:   moment.Draw(t, "raised"),
		}
		r.CancelledBy = rapid.SampledFrom([]announce.UserID{"", userID("a"), userID("boss")}).Draw(t, "by")
		if !r.Open() {
			r.Cancelled = moment.Draw(t, "cancelled")
		}
		for _, id := range rapid.SliceOfN(rapid.Uint64Range(2, 9), 0, 4).Draw(t, "earlier") {
			r.Earlier = r.Earlier.Union(announce.Earlier{announce.AlertID(id)})
		}
		return r
	})
}

func TestMergeIsCommutativeAssociativeAndIdempotent(t *testing.T) {
	merge := func(a, b emergency.Record) emergency.Record {
		emergency.Merge(&a, &b)
		return a
	}
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			a, b, c := copies().Draw(t, "a"), copies().Draw(t, "b"), copies().Draw(t, "c")
			for law, sides := range map[string][2]emergency.Record{
				"commutative": {merge(a, b), merge(b, a)},
				"associative": {merge(merge(a, b), c), merge(a, merge(b, c))},
				"idempotent":  {merge(a, a), a},
			} {
				if diff := cmp.Diff(sides[0], sides[1]); diff != "" {
					t.Fatalf("it is not %s: %s", law, diff)
				}
			}
		}
	})
}

// The table adds the rules that span alerts, and the order of named words must not matter there either.
func TestATableEndsTheSameWhateverTheOrder(t *testing.T) {
	type outcome struct {
		State emergency.HeardState
		Beat  announce.Beat
	}
	words := rapid.Custom(func(t *rapid.T) emergency.Word {
		w := named("a", announce.AlertID(rapid.IntRange(1, 3).Draw(t, "id")), announce.Beat(rapid.IntRange(1, 4).Draw(t, "beat")))
		w.Heard = start.Add(-time.Duration(4-w.Beat) * 20 * time.Second)
		w.Press = announce.Beat(rapid.IntRange(1, 2).Draw(t, "press"))
		if w.ID == 3 {
			w.Earlier = announce.Earlier{1}
		}
		if rapid.Bool().Draw(t, "cancel") {
			w.Beat, w.Heard, w.CancelledBy, w.Cancelled = 0, time.Time{}, userID("boss"), start
		}
		return w
	})
	play := func(words []emergency.Word) map[announce.AlertID]outcome {
		table, outcomes := newTable(), make(map[announce.AlertID]outcome)
		for _, w := range words {
			table.Hear(start, w)
		}
		for _, e := range table.All() {
			outcomes[e.ID] = outcome{e.State, e.Beat}
		}
		return outcomes
	}
	rapid.Check(t, func(t *rapid.T) {
		heard := rapid.SliceOfN(words, 1, 8).Draw(t, "words")
		again := rapid.Permutation(append(heard[:len(heard):len(heard)], heard...)).Draw(t, "twice, in another order")
		if diff := cmp.Diff(play(heard), play(again)); diff != "" {
			t.Fatal(diff)
		}
	})
}

func newTable() *emergency.Table[struct{}] {
	return &emergency.Table[struct{}]{Limit: 256, Reserved: 64}
}

func named(user string, id announce.AlertID, beat announce.Beat) emergency.Word {
	return emergency.Word{Lease: emergency.DefaultTFE1, Record: emergency.Record{
		User: userID(user), Group: groupID("ops"), ID: id, Naming: emergency.Named, Press: 1, Beat: beat, Heard: start, Raised: start,
	}}
}

func cancelOf(w emergency.Word) emergency.Word {
	w.Beat, w.Heard, w.CancelledBy, w.Cancelled = 0, time.Time{}, w.User, start
	return w
}

func TestNoCopyKeepsAnAlertAlive(t *testing.T) {
	table, w := newTable(), named("a", 1, 7)
	var e *emergency.Entry[struct{}]
	for now := start; !now.After(start.Add(emergency.DefaultTFE1)); now = now.Add(time.Second) {
		w.Heard = now // Each copy claims to be fresh.
		e, _, _ = table.Hear(now, w)
	}
	if e.State != emergency.HeardLost {
		t.Errorf("after TFE1 of one beat it is %v", e.State)
	}
}

func TestACancelledIDIsRememberedForTwoDays(t *testing.T) {
	for wait, want := range map[time.Duration]emergency.HeardState{
		emergency.RememberFor - time.Second: emergency.HeardCancelled, emergency.RememberFor: emergency.HeardLost,
	} {
		table := newTable()
		table.Hear(start, named("a", 1, 1))
		table.Hear(start, cancelOf(named("a", 1, 1)))
		table.Due(start.Add(wait))
		if e, _, _ := table.Hear(start.Add(wait), named("a", 1, 1)); e.State != want {
			t.Errorf("after %v a straggler is %v; want %v", wait, e.State, want)
		}
	}
}

func TestNoFloodOfIDsPushesOutAnOpenAlert(t *testing.T) {
	for name, forge := range map[string]func(n int) emergency.Word{
		"cancels of many users": func(n int) emergency.Word { return cancelOf(named(strconv.Itoa(n), 9, 1)) },
		"cancels of one user":   func(n int) emergency.Word { return cancelOf(named("live", announce.AlertID(9+n), 1)) },
		"alerts of one user":    func(n int) emergency.Word { return named("live", announce.AlertID(9+n), 1) },
	} {
		table, silent := newTable(), named("silent", 1, 1)
		silent.Lease = 0
		lost, _, _ := table.Hear(start, silent)
		live, _, _ := table.Hear(start, named("live", 2, 1))
		for n := range 2000 {
			table.Hear(start, forge(n))
		}
		sealed := named("live", 3, 1)
		sealed.Verified = true
		_, _, outcome := table.Hear(start, sealed)
		all := table.All()
		realOnesKept := all[0] == lost && all[1] == live
		if !realOnesKept || len(all) > table.Limit || outcome != emergency.Handled {
			t.Errorf("%s: %d are kept, the first of %s and %s; a sealed one gives %v", name, len(all), all[0].User, all[1].User, outcome)
		}
	}
}

func TestAStrangersAlertTakesNoVerifiedEntrysPlace(t *testing.T) {
	lost := named("a", 1, 1)
	lost.Lease = 0
	for state, sealed := range map[emergency.HeardState]emergency.Word{
		emergency.HeardLost:      lost,
		emergency.HeardCancelled: cancelOf(named("a", 1, 1)),
	} {
		table := &emergency.Table[struct{}]{Limit: 1}
		sealed.Verified = true
		kept, _, _ := table.Hear(start, sealed)
		if kept.State != state {
			t.Fatalf("the sealed alert is %v; want %v", kept.State, state)
		}
		_, _, outcome := table.Hear(start, named("stranger", 2, 1))
		if outcome != emergency.HeardFull || table.All()[0] != kept {
			t.Errorf("a %v alert has made room for a stranger's", state)
		}
	}
}

func TestNothingUnverifiedChangesAVerifiedAlert(t *testing.T) {
	table, sealed := newTable(), named("a", 1, 1)
	sealed.Verified = true
	e, _, _ := table.Hear(start, sealed)
	moved, next := named("a", 1, 9), named("a", 2, 1)
	moved.Location, next.Earlier = &announce.Location{Lat: 1}, announce.Earlier{1}
	for _, now := range []time.Time{start, start.Add(time.Hour)} {
		table.Due(now)
		before := e.Standing
		for _, forged := range []emergency.Word{moved, next, cancelOf(moved)} {
			table.Hear(now, forged)
		}
		if diff := cmp.Diff(before, e.Standing); diff != "" {
			t.Errorf("while %v: %s", before.State, diff)
		}
	}
}

package drill

import (
	"testing"
	"time"

	"github.com/mcue/mcue/internal/control/api"
)

func TestALateCancelCountsForItsOwnAlert(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	originator := []api.Event{
		{Time: at(1), Type: api.EventRaised, ID: "1"}, {Time: at(5), Type: api.EventRaised, ID: "2"},
		{Time: at(7), Type: api.EventResumed, ID: "3"},
	}
	listener := []api.Event{
		{Time: at(5), Type: api.EventStarted}, {Time: at(6), Type: api.EventHeardCancelled, ID: "1"},
		{Time: at(8), Type: api.EventHeardCancelled, ID: "3"},
	}
	first, second := episodeOf(originator, at(1), at(5)).firsts(listener), episodeOf(originator, at(5), at(9)).firsts(listener)
	cancel, start := eventKey{kind: api.EventHeardCancelled}, eventKey{kind: api.EventStarted}
	if !first[cancel].Equal(at(6)) || !first[start].IsZero() {
		t.Errorf("the first alert: %v", first)
	}
	if !second[cancel].Equal(at(8)) || !second[start].Equal(at(5)) {
		t.Errorf("the second alert: %v", second)
	}
}

func TestSeveralEntriesMustBeSeveralAlerts(t *testing.T) {
	two := []api.Heard{{ID: "1"}, {ID: "2"}}
	if showsTwice(two, 2) || showsTwice([]api.Heard{{}}, 1) {
		t.Error("different alerts count as one shown twice")
	}
	if !showsTwice(two, 1) || !showsTwice([]api.Heard{{ID: "1"}, {}}, 2) {
		t.Error("one alert is shown twice, unnoticed")
	}
}

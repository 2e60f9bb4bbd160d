package groupcall_test

import (
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent/groupcall"
)

const group = "sip:g@x"

func at(seconds int64) time.Time { return time.Unix(seconds, 0) }

func call(id uint16, emergency bool, changed uint64) announce.Call {
	return announce.Call{ID: id, Group: group, Emergency: emergency, Refresh: 10 * time.Second, Changed: changed}
}

func TestTheLatestChangeToTheCallWins(t *testing.T) {
	end := announce.Call{ID: 1, Group: group, Changed: 60}
	for name, c := range map[string]struct {
		then []announce.Call
		want bool
	}{
		"repeated":                        {[]announce.Call{call(1, true, 50)}, true},
		"ended":                           {[]announce.Call{end}, false},
		"downgraded, with the END lost":   {[]announce.Call{call(1, false, 60)}, false},
		"an announcement crosses the END": {[]announce.Call{end, call(1, true, 50)}, false},
		"upgraded again":                  {[]announce.Call{end, call(1, true, 70)}, true},
		"a member missed the upgrade":     {[]announce.Call{call(1, false, 40)}, true},
		"another, ordinary call":          {[]announce.Call{call(2, false, 60)}, true},
	} {
		var tracker groupcall.Tracker
		for _, heard := range append([]announce.Call{call(1, true, 50)}, c.then...) {
			tracker.Hear(at(1), group, heard)
		}
		if got := tracker.InEmergency(group); got != c.want {
			t.Errorf("%s: in emergency is %v", name, got)
		}
	}
}

func TestEmergencyLapsesUnlessTheServerHoldsIt(t *testing.T) {
	var tracker groupcall.Tracker
	tracker.Hear(at(1), group, call(1, true, 50))
	tracker.SetOnServer(group, true, "sip:a@x")
	if next := tracker.Deadline(); !next.Equal(at(31)) {
		t.Fatalf("it lapses at %v", next)
	}
	if changes := tracker.Advance(at(31)).Changes; len(changes) != 1 || tracker.OnAir(group) || !tracker.InEmergency(group) {
		t.Fatalf("after the lapse: %+v", changes)
	}
	tracker.ForgetServer()
	if changes := tracker.Advance(at(32)).Changes; !slices.Equal(changes, []groupcall.Change{{Group: group}}) {
		t.Errorf("without the server: %+v", changes)
	}
}

func TestEndIsRepeatedAndDatedAfterTheLastChange(t *testing.T) {
	var tracker groupcall.Tracker
	tracker.Hear(at(1), group, call(1, true, 50))
	tracker.End(at(2), at(7), group, "sip:b@x")
	var sent []int64
	for now := at(2); !now.IsZero(); now = tracker.Deadline() {
		for _, end := range tracker.Advance(now).Ends {
			sent = append(sent, now.Unix())
			if end.Changed != 51 || end.ChangedBy != "sip:b@x" {
				t.Errorf("sent %+v", end)
			}
		}
	}
	if !slices.Equal(sent, []int64{2, 3, 4, 5, 6}) {
		t.Errorf("sent at %v", sent)
	}
}

//go:build unix

package hooks

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// status has one user with a second alert, and one without.
func status(context.Context) (api.Status, error) {
	return api.Status{User: "sip:me@x", Heard: []api.Heard{
		{Member: api.Member{User: "sip:two@x"}, State: api.Lost}, {Member: api.Member{User: "sip:two@x"}, State: api.Cancelled},
		{Member: api.Member{User: "sip:one@x"}, State: api.Cancelled},
	}}, nil
}

// start runs a script as a hook, with a file of its own as $0.
func start(t *testing.T, script string, hook groupcfg.Hook) (r *Runner, file string, results <-chan error) {
	file, reports := filepath.Join(t.TempDir(), "out; $(x) 'y"), make(chan error, 1000)
	hook.Run, hook.Timeout = []string{testenv.Program(t, "sh"), "-c", script, file}, cmp.Or(hook.Timeout, testenv.Patience)
	r = New(status, func(_ string, fault error) { reports <- fault })
	r.Configure(&groupcfg.Device{Hooks: []groupcfg.Hook{hook}, User: groupcfg.Profile{CallFollowsAlert: true}})
	return r, file, reports
}

func inputsIn(t *testing.T, file string) (inputs []Input) {
	for line := range strings.Lines(testenv.ReadFile(t, file)) {
		var input Input
		testenv.Must(t, json.Unmarshal([]byte(line), &input))
		inputs = append(inputs, input)
	}
	return inputs
}

func TestEachTriggerRunsInOrderWithItsEventAsJSON(t *testing.T) {
	const hostile = "sip:$(reboot)`reboot`\n@x"
	triggers := []groupcfg.Trigger{"alert", "call", "confirmed", "cancelled", "heard", "lost", "countdown", "aborted"}
	r, file, results := start(t, `cat >> "$0"`, groupcfg.Hook{On: triggers})
	r.Notify(t.Context(), api.Event{Type: api.EventRaised, Silent: true})
	for _, event := range []api.EventType{
		api.EventCountdown, api.EventCountdownAborted, api.EventRaised,
		api.EventAcknowledged, api.EventAcknowledged, api.EventServerAccepted, api.EventCancelling, api.EventCancelled,
		api.EventWarning, api.EventExercise, api.EventExerciseEnded,
		api.EventHeard, api.EventHeardMoved, api.EventHeardLost, api.EventHeardCancelled,
	} {
		r.Notify(t.Context(), api.Event{Type: event, User: hostile})
	}
	want := strings.Fields("countdown aborted alert call confirmed cancelled heard lost cancelled")
	for range want {
		testenv.Must(t, <-results)
	}
	for i, input := range inputsIn(t, file) {
		if string(input.Hook) != want[i] || input.Own != (i < 6) || input.User != hostile {
			t.Errorf("run %d: %+v; want %s", i, input, want[i])
		}
	}
}

func TestAHookCanAskToRunWhenSilent(t *testing.T) {
	r, _, results := start(t, `echo the siren is unplugged >&2; exit 3`, groupcfg.Hook{On: []groupcfg.Trigger{"alert"}, WhenSilent: true})
	r.Notify(t.Context(), api.Event{Type: api.EventRaised, Silent: true})
	if fault := <-results; fault == nil || !strings.HasSuffix(fault.Error(), "exit status 3; the siren is unplugged") {
		t.Error(fault)
	}
}

func TestTheTimeLimitEndsAHookAndItsChildren(t *testing.T) {
	r, file, results := start(t, `sleep 600 > "$0"; true`, groupcfg.Hook{On: []groupcfg.Trigger{"alert"}, Timeout: time.Second})
	testenv.Must(t, unix.Mkfifo(file, 0o600))
	r.Notify(t.Context(), api.Event{Type: api.EventRaised})
	testenv.ReadFile(t, file) // It returns once the child has gone.
	if fault := <-results; fault == nil || !strings.Contains(fault.Error(), "killed at its limit of 1s") {
		t.Error(fault)
	}
}

func TestAFloodIsBoundedAndPushesOutNothingThatMatters(t *testing.T) {
	const script = `while ! [ -e "$0" ]; do sleep 0.02; done; cat >> "$0"`
	r, file, results := start(t, script, groupcfg.Hook{On: []groupcfg.Trigger{"alert", "heard"}})
	r.Notify(t.Context(), api.Event{Type: api.EventRaised})
	testenv.Eventually(t, "the first run has begun", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.workers[0].queue) == 0
	})
	r.Notify(t.Context(), api.Event{Type: api.EventResumed})
	r.Notify(t.Context(), api.Event{Type: api.EventHeard, Verified: true})
	for range 1000 {
		r.Notify(t.Context(), api.Event{Type: api.EventHeard})
	}
	testenv.Must(t, os.WriteFile(file, nil, 0o600))
	var last error
	for range 1 + maxQueued {
		last = <-results
	}
	if last == nil || !strings.Contains(last.Error(), "dropped") {
		t.Errorf("the last run reported %v", last)
	}
	if inputs := inputsIn(t, file); len(inputs) != 1+maxQueued || !inputs[1].Own || !inputs[2].Verified {
		t.Errorf("the runs were %+v", inputs)
	}
}

func TestWhatAHookLeavesRunningGoesOn(t *testing.T) {
	const script = `(while ! [ -e "$0" ]; do sleep 0.02; done; echo a log line >&2; echo alive > "$0") &`
	r, file, results := start(t, script, groupcfg.Hook{On: []groupcfg.Trigger{"alert"}})
	r.Notify(t.Context(), api.Event{Type: api.EventRaised})
	testenv.Must(t, errors.Join(<-results, os.WriteFile(file, nil, 0o600)))
	testenv.Eventually(t, "it has outlived its log line", func() bool { return testenv.ReadFile(t, file) != "" })
}

func TestAnothersCancelRunsItsOwnHookAndTheCancelHookOnce(t *testing.T) {
	r, file, results := start(t, `cat >> "$0"`, groupcfg.Hook{On: []groupcfg.Trigger{"cancelled", "cancelled-by-other", "lost", "heard"}})
	for _, silent := range []bool{true, false} {
		r.Notify(t.Context(), api.Event{Type: api.EventHeardReplaced, User: "sip:two@x"})
		for _, kind := range []api.EventType{api.EventCancelledByOther, api.EventCancelling, api.EventCancelled} {
			r.Notify(t.Context(), api.Event{Type: kind, ID: "a1", CancelledBy: "sip:chief@x", Silent: silent})
		}
	}
	r.Notify(t.Context(), api.Event{Type: api.EventHeard, ID: "b2"})
	want := []string{"cancelled-by-other true a1 sip:chief@x", "cancelled true a1 sip:chief@x", "heard false b2 "}
	for range want {
		testenv.Must(t, <-results)
	}
	var got []string
	for _, input := range inputsIn(t, file) {
		got = append(got, fmt.Sprintf("%s %v %s %s", input.Hook, input.Own, input.ID, input.CancelledBy))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestTheCancelHookSaysWhetherAnotherAlertIsOpen(t *testing.T) {
	down := func(context.Context) (api.Status, error) { return api.Status{}, errors.New("stopped") }
	for _, test := range []struct {
		event  api.Event
		status func(context.Context) (api.Status, error)
		want   string
	}{
		{api.Event{Type: api.EventHeardCancelled, User: "sip:two@X"}, status, `"still_in_emergency":true,"time"`},
		{api.Event{Type: api.EventHeardCancelled, User: "sip:one@x"}, status, `"still_in_emergency":false,"time"`},
		{api.Event{Type: api.EventCancelling, User: "sip:me@x"}, status, `"still_in_emergency":false,"time"`},
		{api.Event{Type: api.EventHeardCancelled, User: "sip:one@x"}, down, `"own":false,"time"`},
	} {
		r, file, results := start(t, `cat >> "$0"`, groupcfg.Hook{On: []groupcfg.Trigger{"cancelled"}})
		r.status = test.status
		r.Notify(t.Context(), test.event)
		testenv.Must(t, <-results)
		if got := testenv.ReadFile(t, file); !strings.Contains(got, test.want) {
			t.Errorf("got %s; want %s", got, test.want)
		}
	}
}

func TestACancelThatResumesRunsNoHook(t *testing.T) {
	r, file, results := start(t, `cat >> "$0"`, groupcfg.Hook{On: []groupcfg.Trigger{"alert", "call", "confirmed"}})
	r.Notify(t.Context(), api.Event{Type: api.EventResumed, ID: "a1", CancelledBy: "sip:me@x"})
	r.Notify(t.Context(), api.Event{Type: api.EventAcknowledged, ID: "a1"})
	r.Notify(t.Context(), api.Event{Type: api.EventResumed, ID: "b2"})
	testenv.Must(t, errors.Join(<-results, <-results))
	if got := inputsIn(t, file); len(got) != 2 || got[0].ID != "b2" || got[1].ID != "b2" {
		t.Errorf("got %+v; want alert and call for b2 alone", got)
	}
}

func TestAHookThatAReloadLeavesAloneStillRuns(t *testing.T) {
	r, file, results := start(t, `cat >> "$0"`, groupcfg.Hook{On: []groupcfg.Trigger{"alert"}})
	r.Configure(&groupcfg.Device{Hooks: []groupcfg.Hook{r.workers[0].Hook}})
	r.Notify(t.Context(), api.Event{Type: api.EventRaised})
	testenv.Must(t, <-results)
	if inputs := inputsIn(t, file); len(inputs) != 1 {
		t.Errorf("it ran with %+v", inputs)
	}
}

func TestAPeersTextCannotActOnWhereAHookPrintsIt(t *testing.T) {
	const acting = "\x1b\u009b\u202e\r"
	r, file, results := start(t, `cat >> "$0"`, groupcfg.Hook{On: []groupcfg.Trigger{"heard"}})
	r.Notify(t.Context(), api.Event{Type: api.EventHeard, Organization: acting})
	testenv.Must(t, <-results)
	if raw := testenv.ReadFile(t, file); strings.ContainsAny(raw, acting) || inputsIn(t, file)[0].Organization != acting {
		t.Errorf("the hook read %q", raw)
	}
}

func TestAnAlertHeardInSilenceSoundsOnceThatIsOver(t *testing.T) {
	for name, test := range map[string]struct {
		last api.Event
		runs int
	}{
		"it goes on":       {api.Event{Type: api.EventAcknowledged, Silent: true}, 0},
		"an abort":         {api.Event{Type: api.EventCountdownAborted, Silent: true}, 1},
		"another's cancel": {api.Event{Type: api.EventCancelling, User: "sip:me@x", CancelledBy: "sip:dispatch@x", Silent: true}, 1},
		"a loud press":     {api.Event{Type: api.EventRaised}, 1},
	} {
		r, file, results := start(t, `cat >> "$0"`, groupcfg.Hook{On: []groupcfg.Trigger{groupcfg.OnHeard}})
		r.Notify(t.Context(), api.Event{Type: api.EventHeard, User: "sip:over@x", ID: "1", Silent: true})
		r.Notify(t.Context(), api.Event{Type: api.EventHeard, User: "sip:open@x", ID: "2", Silent: true})
		r.Notify(t.Context(), api.Event{Type: api.EventHeardCancelled, User: "sip:over@x", ID: "1", Silent: true})
		r.Notify(t.Context(), test.last)
		r.Wait()
		if len(results) != test.runs {
			t.Errorf("%s: it ran %d times", name, len(results))
		} else if test.runs > 0 && inputsIn(t, file)[0].ID != "2" {
			t.Errorf("%s: it ran for %+v", name, inputsIn(t, file))
		}
	}
}

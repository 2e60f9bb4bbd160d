package mcue_test

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestMain(m *testing.M) {
	lantest.Enter()
	os.Exit(m.Run())
}

// shortTempDir returns a folder whose path leaves room for a socket's name, which that of t.TempDir may not.
func shortTempDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "mcue")
	testenv.Must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// newOptions is for the device of the examples, with some more lines in its file.
func newOptions(t *testing.T, more string) mcue.Options {
	return mcue.Options{
		Config:   testenv.WriteFiles(t, "device.yaml", testenv.ReadFile(t, exampleConfig)+more),
		StateDir: t.TempDir(),
		Socket:   filepath.Join(shortTempDir(t), "mcue.sock"),
	}
}

func start(t *testing.T, options mcue.Options) *mcue.Agent {
	t.Helper()
	agent, err := mcue.Start(t.Context(), options)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = agent.Close() })
	return agent
}

func dial(t *testing.T, socket string) *mcue.Agent {
	t.Helper()
	agent, err := mcue.Dial(t.Context(), socket)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = agent.Close() })
	return agent
}

// bothWays runs a test on an agent from Start, and on one from Dial.
func bothWays(t *testing.T, test func(*testing.T, *mcue.Agent)) {
	t.Run("Start", func(t *testing.T) { test(t, start(t, newOptions(t, ""))) })
	t.Run("Dial", func(t *testing.T) {
		options := newOptions(t, "")
		start(t, options)
		test(t, dial(t, options.Socket))
	})
}

func raise(t *testing.T, agent *mcue.Agent) mcue.AlertID {
	t.Helper()
	result, err := agent.Raise(t.Context(), mcue.AlertRequest{})
	testenv.Must(t, err)
	return result.Alert.ID
}

func statusOf(t *testing.T, agent *mcue.Agent) mcue.Status {
	t.Helper()
	status, err := agent.Status(t.Context())
	testenv.Must(t, err)
	return status
}

// subscribe returns a stream that ends by itself if the test is stuck.
func subscribe(t *testing.T, agent *mcue.Agent) *mcue.Stream {
	t.Helper()
	ctx, stop := context.WithTimeout(t.Context(), 4*testenv.Patience)
	t.Cleanup(stop)
	events, err := agent.Events(ctx)
	testenv.Must(t, err)
	return events
}

func await(t *testing.T, events *mcue.Stream, want mcue.EventType) mcue.Event {
	t.Helper()
	for event := range events.C {
		if event.Type == want {
			return event
		}
	}
	t.Fatalf("no %s before: %v", want, events.Err())
	return mcue.Event{}
}

// drain reads a stream to its end, checks why it ended, and returns the types of its events.
func drain(t *testing.T, events *mcue.Stream, want error) (types []mcue.EventType) {
	t.Helper()
	for event := range events.C {
		types = append(types, event.Type)
	}
	if !errors.Is(events.Err(), want) {
		t.Errorf("the stream ended with %v; want %v", events.Err(), want)
	}
	return types
}

func codeOf(err error) mcue.ErrorCode {
	if refusal, ok := errors.AsType[*mcue.Error](err); ok {
		return refusal.Code
	}
	return ""
}

func errorOf[T any](_ T, err error) error { return err }

func TestAnIncidentWithAHostedUser(t *testing.T) {
	bothWays(t, func(t *testing.T, agent *mcue.Agent) {
		medic := agent.As("medic1")
		own, medics := subscribe(t, agent), subscribe(t, medic)
		id := raise(t, agent)
		if heard := await(t, medics, mcue.EventHeard); heard.ID != id {
			t.Errorf("heard %+v; want alert %s", heard, id)
		}
		testenv.Must(t, errorOf(medic.Respond(t.Context(), mcue.RespondRequest{User: "engine1", Note: "2 min"})))
		if answer := await(t, own, mcue.EventResponded); answer.Note != "2 min" || own.Err() != nil {
			t.Errorf("got %+v, %v", answer, own.Err())
		}
		if statusOf(t, medic).Emergency || statusOf(t, medic.As("")).Alert.Delivery != mcue.DeliveryAnswered {
			t.Error("the users are mixed up")
		}
		testenv.Must(t, errorOf(agent.Cancel(t.Context(), mcue.CancelRequest{})))
		await(t, medics, mcue.EventHeardCancelled)
	})
}

func TestRefusalsAreTheSameBothWays(t *testing.T) {
	bothWays(t, func(t *testing.T, agent *mcue.Agent) {
		ctx := t.Context()
		for i, test := range []struct {
			err  error
			want mcue.ErrorCode
		}{
			{errorOf(agent.Raise(ctx, mcue.AlertRequest{Group: "nope"})), mcue.CodeUnknownGroup},
			{errorOf(agent.Raise(ctx, mcue.AlertRequest{AfterSeconds: math.NaN()})), mcue.CodeInvalid},
			{errorOf(agent.Respond(ctx, mcue.RespondRequest{Note: strings.Repeat("x", 65<<10)})), mcue.CodeTooLarge},
			{errorOf(agent.SetLocation(ctx, mcue.LocationRequest{})), mcue.CodeInvalid},
			{errorOf(agent.Log(ctx, -1)), mcue.CodeInvalid},
			{errorOf(agent.As("nobody").Raise(ctx, mcue.AlertRequest{})), mcue.CodeUnknownUser},
			{errorOf(agent.As("nobody").Events(ctx)), mcue.CodeUnknownUser},
			{errorOf(agent.As("medic1").Reload(ctx)), mcue.CodeConflict},
		} {
			if codeOf(test.err) != test.want {
				t.Errorf("request %d: got %v; want %s", i, test.err, test.want)
			}
		}
		if statusOf(t, agent).Emergency {
			t.Error("a refused request raised an alert")
		}
	})
}

// callAll calls every method that takes a context, with zero values, and checks each one's error.
func callAll(ctx context.Context, t *testing.T, agent *mcue.Agent, want error) {
	t.Helper()
	for method, function := range reflect.ValueOf(agent).Methods() {
		if method.Name == "As" || method.Name == "Close" {
			continue
		}
		arguments := []reflect.Value{reflect.ValueOf(ctx)}
		if function.Type().NumIn() == 2 {
			arguments = append(arguments, reflect.Zero(function.Type().In(1)))
		}
		if err, _ := reflect.TypeAssert[error](function.Call(arguments)[1]); !errors.Is(err, want) {
			t.Errorf("%s: got %v; want %v", method.Name, err, want)
		}
	}
}

func TestCloseEndsEveryCallAndStream(t *testing.T) {
	bothWays(t, func(t *testing.T, agent *mcue.Agent) {
		medic := agent.As("medic1")
		own, medics := subscribe(t, agent), subscribe(t, medic)
		raise(t, agent) // Nobody reads its events before the Close.
		testenv.Must(t, errors.Join(agent.Close(), agent.Close()))
		drain(t, own, mcue.ErrClosed)
		drain(t, medics, mcue.ErrClosed)
		for _, closed := range []*mcue.Agent{agent, medic, agent.As("medic1")} {
			callAll(t.Context(), t, closed, mcue.ErrClosed)
		}
	})
}

func TestAContextEndsOnlyItsOwnCallOrStream(t *testing.T) {
	bothWays(t, func(t *testing.T, agent *mcue.Agent) {
		ctx, stop := context.WithCancel(t.Context())
		events, err := agent.Events(ctx)
		testenv.Must(t, err)
		stop()
		drain(t, events, context.Canceled)
		callAll(ctx, t, agent, context.Canceled)
		raise(t, agent)
	})
}

func TestClosingADialledOrHostedAgentStopsNothing(t *testing.T) {
	options := newOptions(t, "")
	agent := start(t, options)
	for user, other := range map[string]*mcue.Agent{"": dial(t, options.Socket), "medic1": agent.As("medic1")} {
		raise(t, other)
		testenv.Must(t, other.Close())
		callAll(t.Context(), t, other, mcue.ErrClosed)
		if !statusOf(t, agent.As(user)).Emergency {
			t.Errorf("the alert of %q has ended", user)
		}
	}
}

func TestASlowReaderHoldsNothingUpAndIsTold(t *testing.T) {
	lantest.Need(t)
	options := newOptions(t, "")
	options.StateDir = shortTempDir(t)
	testenv.Must(t, nslan.MountScratch(options.StateDir, 16<<20)) // Each event below is saved, which a disk makes slow.
	t.Cleanup(func() { _ = unix.Unmount(options.StateDir, unix.MNT_DETACH) })
	medic := start(t, options).As("medic1")
	streams := []*mcue.Stream{subscribe(t, medic), subscribe(t, dial(t, options.Socket).As("medic1"))}

	// This is more than the agent queues for a hosted user, together with what a socket's buffer can hold.
	const sent = 5000
	for range sent {
		testenv.Must(t, errorOf(medic.CheckIn(t.Context(), mcue.CheckInRequest{WithinSeconds: time.Hour.Seconds()})))
	}
	for _, events := range streams {
		if got := len(drain(t, events, mcue.ErrFellBehind)); got < 1024 || got >= sent {
			t.Errorf("got %d of %d events", got, sent)
		}
	}
	events := subscribe(t, medic)
	raise(t, medic)
	await(t, events, mcue.EventRaised)
}

func TestADialledAgentOutlastsARestart(t *testing.T) {
	options := newOptions(t, "")
	if _, err := mcue.Dial(t.Context(), options.Socket); !errors.Is(err, mcue.ErrNoAgent) {
		t.Errorf("before the start: %v", err)
	}
	running := start(t, options)
	t.Setenv("MCUE_SOCKET", options.Socket)
	agent := dial(t, "")
	events := subscribe(t, agent)
	id := raise(t, agent)

	testenv.Must(t, running.Close())
	if types := drain(t, events, mcue.ErrNoAgent); !slices.Contains(types, mcue.EventStopped) {
		t.Errorf("the stream had %v, and no word of the stop", types)
	}
	if _, err := agent.Status(t.Context()); !errors.Is(err, mcue.ErrNoAgent) {
		t.Errorf("while it is stopped: %v", err)
	}
	start(t, options)
	if got := statusOf(t, agent).Alert.ID; got != id {
		t.Errorf("alert %s came back as %s", id, got)
	}
}

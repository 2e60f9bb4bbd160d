package main

import (
	"bytes"
	"context"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// stagedAgent answers each command with one status, and shows the status that a test sets.
type stagedAgent struct {
	api.Agent
	result api.Result

	mu     sync.Mutex
	status api.Status
}

func (a *stagedAgent) set(status api.Status) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.status = status
}

func (a *stagedAgent) Status(context.Context) (api.Status, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.status, nil
}

func (a *stagedAgent) Events(ctx context.Context) (<-chan api.Event, error) {
	events := make(chan api.Event)
	context.AfterFunc(ctx, func() { close(events) })
	return events, nil
}

func (a *stagedAgent) Raise(context.Context, api.AlertRequest) (api.Result, error) {
	return a.result, nil
}

func (a *stagedAgent) Cancel(context.Context, api.CancelRequest) (api.Result, error) {
	return a.result, nil
}

func (a *stagedAgent) Respond(context.Context, api.RespondRequest) (api.Result, error) {
	return a.result, nil
}

// stagedDevice has one agent.
type stagedDevice struct {
	api.Device
	agent api.Agent
}

func (d stagedDevice) As(string) (api.Agent, error) { return d.agent, nil }

// runAgainst runs a command line, and returns its exit code and all that it printed.
func runAgainst(t *testing.T, agent api.Agent, line string) (int, string) {
	dir, err := os.MkdirTemp("", "mcue") // A test's own folder can be too long for a socket.
	testenv.Must(t, err)
	defer os.RemoveAll(dir)
	socket := filepath.Join(dir, "sock")
	listener, err := new(net.ListenConfig).Listen(t.Context(), "unix", socket)
	testenv.Must(t, err)
	go func() { _ = api.Serve(t.Context(), listener, api.LocalHandler(stagedDevice{agent: agent})) }() // The command would fail.

	var output bytes.Buffer
	root := newRoot()
	root.SetOut(&output)
	root.SetErr(&output)
	code := execute(t.Context(), root, append(strings.Fields(line), "--socket", socket))
	return code, output.String()
}

func TestAWaitFollowsTheAlertThatItMeans(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	own := func(id api.AlertID, raised int64, state api.AlertState, acks int) api.Status {
		roster := make([]api.Confirmation, acks)
		alert := &api.OwnAlert{ID: id, RaisedAt: at(raised), State: state, AcknowledgedBy: roster, CancelAcknowledgedBy: roster}
		return api.Status{Emergency: state == api.Active, Alert: alert}
	}
	answered := func(id api.AlertID, state api.AlertState, when int64, delivered bool) api.Heard {
		response := &api.Response{At: at(when), Delivered: delivered}
		return api.Heard{Member: api.Member{User: "sip:b@x"}, ID: id, State: state, Response: response}
	}
	heard := func(entries ...api.Heard) api.Status { return api.Status{Heard: entries} }
	raised, cancelled, pending := own("1", 1, api.Active, 0), own("1", 1, api.Cancelling, 0), answered("2", api.Active, 2, false)
	delivered, oldAnswer, lost := answered("2", api.Active, 2, true), answered("1", api.Active, 1, true), answered("1", api.Lost, 2, false)

	for name, test := range map[string]struct {
		command      string
		first, later api.Status
		code         int
		says         string
	}{
		"alert confirmed":         {"alert", raised, own("1", 1, api.Active, 1), 0, "received by 1"},
		"alert under a new ID":    {"alert", raised, own("2", 1, api.Active, 1), 0, "received by 1"},
		"another alert confirmed": {"alert", raised, own("2", 2, api.Active, 1), 4, "replaced"},
		"handover":                {"alert", raised, api.Status{}, 4, "replaced"},
		"cancel confirmed":        {"cancel", cancelled, own("1", 1, api.Cancelled, 1), 0, "received by 1"},
		"another cancel":          {"cancel", cancelled, own("2", 2, api.Cancelled, 1), 4, "replaced"},
		"raised once confirmed":   {"cancel", own("1", 1, api.Cancelling, 1), own("2", 2, api.Active, 0), 0, "EMERGENCY"},
		"answer confirmed":        {"respond b", heard(pending, lost), heard(delivered, lost), 0, "has confirmed"},
		"an older answer":         {"respond b", heard(oldAnswer, pending), heard(oldAnswer, pending), 4, "not confirmed"},
		"the alert gains its ID":  {"respond b", heard(answered("", api.Active, 2, false)), heard(delivered), 0, "has confirmed"},
		"the alert is replaced":   {"respond b", heard(pending), heard(answered("3", api.Active, 3, true)), 4, "needs its own answer"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			agent := &stagedAgent{result: api.Result{Changed: true, Saved: true, Status: test.first}}
			if test.first.Alert == nil {
				agent.result.Subject = "sip:b@x"
			}
			agent.set(test.later)
			if code, output := runAgainst(t, agent, test.command+" --wait 1s"); code != test.code || !strings.Contains(output, test.says) {
				t.Errorf("exit code %d; want %d and %q:\n%s", code, test.code, test.says, output)
			}
		})
	}
}

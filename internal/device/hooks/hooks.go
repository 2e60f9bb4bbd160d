// Package hooks runs the configured programs on events. However they behave, they cannot hold up the agent.
package hooks

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/safetext"
	"github.com/mcue/mcue/internal/control/api"
)

const (
	// maxQueued bounds the runs that wait for one hook.
	maxQueued = 64
	// maxOutput is how much of a failed program's output goes in the warning.
	maxOutput = 200
	// statusPatience bounds how long a hook waits for the agent's status.
	statusPatience = time.Second
)

// Input is what a program reads on its standard input.
type Input struct {
	Hook groupcfg.Trigger `json:"hook"`
	// Own means that it is about the device's own user.
	Own bool `json:"own"`
	// StillInEmergency is given to "cancelled". It says whether that user has an open alert when the program starts.
	// It is nil if the agent did not say in time.
	StillInEmergency *bool `json:"still_in_emergency,omitzero"`
	api.Event
}

// Runner is safe for concurrent use.
type Runner struct {
	// report is told how each run ended: nil, or what went wrong.
	report func(program string, fault error)
	status func(context.Context) (api.Status, error)

	mu          sync.Mutex
	workers     []*worker
	callFollows bool
	confirmed   bool
}

// worker runs one hook, an event at a time and in order, so that "off" never overtakes "on".
type worker struct {
	groupcfg.Hook
	// These are guarded by the runner's mutex.
	queue         []Input
	busy, dropped bool
}

// New returns a runner that has no hooks yet.
func New(status func(context.Context) (api.Status, error), report func(program string, fault error)) *Runner {
	return &Runner{status: status, report: report}
}

// Configure replaces the hooks. What is queued for one that has gone still runs.
func (r *Runner) Configure(device *groupcfg.Device) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.workers
	r.workers, r.callFollows = nil, device.User.CallFollowsAlert
	for _, hook := range device.Hooks {
		w := &worker{Hook: hook}
		if i := slices.IndexFunc(before, func(old *worker) bool { return reflect.DeepEqual(old.Hook, hook) }); i >= 0 {
			w = before[i]
			before = slices.Delete(before, i, i+1)
		}
		r.workers = append(r.workers, w)
	}
	for _, gone := range before {
		go r.report(gone.Run[0], nil)
	}
}

// Notify queues the hooks of an event. It never blocks. Programs are killed when ctx ends.
func (r *Runner) Notify(ctx context.Context, event api.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	triggers, own := r.triggersLocked(event)
	for _, trigger := range triggers {
		for _, w := range r.workers {
			if !slices.Contains(w.On, trigger) || (event.Silent && !w.WhenSilent) {
				continue
			}
			w.enqueue(Input{Hook: trigger, Own: own, Event: event})
			if !w.busy {
				w.busy = true
				go r.drain(ctx, w)
			}
		}
	}
}

// enqueue makes room by dropping the oldest of what a stranger could have caused, else of others' alerts, else of all.
func (w *worker) enqueue(input Input) {
	if w.queue = append(w.queue, input); len(w.queue) <= maxQueued {
		return
	}
	i := slices.IndexFunc(w.queue, func(queued Input) bool { return !queued.Own && !queued.Verified })
	if i < 0 {
		i = max(slices.IndexFunc(w.queue, func(queued Input) bool { return !queued.Own }), 0)
	}
	w.queue, w.dropped = slices.Delete(w.queue, i, i+1), true
}

func (r *Runner) drain(ctx context.Context, w *worker) {
	for {
		r.mu.Lock()
		if w.busy = len(w.queue) > 0; !w.busy {
			w.dropped = false
			r.mu.Unlock()
			return
		}
		input, dropped := w.queue[0], w.dropped
		w.queue = slices.Delete(w.queue, 0, 1)
		r.mu.Unlock()

		if input.Hook == groupcfg.OnCancelled {
			input.StillInEmergency = r.stillInEmergency(ctx, input.User)
		}
		fault := run(ctx, w.Hook, input)
		if fault == nil && dropped {
			fault = fmt.Errorf("the hook %s fell more than %d events behind, so some were dropped", w.Run[0], maxQueued)
		}
		r.report(w.Run[0], fault)
	}
}

// stillInEmergency asks the agent, since events cannot tell: some are dropped, and none repeats what was heard before a restart.
func (r *Runner) stillInEmergency(ctx context.Context, user announce.UserID) *bool {
	ctx, stop := context.WithTimeout(ctx, statusPatience)
	defer stop()
	status, err := r.status(ctx)
	if err != nil {
		return nil
	}
	return new(status.HasOpenAlert(user))
}

func run(ctx context.Context, hook groupcfg.Hook, input Input) error {
	data, err := safetext.JSON(input)
	if err != nil {
		return err
	}
	ctx, stop := context.WithTimeout(ctx, hook.Timeout)
	defer stop()
	// With files for its input and output, what the program leaves running is neither waited for nor cut off.
	stdin, feed, err := os.Pipe()
	if err != nil {
		return err
	}
	defer stdin.Close()
	go func() {
		defer feed.Close()
		_, _ = feed.Write(data) // The program need not read it.
	}()
	drain, stderr, err := os.Pipe()
	if err != nil {
		return err
	}
	said := make(chan []byte, 1)
	go func() {
		defer drain.Close()
		head, _ := io.ReadAll(io.LimitReader(drain, maxOutput))
		said <- head
		_, _ = io.Copy(io.Discard, drain)
	}()

	cmd := exec.CommandContext(ctx, hook.Run[0], hook.Run[1:]...)
	cmd.Stdin, cmd.Stderr = stdin, stderr
	killWithChildren(cmd)
	err = cmd.Run()
	switch _ = stderr.Close(); {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("the hook %s was killed at its limit of %v", hook.Run[0], hook.Timeout)
	}
	select {
	case head := <-said:
		err = errors.New(strings.Trim(err.Error()+"; "+string(head), "; \n"))
	case <-time.After(time.Second):
	}
	return fmt.Errorf("the hook %s failed: %w", hook.Run[0], err)
}

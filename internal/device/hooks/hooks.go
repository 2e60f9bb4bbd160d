// Package hooks runs the configured programs on events. However they behave, they cannot hold up the agent.
package hooks

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
)

const (
	// maxQueued bounds the runs that wait for one hook.
	maxQueued = 64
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

	// draining counts the goroutines that run programs.
	draining sync.WaitGroup

	mu      sync.Mutex
	workers []*worker
	// callFollows means that the user's alert also runs "call".
	callFollows bool
	// confirmed means that "confirmed" must not run until the user's next alert.
	confirmed bool
}

// worker runs one hook, an event at a time and in order, so that "off" never overtakes "on".
// The runner's mutex guards all but the hook.
type worker struct {
	groupcfg.Hook
	queue []Input
	// withheld holds the runs about others' alerts that a silent alert or countdown has kept back.
	withheld []Input
	// busy means that a goroutine is draining the queue.
	busy bool
	// dropped means that the queue has overflowed since it was last empty.
	dropped bool
}

// New returns a runner that has no hooks yet.
func New(status func(context.Context) (api.Status, error), report func(program string, fault error)) *Runner {
	return &Runner{status: status, report: report}
}

// Configure replaces the hooks. One that has not changed keeps its queue, and the queue of one that has gone still runs.
func (r *Runner) Configure(device *groupcfg.Device) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.workers
	r.workers = nil
	r.callFollows = device.User.CallFollowsAlert
	for _, hook := range device.Hooks {
		w := &worker{Hook: hook}
		if i := slices.IndexFunc(before, func(old *worker) bool { return reflect.DeepEqual(old.Hook, hook) }); i >= 0 {
			w = before[i]
			before = slices.Delete(before, i, i+1)
		}
		r.workers = append(r.workers, w)
	}
	for _, gone := range before {
		go r.report(gone.Run[0], nil) // This clears any warning about it.
	}
}

// Notify queues the hooks of an event. It never blocks. Programs are killed when ctx ends.
func (r *Runner) Notify(ctx context.Context, event api.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	triggers, own := r.triggersLocked(event)
	for _, w := range r.workers {
		for _, trigger := range triggers {
			w.offer(Input{Hook: trigger, Own: own, Event: event})
		}
		w.followSilence(event)
		if len(w.queue) > 0 && !w.busy {
			w.busy = true
			r.draining.Go(func() { r.drain(ctx, w) })
		}
	}
}

// Wait returns once no program is running or queued. It must not be called while [Runner.Notify] may be.
func (r *Runner) Wait() { r.draining.Wait() }

// enqueue adds a run, and drops the one that matters least if the queue is then too long.
func (w *worker) enqueue(input Input) {
	w.queue = append(w.queue, input)
	if len(w.queue) > maxQueued {
		i := leastImportant(w.queue)
		w.queue = slices.Delete(w.queue, i, i+1)
		w.dropped = true
	}
}

// leastImportant picks the oldest run that a stranger could have caused, else the oldest about another user,
// else the oldest of all.
func leastImportant(queue []Input) int {
	if i := slices.IndexFunc(queue, func(queued Input) bool { return !queued.Own && !queued.Verified }); i >= 0 {
		return i
	}
	return max(slices.IndexFunc(queue, func(queued Input) bool { return !queued.Own }), 0)
}

// drain runs a worker's program for each input, until the queue is empty.
func (r *Runner) drain(ctx context.Context, w *worker) {
	for {
		r.mu.Lock()
		if len(w.queue) == 0 {
			w.busy = false
			w.dropped = false
			r.mu.Unlock()
			return
		}
		input := w.queue[0]
		dropped := w.dropped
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

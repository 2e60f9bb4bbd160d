package agent

import (
	"context"
	"log/slog"
	"sync"

	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/base/safetext"
	"github.com/mcue/mcue/internal/control/api"
)

const defaultBacklog = 8192

// recorder passes events to the log, the journal and subscribers. Each has its
// own queue, so that one that is stuck holds up neither the core nor the others.
type recorder struct {
	store   storage.Store
	log     *slog.Logger
	written func(error)
	// failing means that the last write of the journal failed. Only writeJournal touches it.
	failing bool

	toLog, toJournal chan *api.Event
	syncs            chan chan struct{}

	mu          sync.Mutex
	subscribers map[chan *api.Event]bool // nil once stopped
}

func newRecorder(store storage.Store, log *slog.Logger, backlog int, written func(error)) *recorder {
	return &recorder{
		store: store, log: log, written: written,
		toLog: make(chan *api.Event, backlog), toJournal: make(chan *api.Event, backlog), syncs: make(chan chan struct{}),
		subscribers: make(map[chan *api.Event]bool),
	}
}

// run starts the writers, and returns the function that drains and stops them.
func (r *recorder) run() (stop func()) {
	var writers sync.WaitGroup
	writers.Go(r.writeLog)
	writers.Go(r.writeJournal)
	return func() {
		r.mu.Lock()
		for queue := range r.subscribers {
			close(queue)
		}
		r.subscribers = nil
		r.mu.Unlock()
		close(r.toLog)
		close(r.toJournal)
		awaitDisk(writers.Wait)
	}
}

func offer(queue chan<- *api.Event, event *api.Event) bool {
	select {
	case queue <- event:
		return true
	default:
		return false
	}
}

// publish never blocks. A subscriber that has fallen behind is cut off, so that it knows.
func (r *recorder) publish(event api.Event) {
	if event.Type != api.EventHeardMoved { // A moving user would fill both with a line for every repeat.
		offer(r.toLog, &event)
		offer(r.toJournal, &event)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for queue := range r.subscribers {
		if !offer(queue, &event) {
			delete(r.subscribers, queue)
			close(queue)
		}
	}
}

func (r *recorder) subscribe(ctx context.Context) (<-chan api.Event, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.subscribers == nil {
		return nil, errStopped
	}
	queue, events := make(chan *api.Event, cap(r.toJournal)), make(chan api.Event, 16)
	r.subscribers[queue] = true
	context.AfterFunc(ctx, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.subscribers[queue] {
			delete(r.subscribers, queue)
			close(queue)
		}
	})
	go func() {
		defer close(events)
		for event := range queue {
			select {
			case events <- *event:
			case <-ctx.Done():
			}
		}
	}()
	return events, nil
}

func (r *recorder) writeLog() {
	for event := range r.toLog {
		level := slog.LevelInfo
		resumedOddly := event.Type == api.EventResumed && event.Message != ""
		if event.Type == api.EventWarning || event.Type == api.EventCancelledByOther || resumedOddly {
			level = slog.LevelWarn
		}
		var attrs []slog.Attr
		for _, field := range [][2]string{
			{"user", string(event.User)}, {"group", string(event.Group)}, {"organization", event.Organization},
			{"id", string(event.ID)}, {"cancelled_by", string(event.CancelledBy)},
			{"note", event.Note}, {"area", event.Area}, {"code", string(event.Code)}, {"message", event.Message},
		} {
			if field[1] != "" {
				attrs = append(attrs, slog.String(field[0], safetext.Line(field[1])))
			}
		}
		r.log.LogAttrs(context.Background(), level, string(event.Type), attrs...)
	}
}

// writeJournal appends, in one write, all that has gathered during the write before.
func (r *recorder) writeJournal() {
	for {
		select {
		case first, open := <-r.toJournal:
			if !open {
				return
			}
			r.appendWaiting([]api.Event{*first})
		case synced := <-r.syncs:
			r.appendWaiting(nil)
			close(synced)
		}
	}
}

// appendWaiting adds the queued events to a batch and writes it. The core is told when writing begins to fail, and when it recovers.
func (r *recorder) appendWaiting(batch []api.Event) {
	for range len(r.toJournal) {
		batch = append(batch, *<-r.toJournal)
	}
	if len(batch) == 0 {
		return
	}
	err := r.store.Append(batch)
	// On a disk that is nearly full the warning alone may fit, and must not count as recovery.
	recovered := r.failing && err == nil && batch[0].Code != journalWarning
	broke := !r.failing && err != nil
	if recovered || broke {
		r.failing = broke
		r.written(err)
	}
}

// sync waits until all that was published is in the journal. Once the agent has stopped, nobody would tell it so.
func (r *recorder) sync(ctx context.Context, stopped <-chan struct{}) error {
	synced := make(chan struct{})
	select {
	case r.syncs <- synced:
	case <-stopped:
		return errStopped
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case <-synced:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

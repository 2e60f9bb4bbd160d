package mcue

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/mcue/mcue/internal/control/api"
)

// Stream is a subscription to an agent's events.
type Stream struct {
	// C yields the events in order, with none left out. It is closed when the stream ends, and Err then says why.
	C <-chan Event

	ended atomic.Pointer[error]
}

// Err returns nil while the stream lasts. Once C is closed it is never nil, and is one of these:
//
//   - the error of the context that was given to [Agent.Events];
//   - [ErrClosed], after [Agent.Close];
//   - [ErrFellBehind], if the agent dropped the stream;
//   - [ErrNoAgent], if the agent has stopped or died, or no longer hosts the user.
//
// After the last two, call Events again and then [Agent.Status].
func (s *Stream) Err() error {
	if reason := s.ended.Load(); reason != nil {
		return *reason
	}
	return nil
}

// Events returns a stream of every event from now on, which lasts until the context ends.
//
// What happened before is not in it, not even an alert that resumed during [Start]. To miss nothing, call Events first
// and [Agent.Status] after it.
//
// A reader cannot hold the agent up. The agent queues 8,192 events for it, or 1,024 for a hosted user, and then drops
// it: the stream yields what was queued, and ends with [ErrFellBehind].
func (a *Agent) Events(ctx context.Context) (*Stream, error) {
	if a.closed() {
		return nil, ErrClosed
	}
	bounded, done := a.untilClosed(ctx)
	subscription, err := a.client.Subscribe(bounded)
	if err != nil {
		done()
		return nil, a.explain(ctx, err)
	}
	events := make(chan Event)
	stream := &Stream{C: events}
	go func() {
		defer close(events)
		defer done()
		defer subscription.Close()
		reason := a.explain(ctx, forward(bounded, subscription, events))
		stream.ended.Store(&reason)
	}()
	return stream, nil
}

// forward passes events on, and returns why there are no more.
func forward(ctx context.Context, subscription *api.Subscription, events chan<- Event) error {
	for {
		event, err := subscription.Next()
		if errors.Is(err, io.EOF) { // The agent has ended the stream in good order, without having stopped.
			return ErrFellBehind
		}
		if err != nil {
			return fmt.Errorf("%w: the stream of events broke: %w", ErrNoAgent, err)
		}
		select {
		case events <- event:
		case <-ctx.Done():
			return ctx.Err()
		}
		if event.Type == EventStopped {
			return fmt.Errorf("%w: it has stopped", ErrNoAgent)
		}
	}
}

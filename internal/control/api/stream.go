package api

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"github.com/mcue/mcue/internal/base/safetext"
)

// dataPrefix starts each line that holds a server-sent event.
const dataPrefix = "data: "

// serveEvents sends server-sent events. The header goes out only once the subscription stands.
func serveEvents(w http.ResponseWriter, r *http.Request, agent Agent) {
	events, err := agent.Events(r.Context())
	if err != nil {
		refuse(w, err)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	control := http.NewResponseController(w)
	_ = control.Flush()
	for event := range events {
		data, err := safetext.JSON(event)
		if err != nil {
			continue
		}
		_, err = fmt.Fprintf(w, "%s%s\n", dataPrefix, data)
		if err == nil && len(events) == 0 { // A burst of events is flushed once.
			err = control.Flush()
		}
		if err != nil {
			return
		}
	}
}

// Subscription is the client's end of a stream of events.
type Subscription struct {
	body  io.Closer
	lines *bufio.Scanner
}

// Subscribe returns once the agent queues every event for the subscription, which lasts until ctx ends.
func (c *Client) Subscribe(ctx context.Context) (*Subscription, error) {
	body, err := c.send(ctx, routeEvents, nil)
	if err != nil {
		return nil, err
	}
	return &Subscription{body: body, lines: bufio.NewScanner(body)}, nil
}

// Next waits for an event. It returns [io.EOF] if the agent has ended the stream, which it does after [EventStopped]
// and when the reader has fallen too far behind. Any other error means that the connection broke.
func (s *Subscription) Next() (Event, error) {
	for s.lines.Scan() {
		var event Event
		data, isEvent := bytes.CutPrefix(s.lines.Bytes(), []byte(dataPrefix))
		if isEvent && json.Unmarshal(data, &event) == nil {
			return event, nil
		}
	}
	return Event{}, cmp.Or(s.lines.Err(), io.EOF)
}

// Close releases the connection.
func (s *Subscription) Close() { _ = s.body.Close() }

// Events implements [Agent].
func (c *Client) Events(ctx context.Context) (<-chan Event, error) {
	subscription, err := c.Subscribe(ctx)
	if err != nil {
		return nil, err
	}
	events := make(chan Event)
	go func() {
		defer close(events)
		defer subscription.Close()
		for {
			event, err := subscription.Next()
			if err != nil {
				return
			}
			select {
			case events <- event:
			case <-ctx.Done():
			}
		}
	}()
	return events, nil
}

package report

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
)

// Key tells warnings apart, so that each is announced once and cleared once.
type Key struct {
	Code api.WarningCode
	// Subject tells several warnings of one code apart. It may be empty.
	Subject string
}

// Source marks warnings that end together.
type Source uint8

// The zero value is for a warning that stands alone.
const (
	FromConfig Source = iota + 1
	FromNetwork
	FromRegroups
	// FromServer is for those that end with the server's session.
	FromServer
)

// Lingering is how long a warning stays after a single occurrence that the user may have missed.
const Lingering = 10 * time.Minute

type warning struct {
	api.Warning
	key    Key
	source Source
	// expires is zero if the warning stays until it is cleared.
	expires time.Time
}

// Warnings holds the warnings that stand, and publishes an event as each begins and ends.
type Warnings struct {
	clock   *timeline.Timeline
	events  *Events
	inOrder []*warning
	byKey   map[Key]*warning
	// nextExpiry may be early, since prolonging a warning does not move it.
	nextExpiry time.Time
}

// NewWarnings returns an empty set.
func NewWarnings(clock *timeline.Timeline, events *Events) *Warnings {
	return &Warnings{clock: clock, events: events, byKey: make(map[Key]*warning)}
}

// Raise raises a warning that stays until it is cleared. One that stands already keeps its message.
func (ws *Warnings) Raise(key Key, format string, args ...any) {
	ws.add(key, fmt.Sprintf(format, args...))
}

// RaiseFrom raises a warning that also ends with its source.
func (ws *Warnings) RaiseFrom(source Source, key Key, format string, args ...any) {
	w := ws.add(key, fmt.Sprintf(format, args...))
	w.source = source
}

// RaiseFor raises a warning that clears by itself after a while.
func (ws *Warnings) RaiseFor(span time.Duration, key Key, format string, args ...any) {
	w := ws.add(key, fmt.Sprintf(format, args...))
	w.expires = ws.clock.Now().Add(span)
	ws.nextExpiry = deadline.Earliest(ws.nextExpiry, w.expires)
}

func (ws *Warnings) add(key Key, message string) *warning {
	if standing := ws.byKey[key]; standing != nil {
		return standing
	}
	w := &warning{key: key}
	w.Code = key.Code
	w.Message = strings.ReplaceAll(message, "\n", "; ")
	ws.byKey[key] = w
	ws.inOrder = append(ws.inOrder, w)
	ws.events.Publish(api.Event{Type: api.EventWarning, Code: w.Code, Message: w.Message})
	return w
}

// prolong keeps a warning for a while longer, and reports whether it stands. It spares a flood the cost of making the message.
func (ws *Warnings) prolong(span time.Duration, key Key) bool {
	w := ws.byKey[key]
	if w != nil {
		w.expires = ws.clock.Now().Add(span)
	}
	return w != nil
}

// Set raises a warning about an error, or clears it if there is none. The format takes the error.
func (ws *Warnings) Set(key Key, err error, format string) {
	if err != nil {
		ws.Raise(key, format, err)
	} else {
		ws.Clear(key)
	}
}

// Reword changes the message of a warning, if it stands. No event tells of that.
func (ws *Warnings) Reword(key Key, message string) {
	if w := ws.byKey[key]; w != nil {
		w.Message = message
	}
}

// Replace makes the warnings of a source the given ones.
func (ws *Warnings) Replace(source Source, current []api.Warning) {
	ws.clearIf(func(w *warning) bool { return w.source == source && !slices.Contains(current, w.Warning) })
	for _, w := range current {
		ws.RaiseFrom(source, Key{w.Code, w.Message}, "%s", w.Message)
	}
}

// Clear ends a warning, if it stands.
func (ws *Warnings) Clear(key Key) {
	if ws.byKey[key] != nil {
		ws.clearIf(func(w *warning) bool { return w.key == key })
	}
}

func (ws *Warnings) clearIf(over func(*warning) bool) {
	var kept []*warning
	for _, w := range ws.inOrder {
		if !over(w) {
			kept = append(kept, w)
			continue
		}
		delete(ws.byKey, w.key)
		ws.events.Publish(api.Event{Type: api.EventWarningCleared, Code: w.Code, Message: w.Message})
	}
	ws.inOrder = kept
}

// Expire clears the warnings whose time is up.
func (ws *Warnings) Expire() {
	now := ws.clock.Now()
	if !deadline.Due(ws.nextExpiry, now) {
		return
	}
	ws.clearIf(func(w *warning) bool { return deadline.Due(w.expires, now) })
	ws.nextExpiry = time.Time{}
	for _, w := range ws.inOrder {
		ws.nextExpiry = deadline.Earliest(ws.nextExpiry, w.expires)
	}
}

// Deadline returns when [Warnings.Expire] next has work, or the zero time.
func (ws *Warnings) Deadline() time.Time { return ws.nextExpiry }

// List returns the warnings that stand, oldest first.
func (ws *Warnings) List() []api.Warning {
	list := make([]api.Warning, len(ws.inOrder))
	for i, w := range ws.inOrder {
		list[i] = w.Warning
	}
	return list
}

func (ws *Warnings) count(code api.WarningCode) (n int) {
	for _, w := range ws.inOrder {
		if w.Code == code {
			n++
		}
	}
	return n
}

// Package report is what an agent tells its user without being asked: events, warnings, and counts of traffic.
package report

import (
	"strings"

	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/control/api"
)

// Events is the one way out for every event.
type Events struct {
	clock  *timeline.Timeline
	silent func() bool
	send   func(api.Event)
}

// NewEvents returns a way to send. silent reports whether the device must show and sound nothing at present.
func NewEvents(clock *timeline.Timeline, silent func() bool, send func(api.Event)) *Events {
	return &Events{clock: clock, silent: silent, send: send}
}

// Publish gives an event its time, and sends it.
func (e *Events) Publish(event api.Event) {
	event.Time = e.clock.Wall(e.clock.Now())
	event.Silent = event.Silent || e.silent()

	// The journal needs valid UTF-8, and peers may send anything.
	event.User = validUTF8(event.User)
	event.Organization = validUTF8(event.Organization)
	event.Group = validUTF8(event.Group)
	event.CancelledBy = validUTF8(event.CancelledBy)
	event.Note = validUTF8(event.Note)
	event.Message = validUTF8(event.Message)
	e.send(event)
}

func validUTF8[T ~string](text T) T { return T(strings.ToValidUTF8(string(text), "\ufffd")) }

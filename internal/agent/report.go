package agent

import (
	"fmt"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/control/api"
)

// A flood must not wash the journal and the log clean, so the events that a stranger can cause are paced.
const (
	eventBurst      = 1024
	eventsPerSecond = 10
	maxWaiting      = 2 * emergency.MaxHeard
)

// pacer holds back events past the limit. It keeps only the latest about each
// alert, so one that flaps takes one place in the queue, and the last word on each is told.
type pacer struct {
	limiter *rate.Limiter
	order   []eventKey
	latest  map[eventKey]emergency.Event
	next    time.Time
}

type eventKey struct {
	group    announce.GroupID
	user     announce.UserID
	alert    announce.AlertID
	isAnswer bool
}

func newPacer() pacer {
	return pacer{limiter: rate.NewLimiter(eventsPerSecond, eventBurst), latest: make(map[eventKey]emergency.Event)}
}

// report passes on an event of the machine.
func (c *Core) report(event emergency.Event) {
	if event.Kind == emergency.Raised || event.Kind == emergency.AlertHeard {
		c.endExercises()
	}
	aboutOther := event.Kind.AboutOther()
	switch {
	case event.Kind == emergency.Raised:
		c.clearWarning(warningKey{code: "false-cancel"})
	case event.Verified && aboutOther && event.Kind != emergency.AlertMoved:
		c.heard.markAt(c.clock.now)
	}
	p, key := &c.pacer, eventKey{event.Group, event.User, event.Alert, event.Kind == emergency.Answered}
	if event.Verified || (!aboutOther && !key.isAnswer) || (len(p.order) == 0 && p.limiter.AllowN(c.clock.now, 1)) {
		if event.Verified && aboutOther {
			delete(p.latest, key) // It is out of date.
		}
		c.publishMachineEvent(event)
		return
	}
	c.overLimit("events", `events are limited to 10 a second, so some come late or not at all; "mcue status" shows all`)
	if _, waiting := p.latest[key]; event.Kind != emergency.AlertMoved && (waiting || len(p.order) < maxWaiting) {
		if p.latest[key] = event; !waiting {
			p.order = append(p.order, key)
		}
	}
}

// releaseEvents tells as many of the waiting events as the pace allows.
func (c *Core) releaseEvents() {
	p := &c.pacer
	for len(p.order) > 0 && p.limiter.AllowN(c.clock.now, 1) {
		if event, ok := p.latest[p.order[0]]; ok {
			c.publishMachineEvent(event)
		}
		delete(p.latest, p.order[0])
		p.order = p.order[1:]
	}
	if p.next = (time.Time{}); len(p.order) > 0 {
		p.next = c.clock.now.Add(time.Second / eventsPerSecond)
	}
}

func (c *Core) publishMachineEvent(event emergency.Event) {
	described := api.Event{
		Type: api.EventType(event.Kind.String()), User: event.User, Group: event.Group, Organization: event.Organization,
		Location: api.DescribeLocation(event.Location), Verified: event.Verified, Note: event.Note,
		ID: api.DescribeID(event.Alert), CancelledBy: event.CancelledBy, Again: event.Again,
	}
	if event.Kind == emergency.Resumed && event.Again {
		described.CancelledBy, described.Again = "", false
		described.Message = fmt.Sprintf("a cancel in the name of %s was not taken, so the alert goes on under a new ID", event.CancelledBy)
	}
	// Someone else's cancel must not give away a user who raised the alert silently.
	if !event.Kind.AboutOther() && event.CancelledBy != "" && !c.isCurrent(event.CancelledBy) {
		described.Silent = c.silentAlert
	}
	c.publish(described)
}

func (c *Core) publish(event api.Event) {
	event.Time, event.Silent = c.clock.wall(c.clock.now), event.Silent || c.isSilent()
	// The journal needs valid UTF-8, and peers may send anything.
	event.User, event.Organization = validUTF8(event.User), validUTF8(event.Organization)
	event.Group, event.CancelledBy = validUTF8(event.Group), validUTF8(event.CancelledBy)
	event.Note, event.Message = validUTF8(event.Note), validUTF8(event.Message)
	c.ports.Publish(event)
}

func validUTF8[T ~string](text T) T { return T(strings.ToValidUTF8(string(text), "\ufffd")) }

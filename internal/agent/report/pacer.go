package report

import (
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/timeline"
)

const (
	eventBurst      = 1024
	eventsPerSecond = 10
	maxWaiting      = 2 * emergency.MaxHeard
)

// Pacer holds back the events that a stranger can cause, so that a flood cannot wash the journal and the log clean.
// It keeps only the latest event about each alert. One that flaps then takes one place in the queue, and its last state is told.
type Pacer struct {
	clock   *timeline.Timeline
	traffic *Traffic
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

// NewPacer returns one with its whole allowance.
func NewPacer(clock *timeline.Timeline, traffic *Traffic) *Pacer {
	return &Pacer{
		clock:   clock,
		traffic: traffic,
		limiter: rate.NewLimiter(eventsPerSecond, eventBurst),
		latest:  make(map[eventKey]emergency.Event),
	}
}

// Allow takes one event from the allowance, if there is one left.
func (p *Pacer) Allow() bool { return p.limiter.AllowN(p.clock.Now(), 1) }

// Admit reports whether an event may be told now. If not, [Pacer.Release] may return it later.
func (p *Pacer) Admit(event emergency.Event) bool {
	key := eventKey{event.Group, event.User, event.Alert, event.Kind == emergency.Answered}
	aboutOther := event.Kind.AboutOther()
	if event.Verified && aboutOther {
		delete(p.latest, key) // What was waiting about this alert is out of date.
	}
	strangersCanCause := !event.Verified && (aboutOther || key.isAnswer)
	if !strangersCanCause {
		return true
	}
	if len(p.order) == 0 && p.Allow() {
		return true
	}
	p.traffic.OverLimit("events", `events are limited to 10 a second, so some come late or not at all; "mcue status" shows all`)
	if event.Kind != emergency.AlertMoved {
		p.hold(key, event)
	}
	return false
}

func (p *Pacer) hold(key eventKey, event emergency.Event) {
	if _, waiting := p.latest[key]; !waiting {
		if len(p.order) >= maxWaiting {
			return
		}
		p.order = append(p.order, key)
	}
	p.latest[key] = event
}

// Release returns as many of the waiting events as the pace allows.
func (p *Pacer) Release() (released []emergency.Event) {
	for len(p.order) > 0 && p.Allow() {
		key := p.order[0]
		p.order = p.order[1:]
		if event, ok := p.latest[key]; ok {
			released = append(released, event)
			delete(p.latest, key)
		}
	}
	p.next = time.Time{}
	if len(p.order) > 0 {
		p.next = p.clock.Now().Add(time.Second / eventsPerSecond)
	}
	return released
}

// Deadline returns when [Pacer.Release] next has work, or the zero time.
func (p *Pacer) Deadline() time.Time { return p.next }

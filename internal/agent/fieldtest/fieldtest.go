// Package fieldtest is the part of an agent that answers a tester's pings and takes part in exercises.
// It has a machine of its own, and so can never touch a real alert.
package fieldtest

import (
	"cmp"
	"math/rand/v2"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/exercise"
	"github.com/mcue/mcue/internal/agent/links"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

const (
	// A few testers can ping at once, and a flood draws no more.
	pongsPerSecond, pongBurst = 20, 20
	// Exercises have a small allowance of events of their own, so they cannot wash the journal or delay a real event.
	eventsPerSecond, eventBurst = 0.2, 32
	maxShown                    = 16
)

// Needs is what a participant uses, and does not own.
type Needs struct {
	Clock    *timeline.Timeline
	Random   *rand.Rand
	Settings *settings.InForce
	Links    *links.Links
	Events   *report.Events
	Traffic  *report.Traffic
	// RealAlert reports whether the device has raised or shows an active alert.
	RealAlert func() bool
}

// Participant takes part in others' tests.
type Participant struct {
	use           Needs
	pongs, events *rate.Limiter
	// exercise is nil unless one has been heard lately. It is dropped again at forgetAt.
	exercise *exercise.Machine
	forgetAt time.Time
	config   emergency.Config
	// heldUntil is until when a real alert is taken to go on. It spares a look through all alerts for each datagram.
	heldUntil time.Time
}

// New returns a participant that has heard nothing.
func New(needs Needs) *Participant {
	return &Participant{
		use:    needs,
		pongs:  rate.NewLimiter(pongsPerSecond, pongBurst),
		events: rate.NewLimiter(eventsPerSecond, eventBurst),
	}
}

// Configure gives the configuration for the next exercise.
func (p *Participant) Configure(config emergency.Config) { p.config = config }

// Hear takes a ping or a message of an exercise. A sealed group replies only to sealed ones, and so tells no stranger who is listening.
func (p *Participant) Hear(group announce.GroupID, v *announce.View) {
	g := p.use.Settings.Group(group)
	if g == nil || v.Type == announce.Pong || p.use.Settings.IsUser(announce.UserID(v.Originator)) {
		return
	}
	switch {
	case v.Stamp.IsZero() && g.Security() == emergency.Sealed:
		p.use.Traffic.Outcome(emergency.Unverified, group, nil)
	case v.Type == announce.Ping:
		p.answerPing(group, v)
	case p.mayExercise():
		p.hearExercise(group, v)
	}
}

func (p *Participant) answerPing(group announce.GroupID, ping *announce.View) {
	if !p.pongs.AllowN(p.use.Clock.Now(), 1) {
		return
	}
	p.use.Links.Transmit(announce.Message{
		Type:       announce.Pong,
		Group:      group,
		Originator: announce.UserID(ping.Originator),
		Sender:     p.use.Settings.User(),
		Serial:     ping.Serial,
		Stamp:      ping.Stamp,
		Busy:       !p.mayExercise(),
	}, prose.Direct)
}

func (p *Participant) hearExercise(group announce.GroupID, v *announce.View) {
	now := p.use.Clock.Now()
	if p.exercise == nil {
		p.exercise = exercise.New(p.config, p.use.Random)
	}
	p.forgetAt = now.Add(2 * cmp.Or(p.config.TFE1, emergency.DefaultTFE1))
	p.exercise.Receive(now, group, *v)
}

// mayExercise is true while an exercise runs, since a real alert would have ended that.
func (p *Participant) mayExercise() bool {
	switch {
	case p.exercise != nil:
		return true
	case p.use.Clock.Now().Before(p.heldUntil):
		return false
	case p.use.RealAlert():
		p.MakeWay()
		return false
	}
	return true
}

// MakeWay ends every exercise, because there is a real alert.
func (p *Participant) MakeWay() {
	for _, running := range p.Describe() {
		p.publish(api.EventExerciseEnded, running.User, running.Group, "a real alert has taken over")
	}
	p.forget()
	p.heldUntil = p.use.Clock.Now().Add(time.Second)
}

func (p *Participant) forget() {
	p.exercise = nil
	p.forgetAt = time.Time{}
}

func (p *Participant) publish(what api.EventType, user announce.UserID, group announce.GroupID, message string) {
	if p.events.AllowN(p.use.Clock.Now(), 1) {
		p.use.Events.Publish(api.Event{Type: what, User: user, Group: group, Message: message})
	}
}

// Settle sends the replies that are due, and tells the user what has become of each exercise.
func (p *Participant) Settle() {
	if p.exercise == nil {
		return
	}
	send, events := p.exercise.Advance(p.use.Clock.Now())
	for _, message := range send {
		p.use.Links.Transmit(message, prose.Direct)
	}
	for _, event := range events {
		switch event.Kind {
		case emergency.AlertHeard:
			p.publish(api.EventExercise, event.User, event.Group, "")
		case emergency.AlertCancelled:
			p.publish(api.EventExerciseEnded, event.User, event.Group, "")
		case emergency.AlertLost:
			p.publish(api.EventExerciseEnded, event.User, event.Group, "it is no longer heard")
		default:
		}
	}
	if deadline.Due(p.forgetAt, p.use.Clock.Now()) {
		p.forget()
	}
}

// Deadline returns when [Participant.Settle] next has work, or the zero time.
func (p *Participant) Deadline() time.Time {
	if p.exercise == nil {
		return time.Time{}
	}
	return deadline.Earliest(p.exercise.Deadline(), p.forgetAt)
}

// Describe returns the exercises that are running, for the status.
func (p *Participant) Describe() []api.Exercise {
	described := []api.Exercise{}
	if p.exercise == nil {
		return described
	}
	running := p.exercise.Running()
	for _, e := range running[:min(len(running), maxShown)] {
		described = append(described, api.Exercise{User: e.User, Group: e.Group, FirstHeardAt: p.use.Clock.Wall(e.FirstHeard)})
	}
	return described
}

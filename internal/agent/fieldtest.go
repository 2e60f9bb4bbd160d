package agent

import (
	"cmp"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/exercise"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

const (
	// A few testers can ping at once, and a flood draws no more.
	pongsPerSecond, pongBurst = 20, 20
	// Exercises have a small allowance of events of their own, so they cannot wash the journal or delay a real event.
	exerciseEventsPerSecond, exerciseEventBurst = 0.2, 32
	maxExercises                                = 16
)

// fieldTests is the part of a core that answers pings and takes part in exercises. It never touches the real machine.
type fieldTests struct {
	config        emergency.Config
	pongs, events *rate.Limiter
	// exercise is nil unless one has been heard lately.
	exercise *exercise.Machine
	// heldUntil spares a look through all the real alerts for each datagram.
	forgetAt, heldUntil time.Time
}

func newFieldTests() fieldTests {
	return fieldTests{pongs: rate.NewLimiter(pongsPerSecond, pongBurst), events: rate.NewLimiter(exerciseEventsPerSecond, exerciseEventBurst)}
}

// hearTest replies as an alert would be replied to: a sealed group tells no stranger who is listening.
func (c *Core) hearTest(group announce.GroupID, v *announce.View) {
	t, now, self := &c.tests, c.clock.now, c.device.User.ID
	switch {
	case announce.UserID(v.Originator).Canonical() == self.Canonical() || v.Type == announce.Pong:
	case v.Stamp.IsZero() && c.members[group.Canonical()].Security() == emergency.Sealed:
		c.counters.Unverified++
	case v.Type == announce.Ping:
		if t.pongs.AllowN(now, 1) {
			c.transmit(announce.Message{
				Type: announce.Pong, Group: group, Originator: announce.UserID(v.Originator), Sender: self, Serial: v.Serial, Stamp: v.Stamp,
				Busy: t.exercise == nil && !c.mayExercise(),
			}, prose.Direct)
		}
	case t.exercise != nil || c.mayExercise():
		if t.exercise == nil {
			t.exercise = exercise.New(t.config, c.random)
		}
		t.forgetAt = now.Add(2 * cmp.Or(t.config.TFE1, emergency.DefaultTFE1))
		t.exercise.Receive(now, group, *v)
	}
}

func (c *Core) mayExercise() bool {
	if c.clock.now.Before(c.tests.heldUntil) {
		return false
	}
	busy := c.machine.InEmergency() || c.warnings.count(mcdataWarning) > 0 ||
		slices.ContainsFunc(c.machine.Heard(), func(alert emergency.HeardAlert) bool { return alert.State == emergency.HeardActive })
	if busy {
		c.endExercises()
	}
	return !busy
}

// endExercises makes way for a real alert.
func (c *Core) endExercises() {
	t := &c.tests
	for _, running := range c.describeExercises() {
		c.publishExercise(api.EventExerciseEnded, running.User, running.Group, "a real alert has taken over")
	}
	t.exercise, t.forgetAt, t.heldUntil = nil, time.Time{}, c.clock.now.Add(time.Second)
}

func (c *Core) publishExercise(what api.EventType, user announce.UserID, group announce.GroupID, message string) {
	if c.tests.events.AllowN(c.clock.now, 1) {
		c.publish(api.Event{Type: what, User: user, Group: group, Message: message})
	}
}

func (c *Core) settleExercises() {
	t := &c.tests
	if t.exercise == nil {
		return
	}
	send, events := t.exercise.Advance(c.clock.now)
	for _, message := range send {
		c.transmit(message, prose.Direct)
	}
	for _, event := range events {
		switch event.Kind {
		case emergency.AlertHeard:
			c.publishExercise(api.EventExercise, event.User, event.Group, "")
		case emergency.AlertCancelled:
			c.publishExercise(api.EventExerciseEnded, event.User, event.Group, "")
		case emergency.AlertLost:
			c.publishExercise(api.EventExerciseEnded, event.User, event.Group, "it is no longer heard")
		default:
		}
	}
	if deadline.Due(t.forgetAt, c.clock.now) {
		t.exercise, t.forgetAt = nil, time.Time{}
	}
}

func (t *fieldTests) deadline() time.Time {
	if t.exercise == nil {
		return time.Time{}
	}
	return deadline.Earliest(t.exercise.Deadline(), t.forgetAt)
}

func (c *Core) describeExercises() []api.Exercise {
	described := []api.Exercise{}
	if c.tests.exercise != nil {
		running := c.tests.exercise.Running()
		for _, e := range running[:min(len(running), maxExercises)] {
			described = append(described, api.Exercise{User: e.User, Group: e.Group, FirstHeardAt: c.clock.wall(e.FirstHeard)})
		}
	}
	return described
}

package probe

import (
	"cmp"
	"context"
	crand "crypto/rand"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/exercise"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/prose"
)

const (
	// The agents that answer these pings are expected to confirm the exercise.
	censusPings, censusInterval = 3, 300 * time.Millisecond
	// cancelPatience covers the opening burst of a cancel, and a repeat.
	cancelPatience = 10 * time.Second
	progressPeriod = 5 * time.Second
)

// Drill says how to run an exercise.
type Drill struct {
	Group    *groupcfg.Group
	Duration time.Duration
	// Devices, unless zero, is how many must take part, this one counted.
	Devices int
	// Expected holds users who must, beside the group's members and those who answer a ping.
	Expected []announce.UserID
	// Narrate is told each step, with the time since the exercise began. That is negative before.
	Narrate func(since time.Duration, text string)
}

type liveRun struct {
	Drill
	station *Station
	machine *exercise.Machine
	// listeners is by canonical ID.
	listeners               map[announce.UserID]*debrief.Listener
	began, ended, narrated  time.Time
	confirmed, endConfirmed int
	real                    *RealAlert
	steps                   []debrief.Moment
}

// Drill runs an exercise with the real agents on a group. Ending ctx ends it early, in good order. A real alert ends it at once.
func (s *Station) Drill(ctx context.Context, d Drill) (debrief.Result, error) {
	r := &liveRun{Drill: d, station: s, listeners: make(map[announce.UserID]*debrief.Listener)}
	census, stop := context.WithCancel(ctx)
	defer stop()
	survey, err := s.Ping(census, Pings{d.Group, censusInterval, censusPings, func() *api.Location { return nil }, func(alert RealAlert) {
		r.real = &alert
		stop()
	}}, func(round Round) error {
		if i := slices.IndexFunc(round.Answers, func(a Answer) bool { return a.Busy }); i >= 0 {
			return fmt.Errorf("%s has a REAL ALERT in view, so no exercise is started", round.Answers[i].User)
		}
		// After a drill that was killed, an open group would take this one for its repeat.
		s.send(announce.Message{Type: announce.ExerciseCancel, Group: d.Group.ID, Originator: s.device.User.ID, Sender: s.device.User.ID})
		return nil
	})
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return debrief.Result{}, err
	}
	if r.real != nil {
		return debrief.Result{}, fmt.Errorf("%v, so no exercise is started", r.real)
	}
	for _, reach := range survey.Agents {
		r.listener(reach.User)
	}
	for _, user := range d.Expected {
		r.listener(user)
	}
	d.Narrate(-1, fmt.Sprintf("%s in range, and %d expected", display.Count(survey.InRange(), "agent"), len(r.listeners)))

	if survey.InRange() == 0 {
		d.Narrate(-1, nobodyRemedy)
	}

	var seed [32]byte
	_, _ = crand.Read(seed[:]) // It never fails.
	timing := s.device.OffNetwork
	r.machine = exercise.New(emergency.Config{
		User: s.device.User.ID, Groups: []emergency.Group{{ID: d.Group.ID, Security: d.Group.Security()}}, Timing: timing.Timing, TFE1: timing.TFE1, TFE2: timing.TFE2,
	}, rand.New(rand.NewChaCha8(seed)))
	r.began = time.Now()
	if err := r.machine.Begin(r.began, d.Group.ID); err != nil {
		return debrief.Result{}, err
	}
	r.tell("the EXERCISE alert is raised")
	r.runUntil(ctx, r.began.Add(d.Duration), func() bool { return false })

	r.ended = time.Now()
	err = r.machine.End(r.ended)
	if r.real == nil {
		r.tell("the EXERCISE alert is cancelled")
	}
	// After a real alert this sends one cancel, and leaves the air to that.
	r.runUntil(context.WithoutCancel(ctx), r.ended.Add(cancelPatience), func() bool { return r.endConfirmed >= r.confirmed })
	if r.real != nil {
		r.tell(r.real.String() + ": the exercise is abandoned")
	}
	return r.result(), err
}

func (r *liveRun) listener(user announce.UserID) *debrief.Listener {
	key := user.Canonical()
	if r.listeners[key] == nil {
		r.listeners[key] = &debrief.Listener{Alert: 1, Name: string(user)}
	}
	return r.listeners[key]
}

func (r *liveRun) say(text string) {
	r.narrated = time.Now()
	r.Narrate(time.Since(r.began), text)
}

func (r *liveRun) tell(text string) {
	r.say(text)
	r.steps = append(r.steps, debrief.Moment{At: debrief.Milliseconds(time.Since(r.began)), What: text})
}

func (r *liveRun) runUntil(ctx context.Context, end time.Time, done func() bool) {
	for {
		send, _ := r.machine.Advance(time.Now())
		for _, message := range send {
			r.station.send(message)
		}
		if ctx.Err() != nil || r.real != nil || done() || !time.Now().Before(end) {
			return
		}
		if time.Since(r.narrated) >= progressPeriod {
			r.say(fmt.Sprintf("  ... %d of %d have confirmed the exercise; %v more", r.confirmed, len(r.listeners), time.Until(end).Round(time.Second)))
		}
		r.station.Await(ctx, deadline.Earliest(end, r.machine.Deadline(), r.narrated.Add(progressPeriod)), r.take)
	}
}

func (r *liveRun) take(d prose.Datagram) {
	v, alert := r.station.read(d, r.Group)
	if r.real = cmp.Or(r.real, alert); v == nil || len(r.listeners) >= emergency.MaxRoster {
		return
	}
	now := time.Now()
	r.machine.Receive(now, r.Group.ID, *v)
	// The clocks of two devices differ, so the time to hear is that to confirm, less how long the listener says that it waited.
	times := func(from time.Time) (heard, confirmed *float64) {
		took := now.Sub(from)
		return new(debrief.Milliseconds(max(took-time.Duration(v.Serial)*time.Microsecond, 0))), new(debrief.Milliseconds(took))
	}
	if v.Type != announce.ExerciseAck && v.Type != announce.ExerciseCancelAck {
		return
	}
	switch l := r.listener(announce.UserID(v.Sender)); {
	case v.Type == announce.ExerciseAck && l.Acknowledged == nil:
		l.Heard, l.Acknowledged = times(r.began)
		r.confirmed++
		r.say("  " + l.Name + " confirms the exercise")
	case v.Type == announce.ExerciseCancelAck && l.CancelAcknowledged == nil && !r.ended.IsZero():
		if l.CancelHeard, l.CancelAcknowledged = times(r.ended); l.Acknowledged != nil {
			r.endConfirmed++
		}
	}
}

func (r *liveRun) result() debrief.Result {
	timing, cancelled := r.station.device.OffNetwork, debrief.Milliseconds(r.ended.Sub(r.began))
	result := debrief.Result{
		Scenario: "EXERCISE", About: "An exercise with the real agents on " + r.Group.Label() + ". No alarm was raised.", Network: debrief.Live,
		Began: r.began, Duration: debrief.Milliseconds(time.Since(r.began)), Devices: 1 + len(r.listeners), Steps: r.steps,
		Timing: timing.Timing.String(), TFE1: timing.TFE1.String(), TFE2: timing.TFE2.String(),
		Alerts: []debrief.Alert{{By: string(r.station.device.User.ID), Group: r.Group.Label(), Cancelled: &cancelled}},
	}
	if r.real != nil {
		result.Abandoned = r.real.String()
	}
	if r.Devices > 0 {
		result.Checks = []debrief.Check{{Claim: fmt.Sprintf("at least %d devices take part", r.Devices), Held: 1+r.confirmed >= r.Devices, FailedOn: []string{}}}
	}
	for _, key := range slices.Sorted(maps.Keys(r.listeners)) {
		l := r.listeners[key]
		timeline := debrief.Timeline{Device: l.Name, Moments: []debrief.Moment{}}
		if l.Heard != nil {
			timeline.Moments = append(timeline.Moments, debrief.Moment{At: *l.Heard, Type: api.EventExercise, What: "hears the exercise"})
		}
		if l.CancelHeard != nil {
			timeline.Moments = append(timeline.Moments, debrief.Moment{At: cancelled + *l.CancelHeard, Type: api.EventExerciseEnded, What: "hears its end"})
		}
		result.Listeners, result.Timelines = append(result.Listeners, *l), append(result.Timelines, timeline)
	}
	return result.Conclude()
}

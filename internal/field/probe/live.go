package probe

import (
	"cmp"
	"context"
	crand "crypto/rand"
	"fmt"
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
	// A census by pings comes before an exercise. The agents that answer it are expected to confirm the exercise.
	censusPings    = 3
	censusInterval = 300 * time.Millisecond
	// cancelPatience covers the opening burst of a cancel, and a repeat.
	cancelPatience = 10 * time.Second
	// progressPeriod is the longest that the narration stays silent.
	progressPeriod = 5 * time.Second
	// beforeBeginning is the time that Narrate is given before the exercise has begun.
	beforeBeginning time.Duration = -1
)

// Drill says how to run an exercise.
type Drill struct {
	Group    *groupcfg.Group
	Duration time.Duration
	// Devices, unless zero, is how many must take part, this one counted.
	Devices int
	// Expected holds users who must confirm, beside the group's members and those who answer a ping.
	// Each is an ID, a member's name, or an ID without its scheme or its domain.
	Expected []string
	// Narrate is told each step, with the time since the exercise began. That is negative before.
	Narrate func(since time.Duration, text string)
}

// liveRun is the state of one exercise.
type liveRun struct {
	Drill
	station *Station
	machine *exercise.Machine
	roll    *roll

	began, ended time.Time
	// narrated is when Narrate was last called.
	narrated time.Time
	steps    []debrief.Moment

	// confirmed counts the listeners who have confirmed the exercise, and endConfirmed those of them who have confirmed its end.
	confirmed, endConfirmed int
	// realAlert is the first real alert that was heard, which ends the exercise.
	realAlert *RealAlert
}

// Drill runs an exercise with the real agents on a group. Ending ctx ends it early, in good order, and a real alert
// ends it at once. If an expected name fits several users, it starts no exercise and returns an [AmbiguousNameError].
func (s *Station) Drill(ctx context.Context, d Drill) (debrief.Result, error) {
	r := &liveRun{Drill: d, station: s, roll: newRoll()}
	if err := r.findListeners(ctx); err != nil {
		return debrief.Result{}, err
	}

	r.machine = r.newMachine()
	r.began = time.Now()
	if err := r.machine.Begin(r.began, d.Group.ID); err != nil {
		return debrief.Result{}, err
	}
	r.recordStep("the EXERCISE alert is raised")
	r.runUntil(ctx, r.began.Add(d.Duration), func() bool { return false })

	r.ended = time.Now()
	err := r.machine.End(r.ended)
	if r.realAlert == nil {
		r.recordStep("the EXERCISE alert is cancelled")
	}
	// After a real alert this sends a single cancel, and leaves the air to the emergency.
	allConfirmedEnd := func() bool { return r.endConfirmed >= r.confirmed }
	r.runUntil(context.WithoutCancel(ctx), r.ended.Add(cancelPatience), allConfirmedEnd)
	if r.realAlert != nil {
		r.recordStep(r.realAlert.String() + ": the exercise is abandoned")
	}
	return r.result(), err
}

// findListeners fills the roll with the group's members, those who answer the census, and those who are expected.
func (r *liveRun) findListeners(ctx context.Context) error {
	survey, err := r.census(ctx)
	if err != nil {
		return err
	}
	for _, reach := range survey.Agents {
		r.roll.listener(reach.User)
	}
	if err := r.roll.expect(r.Expected, r.station.device); err != nil {
		return err
	}
	inRange := display.Count(survey.InRange(), "agent")
	r.Narrate(beforeBeginning, fmt.Sprintf("%s in range, and %d expected", inRange, r.roll.size()))
	if survey.InRange() == 0 {
		r.Narrate(beforeBeginning, nobodyRemedy)
	}
	return nil
}

// census pings the group. It fails if it hears a real alert, or if any agent has one in view.
func (r *liveRun) census(ctx context.Context) (Survey, error) {
	pinging, stop := context.WithCancel(ctx)
	defer stop()
	pings := Pings{
		Group:    r.Group,
		Interval: censusInterval,
		Count:    censusPings,
		Position: func() *api.Location { return nil },
		Alarm: func(alert RealAlert) {
			r.realAlert = &alert
			stop()
		},
	}
	survey, err := r.station.Ping(pinging, pings, func(round Round) error {
		if i := slices.IndexFunc(round.Answers, func(a Answer) bool { return a.Busy }); i >= 0 {
			return fmt.Errorf("%s has a REAL ALERT in view, so no exercise is started", round.Answers[i].User)
		}
		// An earlier exercise may have been killed before its cancel. An open group would take this one for a repeat of it.
		user := r.station.device.User.ID
		r.station.send(announce.Message{Type: announce.ExerciseCancel, Group: r.Group.ID, Originator: user, Sender: user})
		return nil
	})
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return Survey{}, err
	}
	if r.realAlert != nil {
		return Survey{}, fmt.Errorf("%v, so no exercise is started", r.realAlert)
	}
	return survey, nil
}

func (r *liveRun) newMachine() *exercise.Machine {
	var seed [32]byte
	_, _ = crand.Read(seed[:]) // It never fails.
	device := r.station.device
	config := emergency.Config{
		User:   device.User.ID,
		Groups: []emergency.Group{{ID: r.Group.ID, Security: r.Group.Security()}},
		Timing: device.OffNetwork.Timing,
		TFE1:   device.OffNetwork.TFE1,
		TFE2:   device.OffNetwork.TFE2,
	}
	return exercise.New(config, rand.New(rand.NewChaCha8(seed)))
}

func (r *liveRun) say(text string) {
	r.narrated = time.Now()
	r.Narrate(time.Since(r.began), text)
}

// recordStep says a step, and keeps it for the report.
func (r *liveRun) recordStep(text string) {
	r.say(text)
	r.steps = append(r.steps, debrief.Moment{At: debrief.Milliseconds(time.Since(r.began)), What: text})
}

// runUntil sends what is due and takes the replies, until end, a real alert, the end of ctx, or until done holds.
// It always sends once.
func (r *liveRun) runUntil(ctx context.Context, end time.Time, done func() bool) {
	for {
		due, _ := r.machine.Advance(time.Now())
		for _, message := range due {
			r.station.send(message)
		}
		cutShort := ctx.Err() != nil || r.realAlert != nil
		if cutShort || done() || !time.Now().Before(end) {
			return
		}
		if time.Since(r.narrated) >= progressPeriod {
			left := time.Until(end).Round(time.Second)
			r.say(fmt.Sprintf("  ... %d of %d have confirmed the exercise; %v more", r.confirmed, r.roll.size(), left))
		}
		r.station.Await(ctx, deadline.Earliest(end, r.machine.Deadline(), r.narrated.Add(progressPeriod)), r.take)
	}
}

func (r *liveRun) take(d prose.Datagram) {
	v, alert := r.station.read(d, r.Group)
	r.realAlert = cmp.Or(r.realAlert, alert)
	if v == nil || r.roll.size() >= emergency.MaxRoster {
		return
	}
	now := time.Now()
	r.machine.Receive(now, r.Group.ID, *v)
	switch v.Type {
	case announce.ExerciseAck:
		r.takeAck(v, now)
	case announce.ExerciseCancelAck:
		r.takeCancelAck(v, now)
	default:
	}
}

func (r *liveRun) takeAck(ack *announce.View, now time.Time) {
	l := r.roll.listener(announce.UserID(ack.Sender))
	if l.Acknowledged != nil {
		return
	}
	l.Heard, l.Acknowledged = timesOf(ack, now.Sub(r.began))
	r.confirmed++
	r.say("  " + l.Name + " confirms the exercise")
}

func (r *liveRun) takeCancelAck(ack *announce.View, now time.Time) {
	l := r.roll.listener(announce.UserID(ack.Sender))
	if l.CancelAcknowledged != nil || r.ended.IsZero() {
		return
	}
	l.CancelHeard, l.CancelAcknowledged = timesOf(ack, now.Sub(r.ended))
	if l.Acknowledged != nil {
		r.endConfirmed++
	}
}

// timesOf returns how many milliseconds a listener took to hear a message, and to confirm it. The clocks of two devices
// differ, so the first is the second less the wait that the listener reports, in microseconds, as the ACK's serial.
func timesOf(ack *announce.View, toConfirm time.Duration) (heard, confirmed *float64) {
	waited := time.Duration(ack.Serial) * time.Microsecond
	toHear := max(toConfirm-waited, 0)
	return new(debrief.Milliseconds(toHear)), new(debrief.Milliseconds(toConfirm))
}

func (r *liveRun) result() debrief.Result {
	device := r.station.device
	cancelled := debrief.Milliseconds(r.ended.Sub(r.began))
	result := debrief.Result{
		Scenario:  "EXERCISE",
		About:     "An exercise with the real agents on " + r.Group.Label() + ". No alarm was raised.",
		Network:   debrief.Live,
		Began:     r.began,
		Duration:  debrief.Milliseconds(time.Since(r.began)),
		Devices:   1 + r.roll.size(),
		Steps:     r.steps,
		Timing:    device.OffNetwork.Timing.String(),
		TFE1:      device.OffNetwork.TFE1.String(),
		TFE2:      device.OffNetwork.TFE2.String(),
		Alerts:    []debrief.Alert{{By: string(device.User.ID), Group: r.Group.Label(), Cancelled: &cancelled}},
		Listeners: r.roll.all(),
	}
	if r.realAlert != nil {
		result.Abandoned = r.realAlert.String()
	}
	if r.Devices > 0 {
		result.Checks = []debrief.Check{{
			Claim:    fmt.Sprintf("at least %d devices take part", r.Devices),
			Held:     1+r.confirmed >= r.Devices,
			FailedOn: []string{},
		}}
	}
	for _, listener := range result.Listeners {
		result.Timelines = append(result.Timelines, timelineOf(listener, cancelled))
	}
	return result.Conclude()
}

// timelineOf takes the time of the cancel, in milliseconds since the exercise began.
func timelineOf(l debrief.Listener, cancelled float64) debrief.Timeline {
	moments := []debrief.Moment{}
	if l.Heard != nil {
		moments = append(moments, debrief.Moment{At: *l.Heard, Type: api.EventExercise, What: "hears the exercise"})
	}
	if l.CancelHeard != nil {
		moments = append(moments, debrief.Moment{At: cancelled + *l.CancelHeard, Type: api.EventExerciseEnded, What: "hears its end"})
	}
	return debrief.Timeline{Device: l.Name, Moments: moments}
}

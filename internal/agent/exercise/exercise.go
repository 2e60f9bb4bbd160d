// Package exercise runs the alert protocol on messages that can raise no alarm,
// so that a drill on a live network measures the real timing.
package exercise

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
)

// Machine is an [emergency.Machine] that hears and sends only exercise messages. Nothing of it is stored.
type Machine struct {
	inner *emergency.Machine
	// heard holds when each tester's alert or cancel was first heard, by canonical ID.
	heard map[announce.UserID]time.Time
}

// New returns a machine for the given user and groups. An exercise needs no right to alert,
// and is sent only on the group that it begins on, never on a regroup.
func New(config emergency.Config, random *rand.Rand) *Machine {
	config.ForbidAlert, config.ForbidCancel = false, false
	config.Regroups = nil
	config.Groups = slices.Clone(config.Groups)
	for i := range config.Groups {
		config.Groups[i].ForbidAlert = false
	}
	return &Machine{inner: emergency.New(config, random), heard: make(map[announce.UserID]time.Time)}
}

// Begin starts an exercise on a group.
func (m *Machine) Begin(now time.Time, group announce.GroupID) error {
	return m.inner.Raise(now, group)
}

// End announces that the exercise is over.
func (m *Machine) End(now time.Time) error {
	err := m.inner.Cancel(now)
	m.inner.AnnounceCancel(now)
	return err
}

// Receive ignores all but exercise messages.
func (m *Machine) Receive(now time.Time, group announce.GroupID, v announce.View) {
	v.Type = v.Type.Rehearsed()
	if v.Type != 0 {
		m.inner.Receive(now, group, &v)
	}
}

// Advance runs what is due, and returns the messages to send and what has happened.
func (m *Machine) Advance(now time.Time) (send []announce.Message, events []emergency.Event) {
	m.inner.Advance(now)
	effects := m.inner.Effects()
	for _, event := range effects.Events {
		if len(m.heard) > emergency.MaxHeard {
			clear(m.heard)
		}
		if event.Kind == emergency.AlertHeard || event.Kind == emergency.AlertCancelled {
			m.heard[event.User.Canonical()] = now
		}
	}
	for _, message := range effects.Send {
		m.inner.Transmitted(now, message)
		// Only the alert, the cancel, their acknowledgements and their roll calls have a form for exercises.
		if message.Type > announce.CancelRollCall || message.RecordOnly {
			continue
		}
		// An exercise has no second datagram to carry a record, and none is worth remembering.
		message.Record = announce.Record{}
		// An acknowledgement says how long it waited for its turn, so that the tester can take that off the round trip.
		if heard, known := m.heard[message.Originator.Canonical()]; known {
			message.Serial = uint32(min(now.Sub(heard).Microseconds(), math.MaxUint32))
		}
		message.Type += announce.ExerciseAlert - announce.Alert
		send = append(send, message)
	}
	return send, effects.Events
}

// Deadline returns when [Machine.Advance] next has work, or the zero time.
func (m *Machine) Deadline() time.Time { return m.inner.Deadline() }

// Running returns the exercises of others that are being heard.
func (m *Machine) Running() []emergency.HeardAlert {
	isOver := func(alert emergency.HeardAlert) bool { return alert.State != emergency.HeardActive }
	return slices.DeleteFunc(m.inner.Heard(), isOver)
}

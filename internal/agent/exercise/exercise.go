// Package exercise runs the alert protocol on messages that can raise no alarm. A live drill so measures the real timing.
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

// New needs no right to alert, and sends on no group but the one named.
func New(config emergency.Config, random *rand.Rand) *Machine {
	config.ForbidAlert, config.ForbidCancel, config.Regroups, config.Groups = false, false, nil, slices.Clone(config.Groups)
	for i := range config.Groups {
		config.Groups[i].ForbidAlert = false
	}
	return &Machine{emergency.New(config, random), make(map[announce.UserID]time.Time)}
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
	if v.Type = v.Type.Rehearsed(); v.Type != 0 {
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
		if message.Type > announce.CancelRollCall || message.RecordOnly { // It has no counterpart.
			continue
		}
		// An exercise has no second datagram to carry a record, and none is worth remembering.
		message.Record = announce.Record{}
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
	return slices.DeleteFunc(m.inner.Heard(), func(alert emergency.HeardAlert) bool { return alert.State != emergency.HeardActive })
}

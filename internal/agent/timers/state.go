package timers

import (
	"time"

	"github.com/mcue/mcue/announce"
)

// State holds both timers. It is stored, and its keys never change.
type State struct {
	Countdown Timer `cbor:"1,keyasint,omitzero"`
	// CheckIn has a Span but is not due while the user is in emergency.
	CheckIn Timer `cbor:"2,keyasint,omitzero"`
}

// Timer is not running if Due is zero.
type Timer struct {
	Due  time.Time     `cbor:"1,keyasint"`
	Span time.Duration `cbor:"2,keyasint"`
	// Reminded means that the user has been told that the alert is coming.
	Reminded bool             `cbor:"3,keyasint,omitzero"`
	Group    announce.GroupID `cbor:"4,keyasint,omitzero"`
	Silent   bool             `cbor:"5,keyasint,omitzero"`
	// Fallback is the group that an alert went to when the timer was started. A reload may leave the device without one.
	Fallback announce.GroupID `cbor:"6,keyasint,omitzero"`
}

// Running reports whether either timer is.
func (s State) Running() bool { return s.Countdown.running() || s.CheckIn.running() }

func (t Timer) running() bool { return !t.Due.IsZero() }

// withDue returns the state with a new due time for each timer that is running.
func (s State) withDue(due func(Timer) time.Time) State {
	for _, timer := range []*Timer{&s.Countdown, &s.CheckIn} {
		if timer.running() {
			timer.Due = due(*timer)
		}
	}
	return s
}

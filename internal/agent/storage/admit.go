package storage

import (
	"cmp"
	"fmt"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/timers"
)

// This file says what a user has under way, and which configurations could not carry that on.

// InEmergency reports whether the latest alert is active.
func (s OwnState) InEmergency() bool { return s.alertIs(emergency.OwnActive) }

func (s OwnState) alertIs(state emergency.OwnState) bool {
	return s.Machine.Alert != nil && s.Machine.Alert.State == state
}

func (s OwnState) hasTimer() bool { return s.Timers != timers.State{} }

// Unfinished reports whether the user is in emergency, will be unless they act, or has a cancel that has yet to get out.
func (s OwnState) Unfinished() bool {
	unsent := s.alertIs(emergency.OwnCancelling) && s.Machine.Alert.CancelSent.IsZero()
	owed := s.OnNetwork != nil && !s.Refused && s.ClientState(s.User).Owes()
	return s.InEmergency() || s.hasTimer() || unsent || owed
}

// Live reports whether anything must be resumed at a start: what is unfinished, or a cancel that is still being repeated.
func (s OwnState) Live() bool { return s.Unfinished() || s.alertIs(emergency.OwnCancelling) }

// HandoverError refuses another user's configuration only for as long as the user before has an alert or a timer.
type HandoverError struct {
	Device *groupcfg.Device
	// Obstacle says what stands in the way, and what to run.
	Obstacle string
}

func (e *HandoverError) Error() string {
	return fmt.Sprintf("it is for %s, and %s first, and it comes into force by itself", e.Device.User.ID, e.Obstacle)
}

// Admit refuses a configuration under which an alert or a timer would go on in another's name, or a timer could raise nothing.
// A cancel that is owed is no obstacle: it goes on in the name of its own user.
func (s OwnState) Admit(device *groupcfg.Device) error {
	next := device.User.ID
	user := cmp.Or(s.User, next)
	switch {
	case s.InEmergency() && s.Machine.Alert.User.Canonical() != next.Canonical():
		return &HandoverError{device, fmt.Sprintf(`%s is in emergency on this device; run "mcue cancel"`, s.Machine.Alert.User)}
	case s.hasTimer() && user.Canonical() != next.Canonical():
		return &HandoverError{device, fmt.Sprintf(`%s has a timer running on this device; run "mcue check-in --stop"`, user)}
	case s.Timers.Running() && !settings.AllowsSomeAlert(device):
		return fmt.Errorf(`under it %s could raise no alert, and has a timer running; run "mcue check-in --stop" first`, next)
	}
	return nil
}

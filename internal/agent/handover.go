package agent

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
)

// This file says what a user has under way, and which configurations could not carry that on.

// inEmergency reports whether the latest alert is active.
func (s OwnState) inEmergency() bool {
	return s.Machine.Alert != nil && s.Machine.Alert.State == emergency.OwnActive
}

// Unfinished reports whether the user is in emergency, will be unless they act, or has a cancel that has yet to get out.
func (s OwnState) Unfinished() bool {
	alert := s.Machine.Alert
	unsent := alert != nil && alert.State == emergency.OwnCancelling && alert.CancelSent.IsZero()
	owed := s.OnNetwork != nil && !s.Refused && s.onNetwork(s.User).Owes()
	return s.inEmergency() || s.Timers != Timers{} || unsent || owed
}

// Live reports whether there is anything that must be resumed: that, or a cancel that is still being repeated.
func (s OwnState) Live() bool {
	return s.Unfinished() || (s.Machine.Alert != nil && s.Machine.Alert.State == emergency.OwnCancelling)
}

// Admit refuses a configuration under which an alert or a timer would go on in another's name, or a timer could raise nothing.
// A cancel that is owed is no obstacle: it goes on in the name of its own user.
func (s OwnState) Admit(device *groupcfg.Device) error {
	next, timed := device.User.ID, s.Timers != Timers{}
	mayAlertOn := func(g groupcfg.Group) bool { return groupTakesAlert(device, &g) }
	switch user := cmp.Or(s.User, next); {
	case s.inEmergency() && s.Machine.Alert.User.Canonical() != next.Canonical():
		return fmt.Errorf(`it is for %s, and %s is in emergency on this device; run "mcue cancel" first`, next, s.Machine.Alert.User)
	case timed && user.Canonical() != next.Canonical():
		return fmt.Errorf(`it is for %s, and %s has a timer running on this device; run "mcue check-in --stop" first`, next, user)
	case s.Timers.running() && (!userMayAlert(device) || !slices.ContainsFunc(device.Groups, mayAlertOn)):
		return fmt.Errorf(`under it %s could raise no alert, and has a timer running; run "mcue check-in --stop" first`, next)
	}
	return nil
}

func userMayAlert(device *groupcfg.Device) bool {
	rights := device.User.Rights
	return rights.Has(groupcfg.RightAlert) && (rights.Has(groupcfg.RightOffNetwork) || device.Server != nil)
}

func groupTakesAlert(device *groupcfg.Device, g *groupcfg.Group) bool {
	return g.AllowsAlert(device.User.ID) && (g.Address.IsValid() || device.Server != nil)
}

// warnOfFormerUser is for a start at which the configuration before could not be found, so that the new one had to be taken.
func (c *Core) warnOfFormerUser() {
	key := warningKey{code: "former-users-alert"}
	if !c.machine.InEmergency() || c.inOwnEmergency() {
		c.clearWarning(key)
		return
	}
	c.warn(key, `this device still announces the alert of %s, who had it before; if they are safe, run "mcue cancel"`, c.machine.OwnUser())
}

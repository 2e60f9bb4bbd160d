package agent

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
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

// HandoverError refuses another user's configuration only for as long as the user before has an alert or a timer.
type HandoverError struct {
	Device *groupcfg.Device
	reason string
}

func (e *HandoverError) Error() string {
	return fmt.Sprintf("it is for %s, and %s first, and it comes into force by itself", e.Device.User.ID, e.reason)
}

// Admit refuses a configuration under which an alert or a timer would go on in another's name, or a timer could raise nothing.
// A cancel that is owed is no obstacle: it goes on in the name of its own user.
func (s OwnState) Admit(device *groupcfg.Device) error {
	next, timed := device.User.ID, s.Timers != Timers{}
	mayAlertOn := func(g groupcfg.Group) bool { return groupTakesAlert(device, &g) }
	switch user := cmp.Or(s.User, next); {
	case s.inEmergency() && s.Machine.Alert.User.Canonical() != next.Canonical():
		return &HandoverError{device, fmt.Sprintf(`%s is in emergency on this device; run "mcue cancel"`, s.Machine.Alert.User)}
	case timed && user.Canonical() != next.Canonical():
		return &HandoverError{device, fmt.Sprintf(`%s has a timer running on this device; run "mcue check-in --stop"`, user)}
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

// awaitHandover keeps the configuration that a refusal has put off, if any. It forgets the one that waited before.
// One that leaves out a hosted user cannot wait, since that user may be in emergency by the time that it would come into force.
func (c *Core) awaitHandover(refusal error) error {
	c.handover, _ = errors.AsType[*HandoverError](refusal)
	if c.handover == nil || hostsAllOf(c.handover.Device, c.device) {
		return refusal
	}
	refusal = fmt.Errorf(`it is for %s, and %s first, and then "mcue reload"`, c.handover.Device.User.ID, c.handover.reason)
	c.handover = nil
	c.ConfigRefused(refusal)
	return refusal
}

func hostsAllOf(next, before *groupcfg.Device) bool {
	for _, user := range before.Gateway.Users {
		same := func(other groupcfg.HostedUser) bool {
			return other.Profile.ID.Canonical() == user.Profile.ID.Canonical()
		}
		if !slices.ContainsFunc(next.Gateway.Users, same) {
			return false
		}
	}
	return true
}

// settleHandover puts a waiting configuration in force once nothing stands in its way.
func (c *Core) settleHandover() {
	if c.handover == nil {
		return
	}
	c.flush()
	if len(c.own.waiters) > 0 { // A cancel is saved before it is sent, and must be sent before the user changes.
		return
	}
	device := c.handover.Device
	if err := c.ownState().Admit(device); err != nil {
		if err.Error() != c.handover.Error() { // The alert is over and a timer remains, or the reverse.
			c.ConfigRefused(err)
			c.handover, _ = errors.AsType[*HandoverError](err)
		}
		return
	}
	c.handover = nil
	if w := c.warnings.byKey[warningKey{code: "config-refused"}]; w != nil {
		w.Message = fmt.Sprintf("the configuration for %s was put off, and is now in force", device.User.ID)
	}
	last := c.machine.Own().Alert
	c.reconfigure(device)
	if last != nil && last.State == emergency.OwnCancelling && last.CancelledBy != last.User { // The status no longer shows that alert.
		c.warnFor(handoverNotice, warningKey{code: "former-users-alert-cancelled"},
			"%s has cancelled the alert of %s; this device now belongs to %s, and a press raises an alert in that name",
			last.CancelledBy, last.User, device.User.ID)
	}
	c.own.markAt(c.clock.now)
	c.ports.HandedOver(device)
}

// handoverNotice is how long the status says that another's cancel has completed a handover.
const handoverNotice = 15 * time.Minute

// hurryHandover comes before a press, which must neither wait for the disk nor go out in the former user's name.
func (c *Core) hurryHandover() {
	if c.handover != nil && c.ownState().Admit(c.handover.Device) == nil {
		c.flush()
		c.own.release(false, func(waiter) bool { return true })
		c.settleHandover()
	}
}

// handedOver lets the rest of the device follow a handover. It does not block.
func (a *Agent) handedOver(device *groupcfg.Device) {
	a.takenUp.Store(device)
	go func() {
		a.reloading.Lock()
		defer a.reloading.Unlock()
		a.followHandoverLocked()
	}()
}

// followHandoverLocked does for a configuration that came into force by itself what a reload would have done.
func (a *Agent) followHandoverLocked() {
	device := a.takenUp.Swap(nil)
	if device == nil {
		return
	}
	if a.options.Keep != nil {
		for _, w := range a.options.Keep(device) {
			a.post(func(c *Core) { c.warn(warningKey{code: api.WarningCode(w.Code)}, "%s", w.Message).source = fromConfig })
		}
	}
	if a.options.Reloaded != nil {
		a.options.Reloaded(device)
	}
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

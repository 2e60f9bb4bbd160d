package agent

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/storage"
)

// This file passes a device to another user, once the user before has no alert and no timer.

// handoverNotice is how long the status says that another's cancel has completed a handover.
const handoverNotice = 15 * time.Minute

// awaitHandover keeps the configuration that a refusal has put off, if any, and forgets the one that waited before.
// It returns the refusal as the user is to see it.
func (c *Core) awaitHandover(refusal error) error {
	c.handover = nil
	putOff, ok := errors.AsType[*storage.HandoverError](refusal)
	if !ok {
		return refusal
	}
	if hostsAllOf(putOff.Device, c.settings.Device()) {
		c.handover = putOff
		return refusal
	}
	// It cannot wait, since the hosted user whom it leaves out may be in emergency by the time that it would come into force.
	refusal = fmt.Errorf(`it is for %s, and %s first, and then "mcue reload"`, putOff.Device.User.ID, putOff.Obstacle)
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
	if c.ownFile.Awaited() { // A cancel is saved before it is sent, and must be sent before the user changes.
		return
	}
	device := c.handover.Device
	err := c.ownState().Admit(device)
	if err == nil {
		c.handOver(device)
		return
	}
	// The obstacle may have changed, as when the alert is over and a timer remains.
	putOff, stillWaits := errors.AsType[*storage.HandoverError](err)
	if !stillWaits || putOff.Obstacle != c.handover.Obstacle {
		c.ConfigRefused(err)
		c.handover = putOff
	}
}

func (c *Core) handOver(device *groupcfg.Device) {
	c.handover = nil
	// The event that clears the warning repeats its message, which must then be true.
	c.warnings.Reword(report.Key{Code: configRefusedWarning},
		fmt.Sprintf("the configuration for %s was put off, and is now in force", device.User.ID))
	last := c.machine.Own().Alert
	c.reconfigure(device)

	// The status no longer shows the former user's alert, so only a warning can say who has ended it.
	if last != nil && last.State == emergency.OwnCancelling && last.CancelledBy != last.User {
		c.warnings.RaiseFor(handoverNotice, report.Key{Code: "former-users-alert-cancelled"},
			"%s has cancelled the alert of %s; this device now belongs to %s, and a press raises an alert in that name",
			last.CancelledBy, last.User, device.User.ID)
	}
	c.ownFile.Save()
	c.ports.HandedOver(device)
}

// hurryHandover comes before a press, which must neither wait for the disk nor go out in the former user's name.
func (c *Core) hurryHandover() {
	if c.handover != nil && c.ownState().Admit(c.handover.Device) == nil {
		c.flush()
		c.ownFile.StopWaiting()
		c.settleHandover()
	}
}

// warnOfFormerUser is for a start at which the configuration before could not be found, so that the new one had to be taken.
func (c *Core) warnOfFormerUser() {
	key := report.Key{Code: "former-users-alert"}
	if !c.machine.InEmergency() || c.inOwnEmergency() {
		c.warnings.Clear(key)
		return
	}
	c.warnings.Raise(key,
		`this device still announces the alert of %s, who had it before; if they are safe, run "mcue cancel"`, c.machine.OwnUser())
}

package agent

import (
	"errors"
	"fmt"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/fieldtest"
	"github.com/mcue/mcue/internal/agent/gateway"
	"github.com/mcue/mcue/internal/agent/groupcall"
	"github.com/mcue/mcue/internal/agent/links"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/onnetwork"
	"github.com/mcue/mcue/internal/agent/position"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/agent/timers"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

// Core is an agent without goroutines or I/O. Each step is [Core.SetClock], then any inputs, then [Core.Settle].
type Core struct {
	ports   Ports
	machine *emergency.Machine

	clock    *timeline.Timeline
	events   *report.Events
	warnings *report.Warnings
	traffic  *report.Traffic
	pacer    *report.Pacer
	settings *settings.InForce
	position *position.Tracker
	timers   *timers.Timers
	links    *links.Links
	server   *onnetwork.Side
	relay    *gateway.Relay
	tests    *fieldtest.Participant
	calls    groupcall.Tracker
	order    order

	ownFile, heardFile *storage.Saver

	// silentAlert is how the latest own alert was raised.
	silentAlert bool
	// handover holds another user's configuration until this user has no alert and no timer.
	handover *storage.HandoverError
}

// SetClock gives the time for the step that follows.
func (c *Core) SetClock(reading platform.ClockReading) {
	step, slept := c.clock.Advance(reading)
	if step != 0 {
		c.position.FollowClock(step)
		c.machine.SetLocation(c.position.Current())
		c.timers.FollowClock()
		// The stored times are by the wall clock.
		c.ownFile.Save()
		c.heardFile.Save()
	}
	if slept {
		c.server.Hurry()
		c.reannounce()
	}
}

// NetworkChanged takes a report on the network.
func (c *Core) NetworkChanged(network multicast.Report) {
	if c.links.ReachesAny(c.machine.Announcing(), network.Reconnected) {
		c.reannounce()
	}
	c.flush()
	if len(network.Reconnected) > 0 {
		c.server.Hurry()
	}
	c.links.NetworkChanged(network)
}

// reannounce starts the repeats of the own alert, or of its cancel, from the beginning.
func (c *Core) reannounce() {
	if groups := c.machine.Announcing(); len(groups) > 0 {
		c.machine.Reconnected(c.clock.Now(), groups[0])
	}
}

// Receive takes one datagram, and keeps nothing of it. For a repeat, or for an
// acknowledgement of someone else's alert, it does not allocate.
func (c *Core) Receive(d prose.Datagram) {
	heard, err := c.links.Receive(d, c.machine.OwnID())
	if err != nil {
		c.receiveOther(d, heard.Group, err)
		return
	}
	v := heard.View
	if d.Hops != prose.Direct && c.isOwnEcho(v) {
		return
	}
	// A relay passes a message on before anything else is done with it.
	newsToRelay := c.links.Forward(heard, d)
	if v.Type.Test() {
		c.tests.Hear(heard.Group, v)
		return
	}
	outcome := c.machine.Receive(c.heardAt(d, v), heard.Group, v)
	c.traffic.Outcome(outcome, heard.Group, v.Sender)
	if newsToRelay {
		c.relay.Hear(v, d.Hops)
	}
}

// receiveOther takes a datagram that is no message for the machine. It may still be a call, or another service's alert.
func (c *Core) receiveOther(d prose.Datagram, group announce.GroupID, reason error) {
	if _, isCall := errors.AsType[announce.OtherMessage](reason); isCall {
		c.hearCall(d)
	}
	if _, isAlert := errors.AsType[*announce.MCDataAlert](reason); isAlert {
		c.tests.MakeWay()
	}
	c.traffic.Refused(reason, group)
}

// isOwnEcho reports whether a relayed message is this user's own alert or cancel, come back round.
// A message that names its alert needs no such guess, and is left to the machine.
func (c *Core) isOwnEcho(v *announce.View) bool {
	if v.Alert() != 0 || !c.settings.IsUser(announce.UserID(v.Originator)) {
		return false
	}
	ownCancel := v.Type == announce.Cancel && c.settings.IsUser(announce.UserID(v.Sender))
	return v.Type == announce.Alert || ownCancel
}

// heardAt dates a roll call by its arrival. One that has waited in the socket may be
// older than the acknowledgement that it asks for, and answering it would add to the queues.
func (c *Core) heardAt(d prose.Datagram, v *announce.View) time.Time {
	isRollCall := v.Type == announce.RollCall || v.Type == announce.CancelRollCall
	if isRollCall && !d.Arrived.IsZero() {
		return c.clock.Arrival(d.Arrived)
	}
	return c.clock.Now()
}

// Settle runs what is due and carries out all that is pending. It returns how
// long until it must be called again; ok is false if only an input can make work.
func (c *Core) Settle() (wait time.Duration, ok bool) {
	c.ownFile.Expire()
	c.heardFile.Expire()
	c.runTimers()
	c.machine.Advance(c.clock.Now())
	c.settleHandover()
	c.exchange()
	c.runTimers() // The server may have raised or ended an alert.
	c.warnOfFormerUser()
	c.settleCalls()
	c.tests.Settle()
	for _, event := range c.pacer.Release() {
		c.publish(event)
	}
	c.warnings.Expire()
	c.startSaves()

	next := deadline.Earliest(
		c.machine.Deadline(), c.timers.Deadline(), c.server.Deadline(), c.relay.Deadline(), c.calls.Deadline(), c.tests.Deadline(),
		c.pacer.Deadline(), c.warnings.Deadline(), c.ownFile.Deadline(), c.heardFile.Deadline(),
	)
	return max(next.Sub(c.clock.Now()), 0), !next.IsZero()
}

// exchange lets the machine, the relay and the server's client act on each other until all are at rest.
// The machine goes first, so that multicast never waits for SIP.
func (c *Core) exchange() {
	for {
		c.flush()
		for c.relay.HasWork() {
			if save := c.relay.Advance(); save {
				c.heardFile.Save()
			}
		}
		c.settleServer()
		c.flush()
		if !c.server.HasWork() && !c.relay.HasWork() {
			return
		}
	}
}

// flush carries out the machine's effects. Sending comes first, so nothing else can delay it.
func (c *Core) flush() {
	for {
		effects := c.machine.Effects()
		for _, message := range effects.Send {
			c.send(message)
		}
		for _, message := range effects.ForServer {
			c.server.Client().PassOn(c.clock.Now(), message)
		}
		for _, event := range effects.Events {
			c.report(event)
		}
		for _, event := range effects.Events {
			c.followOwn(event)
		}
		if effects.SaveOwn {
			c.ownFile.Save()
		}
		if effects.SaveHeard {
			c.heardFile.SaveWithin(heardDelay)
		}
		if len(effects.Send) == 0 { // Only a send makes further effects.
			return
		}
	}
}

func (c *Core) send(message announce.Message) {
	ofOwnAlert := links.FromOriginator(message.Type) && message.Originator == c.machine.OwnUser()
	if ofOwnAlert && c.server.KeepsOffAir() {
		return
	}
	if left := c.links.Transmit(message, prose.Direct); left {
		c.machine.Transmitted(c.clock.Now(), message)
	}
}

// report tells the user of an event of the machine, now or when the pace allows.
func (c *Core) report(event emergency.Event) {
	if event.Kind == emergency.Raised || event.Kind == emergency.AlertHeard {
		c.tests.MakeWay()
	}
	if event.Kind == emergency.Raised {
		c.traffic.ForgetFalseCancel()
	}
	// The replay counter of a verified change must outlast a crash, so that is saved without the usual delay.
	if event.Verified && event.Kind.AboutOther() && event.Kind != emergency.AlertMoved {
		c.heardFile.Save()
	}
	if c.pacer.Admit(event) {
		c.publish(event)
	}
}

func (c *Core) publish(event emergency.Event) {
	described := api.Event{
		Type:         api.EventType(event.Kind.String()),
		ID:           api.DescribeID(event.Alert),
		User:         event.User,
		Group:        event.Group,
		Organization: event.Organization,
		Location:     api.DescribeLocation(event.Location),
		Verified:     event.Verified,
		Note:         event.Note,
		CancelledBy:  event.CancelledBy,
		Again:        event.Again,
	}
	if event.Kind == emergency.Resumed && event.Again {
		described.CancelledBy = ""
		described.Again = false
		described.Message = fmt.Sprintf("a cancel in the name of %s was not taken, so the alert goes on under a new ID", event.CancelledBy)
	}
	// Someone else's cancel must not give away a user who raised the alert silently.
	byOther := event.CancelledBy != "" && !c.settings.IsUser(event.CancelledBy)
	if byOther && !event.Kind.AboutOther() {
		described.Silent = c.silentAlert
	}
	c.events.Publish(described)
}

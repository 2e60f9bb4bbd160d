package agent

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

// Cancel cancels the user's own alert or another's, and may end the group's emergency with it. Each part has its own outcome.
// Before the user's own alert is raised, it aborts the countdown to it.
func (c *Core) Cancel(request api.CancelRequest, reply Reply) {
	user, group, err := c.cancelTarget(request)
	own := user == "" && c.alertsOn(group)
	if err == nil && own {
		err = refusal(c.machine.Cancel(c.clock.now))
	}
	if err != nil || (!own && user == "" && !request.EndEmergency) {
		aborted := err == nil && c.abortCountdown()
		c.finish(&c.own, aborted, err, reply.aborted(aborted))
		return
	}
	parts := &cancelParts{core: c, group: group, reply: reply.about(user), saved: true, open: 1}
	askServerToEnd := request.EndEmergency && c.hasServer() && (c.server.client.Online() || !c.calls.OnAir(group))
	if request.EndEmergency && (c.calls.OnAir(group) || !askServerToEnd) {
		parts.outcomes = append(parts.outcomes, c.endOnAir(group))
	}
	if own {
		parts.cancelOwn(askServerToEnd)
	} else {
		parts.cancelOther(user, askServerToEnd)
	}
}

// cancelParts replies once the disk and the server have each had their say.
type cancelParts struct {
	core     *Core
	group    announce.GroupID
	reply    Reply
	open     int
	saved    bool
	outcomes []mcclient.Outcome
}

func (p *cancelParts) cancelOwn(endEmergency bool) {
	var ended func(mcclient.Outcome)
	if endEmergency {
		p.open, ended = 2, func(outcome mcclient.Outcome) { p.done([]mcclient.Outcome{outcome}) }
	}
	p.core.saveThenAnnounceCancel(ended, func(saved bool) {
		p.saved = saved
		p.done(nil)
	})
}

func (p *cancelParts) done(outcomes []mcclient.Outcome) {
	if slices.Contains(outcomes, mcclient.Outcome{Subject: mcclient.SubjectEmergency, Result: mcclient.Accepted}) {
		p.core.calls.SetOnServer(p.group, false, p.core.device.User.ID)
	}
	if p.outcomes, p.open = append(p.outcomes, outcomes...), p.open-1; p.open == 0 {
		p.reply(api.Result{Changed: true, Saved: p.saved, Outcomes: describeOutcomes(p.outcomes), Status: p.core.Status()}, nil)
	}
}

func (c *Core) alertsOn(group announce.GroupID) bool {
	return c.machine.InEmergency() && group == c.groupID(c.machine.Own().Alert.Group.ID)
}

// saveThenAnnounceCancel saves first, so that a crash cannot bring the alert back, and sends even if that fails.
func (c *Core) saveThenAnnounceCancel(endEmergency func(mcclient.Outcome), done func(saved bool)) {
	c.flush()
	cancel := c.ownCancel()
	c.own.await(c.clock.now, func(saved bool) {
		// If the user has raised again meanwhile, that alert stands, and its record carries this cancel.
		if c.machine.OwnID() == cancel.ID {
			c.machine.AnnounceCancel(c.clock.now)
			c.flush()
		} else if endEmergency != nil {
			endEmergency(mcclient.Outcome{Subject: mcclient.SubjectEmergency, Result: mcclient.Failed, Reason: "a new alert was raised"})
			endEmergency = nil
		}
		if c.server.client != nil {
			c.onNetwork().Cancel(cancel, endEmergency)
		}
		done(saved)
	})
}

// ownCancel returns the record of the own alert, which has been cancelled.
func (c *Core) ownCancel() emergency.Record {
	alert := c.machine.Own().Alert
	cancel := emergency.RecordOf(c.clock.now, alert.User, c.machine.Record(c.clock.now), alert.User)
	cancel.Group = alert.Group.ID
	return cancel
}

// followOwn carries out what the machine has decided about the own alert with no command from its user.
func (c *Core) followOwn(event emergency.Event) {
	switch {
	case event.Kind == emergency.CancelledByOther:
		c.clearWarning(warningKey{code: "false-cancel"})
		c.saveThenAnnounceCancel(nil, func(bool) {})
	case event.Kind == emergency.Resumed && event.Again:
		c.tellServerOfAlert()
	}
}

// alertsSeen names the alerts that a cancel of another user means: those that this device shows open on the group.
// over means that it shows only cancelled ones. A cancel would then end whatever that user has raised since.
func (c *Core) alertsSeen(user announce.UserID, group announce.GroupID) (seen mcclient.Seen, over bool) {
	open := false
	for _, alert := range c.machine.Heard() {
		onGroup := alert.Group.Canonical() == group.Canonical() || c.regroups[group.Canonical()].ID != ""
		switch {
		case alert.User.Canonical() != user.Canonical() || !onGroup:
		case alert.State == emergency.HeardCancelled:
			over = true
		case alert.Kept.ID == 0:
			open, seen.HeardAgo = true, max(c.clock.now.Sub(alert.LastHeard), time.Millisecond)
		default:
			open, seen.Records = true, append(seen.Records, announce.Record{Alert: alert.Kept.ID, Press: alert.Kept.Press})
		}
	}
	return seen, over && !open
}

func (p *cancelParts) cancelOther(user announce.UserID, endEmergency bool) {
	seen, over := p.core.alertsSeen(user, p.group)
	if over {
		reason := fmt.Sprintf("%s has no open alert on %s", user, p.group)
		p.outcomes = append(p.outcomes, mcclient.Outcome{Subject: mcclient.SubjectAlert, Result: mcclient.Refused, Reason: reason})
		user = ""
	}
	if user == "" && !endEmergency {
		p.done(nil)
		return
	}
	p.core.onNetwork().CancelOther(p.group, user, seen, endEmergency, p.done)
}

// cancelTarget returns the other user that a cancel is for, if any, and the group.
func (c *Core) cancelTarget(request api.CancelRequest) (user announce.UserID, group announce.GroupID, err error) {
	if group, err = c.findGroup(request.Group); err != nil && request.User != "" && isURI(request.Group) {
		group, err = announce.GroupID(request.Group), nil // It may be a regroup that this device is not in.
	} else if err != nil {
		return "", "", err
	}
	if request.User == "" || announce.UserID(request.User).Canonical() == c.device.User.ID.Canonical() {
		if c.machine.InEmergency() {
			if group = cmp.Or(group, c.groupID(c.machine.Own().Alert.Group.ID)); !c.alertsOn(group) && !request.EndEmergency {
				err = &api.Error{Code: api.CodeConflict, Message: "your alert is on another group; leave out --group to cancel it"}
			}
			return "", group, err
		}
		if group = cmp.Or(group, c.machine.Target()); group == "" && request.EndEmergency {
			err = &api.Error{Code: api.CodeNoGroup, Message: "name the group with --group"}
		}
		return "", group, err
	}

	if !c.hasServer() {
		return "", "", &api.Error{Code: api.CodeConflict, Message: "only a server can cancel another user's alert, and none is configured"}
	}
	if user, err = c.findHeard(request.User); err != nil && strings.Contains(request.User, ":") && cmp.Or(group, c.machine.Target()) != "" {
		return announce.UserID(request.User), cmp.Or(group, c.machine.Target()), nil // The server may hold an alert that was not heard here.
	}
	named := group
	for _, alert := range slices.Backward(c.machine.Heard()) {
		if alert.User == user {
			group = cmp.Or(named, alert.Group)
		}
	}
	return user, group, err
}

// endOnAir ends the emergency of a call off network.
func (c *Core) endOnAir(id announce.GroupID) mcclient.Outcome {
	outcome := mcclient.Outcome{Subject: mcclient.SubjectEmergency + " off network", Result: mcclient.Refused}
	switch g := c.members[id.Canonical()].Group; {
	case !c.device.User.Rights.Has(groupcfg.RightEndEmergency):
		outcome.Reason = `the user needs the right "end-emergency"`
	case g == nil || !c.calls.OnAir(id):
		outcome.Result, outcome.Reason = mcclient.Accepted, "none was in progress"
	case len(g.Keys) > 0 && !g.SendPlain:
		outcome.Reason = "calls are not sealed, and nothing unsealed may be sent on this group"
	default:
		c.calls.End(c.clock.now, c.clock.wall(c.clock.now), id, c.device.User.ID)
		outcome.Result = mcclient.Accepted
	}
	return outcome
}

package agent

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/onnetwork"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

// Cancel cancels the user's own alert or another's, and may end the group's emergency with it. Each part has its own outcome.
// Before the user's own alert is raised, it aborts the countdown to it.
func (c *Core) Cancel(request api.CancelRequest, reply Reply) {
	other, group, err := c.cancelTarget(request)
	if err == nil && other == "" {
		err = c.order.admitSafe()
	}
	if err != nil {
		reply(api.Result{}, err)
		return
	}
	own := other == "" && c.machine.InEmergency() && group == c.ownAlertGroup()
	if own {
		if err := c.machine.Cancel(c.clock.Now()); err != nil {
			reply(api.Result{}, refusal(err))
			return
		}
	}
	if !own && other == "" {
		aborted := c.timers.Abort()
		reply = reply.aborted(aborted)
		if !request.EndEmergency {
			c.finish(c.ownFile, aborted, nil, reply)
			return
		}
		c.ownFile.Save()
	}

	parts := &cancelParts{core: c, group: group, reply: reply.about(other), saved: true, open: 1}
	if request.EndEmergency {
		parts.endEmergency()
	}
	if own {
		parts.cancelOwn()
	} else {
		parts.cancelOther(other)
	}
}

// ownAlertGroup returns the group of the active own alert, as it is configured. It is empty outside an emergency.
func (c *Core) ownAlertGroup() announce.GroupID {
	if !c.machine.InEmergency() {
		return ""
	}
	return c.settings.Spelling(c.machine.Own().Alert.Group.ID)
}

// cancelTarget returns the other user that a cancel is for, if any, and the group.
func (c *Core) cancelTarget(request api.CancelRequest) (other announce.UserID, group announce.GroupID, err error) {
	find := c.settings.FindGroup
	if request.User != "" { // The alert may be on a regroup that this device is not in.
		find = c.settings.FindAnyGroup
	}
	named, err := find(request.Group)
	if err != nil {
		return "", "", err
	}
	if request.User != "" && !c.settings.IsUser(announce.UserID(request.User)) {
		return c.othersAlert(request.User, named)
	}

	own := c.ownAlertGroup()
	group = cmp.Or(named, own, c.machine.Target())
	switch {
	case own != "" && group != own && !request.EndEmergency:
		err = api.Refusalf(api.CodeConflict, "your alert is on another group; leave out --group to cancel it")
	case group == "" && request.EndEmergency:
		err = api.Refusalf(api.CodeNoGroup, "name the group with --group")
	}
	return "", group, err
}

// othersAlert finds the user whom a reference means. Unless a group is named, the group is that of their first alert in view.
func (c *Core) othersAlert(reference string, named announce.GroupID) (announce.UserID, announce.GroupID, error) {
	if !c.settings.HasServer() {
		return "", "", api.Refusalf(api.CodeConflict, "only a server can cancel another user's alert, and none is configured")
	}
	user, err := c.findHeard(reference)
	if err == nil {
		heard := c.machine.Heard()
		first := slices.IndexFunc(heard, func(alert emergency.HeardAlert) bool { return alert.User == user })
		return user, cmp.Or(named, heard[first].Group), c.order.admitAbout(user, heard)
	}
	// The server may hold an alert that was not heard here. A whole ID and a group are enough to name that.
	if group := cmp.Or(named, c.machine.Target()); group != "" && strings.Contains(reference, ":") {
		return announce.UserID(reference), group, nil
	}
	return "", "", err
}

// cancelParts replies to a cancel once the disk and the server have each had their say.
type cancelParts struct {
	core  *Core
	group announce.GroupID
	reply Reply
	// serverEnds means that the server is to be asked to end the group's emergency.
	serverEnds bool

	// open counts the parts that have yet to finish.
	open     int
	saved    bool
	outcomes []mcclient.Outcome
}

// endEmergency ends a call's emergency on the air. The server is asked too, unless it is out of reach and there is such a call.
func (p *cancelParts) endEmergency() {
	c := p.core
	onAir := c.calls.OnAir(p.group)
	p.serverEnds = c.settings.HasServer() && (c.server.Online() || !onAir)
	if onAir || !p.serverEnds {
		p.outcomes = append(p.outcomes, c.endCall(p.group))
	}
}

func (p *cancelParts) cancelOwn() {
	var ended func(mcclient.Outcome)
	if p.serverEnds {
		p.open++
		ended = func(outcome mcclient.Outcome) { p.done([]mcclient.Outcome{outcome}) }
	}
	p.core.saveThenAnnounceCancel(ended, func(saved bool) {
		p.saved = saved
		p.done(nil)
	})
}

// cancelOther takes an empty user if only the group's emergency is to end.
func (p *cancelParts) cancelOther(user announce.UserID) {
	seen, over := p.core.alertsSeen(user, p.group)
	if over {
		reason := fmt.Sprintf("%s has no open alert on %s", user, p.group)
		p.outcomes = append(p.outcomes, mcclient.Outcome{Subject: mcclient.SubjectAlert, Result: mcclient.Refused, Reason: reason})
		user = ""
	}
	if user == "" && !p.serverEnds {
		p.done(nil)
		return
	}
	p.core.server.Client().CancelOther(p.group, user, seen, p.serverEnds, p.done)
}

func (p *cancelParts) done(outcomes []mcclient.Outcome) {
	c := p.core
	if slices.Contains(outcomes, mcclient.Outcome{Subject: mcclient.SubjectEmergency, Result: mcclient.Accepted}) {
		c.calls.SetOnServer(p.group, false, c.settings.User())
	}
	p.outcomes = append(p.outcomes, outcomes...)
	p.open--
	if p.open == 0 {
		p.reply(api.Result{Changed: true, Saved: p.saved, Outcomes: onnetwork.DescribeOutcomes(p.outcomes), Status: c.Status()}, nil)
	}
}

// saveThenAnnounceCancel saves first, so that a crash cannot bring the alert back, and sends even if that fails.
// If ended is not nil, the server is also asked to end the group's emergency, and ended is given the outcome.
func (c *Core) saveThenAnnounceCancel(ended func(mcclient.Outcome), done func(saved bool)) {
	c.flush()
	cancel := c.ownCancel()
	c.ownFile.Await(func(saved bool) {
		// If the user has raised again meanwhile, that alert stands, and its record carries this cancel.
		if c.machine.OwnID() == cancel.ID {
			c.machine.AnnounceCancel(c.clock.Now())
			c.flush()
		} else if ended != nil {
			ended(mcclient.Outcome{Subject: mcclient.SubjectEmergency, Result: mcclient.Failed, Reason: "a new alert was raised"})
			ended = nil
		}
		if c.server.HasClient() {
			c.server.Client().Cancel(cancel, ended)
		}
		done(saved)
	})
}

// ownCancel returns the record of the own alert, which has been cancelled.
func (c *Core) ownCancel() emergency.Record {
	now, alert := c.clock.Now(), c.machine.Own().Alert
	cancel := emergency.RecordOf(now, alert.User, c.machine.Record(now), alert.User)
	cancel.Group = alert.Group.ID
	return cancel
}

// followOwn carries out what the machine has decided about the own alert with no command from its user.
func (c *Core) followOwn(event emergency.Event) {
	switch {
	case event.Kind == emergency.CancelledByOther:
		c.traffic.ForgetFalseCancel()
		c.saveThenAnnounceCancel(nil, func(bool) {})
	case event.Kind == emergency.Resumed && event.Again: // The alert goes on under a new ID.
		c.tellServerOfAlert()
	}
}

// alertsSeen names the alerts that a cancel of another user means: those that this device shows open on the group.
// over means that it shows only cancelled ones. A cancel would then end whatever that user has raised since.
func (c *Core) alertsSeen(user announce.UserID, group announce.GroupID) (seen mcclient.Seen, over bool) {
	var anyOpen, anyCancelled bool
	for _, alert := range c.machine.Heard() {
		onGroup := alert.Group.Canonical() == group.Canonical() || c.settings.IsRegroup(group)
		if !onGroup || alert.User.Canonical() != user.Canonical() {
			continue
		}
		if alert.State == emergency.HeardCancelled {
			anyCancelled = true
			continue
		}
		anyOpen = true
		if alert.Kept.ID == 0 { // Only its age can tell it from a later one.
			seen.HeardAgo = max(c.clock.Now().Sub(alert.LastHeard), time.Millisecond)
		} else {
			seen.Records = append(seen.Records, announce.Record{Alert: alert.Kept.ID, Press: alert.Kept.Press})
		}
	}
	return seen, anyCancelled && !anyOpen
}

package agent

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/api"
	"github.com/mcue/mcue/internal/onnet"
)

// Cancel cancels the user's own alert or another's, and may end the group's emergency with it. Each part has its own outcome.
func (c *Core) Cancel(request api.CancelRequest, reply Reply) {
	user, group, err := c.cancelTarget(request)
	own := user == "" && c.alertsOn(group)
	if err == nil && own {
		err = refusal(c.machine.Cancel(c.clock.now))
	}
	if err != nil || (!own && user == "" && !request.EndEmergency) {
		c.finish(&c.own, false, err, reply)
		return
	}

	var outcomes []onnet.Outcome
	saved, parts := true, 1
	partDone := func(more ...onnet.Outcome) {
		outcomes = append(outcomes, more...)
		if parts--; parts == 0 {
			reply(api.Result{Changed: true, Saved: saved, Subject: user, Outcomes: describeOutcomes(outcomes), Status: c.Status()}, nil)
		}
	}
	askServerToEnd := request.EndEmergency && c.hasServer() && (c.server.client.Online() || !c.calls.OnAir(group))
	if request.EndEmergency && (c.calls.OnAir(group) || !askServerToEnd) {
		outcomes = append(outcomes, c.endOnAir(group))
	}
	answered := func(more ...onnet.Outcome) {
		if slices.Contains(more, onnet.Outcome{Subject: onnet.SubjectEmergency, Result: onnet.Accepted}) {
			c.calls.SetOnServer(group, false, c.device.User.ID)
		}
		partDone(more...)
	}

	switch {
	case own:
		var ended func(onnet.Outcome)
		if askServerToEnd {
			parts, ended = 2, func(outcome onnet.Outcome) { answered(outcome) }
		}
		c.saveThenAnnounceCancel(ended, func(ok bool) {
			saved = ok
			partDone()
		})
	case user != "" || askServerToEnd:
		c.onNetwork().CancelOther(group, user, askServerToEnd, func(more []onnet.Outcome) { answered(more...) })
	default:
		partDone()
	}
}

func (c *Core) alertsOn(group announce.GroupID) bool {
	return c.machine.InEmergency() && group == c.groupID(c.machine.Own().Alert.Group.ID)
}

// saveThenAnnounceCancel saves first, so that a crash cannot bring the alert back, and sends even if that fails.
func (c *Core) saveThenAnnounceCancel(endEmergency func(onnet.Outcome), done func(saved bool)) {
	c.flush()
	group := c.machine.Own().Alert.Group.ID
	c.cancelsSaving++
	c.own.await(c.clock.now, func(saved bool) {
		// If the user has raised again meanwhile, that alert stands; if cancelled again too, that cancel waits for its own write.
		c.cancelsSaving--
		if latest := c.cancelsSaving == 0 && !c.machine.InEmergency(); latest {
			c.machine.AnnounceCancel(c.clock.now)
			if c.flush(); c.server.client != nil {
				c.onNetwork().Cancel(group, endEmergency)
			}
		} else if endEmergency != nil {
			endEmergency(onnet.Outcome{Subject: onnet.SubjectEmergency, Result: onnet.Failed, Reason: "a new alert was raised"})
		}
		done(saved)
	})
}

// cancelTarget returns the other user that a cancel is for, if any, and the group.
func (c *Core) cancelTarget(request api.CancelRequest) (user announce.UserID, group announce.GroupID, err error) {
	if group, err = c.findGroup(request.Group); err != nil {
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
	for _, alert := range slices.Backward(c.machine.Shown()) {
		if alert.User == user {
			group = cmp.Or(named, alert.Group)
		}
	}
	return user, group, err
}

// endOnAir ends the emergency of a call off network.
func (c *Core) endOnAir(id announce.GroupID) onnet.Outcome {
	outcome := onnet.Outcome{Subject: onnet.SubjectEmergency + " off network", Result: onnet.Refused}
	switch g := c.members[id.Canonical()].Group; {
	case !c.device.User.Rights.Has(groupcfg.RightEndEmergency):
		outcome.Reason = `the user needs the right "end-emergency"`
	case g == nil || !c.calls.OnAir(id):
		outcome.Result, outcome.Reason = onnet.Accepted, "none was in progress"
	case len(g.Keys) > 0 && !g.SendPlain:
		outcome.Reason = "calls are not sealed, and nothing unsealed may be sent on this group"
	default:
		c.calls.End(c.clock.now, c.clock.wall(c.clock.now), id, c.device.User.ID)
		outcome.Result = onnet.Accepted
	}
	return outcome
}

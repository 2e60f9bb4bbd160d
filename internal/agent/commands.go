package agent

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/onnetwork"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

// This file holds the user's commands, but for raising and cancelling.

// Reply ends a command. It is called once, perhaps in a later step.
type Reply func(api.Result, error)

// with returns a reply that first adds something to the result.
func (reply Reply) with(add func(*api.Result)) Reply {
	return func(result api.Result, err error) {
		add(&result)
		reply(result, err)
	}
}

func (reply Reply) about(user announce.UserID) Reply {
	return reply.with(func(result *api.Result) { result.Subject = user })
}

func (reply Reply) aborted(aborted bool) Reply {
	return reply.with(func(result *api.Result) { result.CountdownAborted = aborted })
}

// finish replies with an error at once. Otherwise it replies when the change is saved, or is known not to be.
func (c *Core) finish(file *storage.Saver, changed bool, err error, reply Reply) {
	if err != nil {
		reply(api.Result{}, err)
		return
	}
	c.flush()
	file.Await(func(saved bool) { reply(api.Result{Changed: changed, Saved: saved, Status: c.Status()}, nil) })
}

// CheckIn starts the lone worker's timer, starts it again, or stops it.
func (c *Core) CheckIn(request api.CheckInRequest, reply Reply) {
	span, err := c.timers.CheckInSpan(request)
	if err == nil && span != 0 {
		err = refusal(c.machine.MayRaise(""))
	}
	if err == nil {
		err = c.order.admitSafe()
	}
	if err != nil {
		reply(api.Result{}, err)
		return
	}
	aborted := c.timers.Abort()
	c.timers.SetCheckIn(span)
	c.runTimers()
	c.events.Publish(api.Event{Type: api.EventCheckedIn, Due: c.timers.OnWallClock().CheckIn.Due})
	c.finish(c.ownFile, true, nil, reply.aborted(aborted))
}

// Respond tells a user in emergency that this user is coming.
func (c *Core) Respond(request api.RespondRequest, reply Reply) {
	now := c.clock.Now()
	user, err := c.findHeard(request.User)
	if err == nil {
		err = c.order.admitAbout(user, c.machine.Heard())
	}
	if err == nil {
		err = refusal(c.machine.Respond(now, user, request.Note))
	}
	if err != nil {
		reply.about(user)(api.Result{}, err)
		return
	}
	for _, alert := range c.machine.Heard() {
		if alert.User.Canonical() == user.Canonical() && alert.Answer.At.Equal(now) {
			c.events.Publish(api.Event{Type: api.EventResponding, User: user, ID: api.DescribeID(alert.ID), Note: request.Note})
		}
	}
	c.finish(c.heardFile, true, nil, reply.about(user))
}

// Dismiss takes a lost or cancelled alert out of view.
func (c *Core) Dismiss(request api.DismissRequest, reply Reply) {
	user, err := c.findHeard(request.User)
	if err == nil {
		err = refusal(c.machine.Dismiss(user))
	}
	if err == nil {
		c.events.Publish(api.Event{Type: api.EventDismissed, User: user})
	}
	c.finish(c.heardFile, true, err, reply.about(user))
}

// Select makes a group the selected one.
func (c *Core) Select(request api.SelectRequest, reply Reply) {
	group, err := c.settings.FindGroup(request.Group)
	if err == nil {
		err = refusal(c.machine.Select(group))
	}
	c.showConfigWarnings()
	c.finish(c.ownFile, true, err, reply)
}

// SetLocation gives the position.
func (c *Core) SetLocation(request api.LocationRequest, reply Reply) {
	if request.Lat == nil || request.Lon == nil {
		reply(api.Result{}, api.Refusalf(api.CodeInvalid, "a position needs both lat and lon"))
		return
	}
	at := announce.Location{Lat: *request.Lat, Lon: *request.Lon, Altitude: request.Altitude, Accuracy: request.Accuracy}
	if err := groupcfg.CheckPosition(at); err != nil {
		reply(api.Result{}, api.Refusalf(api.CodeInvalid, "%v", err))
		return
	}
	c.move(at)
	c.finish(c.ownFile, true, nil, reply)
}

// Affiliate affiliates this client, or another user, to some groups.
func (c *Core) Affiliate(request api.AffiliationRequest, reply Reply) {
	c.askServer(reply, func() error { return c.server.ChangeAffiliation(request, true, c.decided(reply)) })
}

// Deaffiliate is the opposite.
func (c *Core) Deaffiliate(request api.AffiliationRequest, reply Reply) {
	c.askServer(reply, func() error { return c.server.ChangeAffiliation(request, false, c.decided(reply)) })
}

// Decide accepts or declines another user's request to change affiliations.
func (c *Core) Decide(request api.DecisionRequest, reply Reply) {
	c.askServer(reply, func() error { return c.server.Decide(request, c.decided(reply)) })
}

// Alias activates or deactivates a functional alias.
func (c *Core) Alias(request api.AliasRequest, reply Reply) {
	c.askServer(reply, func() error { return c.server.Alias(request, c.decided(reply)) })
}

// Regroup asks the server for a regroup, and replies with its result.
func (c *Core) Regroup(request api.RegroupRequest, reply Reply) {
	c.askServer(reply, func() error { return c.server.Regroup(request, c.regroupDecided(reply)) })
}

// CancelRegroup is the opposite.
func (c *Core) CancelRegroup(request api.RegroupCancelRequest, reply Reply) {
	c.askServer(reply, func() error { return c.server.CancelRegroup(request, c.calls.InEmergency, c.regroupDecided(reply)) })
}

// ListRegroups replies with the regroups that the server lets this user see, or failing that with the device's own.
func (c *Core) ListRegroups(_ api.RegroupListRequest, reply Reply) {
	c.askServer(reply, func() error {
		c.server.ListRegroups(func(list *api.RegroupList) {
			reply(api.Result{Saved: true, RegroupList: list, Status: c.Status()}, nil)
		})
		return nil
	})
}

// askServer replies only with an error. Otherwise ask has arranged for the reply.
func (c *Core) askServer(reply Reply, ask func() error) {
	if !c.settings.HasServer() {
		reply(api.Result{}, api.Refusalf(api.CodeConflict, `that needs a server; add a "server" block to the device file`))
		return
	}
	if err := ask(); err != nil {
		reply(api.Result{}, err)
	}
}

// decided returns the function that replies with the server's outcomes, once they are saved.
func (c *Core) decided(reply Reply) mcclient.Done {
	return func(outcomes []mcclient.Outcome) {
		c.finish(c.ownFile, true, nil, reply.with(func(result *api.Result) { result.Outcomes = onnetwork.DescribeOutcomes(outcomes) }))
	}
}

func (c *Core) regroupDecided(reply Reply) onnetwork.RegroupDone {
	return func(outcomes []mcclient.Outcome, report *api.RegroupReport) {
		done := c.decided(reply.with(func(result *api.Result) { result.Regroup = report }))
		done(outcomes)
	}
}

// findHeard takes a heard user's ID, or their name or the user part of their ID if that is unambiguous.
func (c *Core) findHeard(reference string) (announce.UserID, error) {
	var known []string
	var matches []announce.UserID
	key := announce.UserID(reference).Canonical()
	for _, alert := range c.machine.Heard() {
		user := alert.User.Canonical()
		if user == key {
			return alert.User, nil
		}
		known = append(known, string(alert.User))
		name := c.settings.Member(alert.Group, alert.User).Name
		if api.IsCalled(user, name, reference) && !slices.Contains(matches, alert.User) {
			matches = append(matches, alert.User)
		}
	}

	const mostToSuggestFrom = 40
	remedy := `"mcue status" lists those heard`
	switch {
	case len(matches) == 1:
		return matches[0], nil
	case len(matches) > 1:
		return "", api.Refusalf(api.CodeUnknownUser, "%q could be %s or %s; give the whole ID", reference, matches[0], matches[1])
	case len(known) > 0 && len(known) <= mostToSuggestFrom:
		remedy = problem.Remedy(reference, known)
	}
	return "", api.Refusalf(api.CodeUnknownUser, "no alert has been heard from %q; %s", reference, remedy)
}

// refusal gives an error of the machine its code and its remedy.
func refusal(err error) error {
	for _, known := range []struct {
		err    error
		code   api.ErrorCode
		remedy string
	}{
		{emergency.ErrNoGroup, api.CodeNoGroup, `name one with --group, run "mcue select GROUP", or set user.emergency_group`},
		{emergency.ErrUnknownGroup, api.CodeUnknownGroup, `"mcue status" lists the groups`},
		{emergency.ErrAlertForbidden, api.CodeForbidden, `the user needs the rights "alert" and "off-network"`},
		{emergency.ErrGroupForbids, api.CodeForbidden, `name another; "mcue check" shows the groups`},
		{emergency.ErrCancelForbidden, api.CodeForbidden, `the alert stays active; grant the right "cancel" and run "mcue reload"`},
		{emergency.ErrNotHeard, api.CodeUnknownUser, "it has been cancelled"},
		{emergency.ErrCannotReply, api.CodeConflict, "answer by other means, or set send_plain on the group"},
		{emergency.ErrStillActive, api.CodeConflict, "only a lost or cancelled alert can be dismissed"},
		{announce.ErrTooLong, api.CodeInvalid, fmt.Sprintf("shorten the note to %d bytes", announce.MaxNote)},
	} {
		if errors.Is(err, known.err) {
			return &api.Error{Code: known.code, Message: err.Error() + "; " + known.remedy}
		}
	}
	return err
}

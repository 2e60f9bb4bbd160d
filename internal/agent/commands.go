package agent

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/control/api"
)

// Reply ends a command. It is called once, perhaps in a later step.
type Reply func(api.Result, error)

func (reply Reply) about(user announce.UserID) Reply {
	return func(result api.Result, err error) {
		result.Subject = user
		reply(result, err)
	}
}

// finish replies once a change is saved, or known not to be.
func (c *Core) finish(file *saver, changed bool, err error, reply Reply) {
	if err != nil {
		reply(api.Result{}, err)
		return
	}
	c.flush()
	file.await(c.clock.now, func(saved bool) { reply(api.Result{Changed: changed, Saved: saved, Status: c.Status()}, nil) })
}

// Raise sends the alert first, and saves it at once after.
func (c *Core) Raise(request api.AlertRequest, reply Reply) {
	c.hurryHandover()
	changed := !c.inOwnEmergency()
	group, err := c.findGroup(request.Group)
	if err == nil && request.AfterSeconds != 0 {
		changed, err = c.startCountdown(group, request)
	} else if err == nil {
		err = c.raise(group, request.Silent || c.device.Silent)
	}
	c.finish(&c.own, changed, err, reply)
}

// inOwnEmergency is false for an alert that a former user of the device has raised.
func (c *Core) inOwnEmergency() bool {
	return c.machine.InEmergency() && c.isCurrent(c.machine.OwnUser())
}

func (c *Core) isCurrent(user announce.UserID) bool {
	return user == c.device.User.ID || user.Canonical() == c.device.User.ID.Canonical()
}

// raise takes every call for help during an emergency as a new press, whether it is a person's, a sensor's or an area's.
// That outranks a cancel which has not yet reached the device.
func (c *Core) raise(group announce.GroupID, silent bool) error {
	if c.inOwnEmergency() {
		c.machine.PressAgain(c.clock.now)
		c.server.stirred = true
		return nil
	}
	if err := c.machine.Raise(c.clock.now, group); err != nil {
		return refusal(err)
	}
	group, c.silentAlert, c.timers = c.groupID(cmp.Or(group, c.machine.Target())), silent, Timers{CheckIn: Timer{Span: c.timers.CheckIn.Span}}
	c.keepAlertLink(group)
	c.choosePath()
	c.flush()
	c.tellServerOfAlert()
	return nil
}

// Respond tells a user in emergency that this user is coming.
func (c *Core) Respond(request api.RespondRequest, reply Reply) {
	user, err := c.findHeard(request.User)
	if err == nil {
		err = refusal(c.machine.Respond(c.clock.now, user, request.Note))
	}
	if err == nil {
		for _, alert := range c.machine.Heard() {
			if alert.User.Canonical() == user.Canonical() && alert.Answer.At.Equal(c.clock.now) {
				c.publish(api.Event{Type: api.EventResponding, User: user, ID: api.DescribeID(alert.ID), Note: request.Note})
			}
		}
	}
	c.finish(&c.heard, true, err, reply.about(user))
}

// Dismiss takes a lost or cancelled alert out of view.
func (c *Core) Dismiss(request api.DismissRequest, reply Reply) {
	user, err := c.findHeard(request.User)
	if err == nil {
		err = refusal(c.machine.Dismiss(user))
	}
	if err == nil {
		c.publish(api.Event{Type: api.EventDismissed, User: user})
	}
	c.finish(&c.heard, true, err, reply.about(user))
}

// Select makes a group the selected one.
func (c *Core) Select(request api.SelectRequest, reply Reply) {
	group, err := c.findGroup(request.Group)
	if err == nil {
		err = refusal(c.machine.Select(group))
	}
	c.showConfigWarnings()
	c.finish(&c.own, true, err, reply)
}

// SetLocation gives the position.
func (c *Core) SetLocation(request api.LocationRequest, reply Reply) {
	if request.Lat == nil || request.Lon == nil {
		reply(api.Result{}, &api.Error{Code: api.CodeInvalid, Message: "a position needs both lat and lon"})
		return
	}
	at := announce.Location{Lat: *request.Lat, Lon: *request.Lon, Altitude: request.Altitude, Accuracy: request.Accuracy}
	if err := groupcfg.CheckPosition(at); err != nil {
		reply(api.Result{}, &api.Error{Code: api.CodeInvalid, Message: err.Error()})
		return
	}
	c.move(at)
	c.finish(&c.own, true, nil, reply)
}

// findGroup leaves an empty reference empty.
func (c *Core) findGroup(reference string) (announce.GroupID, error) {
	if reference == "" {
		return "", nil
	}
	group, err := c.device.Group(reference)
	if err != nil {
		return "", &api.Error{Code: api.CodeUnknownGroup, Message: err.Error()}
	}
	return group.ID, nil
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
		if api.IsCalled(user, c.member(alert.Group, alert.User).Name, reference) && !slices.Contains(matches, alert.User) {
			matches = append(matches, alert.User)
		}
	}
	message := fmt.Sprintf("no alert has been heard from %q", reference)
	switch {
	case len(matches) == 1:
		return matches[0], nil
	case len(matches) > 1:
		message = fmt.Sprintf("%q could be %s or %s; give the whole ID", reference, matches[0], matches[1])
	case len(known) == 0 || len(known) > 40:
		message += `; "mcue status" lists those heard`
	default:
		message += "; " + problem.Remedy(reference, known)
	}
	return "", &api.Error{Code: api.CodeUnknownUser, Message: message}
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

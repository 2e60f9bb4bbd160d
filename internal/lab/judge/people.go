package judge

import (
	"slices"
	"strconv"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/control/api"
)

// This file has the steps that people take.

func ignore(api.Result, error) {}

func setPosition(c *agent.Core, latitude, longitude float64) {
	c.SetLocation(api.LocationRequest{Lat: &latitude, Lon: &longitude}, ignore)
}

// raise presses the button, for the first time or again.
func (r *run) raise(u *unit, _ Step) {
	if !u.Running() {
		return
	}
	state := &ownState{pressedAt: r.world.Now}
	// A restart can resume the alert of the user before, whose cancel was not saved. A press is then a new emergency.
	if a := u.own.alert; a != nil && a.user == u.userID() {
		state.alert = a
	}
	u.Do(func(c *agent.Core) {
		if state.alert == nil {
			setPosition(c, latitudeOf(len(r.raises)+1), 0)
		}
		c.Raise(api.AlertRequest{}, u.own.whenSaved(state))
		status := c.Status()
		switch {
		case !status.Emergency:
			r.fail(NotRaised, "%s is not in emergency after a press", u.name)
		case state.alert == nil:
			raised := &raise{number: len(r.raises) + 1, origin: u, user: status.User, group: status.Alert.Group}
			r.raises = append(r.raises, raised)
			state.alert = r.name(raised, status.Alert.ID)
			state.alert.follows = u.lastEnded()
		default:
			state.alert.pressesAgain++
		}
		r.become(u, state)
	})
}

func (r *run) cancel(u *unit, _ Step) {
	a := u.own.alert
	if !u.Running() || a == nil {
		return
	}
	a.cancels = append(a.cancels, &cancel{by: u.userID(), own: true, heardUpTo: r.world.Now})
	state := &ownState{ended: a}
	r.become(u, state)
	u.Do(func(c *agent.Core) { c.Cancel(api.CancelRequest{}, u.own.whenSaved(state)) })
}

// inView returns the open alerts of a user that a person sees, and whether any of them lacks the ID that it has elsewhere.
func (r *run) inView(u *unit, user string) (alerts []*alert, id announce.UserID, unnamed bool) {
	if !u.Running() {
		return nil, "", false
	}
	for _, entry := range u.status.Heard {
		if short(entry.User) != user || entry.State == api.Cancelled {
			continue
		}
		if a := r.attribute(u, entry.ID, entry.User, entry.Location); a != nil {
			alerts = append(alerts, a)
			id = entry.User
			unnamed = unnamed || entry.ID != a.id
		}
	}
	return alerts, id, unnamed
}

// cancelOther cancels what the person sees of another user's alerts. It counts only if they have the right.
func (r *run) cancelOther(u *unit, step Step) {
	alerts, user, unnamed := r.inView(u, step.Word)
	if len(alerts) == 0 {
		return
	}
	var made []*cancel
	for _, a := range alerts {
		if u.user == "dispatch" && r.hasServer {
			c := &cancel{by: u.userID(), heardUpTo: u.knows.word[a.origin.index], unnamed: unnamed}
			c.lastHeard = u.unnamed[unnamedKey{kind: announce.Alert, about: user}].last
			a.cancels = append(a.cancels, c)
			made = append(made, c)
		}
	}
	reply := func(result api.Result, err error) {
		refused := slices.ContainsFunc(result.Outcomes, func(o api.Outcome) bool { return o.State != api.DecisionAccepted })
		for _, c := range made {
			c.accepted = err == nil && len(result.Outcomes) > 0 && !refused
		}
		r.say("%s is told %v %v", u.name, result.Outcomes, err)
	}
	u.Do(func(c *agent.Core) { c.Cancel(api.CancelRequest{User: string(user)}, reply) })
}

func (r *run) answer(u *unit, step Step) {
	alerts, user, unnamed := r.inView(u, step.Word)
	if len(alerts) == 0 {
		return
	}
	note := "answer " + strconv.Itoa(len(r.answers)+1)
	r.answers[note] = &answer{by: u.userID(), to: alerts, unnamed: unnamed}
	u.Do(func(c *agent.Core) { c.Respond(api.RespondRequest{User: string(user), Note: note}, ignore) })
}

// walk changes the longitude alone, since the latitude names the raise.
func (r *run) walk(u *unit, _ Step) {
	if at := u.status.Location; at != nil {
		u.Do(func(c *agent.Core) { setPosition(c, at.Lat, at.Lon+latitudeStep) })
	}
}

const regroupName = "incident"

func (r *run) regroup(u *unit, step Step) {
	other := map[string]string{"rescue": "sip:rescue@fire", "patrol": "sip:patrol@police"}[step.Word]
	request := api.RegroupRequest{Groups: []string{"sip:ops@fire", other}, ID: regroupName}
	u.Do(func(c *agent.Core) { c.Regroup(request, ignore) })
}

func (r *run) ungroup(u *unit, _ Step) {
	u.Do(func(c *agent.Core) { c.CancelRegroup(api.RegroupCancelRequest{Regroup: regroupName}, ignore) })
}

// handOver gives a plain device another user's configuration. The device may refuse it, and in an emergency it must.
func (r *run) handOver(u *unit, step Step) {
	plain := u.host == "" && !u.relay && !u.police
	if !plain || !u.Running() || u.user == step.Word {
		return
	}
	if !u.Reload(r.config(u, step.Word)) {
		return
	}
	u.user = step.Word
	if a := u.own.alert; a != nil && a.user != u.userID() {
		r.fail(WrongUser, "%s goes to %s during %v", u.name, step.Word, a)
	}
}

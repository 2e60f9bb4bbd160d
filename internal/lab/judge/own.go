package judge

import (
	"slices"
	"time"

	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/control/api"
)

// This file follows each device's own emergency, and judges every change to it that its user did not make.

// saveTime is ample for a write of the own state, behind one that is under way.
const saveTime = 200 * time.Millisecond

// ownState is a device's emergency, from one change to the next.
type ownState struct {
	// alert is nil out of emergency. ended is the alert that this change ended, if any.
	alert, ended *alert
	pressedAt    time.Duration
}

// ownTruth is what a device's own emergency really is, and what its disk may hold of that.
type ownTruth struct {
	ownState
	// unsaved holds the states that a restart may find: the last that is surely on the disk, and all since.
	unsaved []*ownState
	// restarted means that it is not yet known which of them the agent has found.
	restarted bool
	// user is who was configured at the last look.
	user string
	// shown is the own alert at the last look since the agent started, or nil.
	shown *api.OwnAlert
}

// saved records that a state, and so all before it, is on the disk.
func (o *ownTruth) saved(state *ownState) {
	i := slices.Index(o.unsaved, state)
	for _, s := range o.unsaved[:i+1] {
		if s.ended != nil {
			s.ended.endStored = true
		}
	}
	o.unsaved = o.unsaved[max(i, 0):]
}

// whenSaved returns a reply that holds the agent to its word that a state is saved.
func (o *ownTruth) whenSaved(state *ownState) agent.Reply {
	return func(result api.Result, _ error) {
		if result.Saved {
			o.saved(state)
		}
	}
}

// become records a change. On a disk that works it must be saved soon, whatever the agent says.
func (r *run) become(u *unit, state *ownState) {
	now := r.world.Now
	if u.own.alert != nil {
		u.own.alert.silentSince = now
	}
	u.own.ownState = *state
	u.own.unsaved = append(u.own.unsaved, state)
	r.world.After(saveTime, func() {
		if u.Running() && u.DiskError == nil && u.diskFailedUntil < now {
			u.own.saved(state)
		}
	})
}

// name gives a raise its first ID, or a further one.
func (r *run) name(raised *raise, id api.AlertID) *alert {
	if old := r.byID[id]; old != nil {
		r.fail(WrongID, "%s takes the ID of %v again", raised.origin.name, old)
	}
	a := &alert{raise: raised, id: id, since: r.world.Now}
	raised.names = append(raised.names, a)
	r.alerts = append(r.alerts, a)
	if id != "" {
		r.byID[id] = a
	}
	r.say("* %v begins", a)
	return a
}

// followOwn compares a device's own emergency with what its user has done.
func (r *run) followOwn(u *unit) {
	if u.own.restarted {
		u.own.shown = nil
		r.resume(u)
	}
	if user := short(u.status.User); user != u.own.user {
		u.own.user = user
		for _, a := range r.alerts { // What a device has heard, it confirms for whoever holds it.
			if a.seen[u.index].heardOver {
				a.cancelReached.add(u.status.User)
			}
		}
		r.forgetView(u, func(*sighting) bool { return true })
	}
	switch a := u.own.alert; {
	case a == nil && u.status.Emergency:
		r.fail(NotCancelled, "%s is in emergency, and its user has not pressed since the last ended", u.name)
	case a == nil:
	case !u.status.Emergency:
		r.judgeEnd(u, a)
	case u.status.Alert.ID != a.id:
		r.judgeNewID(u, a)
	}
}

// resume finds the state that the agent has started from. Of several that fit it takes the oldest, which asks the least.
func (r *run) resume(u *unit) {
	var shown *alert
	if u.status.Emergency {
		shown = r.byID[u.status.Alert.ID]
	}
	i := slices.IndexFunc(u.own.unsaved, func(s *ownState) bool {
		if s.alert == nil || !u.status.Emergency {
			return s.alert == nil && !u.status.Emergency
		}
		return s.alert == shown || (shown == nil && u.status.Location != nil && r.raiseAt(u.status.Location.Lat) == s.alert.raise)
	})
	switch {
	case i < 0 && u.status.Emergency:
		r.fail(CameBack, "%s resumes an alert whose end it had saved", u.name)
	case i < 0:
		r.fail(EmergencyEnded, "%s does not resume %v, which it had saved", u.name, u.own.unsaved[0].alert)
	}
	found := u.own.unsaved[i]
	u.own.saved(found)
	u.own.ownState = *found
	u.own.restarted = false
	// The list gets a copy, so that the end of a write that the crash cut short is not taken for this state's.
	u.own.unsaved = []*ownState{new(*found)}
}

// judgeEnd judges an emergency that has ended without its user.
func (r *run) judgeEnd(u *unit, a *alert) {
	meant := func(c *cancel) bool { return !c.own && c.heardUpTo >= u.own.pressedAt }
	if !slices.ContainsFunc(a.cancels, meant) {
		r.allowUnnamedCancel(a)
	}
	if !slices.ContainsFunc(a.cancels, meant) && !r.excusesCrossedPress(u, a) {
		r.fail(EmergencyEnded, "%s has ended %v, which nobody cancelled who had heard its last press", u.name, a)
	}
	i := slices.IndexFunc(u.events, func(e api.Event) bool { return e.Type == api.EventCancelledByOther && e.ID == a.id })
	if i < 0 {
		r.fail(UserNotTold, "%s has ended %v without the event cancelled-by-other", u.name, a)
	}
	for _, by := range []string{short(u.events[i].CancelledBy), short(u.status.Alert.CancelledBy)} {
		named := slices.ContainsFunc(a.cancels, func(c *cancel) bool { return !c.own && short(c.by) == by })
		if a.id != "" && !named {
			r.fail(WrongCanceller, "%s tells its user that %q cancelled %v", u.name, by, a)
		}
	}
	r.become(u, &ownState{ended: a})
}

// judgeNewID judges a device that goes on under a new ID. Only a cancel of the old one calls for that.
func (r *run) judgeNewID(u *unit, old *alert) {
	if !old.ended() {
		r.fail(WrongID, "%s gives up the ID of %v, which nobody cancelled", u.name, old)
	}
	if !slices.ContainsFunc(u.events, func(e api.Event) bool { return e.Type == api.EventResumed }) {
		r.fail(UserNotTold, "%s gives up the ID of %v without the event resumed", u.name, old)
	}
	old.superseded = true
	r.become(u, &ownState{alert: r.name(old.raise, u.status.Alert.ID), ended: old, pressedAt: r.world.Now})
}

// judgeOthersCancel judges a device that the server is telling of a cancel. If that is another's, and of the only press, it must end.
func (r *run) judgeOthersCancel(u *unit, id api.AlertID) {
	a, bootedAt := u.own.alert, u.bootedAt
	if a == nil || a.id != id || a.superseded {
		return
	}
	r.world.After(showTime, func() {
		contested := a.pressesAgain > 0 || slices.ContainsFunc(a.cancels, func(c *cancel) bool { return c.own })
		sameProcess := u.Running() && u.bootedAt == bootedAt
		if contested || !sameProcess || a.user != u.userID() {
			return
		}
		if a.live() || a.superseded {
			r.fail(CancelNotTaken, "%s stays in emergency, though the server has told it of the cancel of %v", u.name, a)
		}
	})
}

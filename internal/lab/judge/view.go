package judge

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// This file judges what an agent shows and sounds of other users' alerts.

func (r *run) judgeEvent(u *unit, e api.Event) {
	switch e.Type {
	case api.EventHeard:
		if a := r.attribute(u, e.ID, e.User, e.Location); a != nil && !e.Again {
			r.judgeSound(u, a, e.ID == "")
		}
	case api.EventHeardCancelled, api.EventHeardReplaced:
		// An anonymous one is judged by the status, which always has its position.
		if e.ID != "" {
			r.judgeOver(u, r.attribute(u, e.ID, e.User, e.Location), e.CancelledBy, false)
		}
	default:
	}
}

// judgeSound judges an agent that sounds its alarm for an alert.
func (r *run) judgeSound(u *unit, a *alert, anonymous bool) {
	s := &a.seen[u.index]
	s.anonymous = s.anonymous || anonymous
	a.reached.add(u.status.User)
	r.judgeReturn(u, a)
	if !anonymous {
		r.judgeStraggler(u, a)
	}
	// A product that gives no IDs does not mark the return of a lost alert either.
	returnsFromLost := a.id == "" && s.state == api.Lost
	again := s.sounded && !s.mayResound && !returnsFromLost
	if again && !r.excusesSecondSound(u, a) {
		r.fail(SoundedTwice, "%s sounds again for %v", u.name, a)
	}
	s.sounded = true
	s.mayResound = false
	s.changedAt = r.world.Now
}

// judgeReturn judges an alert that is open, if the agent had shown it as over. Each return takes a press, and must sound.
func (r *run) judgeReturn(u *unit, a *alert) {
	s := &a.seen[u.index]
	if !s.over {
		return
	}
	s.over, s.sounded = false, false
	if s.returns == 0 || u.bootedAt < s.returnedAt {
		s.returns++
	}
	s.returnedAt = r.world.Now
	if s.returns > a.pressesAgain && !r.excusesReturn(u, a) {
		r.fail(CameBack, "%s had shown that %v was cancelled, and shows it open again", u.name, a)
	}
}

// judgeOver judges an alert that an agent shows as cancelled or replaced.
func (r *run) judgeOver(u *unit, a *alert, by announce.UserID, anonymous bool) {
	made := func(c *cancel) bool { return c.by == by }
	if by != "" && by != a.user && !slices.ContainsFunc(a.cancels, made) {
		r.allowUnnamedCancel(a)
	}
	// A cancel that travels as one of a device's earlier IDs, or without its record, is in the user's name whoever made it.
	rightName := by == "" || by == a.user || slices.ContainsFunc(a.cancels, made)
	switch {
	case a.ended() && rightName:
	case anonymous && r.excusesCancel(u, a):
	case a.ended():
		r.fail(WrongCanceller, "%s shows that %s cancelled %v", u.name, short(by), a)
	default:
		r.fail(FalseCancel, "%s shows that %v is over, and nobody cancelled it", u.name, a)
	}
	a.cancelReached.add(u.status.User)
	a.seen[u.index].heardOver = true
	if s := &a.seen[u.index]; !s.over {
		s.over = true
		s.changedAt = r.world.Now
	}
}

// judgeView judges each entry of an agent's status, and that no open alert has left it.
func (r *run) judgeView(u *unit) {
	states := make(map[*alert]api.AlertState, len(u.status.Heard))
	for i := range u.status.Heard {
		entry := &u.status.Heard[i]
		a := r.attribute(u, entry.ID, entry.User, entry.Location)
		if a == nil {
			continue
		}
		r.judgeEntry(u, a, entry)
		// One alert can have an anonymous entry beside its named one. The first is the more urgent.
		if states[a] == "" {
			states[a] = entry.State
		}
	}
	for _, a := range r.alerts {
		s := &a.seen[u.index]
		vanished := s.open() && states[a] == "" && !a.ended()
		if vanished && !r.excusesVanishing(u, a) {
			r.fail(Vanished, "%s no longer shows %v, which nobody cancelled", u.name, a)
		}
		if s.state == "" && states[a] != "" {
			s.changedAt = r.world.Now
		}
		s.state = states[a]
	}
}

func (r *run) judgeEntry(u *unit, a *alert, entry *api.Heard) {
	s := &a.seen[u.index]
	s.anonymous = s.anonymous || entry.ID == ""
	s.onServer = s.onServer || entry.OnServer
	if entry.Response != nil {
		r.judgeResponse(u, a, entry.Response)
	}
	if entry.State == api.Cancelled {
		r.judgeOver(u, a, entry.CancelledBy, entry.ID == "")
		return
	}
	a.reached.add(u.status.User)
	r.judgeReturn(u, a)
	if !s.sounded && !r.excusesSilence(u, a) {
		r.fail(Silent, "%s shows %v, and has not sounded for it", u.name, a)
	}
}

// judgeArrival judges an agent that has been given an alert which stands: it must have that in view.
func (r *run) judgeArrival(u *unit, a *alert, mayBeUnnamed bool) {
	s := &a.seen[u.index]
	if s.open() || a.user == u.status.User {
		return
	}
	r.look(u)
	if !s.open() && !r.excusesAbsence(u, a, mayBeUnnamed) && !r.excusesForgottenRaise(u, a) {
		r.fail(NotShown, "%v has reached %s, which shows it as %q", a, u.name, s.state)
	}
}

// judgeFreshness judges that nothing stays active without a beat.
// It allows two TFE1: one for the server's lease, and one for a client that has lost the server.
// On the longest path a beat is held back on two LANs, and on its way to the server and from it.
func (r *run) judgeFreshness(u *unit) {
	if !u.Running() {
		return
	}
	patience := 2*r.tfe1 + 4*r.longestDelay + time.Second
	since := r.world.Now - patience
	for _, a := range r.alerts {
		if a.seen[u.index].state != api.Active {
			continue
		}
		lastBeat := r.knowledgeNow(u).life[a.origin.index]
		if !a.live() {
			lastBeat = min(lastBeat, a.silentSince)
		}
		if lastBeat < since && !r.excusesStaleness(u, a, since) {
			r.fail(StaleActive, "%s shows %v as active, and can have had no beat since %v", u.name, a, lastBeat)
		}
	}
}

// forgetView allows for an agent that may have lost what it knew of some alerts.
func (r *run) forgetView(u *unit, lost func(*sighting) bool) {
	for _, a := range r.alerts {
		s := &a.seen[u.index]
		s.outlived = false
		if lost(s) {
			s.state = ""
			s.over = false
			s.mayResound = true
		}
	}
}

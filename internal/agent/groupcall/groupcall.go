// Package groupcall follows which groups are in an in-progress emergency, from other
// devices' calls (TS 24.379 10.2.3) and from the server. It is pure, and starts no call.
package groupcall

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

const (
	// A GROUP CALL EMERGENCY END is sent once each TFG11, and CFG11 times in all.
	tfg11, cfg11 = time.Second, 5
	// An emergency lapses after three missed announcements. The standard's TFG13 needs synchronised clocks.
	missedAnnouncements = 3
	// usualRefresh is the time allowed for each announcement, unless the call names a longer one.
	usualRefresh = 10 * time.Second
)

// Change says that a group's emergency has begun or ended.
type Change struct {
	Group       announce.GroupID
	InEmergency bool
	By          announce.UserID
}

// Effects is the work that a tracker asks of its caller.
type Effects struct {
	Changes []Change
	// Ends holds the calls to send an END for.
	Ends []announce.Call
}

// group is what is known of one group's emergency.
type group struct {
	// call is the latest word on the call off network. It holds until lapses.
	call   announce.Call
	lapses time.Time
	// onServer means that the server says that the group is in emergency.
	onServer bool

	// nextEnd is when this device next sends an END, of which endsLeft remain.
	nextEnd  time.Time
	endsLeft int
}

func (g *group) inEmergency() bool { return g != nil && (g.call.Emergency || g.onServer) }

// Tracker holds the groups by the caller's spelling of their IDs. The zero value is ready.
type Tracker struct {
	groups  map[announce.GroupID]*group
	effects Effects
}

// InEmergency reports a group's state.
func (t *Tracker) InEmergency(id announce.GroupID) bool { return t.groups[id].inEmergency() }

// OnAir reports whether a call off network holds the group in emergency.
func (t *Tracker) OnAir(id announce.GroupID) bool {
	return t.groups[id] != nil && t.groups[id].call.Emergency
}

// update applies a change to a group, and reports it if the group's emergency begins or ends.
// A group of which nothing is left to know is forgotten.
func (t *Tracker) update(id announce.GroupID, by announce.UserID, change func(*group)) {
	if t.groups == nil {
		t.groups = make(map[announce.GroupID]*group)
	}
	g := cmp.Or(t.groups[id], &group{})
	before := g.inEmergency()
	change(g)
	if g.inEmergency() != before {
		t.effects.Changes = append(t.effects.Changes, Change{id, !before, by})
	}
	t.groups[id] = g
	if g.lapses.IsZero() && !g.onServer && g.endsLeft == 0 {
		delete(t.groups, id)
	}
}

// Hear takes a call message that arrived on a group.
func (t *Tracker) Hear(now time.Time, id announce.GroupID, call announce.Call) {
	t.update(id, call.ChangedBy, func(g *group) {
		if g.outranks(call) {
			return
		}
		g.call = call
		g.lapses = now.Add(missedAnnouncements * max(call.Refresh, usualRefresh))
	})
}

// outranks reports whether what is known of the group stands against a message that has just been heard.
func (g *group) outranks(heard announce.Call) bool {
	sameCall := !g.lapses.IsZero() && g.call.ID == heard.ID
	if !sameCall {
		// Another call does not end this one's emergency.
		return g.call.Emergency && !heard.Emergency
	}
	crossedEnd := heard.Emergency && !g.call.Emergency && heard.Changed <= g.call.Changed
	oldAnnouncement := heard.Refresh > 0 && heard.Changed < g.call.Changed
	return crossedEnd || oldAnnouncement
}

// SetOnServer takes the server's word.
func (t *Tracker) SetOnServer(id announce.GroupID, inEmergency bool, by announce.UserID) {
	t.update(id, by, func(g *group) { g.onServer = inEmergency })
}

// ForgetServer drops the server's word on every group, since its end would now go unheard.
func (t *Tracker) ForgetServer() {
	for id := range t.groups {
		t.SetOnServer(id, false, "")
	}
}

// End ends the emergency of the call off network (10.2.3.4.8.1).
func (t *Tracker) End(now, wall time.Time, id announce.GroupID, by announce.UserID) {
	if !t.OnAir(id) {
		return
	}
	t.update(id, by, func(g *group) {
		g.call.Emergency = false
		g.call.ChangedBy = by
		// The change is dated after the last one, even if this device's clock is slow.
		g.call.Changed = max(g.call.Changed+1, uint64(max(wall.Unix(), 0)))
		g.nextEnd = now
		g.endsLeft = cfg11
	})
}

// Advance runs the timers, and returns the effects gathered since the last call.
func (t *Tracker) Advance(now time.Time) Effects {
	if deadline.Due(t.Deadline(), now) {
		for _, id := range slices.Sorted(maps.Keys(t.groups)) {
			t.update(id, "", func(g *group) { t.advance(now, g) })
		}
	}
	effects := t.effects
	t.effects = Effects{}
	return effects
}

func (t *Tracker) advance(now time.Time, g *group) {
	if deadline.Due(g.nextEnd, now) {
		// A call that has become an emergency again must not be ended by the repeats.
		if !g.call.Emergency {
			t.effects.Ends = append(t.effects.Ends, g.call)
		}
		g.endsLeft--
		g.nextEnd = now.Add(tfg11)
		if g.endsLeft == 0 {
			g.nextEnd = time.Time{}
		}
	}
	if deadline.Due(g.lapses, now) {
		g.call.Emergency = false
		g.lapses = time.Time{}
	}
}

// Deadline returns when [Tracker.Advance] next has work, or the zero time.
func (t *Tracker) Deadline() (next time.Time) {
	for _, g := range t.groups {
		next = deadline.Earliest(next, g.lapses, g.nextEnd)
	}
	return next
}

package emergency

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// Own returns a copy of what the machine holds about its own user.
func (m *Machine) Own() Own {
	own := Own{Selected: m.selected, History: maps.Clone(m.history), Ended: m.ended}
	if m.own != nil {
		alert := m.own.OwnAlert
		alert.Acks = m.own.acks.list()
		alert.CancelAcks = m.own.cancelAcks.list()
		alert.Answers = m.own.answers.list()
		own.Alert = &alert
	}
	return own
}

// Heard returns a copy of the alerts of others that are in view: active, then lost, then cancelled, each oldest first.
func (m *Machine) Heard() []HeardAlert {
	return alertsOf(slices.DeleteFunc(m.sortedEntries(), func(e *entry) bool { return e.Hidden }))
}

// Shown is the same as [Machine.Heard].
func (m *Machine) Shown() []HeardAlert { return m.Heard() }

// Stored is like [Machine.Heard], followed by the alerts that are only remembered.
// Given that, [Machine.Restore] lets no straggler bring one back.
func (m *Machine) Stored(now time.Time) []HeardAlert {
	entries := m.sortedEntries()
	slices.SortStableFunc(entries, func(a, b *entry) int { return compareBools(a.Hidden, b.Hidden) })
	stored := alertsOf(entries)
	for i, alert := range stored {
		// A restart loses the server's hold, so the alert gets one TFE1 in which to be heard again.
		if alert.OnServer {
			stored[i].Kept.Until = now.Add(m.config.TFE1)
		}
	}
	return stored
}

func alertsOf(entries []*entry) []HeardAlert {
	heard := make([]HeardAlert, len(entries))
	for i, e := range entries {
		heard[i] = HeardAlert{
			User:         e.User,
			Group:        shownGroup(e),
			ID:           shownID(e),
			Organization: e.Organization,
			Service:      e.Service,
			Alias:        e.Alias,
			State:        e.State,
			Verified:     e.Verified,
			Stamp:        e.Stamp,
			Location:     e.Location,
			OnServer:     e.Held != NotHeld,
			Answer:       e.Data.answer,
			FirstHeard:   e.FirstHeard,
			LastHeard:    e.LastHeard,
			Ended:        e.Ended,
			CancelledBy:  e.CancelledBy,
			Kept: Kept{
				ID:      e.ID,
				Naming:  e.Naming,
				Press:   e.Press,
				Beat:    e.Beat,
				Earlier: e.Earlier,
				Raised:  e.Raised,
				Until:   e.Until,
				Hidden:  e.Hidden,
				Via:     e.Data.via,
			},
		}
	}
	return heard
}

// standing is the reverse of alertsOf.
func (a HeardAlert) standing(tfe1 time.Duration) Standing {
	kept := a.Kept
	// The first release stored no Kept, but the stamp of a sealed alert names it.
	if kept == (Kept{}) && !a.Stamp.IsZero() && a.Stamp.Alert != StandIn(a.User) {
		kept.ID = a.Stamp.Alert
		kept.Naming = Named
	}
	s := Standing{
		Record: Record{
			User:     a.User,
			Group:    a.Group,
			ID:       kept.ID,
			Naming:   kept.Naming,
			Verified: a.Verified,
			Beat:     kept.Beat,
			Heard:    a.LastHeard,
			Location: a.Location,
			Press:    kept.Press,
			Raised:   kept.Raised,
			Earlier:  kept.Earlier,
		},
		Details:    Details{Service: a.Service, Organization: a.Organization, Alias: a.Alias},
		State:      a.State,
		FirstHeard: a.FirstHeard,
		LastHeard:  a.LastHeard,
		Ended:      a.Ended,
		Hidden:     kept.Hidden,
		Stamp:      a.Stamp,
	}
	switch a.State {
	case HeardActive:
		s.Until = latest(kept.Until, a.LastHeard.Add(tfe1))
	case HeardCancelled:
		s.CancelledBy = cmp.Or(a.CancelledBy, a.User)
		s.Cancelled = a.Ended
	case HeardLost:
	}
	return s
}

func (m *Machine) sortedEntries() []*entry {
	entries := m.heard.All()
	slices.SortStableFunc(entries, func(a, b *entry) int {
		return cmp.Or(cmp.Compare(a.State, b.State), a.FirstHeard.Compare(b.FirstHeard))
	})
	return entries
}

// Restore takes up stored state on a new machine. An alert, or a cancel, that was
// being announced is announced again at once, whatever the configuration now says.
func (m *Machine) Restore(now time.Time, own Own, heard []HeardAlert) {
	m.selected = own.Selected
	m.ended = own.Ended
	maps.Copy(m.history, own.History)
	if own.Alert != nil {
		m.restoreOwn(now, own.Alert.MapTimes(notAfter(now)))
	}
	// The first release kept an alert once for each group that it was heard on. The verified copy stands for all.
	heard = slices.Clone(heard)
	slices.SortStableFunc(heard, func(a, b HeardAlert) int { return compareBools(b.Verified, a.Verified) })
	for _, alert := range heard {
		m.restoreHeard(now, alert)
	}
	m.followUser()
	m.Advance(now)
}

func (m *Machine) restoreHeard(now time.Time, alert HeardAlert) {
	if e := m.originalOf(alert); e != nil {
		m.noteGroup(e, alert.Group)
		e.Data.via = cmp.Or(e.Data.via, otherGroup(e, alert.Group))
		return
	}
	e := m.heard.Restore(now, alert.standing(m.config.TFE1), m.config.TFE1)
	if e != nil {
		m.resumeEntry(now, e, alert.MapTimes(notAfter(now)))
	}
}

// originalOf returns the restored entry that a stored alert is a second copy of, or nil.
// Only the first release stored such copies.
func (m *Machine) originalOf(alert HeardAlert) *entry {
	if alert.Kept != (Kept{}) {
		return nil
	}
	return m.heard.userOf(alert.User).latest(func(e *entry) bool {
		sameAlert := e.Stamp.Alert == alert.Stamp.Alert || alert.Stamp.IsZero() || e.Stamp.IsZero()
		onLinkedGroup := e.Group != alert.Group && m.linked(e.Group, alert.Group)
		return sameAlert && onLinkedGroup && e.State <= alert.State
	})
}

// otherGroup returns the one of two groups that an entry is not shown on.
func otherGroup(e *entry, second announce.GroupID) announce.GroupID {
	if shownGroup(e) == second {
		second = e.Group
	}
	return second.Canonical()
}

// notAfter returns a function that caps stored times at limit.
// A device without a battery clock may start in 1970, and would find all that it stored in the future.
func notAfter(limit time.Time) func(time.Time) time.Time {
	return func(t time.Time) time.Time { return deadline.Earliest(t, limit) }
}

// restartLeap lifts the beat past all that an alert can have sent since it was last stored.
// It is 49 days in milliseconds.
const restartLeap announce.Beat = 1 << 32

func (m *Machine) restoreOwn(now time.Time, alert OwnAlert) {
	alert.Press = max(alert.Press, 1) // The first release stored no press.
	// The time since the raise tells two restarts apart when nothing could be stored between them.
	alert.Beat += restartLeap + announce.Beat(now.Sub(alert.Raised).Milliseconds())
	if alert.State != OwnActive {
		alert.CancelledBy = cmp.Or(alert.CancelledBy, alert.User)
	}
	m.own = newOwnAlert(now, alert)
	// Once a cancel has left, the user may have raised an alert that could not be saved.
	m.own.maybeStale = !alert.CancelSent.IsZero()
	m.Configure(m.config)
	if alert.State != OwnCancelled {
		m.beginRun(alert.Stamp.Alert)
		m.tellOwn(Resumed)
	}
	if m.InEmergency() {
		m.announce(now)
	}
	m.AnnounceCancel(now)
}

func (m *Machine) resumeEntry(now time.Time, e *entry, stored HeardAlert) {
	e.Data = listening{via: stored.Kept.Via, cancelAcked: !e.Open(), answer: stored.Answer, answerRestored: true}
	if !stored.Answer.At.IsZero() {
		e.Data.answer.By = cmp.Or(stored.Answer.By, m.self)
	}
	if e.Data.answer.By == m.self {
		m.resumeAnswer(now, e)
	}
	if e.State == HeardLost {
		m.planInquiry(now)
	}
	m.plan(e)
}

func newOwnAlert(now time.Time, alert OwnAlert) *ownAlert {
	o := &ownAlert{
		OwnAlert:   alert,
		userKey:    alert.User.Canonical(),
		groupKey:   alert.Group.ID.Canonical(),
		beatAt:     now,
		acks:       rosterOf(alert.Acks),
		cancelAcks: rosterOf(alert.CancelAcks),
		answers:    rosterOf(alert.Answers),
	}
	o.Acks, o.CancelAcks, o.Answers = nil, nil, nil
	return o
}

// MapTimes returns a copy of a with convert applied to each time that is set.
// It moves an alert between the machine's timeline and the wall clock.
func (a OwnAlert) MapTimes(convert func(time.Time) time.Time) OwnAlert {
	mapTimes(convert, &a.Raised, &a.Sent, &a.Cancelled, &a.CancelSent)
	for _, list := range []*[]Confirmation{&a.Acks, &a.CancelAcks, &a.Answers} {
		*list = slices.Clone(*list)
		for i := range *list {
			mapTimes(convert, &(*list)[i].At)
		}
	}
	return a
}

// MapTimes is like [OwnAlert.MapTimes]. The time in the location is its sender's, and stays.
func (a HeardAlert) MapTimes(convert func(time.Time) time.Time) HeardAlert {
	mapTimes(convert, &a.FirstHeard, &a.LastHeard, &a.Ended)
	mapTimes(convert, &a.Answer.At, &a.Answer.Delivered, &a.Kept.Raised, &a.Kept.Until)
	return a
}

func mapTimes(convert func(time.Time) time.Time, times ...*time.Time) {
	for _, t := range times {
		if !t.IsZero() {
			*t = convert(*t)
		}
	}
}

package emergency

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/deadline"
)

// Own returns a copy of what the machine holds about its own user.
func (m *Machine) Own() Own {
	own := Own{Selected: m.selected, History: maps.Clone(m.history)}
	if m.own != nil {
		alert := m.own.OwnAlert
		alert.Acks, alert.CancelAcks, alert.Answers = m.own.acks.list(), m.own.cancelAcks.list(), m.own.answers.list()
		own.Alert = &alert
	}
	return own
}

// Heard returns a copy of the alerts of others, to be stored: active, then lost, then cancelled, each oldest first.
func (m *Machine) Heard() []HeardAlert { return alertsOf(m.sortedEntries()) }

// Shown is like [Machine.Heard], but has an alert only once if it was heard on a regroup and on one of its groups.
func (m *Machine) Shown() []HeardAlert {
	return alertsOf(slices.DeleteFunc(m.sortedEntries(), m.hidden))
}

func alertsOf(entries []*entry) []HeardAlert {
	heard := make([]HeardAlert, len(entries))
	for i, e := range entries {
		heard[i] = e.HeardAlert
	}
	return heard
}

func (m *Machine) sortedEntries() []*entry {
	return slices.SortedFunc(slices.Values(m.heard.timers), func(a, b *entry) int {
		if order := cmp.Or(cmp.Compare(a.State, b.State), a.FirstHeard.Compare(b.FirstHeard)); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.key.user, b.key.user), cmp.Compare(a.key.group, b.key.group))
	})
}

// Restore takes up stored state on a new machine. An alert, or a cancel, that was
// being announced is announced again at once, whatever the configuration now says.
func (m *Machine) Restore(now time.Time, own Own, heard []HeardAlert) {
	// A device without a battery clock may start in 1970, with all its past ahead of it.
	notLater := func(t time.Time) time.Time { return deadline.Earliest(t, now) }

	m.selected = own.Selected
	maps.Copy(m.history, own.History)
	if own.Alert != nil {
		m.own = newOwnAlert(own.Alert.MapTimes(notLater))
		m.Configure(m.config)
		if m.own.State != OwnCancelled {
			m.beginRun(m.own.Stamp.Alert)
			m.tellOwn(Resumed)
		}
		if m.InEmergency() {
			m.announce(now)
		}
		m.AnnounceCancel(now)
		for _, on := range m.ownGroups() {
			if g := m.group(on.ID); g != nil && g.Security == Sealed && m.own.State == OwnCancelled {
				m.cancels[g.key] = &pastCancel{message: m.own.message(announce.Cancel, on)}
			}
		}
	}

	for _, alert := range heard[:min(len(heard), MaxHeard)] {
		e := &entry{HeardAlert: alert.MapTimes(notLater), key: heardKey{alert.Group.Canonical(), alert.User.Canonical()}}
		e.heardOnAir, e.cancelOnAir, e.OnServer = e.LastHeard, true, false
		m.heard.add(e)
		m.resumeAnswer(now, e)
		m.refile(e)
		if e.State == HeardLost {
			m.planInquiry(now)
		}
	}
	m.Advance(now)
}

func newOwnAlert(alert OwnAlert) *ownAlert {
	o := &ownAlert{
		OwnAlert: alert, userKey: alert.User.Canonical(), groupKey: alert.Group.ID.Canonical(),
		acks: rosterOf(alert.Acks), cancelAcks: rosterOf(alert.CancelAcks), answers: rosterOf(alert.Answers),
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
	mapTimes(convert, &a.FirstHeard, &a.LastHeard, &a.Ended, &a.Answer.At, &a.Answer.Delivered)
	return a
}

func mapTimes(convert func(time.Time) time.Time, times ...*time.Time) {
	for _, t := range times {
		if !t.IsZero() {
			*t = convert(*t)
		}
	}
}

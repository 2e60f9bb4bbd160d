package relay

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/base/deadline"
)

// This file announces on the air what the server holds.

// downlink is what is being announced of an alert that the server has told of.
type downlink struct {
	// group is the one that the server named. It is empty once the server can no longer tell of the alert.
	group announce.GroupID
	// unverified and leased are as the server said. lease is zero unless it sends each beat.
	unverified, leased bool
	lease              time.Duration

	// proxy announces it in its user's name, with all the repeats and roll calls of the user's own machine.
	proxy *emergency.Machine
	// cancelledAt is when the server told of the cancel. It is zero again once that is announced, or is not to be.
	cancelledAt time.Time
	// retell has the record alone sent now, and toldAt is when it last was.
	retell bool
	toldAt time.Time

	listeners
}

func (d *downlink) stop() { d.proxy, d.cancelledAt, d.listeners = nil, time.Time{}, listeners{} }

func (d *downlink) idle(a *alert) bool {
	return d.proxy == nil && d.cancelledAt.IsZero() && d.reportAt.IsZero() && (d.group == "" || !a.Open())
}

// stampOf gives an alert without an ID one that every gateway agrees on.
func stampOf(a *alert) announce.Stamp {
	if a.ID == 0 {
		return announce.Stamp{Alert: emergency.StandIn(a.User)}
	}
	return announce.Stamp{Alert: a.ID}
}

// hearServer returns nil unless the word is about an alert that concerns the gateway.
func (b *Bridge) hearServer(now time.Time, said emergency.ServerAlert, by announce.UserID) (a *alert, alive bool) {
	g, known := b.group(said.Group)
	if !known && len(b.alerts.Of(said.User)) == 0 { // One that was heard before a reload is followed to its end.
		return nil, false
	}
	if !known && said.Sealed {
		g.Security = emergency.Sealed
	}
	said.Group = g.ID
	w := said.Word(now, g.Security, by)
	a, alive, outcome := b.hear(now, w)
	b.alerts.ReleaseOthers(now, w, a)
	b.takeNews()
	if a != nil && a.Open() && !w.Open() { // The cancel has missed an alert that goes on, so the server must be told again.
		a.Data.up.taken, a.Data.up.plain = false, false
	}
	if a == nil || outcome != emergency.Handled || a.Open() != w.Open() {
		return nil, false
	}
	d := &a.Data.down
	if d.group == "" || !b.isPart(d.group, g.ID) {
		d.group = g.ID
	}
	d.unverified, d.leased, d.lease = said.Unverified, said.Leased, said.Record.Lease
	return a, alive
}

// HearServerAlert has an alert announced for as long as the server holds it, on each group where its user is not heard already.
func (b *Bridge) HearServerAlert(now time.Time, said emergency.ServerAlert) {
	if a, alive := b.hearServer(now, said, ""); a != nil && alive && a.Data.down.proxy != nil {
		a.Data.down.retell = true // The next repeat may be too late for a beat that has travelled.
	}
}

// HearServerCancel has the cancel announced.
func (b *Bridge) HearServerCancel(now time.Time, said emergency.ServerAlert, by announce.UserID) {
	announced := slices.ContainsFunc(b.alerts.Of(said.User), func(a *alert) bool { return a.Data.down.proxy != nil && a.Open() })
	a, _ := b.hearServer(now, said, cmp.Or(by, said.User))
	if a == nil || a.Data.down.proxy != nil || b.alerts.Successor(a) != nil {
		return
	}
	if announced {
		b.startProxy(now, a)
	} else if a.Data.up.says != announce.Cancel {
		a.Data.down.cancelledAt, a.Data.down.retell = now, true
	}
}

// LoseServer says that the server can no longer tell of cancels on a group, or on any if that is empty.
// The repeats stop, and no cancel is sent.
func (b *Bridge) LoseServer(now time.Time, group announce.GroupID) {
	for _, a := range b.alerts.All() {
		if d := &a.Data.down; a.Open() && d.group != "" && (group == "" || sameGroup(d.group, group)) {
			d.group = ""
			b.alerts.Release(now, a, now)
		}
	}
	b.takeNews()
}

func (b *Bridge) advanceDownlink(now time.Time, a *alert) {
	d := &a.Data.down
	switch {
	case !a.Open():
		b.considerCancel(now, a)
	case !d.goesOn(now, a):
		d.proxy = nil
		b.offerLost(now, a)
	case d.proxy == nil:
		b.considerAlert(now, a)
	}
	if d.proxy != nil {
		d.proxy.Advance(now)
		b.drain(now, a)
	}
	if d.retell {
		b.retell(now, a)
	}
	if deadline.Due(d.reportAt, now) {
		b.report(now, a)
	}
	b.wake(d.reportAt)
}

// goesOn reports whether the server holds an alert active and, if it sends beats, has not let them stop.
func (d *downlink) goesOn(now time.Time, a *alert) bool {
	return d.group != "" && a.Held != emergency.NotHeld && (d.lease == 0 || now.Before(a.LastHeard.Add(d.lease)))
}

func (b *Bridge) considerAlert(now time.Time, a *alert) {
	for _, g := range b.groupsOf(a) {
		at := b.speaksFrom(now, a, g.ID)
		if deadline.Due(at, now) {
			b.startProxy(now, a)
			return
		}
		b.wake(at)
	}
}

// speaksFrom returns when the gateway may announce an alert on a group, or zero if it needs more from the server first.
// It waits out a silence of the user's own, and then needs a word that is not its own come back.
func (b *Bridge) speaksFrom(now time.Time, a *alert, group announce.GroupID) time.Time {
	u, d := &a.Data.up, &a.Data.down
	switch heard := u.heardOn[group.Canonical()]; {
	case heard.IsZero() || !a.Open():
		return now
	case d.lease != 0 && u.beat != 0 && a.Beat <= u.beat && heard.Equal(u.heardAt):
		return time.Time{}
	case d.leased && u.beat == 0: // Without beats, only outlasting its own lease shows that.
		return heard.Add(2 * b.config.TFE1)
	default:
		return heard.Add(2 * b.config.TFE2)
	}
}

// considerCancel leaves the standard's CANCEL to a user who is heard here, and speaks for one who has left.
func (b *Bridge) considerCancel(now time.Time, a *alert) {
	d := &a.Data.down
	if d.cancelledAt.IsZero() {
		return
	}
	var heardAt time.Time
	for _, other := range b.alerts.Of(a.User) {
		if at := other.Data.up.heardAt; at.After(heardAt) {
			heardAt = at
		}
	}
	switch left := heardAt.Add(2 * b.config.TFE2); {
	case heardAt.After(d.cancelledAt):
	case now.Before(left):
		b.wake(left)
		return
	default:
		b.startProxy(now, a)
	}
	d.cancelledAt = time.Time{}
}

// offerLost tells those without coverage of an alert that the server has lost, once each TFE1.
func (b *Bridge) offerLost(now time.Time, a *alert) {
	d := &a.Data.down
	if d.group == "" || a.Press == 0 || b.config.Timing == emergency.Standard || now.Sub(a.LastHeard) > emergency.OfferFor {
		return
	}
	due := a.LastHeard.Add(b.config.TFE1)
	if next := d.toldAt.Add(b.config.TFE1); next.After(due) {
		due = next
	}
	d.retell = deadline.Due(due, now)
	if d.retell {
		due = now.Add(b.config.TFE1)
	}
	b.wake(due)
}

// retell sends the record alone. A cancel is told so even to a user who is heard here, since their device must learn of it.
func (b *Bridge) retell(now time.Time, a *alert) {
	d := &a.Data.down
	d.retell = false
	if d.group == "" || a.Press == 0 || now.Sub(d.toldAt) < noticeGap {
		return
	}
	d.toldAt = now
	for _, g := range b.groupsOf(a) {
		m := announce.Message{Type: announce.Alert, Service: g.Service, Group: g.ID, Originator: a.User, Organization: a.Organization}
		if !a.Open() {
			m.Type = announce.Cancel
		}
		if m = b.inUsersName(now, a, m); m.Type == announce.Alert && a.Location != nil {
			m.Location = a.Location.Encode(m.Room())
		}
		m.RecordOnly = true
		if d.proxy == nil || deadline.Due(b.speaksFrom(now, a, g.ID), now) {
			b.effects.Air = append(b.effects.Air, m)
		}
	}
}

// groupsOf returns where an alert is announced: on the group that the server named, on the regroups that this is in,
// and for a regroup on its groups, whose members here may have missed it. What is sealed there stays sealed.
func (b *Bridge) groupsOf(a *alert) []emergency.Group {
	d := &a.Data.down
	named, known := b.group(d.group)
	if !known {
		return nil
	}
	groups := []emergency.Group{named}
	for _, g := range b.config.Groups {
		keepsSeal := d.unverified || named.Security != emergency.Sealed || g.Security == emergency.Sealed
		inForce := slices.ContainsFunc(b.config.Regroups, func(r emergency.Regroup) bool { return r.ID == g.ID && (!r.Ended || !a.Open()) })
		if (b.isPart(named.ID, g.ID) && inForce) || (b.isPart(g.ID, named.ID) && keepsSeal) {
			groups = append(groups, g)
		}
	}
	return groups
}

// startProxy starts a machine on the one group that the server named. What it sends there is copied to the others.
func (b *Bridge) startProxy(now time.Time, a *alert) {
	d, state := &a.Data.down, emergency.OwnActive
	if !a.Open() {
		state = emergency.OwnCancelling
	}
	g, _ := b.group(d.group)
	config := b.config.Config
	config.User, config.Groups, config.Regroups = a.User, []emergency.Group{g}, nil
	d.proxy = emergency.New(config, b.random)
	d.proxy.Restore(now, emergency.Own{Alert: &emergency.OwnAlert{
		User: a.User, Organization: a.Organization, Group: g, State: state, Stamp: stampOf(a), Raised: now,
	}}, nil)
}

func (b *Bridge) drain(now time.Time, a *alert) {
	d := &a.Data.down
	effects := d.proxy.Effects()
	for _, m := range effects.Send {
		d.proxy.Transmitted(now, m)
		m = b.inUsersName(now, a, m)
		if m.Type == announce.Alert && a.Location != nil {
			m.Location = a.Location.Encode(m.Room())
		}
		for _, g := range b.groupsOf(a) {
			if deadline.Due(b.speaksFrom(now, a, g.ID), now) && (!m.RecordOnly || a.Naming == emergency.Named) {
				m.Group, m.Service = g.ID, g.Service
				b.effects.Air = append(b.effects.Air, m)
			}
		}
		d.retell = false
	}
	d.collect(now, effects.Events)
	if d.proxy.Deadline().IsZero() { // The cancel has been repeated for long enough.
		d.proxy = nil
		return
	}
	b.wake(d.proxy.Deadline())
}

// inUsersName gives a message the alert's own record. The beat and the runs of a stamp are only the user's to draw.
func (b *Bridge) inUsersName(now time.Time, a *alert, m announce.Message) announce.Message {
	d := &a.Data.down
	m.Stamp, m.Record = stampOf(a), announce.Record{}
	if d.unverified {
		m.Stamp = announce.Stamp{}
	}
	if m.Type == announce.Cancel {
		// The standard's CANCEL would end any other alert of this user too, and is of no use for one that was never announced.
		m.Sender = a.CancelledBy
		openSince := func(other *alert) bool { return other.Open() && other.LastHeard.After(a.FirstHeard) }
		m.RecordOnly = slices.ContainsFunc(b.alerts.Of(a.User), openSince)
	}
	if a.Press == 0 {
		return m
	}
	m.Record = a.Copy().Wire(now)
	switch {
	case m.Type == announce.RollCall || m.Type == announce.CancelRollCall:
		m.Record = announce.Record{Alert: a.ID, Lasted: m.Record.Lasted}
	case m.Type != announce.Alert || d.proxy == nil:
	case d.lease == 0: // The server vouches for it without beats.
		m.Record.Beat, m.Record.Age = 0, 0
	case d.lease > b.config.TFE1:
		m.Record.Lease = d.lease
	}
	return m
}

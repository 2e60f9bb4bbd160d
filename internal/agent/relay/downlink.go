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
	// unverified means that a gateway heard the alert unsealed, and leased that the server has it only from gateways.
	unverified, leased bool
	// lease is how long the server may take between beats. It is zero if the server does not send each beat.
	lease time.Duration

	// proxy announces the alert in its user's name, with all the repeats and roll calls of the user's own machine.
	proxy *emergency.Machine
	// cancelledAt is when the server told of the cancel. It is zero again once considerCancel has decided on that.
	cancelledAt time.Time
	// retell asks for the record to be sent once, without the standard's message. toldAt is when it last was.
	retell bool
	toldAt time.Time

	listeners
}

// stop ends the announcements, and forgets what the listeners have said.
func (d *downlink) stop() {
	d.proxy = nil
	d.cancelledAt = time.Time{}
	d.listeners = listeners{}
}

// idle reports whether nothing is left to do for the alert until there is news of it.
func (d *downlink) idle(a *alert) bool {
	nothingPending := d.proxy == nil && d.cancelledAt.IsZero() && d.reportAt.IsZero()
	openAtServer := d.group != "" && a.Open()
	return nothingPending && !openAtServer
}

// stampOf returns the stamp for sealed frames about an alert. For one without an ID, every gateway makes the same.
func stampOf(a *alert) announce.Stamp {
	if a.ID == 0 {
		return announce.Stamp{Alert: emergency.StandIn(a.User)}
	}
	return announce.Stamp{Alert: a.ID}
}

// hearServer gives the table the server's word. by is who has cancelled the alert, or empty if it is open.
// It returns nil if the table did not take the word.
func (b *Bridge) hearServer(now time.Time, said emergency.ServerAlert, by announce.UserID) (a *alert, alive bool) {
	// An alert is followed even on a group that is not configured. A reload may bring the group, and the server will not tell again.
	g, known := b.group(said.Group)
	if !known && said.Sealed {
		g.Security = emergency.Sealed
	}
	said.Group = g.ID
	w := said.Word(now, g.Security, by)
	a, alive, outcome := b.hear(now, w)
	b.alerts.ReleaseOthers(now, w, a)
	b.takeNews()
	if a == nil {
		return nil, false
	}
	// The server's cancel has missed an alert that goes on, so the server must be told of that again.
	if a.Open() && !w.Open() {
		a.Data.up.taken, a.Data.up.toldOnce = false, false
	}
	if outcome != emergency.Handled || a.Open() != w.Open() {
		return nil, false
	}
	d := &a.Data.down
	// The alert's own group is kept when the server tells of it on a regroup as well.
	if d.group == "" || !b.isPart(d.group, g.ID) {
		d.group = g.ID
	}
	d.unverified = said.Unverified
	d.leased = said.Leased
	d.lease = said.Record.Lease
	return a, alive
}

// HearServerAlert has an alert announced for as long as the server holds it,
// on each group where its user is not heard already.
func (b *Bridge) HearServerAlert(now time.Time, said emergency.ServerAlert) {
	a, alive := b.hearServer(now, said, "")
	// A new beat has aged on its way here, so it is told at once. By the proxy's next repeat it might be too old.
	if a != nil && alive && a.Data.down.proxy != nil {
		a.Data.down.retell = true
	}
}

// HearServerCancel has a cancel announced, unless its user has another alert in its place.
func (b *Bridge) HearServerCancel(now time.Time, said emergency.ServerAlert, by announce.UserID) {
	isAnnounced := func(a *alert) bool { return a.Data.down.proxy != nil && a.Open() }
	announced := slices.ContainsFunc(b.alerts.Of(said.User), isAnnounced)
	a, _ := b.hearServer(now, said, cmp.Or(by, said.User))
	if a == nil || a.Data.down.proxy != nil || b.alerts.Successor(a) != nil {
		return
	}
	switch {
	case announced:
		// The gateway has been speaking for this user, and so speaks the cancel too.
		b.startProxy(now, a)
	case a.Data.up.says != announce.Cancel:
		// The cancel has not been heard on the air. considerCancel decides whether the user will send it there.
		a.Data.down.cancelledAt = now
		a.Data.down.retell = true
	}
}

// LoseServer says that the server can no longer tell of cancels on a group, or on any if that is empty.
// The repeats stop, and no cancel is sent.
func (b *Bridge) LoseServer(now time.Time, group announce.GroupID) {
	for _, a := range b.alerts.All() {
		d := &a.Data.down
		affected := group == "" || sameGroup(d.group, group)
		if affected && a.Open() && d.group != "" {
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
		b.drainProxy(now, a)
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

// considerAlert starts to announce an alert as soon as the gateway may speak on one of its groups.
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

// maySpeak reports whether the gateway may announce an alert on a group now.
func (b *Bridge) maySpeak(now time.Time, a *alert, group announce.GroupID) bool {
	return deadline.Due(b.speaksFrom(now, a, group), now)
}

// speaksFrom returns when the gateway may announce an alert on a group, or zero if it needs more from the server first.
//
// The gateway does not speak for a user who is heard on that group. Once the user has fallen silent there, it needs
// a sign that the server hears them by another way, and is not just giving back what this gateway sent up.
func (b *Bridge) speaksFrom(now time.Time, a *alert, group announce.GroupID) time.Time {
	u, d := &a.Data.up, &a.Data.down
	heard := u.heardOn[group.Canonical()]
	if heard.IsZero() || !a.Open() {
		return now
	}
	// With beats, that sign is a higher beat than was heard here, or that the user was heard later on another group.
	hasBeats := d.lease != 0 && u.beat != 0
	if hasBeats && a.Beat <= u.beat && heard.Equal(u.heardAt) {
		return time.Time{}
	}
	// Without beats, the only sign is that the server's alert outlasts the lease which this gateway gave it.
	if d.leased && u.beat == 0 {
		return heard.Add(2 * b.config.TFE1)
	}
	return heard.Add(2 * b.config.TFE2)
}

// considerCancel decides who sends the standard's CANCEL for a cancel that the server has told of.
// It leaves that to a user who is heard here, and speaks for one who has been silent for two repeats.
func (b *Bridge) considerCancel(now time.Time, a *alert) {
	d := &a.Data.down
	if d.cancelledAt.IsZero() {
		return
	}
	var heardAt time.Time
	for _, other := range b.alerts.Of(a.User) {
		heardAt = latest(heardAt, other.Data.up.heardAt)
	}
	if heardAt.After(d.cancelledAt) {
		d.cancelledAt = time.Time{}
		return
	}
	if goneAt := heardAt.Add(2 * b.config.TFE2); now.Before(goneAt) {
		b.wake(goneAt)
		return
	}
	b.startProxy(now, a)
	d.cancelledAt = time.Time{}
}

// offerLost tells those without coverage of an alert that the server has lost, once each TFE1.
func (b *Bridge) offerLost(now time.Time, a *alert) {
	d := &a.Data.down
	if d.group == "" || !hasRecord(a) {
		return
	}
	if b.config.Timing == emergency.Standard || now.Sub(a.LastHeard) > emergency.OfferFor {
		return
	}
	due := latest(a.LastHeard, d.toldAt).Add(b.config.TFE1)
	d.retell = deadline.Due(due, now)
	if d.retell {
		due = now.Add(b.config.TFE1)
	}
	b.wake(due)
}

// retell sends an alert's record once, without the standard's message.
// A cancel is told in that way even to a user who is heard here, since their device must learn of it.
func (b *Bridge) retell(now time.Time, a *alert) {
	d := &a.Data.down
	d.retell = false
	if d.group == "" || !hasRecord(a) || now.Sub(d.toldAt) < noticeGap {
		return
	}
	d.toldAt = now
	says := announce.Alert
	if !a.Open() {
		says = announce.Cancel
	}
	for _, g := range b.groupsOf(a) {
		if d.proxy != nil && !b.maySpeak(now, a, g.ID) {
			continue
		}
		m := b.inUsersName(now, a, announce.Message{
			Type:         says,
			Service:      g.Service,
			Group:        g.ID,
			Originator:   a.User,
			Organization: a.Organization,
		})
		m.RecordOnly = true
		b.effects.Air = append(b.effects.Air, m)
	}
}

// groupsOf returns the groups on which an alert is announced. The first is the one that the server named.
// Then come the regroups which that is in or, if it is a regroup, its groups, whose members here may have missed the regroup.
func (b *Bridge) groupsOf(a *alert) []emergency.Group {
	d := &a.Data.down
	named, known := b.group(d.group)
	if !known {
		return nil
	}
	groups := []emergency.Group{named}
	for _, g := range b.config.Groups {
		// What is sealed on a regroup is not announced unsealed on one of its groups.
		keepsSeal := d.unverified || named.Security != emergency.Sealed || g.Security == emergency.Sealed
		isItsRegroup := b.isPart(named.ID, g.ID) && b.regroupCarries(g.ID, a)
		isItsPart := b.isPart(g.ID, named.ID) && keepsSeal
		if isItsRegroup || isItsPart {
			groups = append(groups, g)
		}
	}
	return groups
}

// regroupCarries reports whether an alert may be announced on a regroup. One that has ended carries only cancels.
func (b *Bridge) regroupCarries(regroup announce.GroupID, a *alert) bool {
	return slices.ContainsFunc(b.config.Regroups, func(r emergency.Regroup) bool {
		return r.ID == regroup && (!r.Ended || !a.Open())
	})
}

// startProxy starts a machine that takes the alert, or its cancel, for its own. It knows only the group that the
// server named; drainProxy copies what it sends there to the others.
func (b *Bridge) startProxy(now time.Time, a *alert) {
	d := &a.Data.down
	g, _ := b.group(d.group)
	config := b.config.Config
	config.User = a.User
	config.Groups = []emergency.Group{g}
	config.Regroups = nil
	own := &emergency.OwnAlert{
		User:         a.User,
		Organization: a.Organization,
		Group:        g,
		State:        emergency.OwnActive,
		Stamp:        stampOf(a),
		Raised:       now,
	}
	if !a.Open() {
		own.State = emergency.OwnCancelling
	}
	d.proxy = emergency.New(config, b.random)
	d.proxy.Restore(now, emergency.Own{Alert: own}, nil)
}

// drainProxy puts the proxy's messages on the air, and gathers the acknowledgements that it has heard.
func (b *Bridge) drainProxy(now time.Time, a *alert) {
	d := &a.Data.down
	effects := d.proxy.Effects()
	for _, m := range effects.Send {
		d.proxy.Transmitted(now, m)
		b.sendOnEachGroup(now, a, b.inUsersName(now, a, m))
		d.retell = false
	}
	d.collect(now, effects.Events)
	if d.proxy.Deadline().IsZero() { // The cancel has been repeated for long enough.
		d.proxy = nil
		return
	}
	b.wake(d.proxy.Deadline())
}

// sendOnEachGroup sends a message about an alert on each of its groups where the gateway may speak.
func (b *Bridge) sendOnEachGroup(now time.Time, a *alert, m announce.Message) {
	if m.RecordOnly && a.Naming != emergency.Named { // An anonymous alert has no record to send.
		return
	}
	for _, g := range b.groupsOf(a) {
		if b.maySpeak(now, a, g.ID) {
			m.Group = g.ID
			m.Service = g.Service
			b.effects.Air = append(b.effects.Air, m)
		}
	}
}

// inUsersName gives a message the alert's real stamp, record and position.
// Those that a proxy makes up must not go out, since only the user's own device may raise a beat or begin a run.
func (b *Bridge) inUsersName(now time.Time, a *alert, m announce.Message) announce.Message {
	m.Stamp = stampOf(a)
	if a.Data.down.unverified {
		m.Stamp = announce.Stamp{}
	}
	m.Record = b.recordFor(now, a, m.Type)
	if m.Type == announce.Alert && a.Location != nil {
		m.Location = a.Location.Encode(m.Room())
	}
	if m.Type == announce.Cancel {
		m.Sender = a.CancelledBy
		// The standard's CANCEL would end any other alert of this user too, so it is left out if one is open.
		openSince := func(other *alert) bool { return other.Open() && other.LastHeard.After(a.FirstHeard) }
		m.RecordOnly = slices.ContainsFunc(b.alerts.Of(a.User), openSince)
	}
	return m
}

// recordFor returns the record for a message of the given type about an alert. It is zero if the alert has none.
func (b *Bridge) recordFor(now time.Time, a *alert, t announce.Type) announce.Record {
	if !hasRecord(a) {
		return announce.Record{}
	}
	record := a.Copy().Wire(now)
	if t == announce.RollCall || t == announce.CancelRollCall {
		return announce.Record{Alert: a.ID, Lasted: record.Lasted}
	}
	d := &a.Data.down
	if t != announce.Alert || d.proxy == nil {
		return record
	}
	switch {
	case d.lease == 0:
		// The server vouches for the alert without sending beats, so each repeat counts as a fresh word without one.
		record.Beat, record.Age = 0, 0
	case d.lease > b.config.TFE1:
		// Beats come from the server more seldom than listeners expect, so they are told to wait longer.
		record.Lease = d.lease
	}
	return record
}

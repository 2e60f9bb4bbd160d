package relay

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file takes what is heard on the air to the server.

const (
	// A request is sent again soon after a failure that may pass, and seldom after a refusal.
	retryAfterFailure, retryAfterRefusal = time.Second, 30 * time.Second
	// noticeGap is the least time between two notices to an originator, two retellings of a record,
	// or two copies of one listener's answer.
	noticeGap = 500 * time.Millisecond
)

// uplink is what the server has been told of an alert that was heard on the air.
type uplink struct {
	// says is what was last heard on the air: Alert, Cancel, or zero if nothing has been since the alert changed.
	says announce.Type
	// phase counts the alert's changes. A verdict counts only for the phase in which its request was sent.
	phase int

	// group is the one that the alert goes up on.
	group announce.GroupID
	// heardAt is when it was last heard on any group, and heardOn holds that for each group, by canonical ID.
	heardAt time.Time
	heardOn map[announce.GroupID]time.Time
	// beat is the latest that was heard here. It is zero if the originator sends no record.
	beat announce.Beat

	// owed means that the latest word has yet to be sent, and inFlight that a request awaits its verdict.
	owed, inFlight  bool
	sentAt, retryAt time.Time
	// taken means that the server has accepted this phase, and refused that it has refused it.
	taken, refused bool
	// toldOnce means that the server knows no leases. It holds the alert until the cancel, and needs no renewals.
	toldOnce bool
	// noticedAt is when the originator was last told that the server has accepted.
	noticedAt time.Time

	// roster holds the server's members who have acknowledged this phase.
	roster []announce.UserID
	// answerers holds the canonical IDs of those whose answers came by the server.
	answerers map[announce.UserID]bool
}

// begin starts a new phase. It keeps what was heard, and forgets what the server has made of it.
func (u *uplink) begin(says announce.Type) {
	*u = uplink{
		says:     says,
		phase:    u.phase + 1,
		owed:     says != 0,
		inFlight: u.inFlight,
		group:    u.group,
		heardAt:  u.heardAt,
		heardOn:  u.heardOn,
		beat:     u.beat,
	}
}

// hearOriginator takes an ALERT or a CANCEL from the air.
func (b *Bridge) hearOriginator(now time.Time, g emergency.Group, v *announce.View) {
	w := b.alerts.WordOnAir(now, g.ID, v, b.config.TFE1)
	unnamedCancel := !w.Open() && w.Naming != emergency.Named
	if unnamedCancel && !b.believes(g, v, w) {
		return
	}
	a, alive, outcome := b.hear(now, w)
	if a == nil {
		return
	}
	if outcome == emergency.Stale {
		a.Data.down.retell = true // The sender lacks the cancel.
	}
	if outcome != emergency.Handled || a.Open() != w.Open() {
		return
	}
	b.noteHeard(cmp.Or(w.Heard, now), g, a, v.Type)
	u := &a.Data.up
	if alive && !u.toldOnce {
		u.owed = true
	}
	u.beat = max(u.beat, w.Beat)
	b.notice(now, a)
}

// believes reports whether to take a cancel that names no alert.
func (b *Bridge) believes(g emergency.Group, v *announce.View, w emergency.Word) bool {
	// Such a cancel goes up as the user's own, so it must be in their name.
	if w.CancelledBy.Canonical() != w.User.Canonical() {
		return false
	}
	a := b.alerts.About(g.ID, v)
	if a == nil || !a.Open() {
		return true
	}
	// Anyone could have sent it, so it must not silence an alert that the user's own client has raised at the server,
	// and that was never heard here.
	return a.Naming == emergency.Unnamed || !a.Data.up.heardAt.IsZero()
}

// noteHeard records that an alert or its cancel was heard on a group. at is when the originator spoke,
// which is long past for a copy that a neighbour passes on.
func (b *Bridge) noteHeard(at time.Time, g emergency.Group, a *alert, says announce.Type) {
	u := &a.Data.up
	if u.says != says {
		u.begin(says)
		b.effects.Save = true
	}
	if u.heardOn == nil {
		u.heardOn = make(map[announce.GroupID]time.Time)
	}
	key := g.ID.Canonical()
	u.heardAt = latest(u.heardAt, at)
	u.heardOn[key] = latest(u.heardOn[key], at)
	// The alert goes up on a regroup only if it is not heard on its own group.
	silentOnItsGroup := at.Sub(u.heardOn[u.group.Canonical()]) > b.config.TFE1
	if silentOnItsGroup || b.isPart(g.ID, u.group) {
		u.group = g.ID
	}
}

// Owed returns the alerts and cancels that the server has yet to take, to be stored.
func (b *Bridge) Owed() (owed []emergency.Standing) {
	for _, a := range b.alerts.All() {
		u := &a.Data.up
		undecided := u.inFlight && !u.taken
		if u.says != 0 && (u.owed || undecided) {
			standing := a.Standing
			standing.Group = u.group
			standing.Held = emergency.NotHeld
			owed = append(owed, standing)
		}
	}
	return owed
}

// Restore takes up what [Bridge.Owed] returned before a restart.
func (b *Bridge) Restore(now time.Time, owed []emergency.Standing) {
	for _, standing := range owed {
		a := b.alerts.Restore(now, standing, b.config.TFE1)
		if a == nil {
			continue
		}
		a.Data.up = uplink{says: announce.Alert, owed: true, group: a.Group, heardAt: a.LastHeard, beat: a.Beat}
		if !a.Open() {
			a.Data.up.says = announce.Cancel
		}
		b.busy[a] = true
	}
}

// isUnverified reports whether an alert was heard unsealed where it should have been sealed.
func (b *Bridge) isUnverified(a *alert) bool {
	g, _ := b.group(a.Data.up.group)
	return g.Security != emergency.Open && !a.Verified
}

// account returns the user whose credentials an alert goes up with, or empty for the gateway's own.
// An unverified alert never goes in its user's name, because the server would take it as verified.
func (b *Bridge) account(a *alert) announce.UserID {
	if user := a.User.Canonical(); b.config.Credentials[user] && !b.isUnverified(a) {
		return user
	}
	return ""
}

func (b *Bridge) reachesServer(a *alert) bool { return b.online || b.account(a) != "" }

// advanceUplink sends the server the word that it is owed, once nothing stands in the way.
func (b *Bridge) advanceUplink(now time.Time, a *alert) {
	u := &a.Data.up
	if !u.owed || u.inFlight {
		return
	}
	if a.Open() && now.Sub(u.heardAt) > emergency.OfferFor {
		u.owed = false
		b.effects.Save = true
		return
	}
	if !b.reachesServer(a) || b.wouldEndAnother(a) || b.awaitsCancel(a) {
		return
	}
	due := u.retryAt
	if a.Open() && u.taken { // This word only renews the lease, so an opening burst need not all go up.
		due = u.sentAt.Add(b.config.TFE2 / 2)
	}
	if now.Before(due) {
		b.wake(due)
		return
	}
	if b.mayAsk(now) {
		b.send(now, a)
	}
}

// wouldEndAnother reports whether a cancel must wait, because it would end a later alert of the same user.
// It would at a server that keeps no records, which has only one alert for each user and group.
func (b *Bridge) wouldEndAnother(a *alert) bool {
	if a.Open() || b.serverKeepsRecords {
		return false
	}
	return slices.ContainsFunc(b.alerts.Of(a.User), func(other *alert) bool {
		u := &other.Data.up
		return other.Open() && u.heardAt.After(a.FirstHeard) && sameGroup(u.group, a.Data.up.group)
	})
}

// awaitsCancel reports whether an anonymous alert must wait for the cancel of its user's alert before.
// If it went first, the server would take it for that earlier alert. It waits for one attempt at the cancel only.
func (b *Bridge) awaitsCancel(a *alert) bool {
	if !a.Open() || a.Naming == emergency.Named {
		return false
	}
	return slices.ContainsFunc(b.alerts.Of(a.User), func(other *alert) bool {
		u := &other.Data.up
		cancelPending := u.says == announce.Cancel && (u.owed || u.inFlight)
		firstAttempt := cancelPending && u.retryAt.IsZero()
		return firstAttempt && b.reachesServer(other) && !b.wouldEndAnother(other)
	})
}

// bodyUp returns the body that tells the server the latest word of an alert.
func (b *Bridge) bodyUp(now time.Time, a *alert) mcxml.Body {
	u := &a.Data.up
	r := a.Copy()
	// A word without a beat is dated by when it was heard here, so that the server's own copies cannot keep it alive.
	if r.Beat == 0 {
		r.Heard = u.heardAt
	}
	record := r.Wire(now)
	word := mcxml.Relayed{Type: announce.Cancel, Originator: a.User, Age: record.Age}
	body := mcxml.Body{Info: &mcxml.Info{RequestURI: string(u.group)}}
	if a.Open() {
		word.Type = announce.Alert
		// The lease ends a little before TFE1 would. Another gateway repeats the alert until then,
		// and its listeners still lose it within twice TFE1 of the originator's silence.
		word.Lease = max(b.config.TFE1-b.config.TFE2/4-record.Age, 0)
		body.Info.Organization = a.Organization
		body.Location = &mcxml.Location{Report: &mcxml.Report{Emergency: true, Position: a.Location}}
	} else if a.CancelledBy.Canonical() != a.User.Canonical() {
		record.CancelledBy = a.CancelledBy
	}
	body.Info.Extension = mcxml.Extension{
		Relayed:    &word,
		Records:    mcxml.Naming(record),
		Renews:     u.taken,
		Unverified: b.isUnverified(a),
	}
	if a.Verified {
		body.Info.AirID = stampOf(a).Alert
	}
	return body
}

// send makes the request that takes an alert, or its cancel, up.
func (b *Bridge) send(now time.Time, a *alert) {
	request := Request{As: b.account(a), Body: b.bodyUp(now, a)}
	asUser := request.As != ""
	if asUser {
		// In the user's own name it is also a standard alert or cancel, which any maker's server understands.
		request.Body.Info.Alert = mcxml.FlagOf(a.Open())
	}
	u := &a.Data.up
	u.owed = false
	u.inFlight = true
	u.sentAt = now
	phase := u.phase
	request.Answered = func(now time.Time, verdict mcxml.Verdict) {
		u.inFlight = false
		if u.says != 0 {
			b.busy[a] = true
		}
		if phase == u.phase {
			b.decided(now, a, verdict, asUser)
		}
	}
	b.effects.Requests = append(b.effects.Requests, request)
}

// decided takes the server's verdict on an alert or a cancel that went up.
func (b *Bridge) decided(now time.Time, a *alert, verdict mcxml.Verdict, asUser bool) {
	u := &a.Data.up
	if !u.taken && !verdict.Passing() {
		b.effects.Save = true
	}
	// A bare OK to the gateway's own request does not show that the server knows what a relayed alert is.
	understood := verdict.Info != nil && verdict.Info.RelayTaken
	accepted := verdict.OK() && (understood || asUser)
	heldCancelled := accepted && understood && verdict.Info.Record().CancelledBy != ""
	switch {
	case heldCancelled && a.Open():
		b.takeHeldCancel(now, a, verdict.Info.Record())
	case accepted:
		u.taken = true
		u.toldOnce = !understood
		u.refused = false
		b.notice(now, a)
	case verdict.Passing():
		u.owed = true
		u.taken = false
		u.retryAt = now.Add(retryAfterFailure)
	default:
		b.takeRefusal(now, a, verdict)
	}
}

// takeHeldCancel takes the cancel with which the server has answered an alert that it knows to be over.
func (b *Bridge) takeHeldCancel(now time.Time, a *alert, held announce.Record) {
	b.HearServerCancel(now, emergency.ServerAlert{
		Group:      a.Data.up.group,
		User:       a.User,
		Record:     held,
		Unverified: !a.Verified,
		Leased:     true,
	}, held.CancelledBy)
}

// takeRefusal reports a refusal once. A refused alert is tried again later, but a refused cancel is given up.
func (b *Bridge) takeRefusal(now time.Time, a *alert, verdict mcxml.Verdict) {
	u := &a.Data.up
	u.owed = a.Open()
	u.taken = false
	u.retryAt = now.Add(retryAfterRefusal)
	// The refusal of a cancel whose alert was never heard here is not worth a report.
	if !u.refused && !a.FirstHeard.IsZero() {
		b.effects.Refusals = append(b.effects.Refusals, Refusal{User: a.User, OfCancel: !a.Open(), Verdict: verdict})
	}
	u.refused = true
}

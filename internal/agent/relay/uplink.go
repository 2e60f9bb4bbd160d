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
	retryAfterFailure, retryAfterRefusal = time.Second, 30 * time.Second
	// noticeGap spaces the gateway's word that the server has accepted, and an answer's way to the server.
	noticeGap = 500 * time.Millisecond
)

// uplink is what the server has been told of an alert that was heard on the air.
type uplink struct {
	// says is Alert or Cancel, by what was last heard, or zero if nothing has been since the alert changed.
	// phase counts the changes, to tell a verdict on the word before.
	says  announce.Type
	phase int
	// group is the one that it goes up on. heardOn holds when it was last heard on each, by canonical ID.
	group   announce.GroupID
	heardAt time.Time
	heardOn map[announce.GroupID]time.Time
	// beat is the latest that was heard here, which is zero if its originator sends no record.
	beat announce.Beat

	// owed means that the server has not taken the latest word.
	owed, busy      bool
	sentAt, retryAt time.Time
	// taken means that the server has accepted this phase. plain means that it knows no leases, and so is told only once.
	taken, plain, refused bool
	noticedAt             time.Time
	// roster holds the server's members who have acknowledged this phase, and answerers those whose answers came by the server.
	roster    []announce.UserID
	answerers map[announce.UserID]bool
}

func (u *uplink) begin(says announce.Type) {
	*u = uplink{
		says: says, phase: u.phase + 1, owed: says != 0, busy: u.busy,
		group: u.group, heardAt: u.heardAt, heardOn: u.heardOn, beat: u.beat,
	}
}

func (b *Bridge) hearOriginator(now time.Time, g emergency.Group, v *announce.View) {
	w := b.alerts.WordOnAir(now, g.ID, v, b.config.TFE1)
	if !w.Open() && w.Naming != emergency.Named && !b.believes(g, v, w) {
		return
	}
	a, alive, outcome := b.hear(now, w)
	switch {
	case a != nil && outcome == emergency.Stale:
		a.Data.down.retell = true
	case a == nil || outcome != emergency.Handled || a.Open() != w.Open():
	default:
		b.noteHeard(cmp.Or(w.Heard, now), g, a, v.Type)
		u := &a.Data.up
		u.owed, u.beat = u.owed || (alive && !u.plain), max(u.beat, w.Beat)
		b.notice(now, a)
	}
}

// believes decides on a cancel that names no alert. It would go up as the user's own word. And for an alert that the
// user's own client has raised at the server it could be anyone's, and must not silence that.
func (b *Bridge) believes(g emergency.Group, v *announce.View, w emergency.Word) bool {
	if w.CancelledBy.Canonical() != w.User.Canonical() {
		return false
	}
	a := b.alerts.About(g.ID, v)
	return a == nil || !a.Open() || a.Naming == emergency.Unnamed || !a.Data.up.heardAt.IsZero()
}

// noteHeard takes the time at which the originator spoke, which for a copy that a neighbour passes on is long past.
func (b *Bridge) noteHeard(at time.Time, g emergency.Group, a *alert, says announce.Type) {
	u, key := &a.Data.up, g.ID.Canonical()
	if u.says != says {
		u.begin(says)
		b.effects.Save = true
	}
	if u.heardOn == nil {
		u.heardOn = make(map[announce.GroupID]time.Time)
	}
	if at.After(u.heardAt) {
		u.heardAt = at
	}
	if at.After(u.heardOn[key]) {
		u.heardOn[key] = at
	}
	// A regroup's copy goes up only if the alert is not heard on its own group.
	if b.isPart(g.ID, u.group) || at.Sub(u.heardOn[u.group.Canonical()]) > b.config.TFE1 {
		u.group = g.ID
	}
}

// Owed returns the alerts and cancels that the server has yet to take, to be stored.
func (b *Bridge) Owed() (owed []emergency.Standing) {
	for _, a := range b.alerts.All() {
		if u := &a.Data.up; u.says != 0 && (u.owed || (u.busy && !u.taken)) {
			standing := a.Standing
			standing.Group, standing.Held = u.group, emergency.NotHeld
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

func (b *Bridge) account(a *alert) announce.UserID {
	if user := a.User.Canonical(); b.config.Credentials[user] && !b.isUnverified(a) { // In the user's own name nothing could mark it.
		return user
	}
	return ""
}

func (b *Bridge) reachesServer(a *alert) bool { return b.online || b.account(a) != "" }

func (b *Bridge) advanceUplink(now time.Time, a *alert) {
	u := &a.Data.up
	due := u.retryAt
	if a.Open() && u.taken {
		due = u.sentAt.Add(b.config.TFE2 / 2)
	}
	switch {
	case !u.owed || u.busy:
	case a.Open() && now.Sub(u.heardAt) > emergency.OfferFor:
		u.owed, b.effects.Save = false, true
	case !b.reachesServer(a) || b.wouldEndAnother(a) || b.awaitsCancel(a):
	case now.Before(due):
		b.wake(due)
	case b.mayAsk(now):
		b.send(now, a)
	}
}

// wouldEndAnother reports whether a cancel must wait. A server that keeps no records has one alert for each user and group.
func (b *Bridge) wouldEndAnother(a *alert) bool {
	if a.Open() || b.serverKeepsRecords {
		return false
	}
	return slices.ContainsFunc(b.alerts.Of(a.User), func(other *alert) bool {
		return other.Open() && other.Data.up.heardAt.After(a.FirstHeard) && sameGroup(other.Data.up.group, a.Data.up.group)
	})
}

// awaitsCancel reports whether an anonymous alert must let the cancel of the one before go first, or be taken for that one.
// It waits for one attempt only.
func (b *Bridge) awaitsCancel(a *alert) bool {
	if !a.Open() || a.Naming == emergency.Named {
		return false
	}
	return slices.ContainsFunc(b.alerts.Of(a.User), func(other *alert) bool {
		u := &other.Data.up
		untried := u.says == announce.Cancel && (u.owed || u.busy) && u.retryAt.IsZero()
		return untried && b.reachesServer(other) && !b.wouldEndAnother(other)
	})
}

// bodyUp returns the latest word of an alert. One without a beat is dated by when it was heard here, and never by the server's copies.
func (b *Bridge) bodyUp(now time.Time, a *alert) mcxml.Body {
	u, r := &a.Data.up, a.Copy()
	if r.Beat == 0 {
		r.Heard = u.heardAt
	}
	record := r.Wire(now)
	word := mcxml.Relayed{Type: announce.Cancel, Originator: a.User, Age: record.Age}
	body := mcxml.Body{Info: &mcxml.Info{RequestURI: string(u.group)}}
	if a.Open() {
		// The lease ends a little before TFE1 would, so that the last repeat that another gateway makes is lost within twice that.
		word.Type, word.Lease = announce.Alert, max(b.config.TFE1-b.config.TFE2/4-record.Age, 0)
		body.Info.Organization = a.Organization
		body.Location = &mcxml.Location{Report: &mcxml.Report{Emergency: true, Position: a.Location}}
	} else if a.CancelledBy.Canonical() != a.User.Canonical() {
		record.CancelledBy = a.CancelledBy
	}
	body.Info.Extension = mcxml.Extension{Relayed: &word, Records: mcxml.Naming(record), Renews: u.taken, Unverified: b.isUnverified(a)}
	if a.Verified {
		body.Info.AirID = stampOf(a).Alert
	}
	return body
}

func (b *Bridge) send(now time.Time, a *alert) {
	u := &a.Data.up
	request, phase := Request{As: b.account(a), Body: b.bodyUp(now, a)}, u.phase
	if request.As != "" {
		request.Body.Info.Alert = mcxml.FlagOf(a.Open())
	}
	u.owed, u.busy, u.sentAt = false, true, now
	request.Answered = func(now time.Time, verdict mcxml.Verdict) {
		u.busy = false
		if u.says != 0 {
			b.busy[a] = true
		}
		if phase == u.phase {
			b.decided(now, a, verdict, request.As != "")
		}
	}
	b.effects.Requests = append(b.effects.Requests, request)
}

func (b *Bridge) decided(now time.Time, a *alert, verdict mcxml.Verdict, asUser bool) {
	u, understood := &a.Data.up, verdict.Info != nil && verdict.Info.RelayTaken
	b.effects.Save = b.effects.Save || (!u.taken && !verdict.Passing())
	switch {
	case verdict.OK() && understood && a.Open() && verdict.Info.Record().CancelledBy != "":
		held := verdict.Info.Record()
		ended := emergency.ServerAlert{Group: u.group, User: a.User, Record: held, Unverified: !a.Verified, Leased: true}
		b.HearServerCancel(now, ended, held.CancelledBy)
	case verdict.OK() && (understood || asUser):
		u.taken, u.plain, u.refused = true, !understood, false
		b.notice(now, a)
	case verdict.Passing():
		u.owed, u.taken, u.retryAt = true, false, now.Add(retryAfterFailure)
	default:
		u.owed, u.taken, u.retryAt = a.Open(), false, now.Add(retryAfterRefusal)
		if !u.refused && !a.FirstHeard.IsZero() {
			b.effects.Refusals = append(b.effects.Refusals, Refusal{a.User, !a.Open(), verdict})
		}
		u.refused = true
	}
}

package relay

import (
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/mcxml"
)

const (
	retryAfterFailure, retryAfterRefusal = time.Second, 30 * time.Second
	// noticeGap spaces the gateway's word that the server has accepted, and an answer's way to the server.
	noticeGap = 500 * time.Millisecond
	// cancelLife is how long a cancel waits for a server to return.
	cancelLife = 24 * time.Hour
)

// uplink is an alert that was heard on the air.
type uplink struct {
	key          alertKey
	Group        emergency.Group
	User         announce.UserID
	Organization string
	position     *announce.Location
	// airID is zero unless it was sealed. unverified means that it should have been.
	airID      announce.AlertID
	unverified bool
	cancelled  bool
	heardAt    time.Time
	// alerted means that the alert itself has been heard here, and cancelHeardAt is when a cancel last was.
	alerted       bool
	cancelHeardAt time.Time

	// owed means that the server has not been sent the latest word, and phase counts the changes between alert and cancel.
	owed, busy      bool
	phase           int
	sentAt, retryAt time.Time
	// taken means that the server has accepted this phase. plain means that it knows no leases, and so is told only once.
	taken, plain, refused bool
	noticedAt             time.Time
	// roster holds the server's members who have acknowledged this phase, and answerers those whose answers came by the server.
	roster    []announce.UserID
	answerers map[announce.UserID]bool
}

func (b *Bridge) hearOriginator(now time.Time, g emergency.Group, key alertKey, m announce.Message) {
	cancels, unverified := m.Type == announce.Cancel, g.Security != emergency.Open && m.Stamp.IsZero()
	u := b.up[key]
	switch {
	case cancels && m.Sender.Canonical() != key.user: // It would go up as the user's own word.
		return
	case u == nil:
		if u = b.newUplink(now, g, key, unverified); u == nil {
			return
		}
	case unverified && !u.unverified && (now.Sub(u.heardAt) < b.config.TFE1 || (cancels && !u.cancelled)):
		return
	case cancels && !u.cancelled && u.airID != 0 && u.airID != m.Stamp.Alert: // It is an earlier alert's.
		return
	}
	if u.phase == 0 || u.cancelled != cancels || u.unverified != unverified || u.airID != m.Stamp.Alert {
		u.phase, u.owed, u.retryAt, u.sentAt = u.phase+1, true, time.Time{}, time.Time{}
		u.taken, u.refused, u.roster, u.noticedAt = false, false, nil, time.Time{}
		if !cancels { // What was heard before may have been forged.
			u.position = nil
			clear(u.answerers)
		}
	}
	u.User, u.cancelled, u.unverified, u.airID, u.heardAt = m.Originator, cancels, unverified, m.Stamp.Alert, now
	if cancels {
		u.cancelHeardAt = now
	} else {
		u.alerted = true
		u.Organization, u.owed = m.Organization, u.owed || !u.plain
		if at, err := announce.DecodeLocation(m.Location); err == nil {
			u.position = &at
		}
	}
	b.notice(now, u)
	b.yield(u)
}

// newUplink returns nil for a regroup's copy of an alert that goes up on its own group, and when there is no room.
func (b *Bridge) newUplink(now time.Time, g emergency.Group, key alertKey, unverified bool) *uplink {
	onRegroup := slices.ContainsFunc(b.config.Regroups, func(r emergency.Regroup) bool { return r.ID == g.ID })
	if onRegroup && slices.ContainsFunc(b.family(key), func(k alertKey) bool {
		twin := b.up[k]
		return twin != nil && now.Sub(twin.heardAt) < b.config.TFE1 && (unverified || !twin.unverified)
	}) {
		return nil
	}
	if len(b.up) >= maxAlerts {
		// One that is no longer heard makes room, and for a verified one so does one that could be forged.
		spare := slices.DeleteFunc(slices.Collect(maps.Values(b.up)), func(u *uplink) bool {
			sealed := g.Security != emergency.Open && !unverified
			return now.Sub(u.heardAt) < b.config.TFE1 && (!sealed || u.airID != 0)
		})
		if len(spare) == 0 {
			b.effects.Full = true
			return nil
		}
		delete(b.up, slices.MinFunc(spare, func(x, y *uplink) int { return x.heardAt.Compare(y.heardAt) }).key)
	}
	b.up[key] = &uplink{key: key, Group: g, answerers: make(map[announce.UserID]bool)}
	return b.up[key]
}

// lease ends a little before TFE1 would, so that the last repeat that another gateway makes of it is lost within twice that.
func (b *Bridge) lease(now time.Time, u *uplink) time.Duration {
	return u.heardAt.Add(b.config.TFE1 - b.config.TFE2/4).Sub(now)
}

func (b *Bridge) account(u *uplink) announce.UserID {
	if b.config.Credentials[u.key.user] && !u.unverified { // In the user's own name nothing could mark it as unverified.
		return u.key.user
	}
	return ""
}

func (b *Bridge) advanceUplink(now time.Time, u *uplink) {
	keep := 2 * b.config.TFE1
	if u.cancelled && u.owed {
		keep = cancelLife
	}
	due := u.retryAt
	if !u.cancelled && u.taken {
		due = u.sentAt.Add(b.config.TFE2 / 2)
	}
	switch {
	case now.Sub(u.heardAt) > keep && !u.busy:
		delete(b.up, u.key)
	case !u.owed || u.busy || (!b.online && b.account(u) == "") || (!u.cancelled && b.lease(now, u) <= 0):
	case now.Before(due):
		b.wake(due)
	case b.mayAsk(now):
		b.send(now, u)
	}
}

func (b *Bridge) send(now time.Time, u *uplink) {
	word := mcxml.Relayed{Type: announce.Alert, Originator: u.User, Lease: b.lease(now, u), Age: now.Sub(u.heardAt)}
	if u.cancelled {
		word.Type, word.Lease = announce.Cancel, 0
	}
	request, phase := Request{As: b.account(u), Body: bodyOf(u.Group.ID, word)}, u.phase
	info := request.Body.Info
	if info.AirID, info.Unverified = u.airID, u.unverified; !u.cancelled {
		info.Organization, request.Body.Location = u.Organization, &mcxml.Location{Report: &mcxml.Report{Emergency: true, Position: u.position}}
	}
	if request.As != "" {
		info.Alert = mcxml.FlagOf(!u.cancelled)
	}
	u.owed, u.busy, u.sentAt = false, true, now
	request.Answered = func(now time.Time, verdict mcxml.Verdict) {
		understood := verdict.Info != nil && verdict.Info.RelayTaken
		switch u.busy = false; {
		case phase != u.phase:
		case verdict.OK() && (understood || request.As != ""):
			u.taken, u.plain, u.refused = true, !understood, false
			b.notice(now, u)
		case verdict.Passing():
			u.owed, u.taken, u.retryAt = true, false, now.Add(retryAfterFailure)
		default:
			if u.owed, u.taken, u.retryAt = !u.cancelled, false, now.Add(retryAfterRefusal); !u.refused && u.alerted {
				b.effects.Refusals, u.refused = append(b.effects.Refusals, Refusal{u.User, u.cancelled, verdict}), true
			}
		}
	}
	b.effects.Requests = append(b.effects.Requests, request)
}

func (u *uplink) message(t announce.Type, sender announce.UserID) announce.Message {
	return announce.Message{Type: t, Service: u.Group.Service, Group: u.Group.ID, Originator: u.User, Sender: sender, Stamp: announce.Stamp{Alert: u.airID}}
}

// notice tells the originator that the server has its alert, or its cancel.
func (b *Bridge) notice(now time.Time, u *uplink) {
	if u.taken && (b.online || b.account(u) != "") && now.Sub(u.noticedAt) >= noticeGap {
		t := map[bool]announce.Type{false: announce.Accepted, true: announce.CancelAccepted}[u.cancelled]
		u.noticedAt, b.effects.Air = now, append(b.effects.Air, u.message(t, b.config.User))
	}
}

func (u *uplink) ackType() announce.Type {
	if u.cancelled {
		return announce.CancelAck
	}
	return announce.AlertAck
}

// tellOriginator uses the standard's own acknowledgement, so that any maker's device shows who has the alert.
func (b *Bridge) tellOriginator(u *uplink, word mcxml.Relayed) {
	switch {
	case word.Type == announce.Answer && len(u.answerers) < emergency.MaxRoster:
		answer := u.message(announce.Answer, word.Senders[0])
		answer.Note, answer.Serial = word.Note, word.Serial
		u.answerers[answer.Sender.Canonical()], b.effects.Air = true, append(b.effects.Air, answer)
	case word.Type == u.ackType():
		for _, member := range word.Senders {
			if len(u.roster) < emergency.MaxRoster && !slices.Contains(u.roster, member) {
				u.roster = append(u.roster, member)
				b.enqueue(u.message(word.Type, member))
			}
		}
	}
}

func (b *Bridge) enqueue(m announce.Message) {
	if len(b.queue) < maxQueued {
		b.queue = append(b.queue, m)
	}
}

// hearFollowUp answers a roll call for the server's members, and passes on the receipt for an answer of theirs.
func (b *Bridge) hearFollowUp(now time.Time, u *uplink, m announce.Message) {
	asked := map[bool]announce.Type{false: announce.RollCall, true: announce.CancelRollCall}[u.cancelled]
	switch {
	case m.Type == announce.Receipt && u.answerers[m.Sender.Canonical()]:
		b.pass(now, b.account(u), u.Group.ID, mcxml.Relayed{Type: announce.Receipt, Originator: u.User, Senders: []announce.UserID{m.Sender}, Serial: m.Serial})
	case m.Type == asked && len(b.queue) == 0:
		for _, member := range u.roster {
			if !m.Roll.Holds(member.RollName()) {
				b.enqueue(u.message(u.ackType(), member))
			}
		}
	}
}

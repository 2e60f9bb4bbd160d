package relay

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/deadline"
	"github.com/mcue/mcue/internal/mcxml"
)

// reportDelay gathers the acknowledgements heard into one request.
const reportDelay = 100 * time.Millisecond

// ServerAlert is an alert, or its cancel, as the server notifies it.
type ServerAlert struct {
	emergency.ServerAlert
	AirID  announce.AlertID
	Leased bool
}

// downlink is an alert that the server holds, or held.
type downlink struct {
	ServerAlert
	key   alertKey
	since time.Time
	// open means that the server is known to hold it now. quashed means that its user has been heard to cancel it.
	open, quashed bool
	// proxy announces it in its user's name, with all the repeats and roll calls of the user's own machine.
	proxy *emergency.Machine
	// by has cancelled it at the server, at endedAt. That is zero again once the cancel is announced, or is not to be.
	by      announce.UserID
	endedAt time.Time

	unreported map[announce.Type][]announce.UserID
	reportAt   time.Time
	answeredAt map[announce.UserID]time.Time
}

func (d *downlink) stamp() announce.Stamp {
	if d.Unverified {
		return announce.Stamp{}
	}
	// A server that gives no ID still has every gateway use the same one.
	return announce.Stamp{Alert: cmp.Or(d.AirID, announce.AlertID(d.User.RollName()|1))}
}

func (d *downlink) groups() []announce.GroupID {
	if d.proxy == nil {
		return nil
	}
	return d.proxy.Announcing()
}

// downlinkOf returns nil for a group that the gateway lacks, and when there is no room.
func (b *Bridge) downlinkOf(now time.Time, alert ServerAlert) *downlink {
	key := keyOf(alert.Group, alert.User)
	if _, known := b.group(alert.Group); !known {
		return nil
	}
	if b.down[key] == nil && len(b.down) >= maxAlerts {
		spare := slices.DeleteFunc(slices.Collect(maps.Values(b.down)), func(d *downlink) bool { return d.open })
		if len(spare) == 0 {
			b.effects.Full = true
			return nil
		}
		delete(b.down, slices.MinFunc(spare, func(x, y *downlink) int { return x.since.Compare(y.since) }).key)
	}
	if d := b.down[key]; d == nil || d.by != "" || d.AirID != alert.AirID || d.Unverified != alert.Unverified {
		b.down[key] = &downlink{key: key, since: now, unreported: make(map[announce.Type][]announce.UserID), answeredAt: make(map[announce.UserID]time.Time)}
	}
	b.down[key].ServerAlert = alert
	return b.down[key]
}

// HearServerAlert has an alert announced for as long as the server holds it, unless its user is heard here already.
func (b *Bridge) HearServerAlert(now time.Time, alert ServerAlert) {
	if d := b.downlinkOf(now, alert); d != nil {
		if d.open = !alert.Lost; d.proxy != nil {
			d.proxy.SetLocation(alert.Location)
		}
	}
}

// HearServerCancel has the cancel announced, at once if the alert is being announced.
func (b *Bridge) HearServerCancel(now time.Time, alert ServerAlert, by announce.UserID) {
	d := b.downlinkOf(now, alert)
	if d == nil {
		return
	}
	d.open, d.by = false, by
	if d.proxy != nil {
		d.proxy.CancelOnAuthority(now)
		d.proxy.AnnounceCancel(now)
	} else if !d.quashed {
		d.endedAt = now
	}
}

// considerCancel leaves it to a user who is heard here to say how they are, and speaks for one who has left.
func (b *Bridge) considerCancel(now time.Time, d *downlink) {
	u := b.heardHere(d)
	switch {
	case u != nil && (u.heardAt.After(d.endedAt) || now.Sub(u.cancelHeardAt) < b.config.TFE1):
	case u != nil && now.Sub(u.heardAt) < 2*b.config.TFE2:
		b.wake(u.heardAt.Add(2 * b.config.TFE2))
		return
	default:
		b.startProxy(now, d, emergency.OwnCancelling)
	}
	d.endedAt = time.Time{}
}

// LoseServer says that the server can no longer tell of cancels on a group, or on any if that is empty. The repeats stop, and no cancel is sent.
func (b *Bridge) LoseServer(group announce.GroupID) {
	for key, d := range b.down {
		d.open = d.open && group != "" && key.group != group.Canonical()
	}
}

// heardHere returns the latest that was heard on the air from a downlink's user, leaving aside what could be forged against a verified alert.
func (b *Bridge) heardHere(d *downlink) (latest *uplink) {
	for _, key := range b.family(d.key) {
		if u := b.up[key]; u != nil && (d.Unverified || !u.unverified) && (latest == nil || u.heardAt.After(latest.heardAt)) {
			latest = u
		}
	}
	return latest
}

// yield stops announcing for a user who has been heard. An unsealed cancel from one whose alert never was could be anyone's, and only pauses it.
func (b *Bridge) yield(u *uplink) {
	for _, key := range b.family(u.key) {
		if d := b.down[key]; d != nil && b.heardHere(d) == u {
			d.proxy, d.quashed = nil, u.cancelled && ((u.airID == 0 && u.alerted) || (u.airID != 0 && u.airID == d.stamp().Alert))
		}
	}
}

func (b *Bridge) startProxy(now time.Time, d *downlink, state emergency.OwnState) {
	g, _ := b.group(d.Group)
	config := b.config.Config
	config.User, config.Organization = d.User, d.Organization
	d.proxy = emergency.New(config, b.random)
	d.proxy.SetLocation(d.Location)
	d.proxy.Restore(now, emergency.Own{Alert: &emergency.OwnAlert{
		User: d.User, Organization: d.Organization, Group: g, State: state, Stamp: announce.Stamp{Alert: cmp.Or(d.stamp().Alert, 1)}, Raised: now,
	}}, nil)
}

// startsAt waits out a silence of the user's own. For a leased alert that is longer than the lease, which may be this gateway's own.
func (b *Bridge) startsAt(now time.Time, d *downlink) time.Time {
	switch u := b.heardHere(d); {
	case u == nil || (u.cancelled && u.airID != 0 && u.airID != d.stamp().Alert):
		return now
	case u.cancelled && !u.heardAt.Before(d.since.Add(-b.config.TFE2)) && u.airID != 0:
		d.quashed = true
		return time.Time{}
	case d.Leased && !u.cancelled:
		return u.heardAt.Add(2 * b.config.TFE1)
	default:
		return u.heardAt.Add(2 * b.config.TFE2)
	}
}

func (b *Bridge) advanceDownlink(now time.Time, d *downlink) {
	if d.proxy != nil && !d.open && d.by == "" {
		d.proxy = nil
	}
	if !d.endedAt.IsZero() {
		b.considerCancel(now, d)
	}
	if d.proxy == nil && d.open && !d.quashed {
		if at := b.startsAt(now, d); deadline.Due(at, now) {
			b.startProxy(now, d, emergency.OwnActive)
		} else {
			b.wake(at)
		}
	}
	if d.proxy != nil {
		d.proxy.Advance(now)
		b.drain(now, d)
		b.wake(d.proxy.Deadline())
	}
	if deadline.Due(d.reportAt, now) {
		b.report(now, d)
	}
	b.wake(d.reportAt)
}

func (b *Bridge) drain(now time.Time, d *downlink) {
	effects := d.proxy.Effects()
	for _, m := range effects.Send {
		d.proxy.Transmitted(now, m)
		// The runs of a stamp are the user's own to draw.
		if m.Stamp = d.stamp(); m.Type == announce.Cancel {
			m.Sender = d.by
		}
		b.effects.Air = append(b.effects.Air, m)
		for _, part := range b.partsOf(m.Group, d) {
			m.Group, m.Service = part.ID, part.Service
			b.effects.Air = append(b.effects.Air, m)
		}
	}
	for _, e := range effects.Events {
		if t, isAck := (map[emergency.EventKind]announce.Type{emergency.Acknowledged: announce.AlertAck, emergency.CancelAcknowledged: announce.CancelAck})[e.Kind]; isAck {
			d.unreported[t], d.reportAt = append(d.unreported[t], e.User), deadline.Earliest(d.reportAt, now.Add(reportDelay))
		}
	}
}

// partsOf returns the gateway's groups in the regroup that an alert came down on, whose members here may have missed the regroup.
// What is sealed there stays sealed.
func (b *Bridge) partsOf(id announce.GroupID, d *downlink) (parts []emergency.Group) {
	whole, _ := b.group(id)
	for _, r := range b.config.Regroups {
		for _, part := range r.Groups {
			g, known := b.group(part)
			if known && r.ID == whole.ID && id.Canonical() == d.key.group && (d.Unverified || whole.Security != emergency.Sealed || g.Security == emergency.Sealed) {
				parts = append(parts, g)
			}
		}
	}
	return parts
}

func (b *Bridge) report(now time.Time, d *downlink) {
	d.reportAt = time.Time{}
	for _, t := range []announce.Type{announce.AlertAck, announce.CancelAck} {
		members := d.unreported[t][:min(len(d.unreported[t]), groupcfg.MaxListedMembers)]
		if len(members) > 0 && b.online && b.mayAsk(now) {
			d.unreported[t] = d.unreported[t][len(members):]
			b.effects.Requests = append(b.effects.Requests, Request{
				Body: bodyOf(d.Group, mcxml.Relayed{Type: t, Originator: d.User, Senders: members}), Answered: func(time.Time, mcxml.Verdict) {},
			})
		}
		if len(d.unreported[t]) > 0 && b.online {
			d.reportAt = now.Add(reportDelay)
		}
	}
}

// hearListener takes a reply to an alert that this gateway announces.
func (b *Bridge) hearListener(now time.Time, key alertKey, m announce.Message) {
	for _, k := range b.family(key) {
		d, sender := b.down[k], m.Sender.Canonical()
		switch {
		case d == nil || d.proxy == nil || (!m.Stamp.IsZero() && m.Stamp != d.stamp()):
		case m.Type != announce.Answer:
			on := m.Group
			if !slices.Contains(d.groups(), on) {
				on = d.Group
			}
			d.proxy.Receive(now, on, &announce.View{Type: m.Type, Originator: []byte(m.Originator), Sender: []byte(m.Sender), Stamp: m.Stamp})
		case d.open && now.Sub(d.answeredAt[sender]) >= noticeGap && len(d.answeredAt) < emergency.MaxRoster: // Only its user's own device may confirm an answer.
			d.answeredAt[sender] = now
			b.pass(now, "", d.Group, mcxml.Relayed{Type: announce.Answer, Originator: d.User, Senders: []announce.UserID{m.Sender}, Note: m.Note, Serial: m.Serial})
		}
	}
}

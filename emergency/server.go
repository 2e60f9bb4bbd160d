package emergency

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
)

// This file is the second path: what an MC service server says. One alert heard by both paths is one entry.

// ServerAlert is an alert as a server notifies it.
type ServerAlert struct {
	Group               announce.GroupID
	User                announce.UserID
	Organization, Alias string
	Location            *announce.Location
	// Unverified means that a gateway heard it unsealed, and Lost that no gateway hears it any more.
	Unverified, Lost bool
}

// HearServerAlert lists an alert, or refreshes the entry that it has. It then does not lapse with TFE1.
// In a group with a key the server's word counts as verified, unless it says otherwise.
func (m *Machine) HearServerAlert(now time.Time, alert ServerAlert) Outcome {
	key, verified := heardKey{alert.Group.Canonical(), alert.User.Canonical()}, false
	if g := m.group(alert.Group); g != nil {
		alert.Group, verified = g.ID, g.Security != Open && !alert.Unverified
	}
	var e *entry
	entries := m.heard.byUser[key]
	if alert.Unverified {
		if slices.ContainsFunc(entries, func(e *entry) bool { return e.Verified && e.State == HeardActive }) {
			return Unverified
		}
		entries = slices.DeleteFunc(slices.Clone(entries), func(e *entry) bool { return e.Verified })
	}
	switch {
	case len(entries) > 0:
		e = slices.MinFunc(entries, func(a, b *entry) int {
			return cmp.Or(trust(b.Verified)-trust(a.Verified), cmp.Compare(a.State, b.State))
		})
	case m.heard.makeRoom(!alert.Unverified):
		e = &entry{key: key}
		m.heard.add(e)
	default:
		return HeardFull
	}

	if alert.Lost && e.State != 0 {
		m.loseOnServer(now, e)
		return Handled
	}
	var news EventKind
	if verified && !e.Verified {
		m.heard.markVerified(e)
		news, e.Location = AlertVerified, nil
	}
	if e.State != HeardActive {
		if news = AlertHeard; e.State != HeardLost || now.Sub(e.Ended) > sameEmergency {
			// The runs are kept, so that old frames stay stale; the alert's ID is not, since this may be a new one.
			e.Stamp.Alert, e.answer, e.rawLocation, e.heardOnAir = 0, cadence{}, nil, time.Time{}
			e.HeardAlert = HeardAlert{User: alert.User, Group: alert.Group, Verified: e.Verified, Stamp: e.Stamp, FirstHeard: now}
		}
	}
	e.State, e.OnServer, e.LastHeard, e.Ended = HeardActive, true, now, time.Time{}
	e.Organization, e.Alias = cmp.Or(alert.Organization, e.Organization), alert.Alias
	// A position heard directly is the newer, and the finer.
	if alert.Location != nil && (e.Location == nil || !m.onAir(now, e)) {
		if e.Location == nil || e.Location.Lat != alert.Location.Lat || e.Location.Lon != alert.Location.Lon {
			news = cmp.Or(news, AlertMoved)
		}
		e.Location, e.rawLocation = alert.Location, nil
	}
	if m.dropSuperseded(e); news != 0 {
		m.tellHeard(news, e)
	}
	if m.refile(e); alert.Lost {
		m.loseOnServer(now, e)
	}
	return Handled
}

// loseOnServer leaves an entry to what is heard on the air: if nothing is, it is lost now.
func (m *Machine) loseOnServer(now time.Time, e *entry) {
	if e.OnServer {
		if e.OnServer, e.LastHeard = false, e.heardOnAir; !m.onAir(now, e) {
			e.LastHeard = now.Add(-m.config.TFE1)
		}
		m.advanceEntry(now, e)
	}
}

// HearServerAnswer takes a person's answer to the own alert, and reports whether to confirm it.
func (m *Machine) HearServerAnswer(now time.Time, from announce.UserID, note string, serial uint32) bool {
	if m.own == nil {
		return false
	}
	v := m.serverView(from)
	v.Note, v.Serial = []byte(note), serial
	member, _ := m.noteAnswer(now, m.own.Group, v)
	return member != nil
}

// HearServerReceipt takes the confirmation of this user's answer to another.
func (m *Machine) HearServerReceipt(now time.Time, from announce.UserID, serial uint32) {
	for _, e := range m.entriesOf(from) {
		m.noteReceipt(now, e, serial)
		m.refile(e)
	}
}

// serverView makes a member's reply to the own alert out of the server's word.
func (m *Machine) serverView(member announce.UserID) *announce.View {
	v := &announce.View{Sender: []byte(member)}
	if m.own.Group.Security != Open {
		v.Stamp = m.own.Stamp
	}
	return v
}

// onAir reports whether the alert itself has been heard off network within TFE1.
func (m *Machine) onAir(now time.Time, e *entry) bool { return now.Sub(e.heardOnAir) < m.config.TFE1 }

// HearServerCancel ends a user's alert on a group. If it is still announced off network, the next repeat brings it back.
func (m *Machine) HearServerCancel(now time.Time, alert ServerAlert, by announce.UserID) {
	for _, e := range m.entriesOn(alert.Group, alert.User) {
		if e.serverLags = false; e.State != HeardCancelled && (!e.Verified || !alert.Unverified) {
			m.endUnheard(now, e, by)
		}
	}
}

// entriesOn returns a user's entries on a group, after their twins.
func (m *Machine) entriesOn(group announce.GroupID, user announce.UserID) []*entry {
	key := heardKey{group.Canonical(), user.Canonical()}
	return append(m.twins(key), m.heard.byUser[key]...)
}

// ServerLags reports whether a user's cancel has been heard off network, but not from the server.
func (m *Machine) ServerLags(group announce.GroupID, user announce.UserID) bool {
	entries := m.entriesOn(group, user)
	return len(entries) > 0 && !slices.ContainsFunc(entries, func(e *entry) bool { return e.State != HeardCancelled || !e.serverLags })
}

// LoseServer says that the server can no longer tell of cancels on a group, or on any if that is
// empty. Its alerts there become lost after TFE1, unless they are heard again by either path.
func (m *Machine) LoseServer(now time.Time, group announce.GroupID) {
	for _, e := range m.sortedEntries() {
		if e.OnServer && (group == "" || e.key.group == group.Canonical()) {
			e.OnServer, e.LastHeard, m.effects.SaveHeard = false, now, true
			m.refile(e)
		}
	}
}

// ServerTook reports that the server has the own alert, or has decided on its cancel. That counts as sending it.
func (m *Machine) ServerTook(now time.Time, t announce.Type) {
	if m.own != nil {
		m.Transmitted(now, m.own.message(t, m.own.Group))
	}
}

// ServerConfirms puts a member on the roster of the alert, for an AlertAck, or of its cancel, on the server's word.
func (m *Machine) ServerConfirms(now time.Time, t announce.Type, user announce.UserID) Outcome {
	o := m.own
	if o == nil {
		return Handled
	}
	v := m.serverView(user)
	if t == announce.AlertAck {
		return m.enrol(now, &o.acks, Acknowledged, v)
	}
	return m.enrol(now, &o.cancelAcks, CancelAcknowledged, v)
}

// CancelOnAuthority is like [Machine.Cancel], for an alert that the server has let another user cancel. It needs no right.
func (m *Machine) CancelOnAuthority(now time.Time) {
	if m.InEmergency() {
		m.own.MayCancel = true
		_ = m.Cancel(now) // It can fail only for want of that right.
	}
}

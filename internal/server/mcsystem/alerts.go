package mcsystem

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file keeps the system's alerts. Their state is decided by an [emergency.Table]; here is only who must be told.

// maxAlerts bounds the alerts that are open or remembered. Half are kept for those that a stranger cannot forge.
const maxAlerts = 65536

// AlertKey is an alert's place in the store. It is never used again while that alert is kept.
type AlertKey uint64

// Alert is an open alert, or a cancelled one that is remembered. It is stored, and its keys never change.
type Alert struct {
	*emergency.Entry[*Alert] `cbor:"-"`

	Key AlertKey `cbor:"1,keyasint"`
	// Stored is the entry's standing, as of the last call of [System.Alert].
	Stored   emergency.Standing `cbor:"2,keyasint"`
	Postings []*Posting         `cbor:"3,keyasint"`
	// Sender is the client that raised the alert or, once it is cancelled, the client that cancelled it.
	// It has no ID if that was not a client of this system.
	Sender ClientKey `cbor:"4,keyasint"`
	// Raisers holds the user's clients that have raised it, each with the ID that it gave, if any.
	Raisers map[mcxml.ClientID]announce.AlertID `cbor:"5,keyasint,omitempty"`
	// Relays holds the gateways that have heard it off network.
	Relays map[ClientKey]bool `cbor:"6,keyasint,omitempty"`
	// Vouched means that the user's own client has raised it, here or at a partner. No unsealed word can then end it.
	Vouched bool `cbor:"7,keyasint,omitzero"`

	// notified is the position that members were last sent.
	notified *announce.Location
	// answerers holds, for each user who has answered, the ways by which a receipt can reach them.
	answerers map[announce.UserID][]wayBack
	// objectedAt is when the originator was last told that a member holds the alert for cancelled.
	objectedAt time.Time
	// pressedAt is when word came that its user had pressed again.
	pressedAt time.Time
	tally
}

// Posting is an alert on one group. Most alerts have one, but a regroup can bring the same alert under several names.
type Posting struct {
	*Alert `cbor:"-"`

	// On is the group, as it is configured.
	On announce.GroupID `cbor:"1,keyasint"`
	// Told holds the clients that were sent the alert, and have not taken its cancel.
	Told map[ClientKey]bool `cbor:"2,keyasint,omitempty"`
	// Names holds, for the clients that the alert reached through a regroup, the group that each knows it on.
	Names map[ClientKey]announce.GroupID `cbor:"3,keyasint,omitempty"`
	// From is the partner that it came from, if any, and Label what partners call this raise of it.
	From  groupcfg.SystemName `cbor:"4,keyasint,omitzero"`
	Label mcxml.AlertID       `cbor:"5,keyasint,omitzero"`
	// Partners holds the partners that know of it, and have not taken its cancel.
	Partners map[groupcfg.SystemName]Route `cbor:"6,keyasint,omitempty"`

	// group is nil once the alert is cancelled and everyone knows that.
	group *group
	// fresh means that nobody has been told yet. undecided means that the group's home has not accepted it.
	fresh, undecided bool
	// unplaced means that the last request had no position.
	unplaced bool
}

// Alert returns an alert's record, or nil. It is the system's own, and is valid until the next call.
func (s *System) Alert(key AlertKey) *Alert {
	alert := s.alerts[key]
	if alert != nil {
		alert.Stored = alert.Standing
	}
	return alert
}

// OpenAlerts counts the alerts that are not cancelled.
func (s *System) OpenAlerts() (open int) {
	for _, alert := range s.alerts {
		if alert.Open() {
			open++
		}
	}
	return open
}

// Unsettled counts the alerts that are open, or whose cancel someone has still to take.
func (s *System) Unsettled() int { return len(s.postings()) }

func (a *Alert) userKey() announce.UserID { return a.User.Canonical() }

func (a *Alert) cancelledByItsUser() bool { return a.CancelledBy.Canonical() == a.userKey() }

// identity returns a record that says which alert this is, and nothing of its state.
func (a *Alert) identity() emergency.Record {
	return emergency.Record{User: a.User, Group: a.Group, ID: a.ID, Naming: a.Naming, Verified: a.Verified}
}

func (s *System) storeAlert(alert *Alert) { s.effects.Alerts = append(s.effects.Alerts, alert.Key) }

// alertsOf returns a user's alerts, oldest first.
func (s *System) alertsOf(user announce.UserID) (alerts []*Alert) {
	for _, e := range s.table.Of(user) {
		alerts = append(alerts, e.Data)
	}
	return alerts
}

// named returns a user's alert with an ID, the verified one if there are two, or nil.
func (s *System) named(user announce.UserID, id announce.AlertID) (found *Alert) {
	if id == 0 {
		return nil
	}
	for _, alert := range s.alertsOf(user) {
		if alert.ID == id && (found == nil || alert.Verified) {
			found = alert
		}
	}
	return found
}

// postingsOf returns the postings of a user's alerts that are open or unsettled, in the order of [System.postings].
func (s *System) postingsOf(user announce.UserID) (postings []*Posting) {
	for _, alert := range s.alertsOf(user) {
		postings = append(postings, alert.unsettled()...)
	}
	slices.SortFunc(postings, comparePostings)
	return postings
}

// unsettled returns the alert's postings that are open, or whose cancel someone has still to take.
func (a *Alert) unsettled() []*Posting {
	return slices.DeleteFunc(slices.Clone(a.Postings), func(p *Posting) bool { return p.group == nil })
}

// postings returns all postings that are open or unsettled: first the cancelled, then the lost, then the active.
// A standard client keeps one alert for each user. Told in this order, it is left with the one that matters most.
func (s *System) postings() (all []*Posting) {
	for id, g := range s.groups {
		if id == g.key {
			all = append(all, g.postings...)
		}
	}
	slices.SortFunc(all, comparePostings)
	return all
}

func comparePostings(a, b *Posting) int {
	return cmp.Or(
		cmp.Compare(b.State, a.State),
		cmp.Compare(a.On, b.On),
		cmp.Compare(a.User, b.User),
		cmp.Compare(a.Key, b.Key),
	)
}

// holdsAlertOf reports whether a user is in emergency on the group.
func (g *group) holdsAlertOf(user announce.UserID) bool {
	return slices.ContainsFunc(g.postings, func(p *Posting) bool { return p.Open() && p.userKey() == user })
}

// isSealed reports whether a group has a key. A regroup has that of its preconfigured group.
// A partner's group that is not configured here may have one, and so counts as sealed.
func (s *System) isSealed(g *group) bool {
	if r := s.regroupNamed(g); r != nil {
		g = cmp.Or(s.groups[r.Template.Canonical()], g)
	}
	return g.stub || len(g.Keys) > 0 || s.fleet.NeedsKey(g.ID)
}

// linked reports whether two groups are the same, or one is a regroup of the other.
func (s *System) linked(a, b announce.GroupID) bool {
	a, b = a.Canonical(), b.Canonical()
	return a == b || s.isRegroupOf(a, b) || s.isRegroupOf(b, a)
}

func (s *System) isRegroupOf(regroup, group announce.GroupID) bool {
	r := s.Regroup(regroup)
	return r != nil && slices.Contains(r.groups, group)
}

// hear gives the table a word. alert is nil if the table keeps none for it, and alive means that it was a sign of life.
// The caller notes who sent the word, and then calls [System.tellNews].
func (s *System) hear(w emergency.Word) (alert *Alert, alive bool, outcome emergency.Outcome) {
	// A new alert without an ID gets one, so that no late word about it is taken for the next.
	if w.ID == 0 && w.Open() {
		w.Fallback = s.drawID()
	}
	e, alive, outcome := s.table.Hear(s.now, w)
	if e == nil {
		return nil, false, outcome
	}
	if e.Data == nil {
		s.lastKey++
		s.adopt(&Alert{Key: s.lastKey}, e)
	}
	s.storeAlert(e.Data)
	return e.Data, alive, outcome
}

// drawID makes an alert ID, which is never zero. It hashes the time and a counter, so that a simulation can be replayed.
func (s *System) drawID() announce.AlertID {
	s.serial++
	sum := fnv.New64a()
	_, _ = fmt.Fprint(sum, s.name(), s.now.UnixNano(), s.serial) // A hash does not fail.
	return announce.AlertID(sum.Sum64() | 1)
}

// adopt ties an alert to its entry in the table and to its postings, and makes the maps that the store leaves out.
func (s *System) adopt(alert *Alert, e *emergency.Entry[*Alert]) {
	e.Data = alert
	s.alerts[alert.Key] = alert
	alert.Entry = e
	alert.Raisers = orEmpty(alert.Raisers)
	alert.Relays = orEmpty(alert.Relays)
	for _, p := range alert.Postings {
		p.Alert = alert
		p.Told = orEmpty(p.Told)
		p.Names = orEmpty(p.Names)
		p.Partners = orEmpty(p.Partners)
	}
}

func orEmpty[K comparable, V any](m map[K]V) map[K]V {
	if m == nil {
		return make(map[K]V)
	}
	return m
}

// postingOn returns nil if the alert has never been on the group.
func (a *Alert) postingOn(g *group) *Posting {
	for _, p := range a.Postings {
		if p.group == g || p.On.Canonical() == g.key {
			return p
		}
	}
	return nil
}

// post puts an alert on a group, if it is not there already.
func (s *System) post(alert *Alert, g *group) *Posting {
	p := alert.postingOn(g)
	if p == nil {
		p = &Posting{On: g.ID, fresh: true}
		alert.Postings = append(alert.Postings, p)
		s.adopt(alert, alert.Entry)
	}
	if p.group == nil {
		s.attach(p)
	}
	return p
}

// attach puts a posting on its group. A group that the fleet file has lost lives on as a stub,
// because only a person ends an alert.
func (s *System) attach(p *Posting) {
	s.ensureGroup(p.On)
	p.group = s.groups[p.On.Canonical()]
	p.On = p.group.ID
	p.group.postings = append(p.group.postings, p)
}

func (s *System) detach(p *Posting) {
	if g := p.group; g != nil {
		p.group = nil
		g.postings = without(g.postings, p)
		s.staleStubs = s.staleStubs || g.stub
	}
}

// settled reports whether the alert is cancelled, and every client and partner that was told of it knows that.
func (p *Posting) settled() bool { return !p.Open() && len(p.Told) == 0 && len(p.Partners) == 0 }

// forgetClient notes that a client is owed no cancel.
func (p *Posting) forgetClient(key ClientKey) {
	delete(p.Told, key)
	delete(p.Names, key)
}

// retireIfSettled has a changed posting stored, and takes it off its group if it is settled.
func (s *System) retireIfSettled(p *Posting) {
	s.storeAlert(p.Alert)
	if p.settled() {
		s.detach(p)
	}
}

// drop forgets an alert that has left the table. into is nil, unless the alert turned out to be the same as another.
// Those who were told of the one are then owed the cancel of the other.
func (s *System) drop(alert, into *Alert) {
	delete(s.alerts, alert.Key)
	delete(s.unreported, alert)
	s.storeAlert(alert)
	for _, p := range alert.unsettled() {
		if into != nil {
			s.post(into, p.group).takeOver(p)
		}
		s.detach(p)
	}
}

// without returns a copy of a list, less an item.
func without[T comparable](list []T, unwanted T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(item T) bool { return item == unwanted })
}

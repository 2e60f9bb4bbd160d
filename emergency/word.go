package emergency

import (
	"bytes"
	"cmp"
	"time"

	"github.com/mcue/mcue/announce"
)

// This file turns messages into words, and entries back into records for the wire. It decides nothing.

// Naming says how far an alert can be told from its user's others. It is stored, and its values never change.
type Naming uint8

const (
	// Unnamed is an alert as the standard has it, which may be any that its user has open.
	// Its ID, if it has one, is only what a server calls it.
	Unnamed Naming = iota
	// Separate is an anonymous alert too, but a server knows that it comes from a client which names nothing.
	// It is therefore never taken for one of the user's named alerts.
	Separate
	// Named means that the ID is the alert's own.
	Named
)

// NamingOf returns the naming of a record. An ID that comes without a press counts as the alert's own only if it is
// verified. fromOwnClient means that the user's own client raised the alert at a server, and no gateway.
func NamingOf(r *Record, fromOwnClient bool) Naming {
	switch {
	case r.ID != 0 && (r.Press != 0 || r.Verified):
		return Named
	case r.ID != 0 && fromOwnClient:
		return Separate
	}
	return Unnamed
}

// Hold is what a word says of a server that keeps an alert active, and will tell when that ends.
type Hold uint8

// A word says that a server holds the alert, or that it has released it. The zero value says neither.
const (
	Holds Hold = iota + 1
	Released
)

// Word is one copy of an alert or of its cancel, as some path has brought it.
type Word struct {
	Record
	Details
	// Lease is how long after Heard the word keeps the alert active.
	Lease time.Duration
	Hold  Hold
	// Undated means that Heard is only when the word arrived. Whoever sent it may have kept it for a long time.
	Undated bool
	// Trusted words, and verified ones, may use the room that a table keeps from a flood.
	Trusted bool
	// OnAir means that the word came by multicast. It is then a standard message, or one may follow it.
	OnAir bool
	// Fallback is what to call an anonymous alert that has no ID yet.
	Fallback announce.AlertID
	// Stamp is zero unless the word came in a sealed frame.
	Stamp announce.Stamp

	// rawLocation is the position as it is in the datagram, from which it borrows. Location may be nil until the word is merged.

	rawLocation []byte
}

// Details is what is shown with an alert, and has no bearing on its state. It is stored, and its keys never change.
type Details struct {
	Service      announce.Service `cbor:"1,keyasint,omitzero"`
	Organization string           `cbor:"2,keyasint,omitzero"`
	Alias        string           `cbor:"3,keyasint,omitzero"`
}

// Crossing is how long a cancel that names nothing may have been on its way. For that long after a user has raised a
// new alert or pressed again, such a cancel may have been meant for the alert or the press before.
const Crossing = time.Second

// maxLease bounds how long one word can keep an alert active.
const maxLease = MaxTFE1

// RecordOf reads a record from the wire. by is empty for an open alert. For a cancel it is the message's sender,
// who counts as the canceller unless the record names another.
func RecordOf(now time.Time, user announce.UserID, wire announce.Record, by announce.UserID) (r Record) {
	r.read(now, user, &wire, by)
	return r
}

// read is [RecordOf] in place, so that the path of a repeat copies no record.
func (r *Record) read(now time.Time, user announce.UserID, wire *announce.Record, by announce.UserID) {
	r.User = user
	r.ID = wire.Alert
	r.Press = wire.Press
	r.Earlier = wire.Earlier
	if wire.Press != 0 {
		r.Raised = now.Add(-wire.Lasted)
	}
	if by == "" {
		r.Beat = wire.Beat
		r.Heard = now.Add(-wire.Age)
	} else {
		r.CancelledBy = cmp.Or(wire.CancelledBy, by)
		r.Cancelled = now.Add(-wire.Age)
	}
}

// Wire is the reverse of [RecordOf].
func (r *Record) Wire(now time.Time) announce.Record {
	wire := announce.Record{Alert: r.ID, Press: r.Press, Earlier: r.Earlier}
	if !r.Raised.IsZero() {
		wire.Lasted = now.Sub(r.Raised)
	}
	if r.Open() {
		wire.Beat = r.Beat
		wire.Age = now.Sub(r.Heard)
	} else {
		wire.Age = now.Sub(r.Cancelled)
	}
	return wire
}

// Copy returns the record to pass on. If only words without a beat have been heard lately, the copy has no beat
// either, and bears the date of the last of those.
func (s *Standing) Copy() *Record {
	r := s.Record
	if s.LastHeard.Sub(r.Heard) > travelSlack {
		r.Beat, r.Heard = 0, s.LastHeard
	}
	return &r
}

// StandIn is the ID in the sealed frames of an alert that has none, as from another maker's server.
func StandIn(user announce.UserID) announce.AlertID { return announce.AlertID(user.RollName() | 1) }

// alertIn returns the ID that a message names, or zero.
func alertIn(v *announce.View) announce.AlertID {
	switch {
	case v.Record.Alert != 0:
		return v.Record.Alert
	case v.Stamp.IsZero():
		return 0
	case v.Stamp.Run == 0 && v.Stamp.Alert == StandIn(announce.UserID(v.Originator)):
		return 0
	}
	return v.Stamp.Alert
}

// WordOnAir returns the word in an ALERT or a CANCEL, which is valid as long as v is.
func (t *Table[T]) WordOnAir(now time.Time, group announce.GroupID, v *announce.View, tfe1 time.Duration) (w Word) {
	t.readAir(&w, now, group, v, tfe1)
	return w
}

// readAir fills an empty word from an ALERT or a CANCEL. For a repeat it allocates nothing.
func (t *Table[T]) readAir(w *Word, now time.Time, group announce.GroupID, v *announce.View, tfe1 time.Duration) {
	var known knownParts
	t.recall(&known, v)
	if known.user == "" {
		known.user = announce.UserID(v.Originator)
	}
	if known.canceller == "" && v.Type == announce.Cancel {
		known.canceller = announce.UserID(v.Sender)
	}
	if known.organization == "" {
		known.organization = string(v.Organization)
	}

	w.read(now, known.user, &v.Record, known.canceller)
	w.Group = group
	w.ID = alertIn(v)
	w.Verified = !v.Stamp.IsZero()
	w.Naming = NamingOf(&w.Record, false)
	w.Organization = known.organization
	w.Service = v.Service
	w.Stamp = v.Stamp
	w.OnAir = true
	w.Lease = max(tfe1, min(v.Record.Lease, maxLease))
	w.Undated = w.Verified && v.Stamp.Run == 0 // Only the originator's own frames have a run.
	if len(v.Location) > 0 && len(v.Location) <= announce.MaxLocation {
		w.rawLocation = v.Location
		w.Location = known.location
	}
}

// knownParts holds the parts of a message that the table has already. Using them spares copying and parsing.
type knownParts struct {
	user, canceller announce.UserID
	organization    string
	location        *announce.Location
}

// recall looks for the parts of a message among its originator's entries.
func (t *Table[T]) recall(known *knownParts, v *announce.View) {
	for _, e := range t.userIn(v.Originator).all() {
		if string(e.User) == string(v.Originator) {
			known.user = e.User
		}
		if string(e.CancelledBy) == string(v.Sender) {
			known.canceller = e.CancelledBy
		}
		if e.Organization == string(v.Organization) {
			known.organization = e.Organization
		}
		if bytes.Equal(e.rawLocation, v.Location) {
			known.location = e.decoded
		}
	}
}

// parseLocation fills in a position that the table did not have, unless it cannot be read.
// It is called only for a word that the table takes, since parsing is most of the cost of a flood.
func (w *Word) parseLocation() {
	if w.Location != nil || w.rawLocation == nil {
		return
	}
	if location, err := announce.DecodeLocation(w.rawLocation); err == nil {
		w.Location = new(location)
	}
}

// ServerAlert is an alert, or its cancel, as a server notifies it.
type ServerAlert struct {
	Group               announce.GroupID
	User                announce.UserID
	Organization, Alias string
	Location            *announce.Location
	// Unverified means that a gateway heard it unsealed, and Lost that the server hears it no more.
	Unverified, Lost bool
	// Sealed means that the server knows the group to have a key.
	Sealed bool

	// Record is zero from a server that keeps none. ID may then be what that server calls the alert.
	Record announce.Record
	ID     announce.AlertID
	// Leased means that the server has it only from gateways.
	Leased bool
}

// Word returns the server's word. by is who has cancelled the alert, or empty if it is open.
// In a group with a key the word counts as verified, unless the server says otherwise.
func (a ServerAlert) Word(now time.Time, security Security, by announce.UserID) Word {
	w := Word{
		Record:  RecordOf(now, a.User, a.Record, by),
		Details: Details{Organization: a.Organization, Alias: a.Alias},
		Hold:    Holds,
		Undated: a.Record.IsZero(),
		Trusted: !a.Unverified,
	}
	w.Group = a.Group
	w.ID = cmp.Or(w.ID, a.ID)
	w.Location = a.Location
	w.Verified = security != Open && !a.Unverified
	w.Naming = NamingOf(&w.Record, !a.Leased)
	if a.Lost || by != "" {
		w.Hold = Released
	}
	return w
}

// takeDetails keeps what a word has beside its record.
func (e *Entry[T]) takeDetails(w *Word) {
	e.Organization = cmp.Or(w.Organization, e.Organization)
	e.Service = cmp.Or(w.Service, e.Service)
	if !w.OnAir && w.Open() { // Only a server knows the alias.
		e.Alias = w.Alias
	}
	// Another device's copy has no runs, and must not erase those of the originator's own stamp.
	if w.Stamp.Run != 0 || (!w.Stamp.IsZero() && w.Stamp.Alert != e.Stamp.Alert) {
		e.Stamp = w.Stamp
	}
	if w.rawLocation != nil {
		e.rawLocation = append(e.rawLocation[:0], w.rawLocation...)
		e.decoded = w.Location
	}
}

// twinWindow is how long after a named message its twin is expected.
// The twin is the standard's message, which says the same without the name.
const twinWindow = 500 * time.Millisecond

// expectTwin starts the wait for the twin of a named word from the air.
func (u *userAlerts[T]) expectTwin(now time.Time, w *Word) {
	if u != nil && w.OnAir && w.Naming == Named {
		*u.twinUntil(w) = now.Add(twinWindow)
	}
}

// isTwin reports whether a word is the standard's copy of a named one that has just been heard.
func (u *userAlerts[T]) isTwin(now time.Time, w *Word) bool {
	standard := w.OnAir && w.Naming != Named && !w.Verified
	return standard && u != nil && now.Before(*u.twinUntil(w))
}

func (u *userAlerts[T]) twinUntil(w *Word) *time.Time {
	if w.Open() {
		return &u.alertTwinUntil
	}
	return &u.cancelTwinUntil
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// comparePlaces puts positions in an arbitrary but fixed order, with nil first.
func comparePlaces(a, b *announce.Location) int {
	if a == b || a == nil || b == nil {
		return compareBools(a != nil, b != nil)
	}
	return cmp.Or(cmp.Compare(a.Lat, b.Lat), cmp.Compare(a.Lon, b.Lon))
}

// compareBools puts false before true.
func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

func sameUser(a, b announce.UserID) bool { return a.Canonical() == b.Canonical() }

func sameGroup(a, b announce.GroupID) bool { return a == b || a.Canonical() == b.Canonical() }

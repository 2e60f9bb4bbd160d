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
	// Separate is like that, but a server knows that it comes from a client which names nothing.
	Separate
	// Named means that the ID is the alert's own.
	Named
)

// NamingOf returns the naming of a record. Without a press, only a sealed group can vouch for an ID.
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

// The zero value says nothing of it.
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
	// Undated means that Heard is only when the word arrived. It may have been kept for long.
	Undated bool
	// Trusted words, and verified ones, may use the room that a table keeps from a flood.
	Trusted bool
	// OnAir means that the standard's message may follow it, or that it is one.
	OnAir bool
	// Fallback is what to call an anonymous alert that has no ID yet.
	Fallback announce.AlertID
	// Stamp is that of a sealed frame.
	Stamp announce.Stamp

	rawLocation []byte
}

// Details is what is shown with an alert, and has no bearing on its state. It is stored, and its keys never change.
type Details struct {
	Service      announce.Service `cbor:"1,keyasint,omitzero"`
	Organization string           `cbor:"2,keyasint,omitzero"`
	Alias        string           `cbor:"3,keyasint,omitzero"`
}

// Crossing is how long after a user's alert or press has taken the place of another a cancel that names nothing may mean that other.
const Crossing = time.Second

// maxLease bounds how long one word can keep an alert active.
const maxLease = MaxTFE1

// RecordOf reads a record from the wire. by is who has cancelled the alert, unless the record says, or else empty.
func RecordOf(now time.Time, user announce.UserID, wire announce.Record, by announce.UserID) (r Record) {
	r.read(now, user, &wire, by)
	return r
}

func (r *Record) read(now time.Time, user announce.UserID, wire *announce.Record, by announce.UserID) {
	r.User, r.ID, r.Press, r.Earlier = user, wire.Alert, wire.Press, wire.Earlier
	if wire.Press != 0 {
		r.Raised = now.Add(-wire.Lasted)
	}
	if by == "" {
		r.Beat, r.Heard = wire.Beat, now.Add(-wire.Age)
	} else {
		r.CancelledBy, r.Cancelled = cmp.Or(wire.CancelledBy, by), now.Add(-wire.Age)
	}
}

// Wire is the reverse of [RecordOf].
func (r *Record) Wire(now time.Time) announce.Record {
	wire := announce.Record{Alert: r.ID, Press: r.Press, Earlier: r.Earlier}
	if !r.Raised.IsZero() {
		wire.Lasted = now.Sub(r.Raised)
	}
	if r.Open() {
		wire.Beat, wire.Age = r.Beat, now.Sub(r.Heard)
	} else {
		wire.Age = now.Sub(r.Cancelled)
	}
	return wire
}

// Copy returns the record to pass on. If the alert has been heard since its last beat, that is a word without one.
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

// readAir fills an empty word. For a repeat it allocates nothing, since it takes its texts and its position from the table.
func (t *Table[T]) readAir(w *Word, now time.Time, group announce.GroupID, v *announce.View, tfe1 time.Duration) {
	var user, by announce.UserID
	var location *announce.Location
	for _, e := range t.userIn(v.Originator).all() {
		if string(e.User) == string(v.Originator) {
			user = e.User
		}
		if string(e.CancelledBy) == string(v.Sender) {
			by = e.CancelledBy
		}
		if e.Organization == string(v.Organization) {
			w.Organization = e.Organization
		}
		if bytes.Equal(e.rawLocation, v.Location) {
			location = e.decoded
		}
	}
	if user == "" {
		user = announce.UserID(v.Originator)
	}
	if by == "" && v.Type == announce.Cancel {
		by = announce.UserID(v.Sender)
	}
	if w.Organization == "" {
		w.Organization = string(v.Organization)
	}

	w.read(now, user, &v.Record, by)
	w.Group, w.ID, w.Verified = group, alertIn(v), !v.Stamp.IsZero()
	w.Naming = NamingOf(&w.Record, false)
	w.Service, w.Stamp, w.OnAir = v.Service, v.Stamp, true
	w.Lease = max(tfe1, min(v.Record.Lease, maxLease))
	w.Undated = w.Verified && v.Stamp.Run == 0 // Only the originator's own frames have a run.
	if len(v.Location) > 0 && len(v.Location) <= announce.MaxLocation {
		w.rawLocation, w.Location = v.Location, location
		if location == nil {
			w.Location = decodedLocation(v.Location)
		}
	}
}

// decodedLocation returns nil for one that cannot be read.
func decodedLocation(raw []byte) *announce.Location {
	location, err := announce.DecodeLocation(raw)
	if err != nil {
		return nil
	}
	return &location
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

// Word returns the server's word. by is who has cancelled the alert, or else empty.
// In a group with a key it counts as verified, unless the server says otherwise.
func (a ServerAlert) Word(now time.Time, security Security, by announce.UserID) Word {
	w := Word{
		Record: RecordOf(now, a.User, a.Record, by), Details: Details{Organization: a.Organization, Alias: a.Alias},
		Hold: Holds, Undated: a.Record.IsZero(), Trusted: !a.Unverified,
	}
	w.Group, w.ID, w.Location = a.Group, cmp.Or(w.ID, a.ID), a.Location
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
	if !w.OnAir && w.Open() {
		e.Alias = w.Alias
	}
	if w.Stamp.Run != 0 || (!w.Stamp.IsZero() && w.Stamp.Alert != e.Stamp.Alert) {
		e.Stamp = w.Stamp
	}
	if w.rawLocation != nil {
		e.rawLocation, e.decoded = append(e.rawLocation[:0], w.rawLocation...), w.Location
	}
	byName := w.ID == e.ID || e.Naming != Named
	switch {
	case !e.Open() || (w.Hold == Released && (byName || e.Held == HeldUnnamed)):
		e.Held = NotHeld
	case w.Hold == Holds && byName:
		e.Held = HeldByName
	case w.Hold == Holds && e.Held == NotHeld:
		e.Held = HeldUnnamed
	}
}

// twinWindow is how long after a named message the standard's copy of it is expected.
const twinWindow = 500 * time.Millisecond

// expectTwin notes a named word from the air.
func (u *userAlerts[T]) expectTwin(now time.Time, w *Word) {
	if u != nil && w.OnAir && w.Naming == Named {
		*u.twinUntil(w) = now.Add(twinWindow)
	}
}

// isTwin reports whether a word is the standard's copy of a named one that has just been heard.
func (u *userAlerts[T]) isTwin(now time.Time, w *Word) bool {
	return u != nil && w.OnAir && w.Naming != Named && !w.Verified && now.Before(*u.twinUntil(w))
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

// comparePlaces puts positions in some order, and no position first.
func comparePlaces(a, b *announce.Location) int {
	if a == b || a == nil || b == nil {
		return trust(a != nil) - trust(b != nil)
	}
	return cmp.Or(cmp.Compare(a.Lat, b.Lat), cmp.Compare(a.Lon, b.Lon))
}

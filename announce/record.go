package announce

import (
	"math"
	"slices"
	"time"
)

// Beat rises each time that an originator says that its alert goes on. Nobody else raises it.
type Beat uint64

// EveryPress is the Press in the cancel of an alert that its own device has left behind. Nothing outranks it.
const EveryPress Beat = math.MaxUint64

// Earlier lists the alerts that a device ended before the present one. Unused places are zero, and come last.
type Earlier [4]AlertID

// Holds reports whether an alert is on the list.
func (e Earlier) Holds(alert AlertID) bool { return alert != 0 && slices.Contains(e[:], alert) }

// With returns the list with one more alert in front. If it was full, the oldest is dropped.
func (e Earlier) With(alert AlertID) Earlier {
	if alert == 0 || e.Holds(alert) {
		return e
	}
	longer := Earlier{alert}
	copy(longer[1:], e[:])
	return longer
}

// Union returns the alerts of both lists, highest ID first. If they are too many, it keeps the highest,
// so that the result does not depend on the order in which lists are joined.
func (e Earlier) Union(other Earlier) Earlier {
	if e == (Earlier{}) && other == e {
		return e
	}
	var both [2 * len(e)]AlertID
	copy(both[:], e[:])
	copy(both[len(e):], other[:])
	slices.Sort(both[:])
	slices.Reverse(both[:])
	var union Earlier
	copy(union[:], slices.Compact(both[:]))
	return union
}

// Record names the alert that a message is about, on an open group as on a sealed one.
// An ALERT or a CANCEL carries all of it, an inquiry what its sender holds, and any other message the ID alone.
// The standard's messages, and those of the first release, have none.
type Record struct {
	Alert AlertID
	// Press is the beat at which the user last pressed the button. A cancel holds the press that it ends.
	Press Beat
	Beat  Beat
	// Age is the time since that beat, or since the cancel. Lasted is the time since the raise.
	Age, Lasted time.Duration
	// Lease is how long after a beat the next may take. Zero leaves that to the receiver's TFE1.
	Lease time.Duration
	// CancelledBy is set in a cancel that was not the originator's own.
	CancelledBy UserID
	Earlier     Earlier
}

// IsZero reports whether there is no record.
func (r Record) IsZero() bool { return r.Alert == 0 }

// Alert returns the ID of the alert that v is about, or zero if it does not say.
func (v *View) Alert() AlertID {
	if v.Record.IsZero() {
		return v.Stamp.Alert
	}
	return v.Record.Alert
}

// Alert is like [View.Alert].
func (m Message) Alert() AlertID {
	return (&View{Record: m.Record, Stamp: m.Stamp}).Alert()
}

// wireRecord is a record in a companion message. Its durations are in milliseconds.
type wireRecord struct {
	Alert       AlertID  `cbor:"1,keyasint"`
	Press       Beat     `cbor:"2,keyasint,omitzero"`
	Beat        Beat     `cbor:"3,keyasint,omitzero"`
	Age         uint32   `cbor:"4,keyasint,omitzero"`
	Lasted      uint32   `cbor:"5,keyasint,omitzero"`
	Lease       uint32   `cbor:"6,keyasint,omitzero"`
	CancelledBy borrowed `cbor:"7,keyasint,omitzero"`
	Earlier     Earlier  `cbor:"8,keyasint,omitzero"`
}

func (r Record) wire() wireRecord {
	milliseconds := func(d time.Duration) uint32 { return uint32(min(max(d.Milliseconds(), 0), math.MaxUint32)) }
	w := wireRecord{
		Alert:   r.Alert,
		Press:   r.Press,
		Beat:    r.Beat,
		Age:     milliseconds(r.Age),
		Lasted:  milliseconds(r.Lasted),
		Lease:   milliseconds(r.Lease),
		Earlier: r.Earlier,
	}
	if r.CancelledBy != "" {
		w.CancelledBy = borrowed(r.CancelledBy)
	}
	return w
}

// record returns zero for a record that is of no use. That is no error, since the message is good without it.
func (w *wireRecord) record() Record {
	if w.Alert == 0 || len(w.CancelledBy) > MaxText {
		return Record{}
	}
	duration := func(milliseconds uint32) time.Duration { return time.Duration(milliseconds) * time.Millisecond }
	return Record{
		Alert:       w.Alert,
		Press:       w.Press,
		Beat:        w.Beat,
		Age:         duration(w.Age),
		Lasted:      duration(w.Lasted),
		Lease:       duration(w.Lease),
		CancelledBy: UserID(w.CancelledBy),
		Earlier:     w.Earlier,
	}
}

// EncodeRecord returns the datagram for [CompanionPort] that holds a standard message together with its record.
func (m Message) EncodeRecord() ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	if !m.Type.Standard() || m.Record.IsZero() {
		return nil, ErrMalformed
	}
	c := m.companion()
	c.Kind = kindRecord
	return withinLimit(c.encode())
}

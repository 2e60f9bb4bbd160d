package announce

import (
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

const companionVersion = 1

// kind numbers the companion messages on the wire; see companion.cddl.
type kind uint64

const (
	// kindSealed is a sealed frame, whose body is an encrypted companion message.
	kindSealed kind = iota + 1
	// kindMONP is a MONP message. It occurs only inside a sealed frame.
	kindMONP
	// From here on, each kind is a [Type], in the same order.
	kindRollCall
	// kindRecord is a MONP message with its record. The first release does not know this kind, and skips it.
	kindRecord = kindRollCall + kind(lastType-RollCall) + 1
	lastKind   = kindRecord
)

// companion is every companion message, and the content of a sealed frame.
type companion struct {
	Version uint64 `cbor:"0,keyasint"`
	Kind    kind   `cbor:"1,keyasint"`

	Group      borrowed `cbor:"2,keyasint,omitzero"`
	Originator borrowed `cbor:"3,keyasint,omitzero"`
	Sender     borrowed `cbor:"4,keyasint,omitzero"`
	// Body is the box, the MONP message, the bits of the roll or the note, by Kind.
	Body   borrowed `cbor:"5,keyasint,omitzero"`
	Salt   uint32   `cbor:"6,keyasint,omitzero"`
	Probes uint8    `cbor:"7,keyasint,omitzero"`
	Serial uint32   `cbor:"8,keyasint,omitzero"`
	Busy   bool     `cbor:"12,keyasint,omitzero"`

	Record wireRecord `cbor:"13,keyasint,omitzero"`

	// These fields are set only inside a sealed frame.
	Stream  uint64 `cbor:"9,keyasint,omitzero"`
	Counter uint64 `cbor:"10,keyasint,omitzero"`
	Stamp   Stamp  `cbor:"11,keyasint,omitzero"`
}

// borrowed is a byte string that decodes without a copy.
type borrowed []byte

func (b *borrowed) UnmarshalBinary(data []byte) error {
	*b = data
	return nil
}

func (m Message) companion() companion {
	// If the IDs are too long for all to fit, the cancel matters more than who gave it.
	if m.Room() < 0 {
		m.Record.CancelledBy = ""
	}
	c := companion{Version: companionVersion, Record: m.Record.wire()}
	if m.Type.Standard() {
		c.Kind = kindMONP
		c.Body = m.encodeMONP()
		// The first release would take an old copy of an alert for a sign of life, so it gets a kind that it skips.
		if m.RecordOnly && m.Type == Alert {
			c.Kind = kindRecord
		}
		return c
	}
	c.Kind = kindRollCall + kind(m.Type-RollCall)
	c.Group = borrowed(m.Group)
	c.Originator = borrowed(m.Originator)
	c.Serial = m.Serial
	c.Busy = m.Busy
	if m.Type.hasSender() {
		c.Sender = borrowed(m.Sender)
	}
	switch {
	case m.Type.hasRoll():
		c.Salt = m.Roll.Salt
		c.Probes = m.Roll.Probes
		c.Body = m.Roll.Bits
	case m.Type == Answer && m.Note != "":
		c.Body = borrowed(m.Note)
	}
	return c
}

func (c companion) encode() ([]byte, error) { return cbor.Marshal(c) }

// CompanionDecoder reads datagrams from [CompanionPort]. It exists to be
// reused, so that decoding need not allocate. The zero value is ready.
type CompanionDecoder struct {
	scratch companion
}

// Decode returns either a message, or the box of a sealed frame for the caller
// to open and pass to [CompanionDecoder.DecodeContent].
func (d *CompanionDecoder) Decode(datagram []byte) (v View, box []byte, err error) {
	if err := d.unmarshal(datagram); err != nil {
		return View{}, nil, err
	}
	if d.scratch.Kind == kindSealed && len(d.scratch.Body) > 0 {
		return View{}, d.scratch.Body, nil
	}
	v, err = d.scratch.view()
	return v, nil, err
}

func (d *CompanionDecoder) unmarshal(data []byte) error {
	d.scratch = companion{}
	err := cbor.Unmarshal(data, &d.scratch)
	switch {
	case d.scratch.Version > companionVersion || d.scratch.Kind > lastKind:
		return ErrUnknownKind
	case err != nil:
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	case d.scratch.Version != companionVersion:
		return ErrMalformed
	}
	return nil
}

// view reads any kind of message that may travel unsealed.
func (c *companion) view() (View, error) {
	switch {
	case c.Kind == kindRecord && !c.Record.record().IsZero():
		return c.standardView()
	case c.Kind < kindRollCall || c.Kind == kindRecord:
		return View{}, ErrMalformed
	}
	v := View{
		Type:       RollCall + Type(c.Kind-kindRollCall),
		Group:      c.Group,
		Originator: c.Originator,
		Serial:     c.Serial,
		Busy:       c.Busy,
		Record:     c.Record.record(),
	}
	if v.Type.hasSender() {
		v.Sender = c.Sender
	}
	if v.Type == Answer {
		v.Note = c.Body
	} else {
		v.Roll = Roll{Salt: c.Salt, Probes: c.Probes, Bits: c.Body}
	}
	if !v.hasIDs() || len(v.Note) > MaxNote {
		return View{}, ErrMalformed
	}
	return v, nil
}

// hasIDs reports whether each ID that the message's type calls for is there, and within [MaxText].
func (v *View) hasIDs() bool {
	isID := func(id []byte) bool { return 0 < len(id) && len(id) <= MaxText }
	if v.Type.hasSender() && !isID(v.Sender) {
		return false
	}
	return isID(v.Group) && isID(v.Originator)
}

// standardView reads the MONP message in the body.
func (c *companion) standardView() (View, error) {
	v, err := Decode(c.Body)
	if err != nil {
		return View{}, err
	}
	v.Record = c.Record.record()
	return v, nil
}

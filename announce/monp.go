package announce

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Octets of TS 24.379 15.2.2 and TS 24.281 17.2.2. The four alert messages are numbered in a row.
const (
	octetAlert          = 0x11
	octetMCDataCarrier  = 0x15
	octetMCVideoCarrier = 0x16
	octetMCVideoAlert   = 0x8f

	// ieiLocation is the information element identifier (IEI) of User location.
	// The standard prints it as 78, which is hexadecimal.
	ieiLocation = 0x78
)

func (m Message) encodeMONP() []byte {
	b := make([]byte, 0, 16+len(m.Group)+len(m.Originator)+len(m.Sender)+len(m.Organization)+len(m.Location))
	if m.Service == MCVideo {
		b = append(b, octetMCVideoCarrier, octetMCVideoAlert+byte(m.Type-Alert))
	} else {
		b = append(b, octetAlert+byte(m.Type-Alert))
	}
	b = appendLVE(b, m.Group)
	b = appendLVE(b, m.Originator)
	if m.Type != Alert {
		return appendLVE(b, m.Sender)
	}
	b = appendLVE(b, m.Organization)
	if len(m.Location) > 0 {
		b = append(b, ieiLocation)
		b = appendLVE(b, m.Location)
	}
	return b
}

// appendLVE appends an element of the form LV-E: a length of two octets, and the value.
// It needs no check, since a length past 16 bits is far past MaxDatagram.
func appendLVE[T ~string | ~[]byte](b []byte, value T) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(value))), value...)
}

// Decode reads a datagram from [Port].
//
// A MONP message that is not one of the four alert messages gives an
// [OtherMessage] error, and an MCData alert a [*MCDataAlert]. Whatever is wrong
// with an optional element, the message is still returned.
func Decode(datagram []byte) (View, error) {
	var v View
	if len(datagram) == 0 {
		return v, &malformedError{0, "message type", "is missing"}
	}
	r := reader{data: datagram, at: 1}
	// index says which of the four alert messages this is. A lower octet wraps round, and so is refused with the higher.
	index := datagram[0] - octetAlert
	switch {
	case datagram[0] == octetMCDataCarrier:
		return v, decodeMCData(datagram[1:])
	case datagram[0] == octetMCVideoCarrier && len(datagram) > 1:
		v.Service = MCVideo
		index = datagram[1] - octetMCVideoAlert
		r.at = 2
	}
	if index > byte(CancelAck-Alert) {
		return View{}, OtherMessage(datagram[0])
	}
	v.Type = Alert + Type(index)

	v.Group = r.id("group ID")
	v.Originator = r.id("originating user ID")
	if v.Type == Alert {
		v.Organization = r.mandatory("organization name")
		v.Location = r.optional(ieiLocation)
	} else {
		v.Sender = r.id("sending user ID")
	}
	if r.err != nil {
		return View{}, r.err
	}
	return v, nil
}

// reader walks the elements of one message and keeps the first error.
type reader struct {
	data []byte
	at   int
	err  error
}

// value reads a length of the given width, and then that many octets. It reports false if the message is cut short.
func (r *reader) value(width int) ([]byte, bool) {
	rest := r.data[r.at:]
	if len(rest) < width {
		return nil, false
	}
	length := int(rest[0])
	if width == 2 {
		length = int(binary.BigEndian.Uint16(rest))
	}
	if len(rest)-width < length {
		return nil, false
	}
	r.at += width + length
	return rest[width : width+length : width+length], true
}

// mandatory reads an LV-E element, whose name is for the error.
func (r *reader) mandatory(element string) []byte {
	if r.err != nil {
		return nil
	}
	start := r.at
	value, ok := r.value(2)
	switch {
	case !ok:
		r.err = &malformedError{start, element, "is cut short"}
	case len(value) > MaxText:
		r.err = &malformedError{start, element, "is longer than 1024 bytes"}
	}
	return value
}

// id is like mandatory, for an element that must not be empty.
func (r *reader) id(element string) []byte {
	start := r.at
	value := r.mandatory(element)
	if r.err == nil && len(value) == 0 {
		r.err = &malformedError{start, element, "is empty"}
	}
	return value
}

// optional returns the first element with the wanted IEI. It skips the others
// by the convention of TS 24.007 11.2.4, and stops at the first damaged one.
func (r *reader) optional(wanted byte) []byte {
	for r.err == nil && r.at < len(r.data) {
		iei := r.data[r.at]
		r.at++
		width := 1
		switch {
		case iei >= 0x80: // The element is this one octet.
			continue
		case iei >= 0x78: // The element has a length of two octets.
			width = 2
		}
		value, ok := r.value(width)
		if !ok || iei == wanted {
			return value
		}
	}
	return nil
}

// Octet returns the place, from 1, of what is wrong in a MONP message, or zero if the error does not say.
func Octet(err error) int {
	if malformed, ok := errors.AsType[*malformedError](err); ok {
		return malformed.offset + 1
	}
	return 0
}

type malformedError struct {
	offset           int
	element, problem string
}

func (e *malformedError) Error() string {
	return fmt.Sprintf("%v: %s at octet %d %s", ErrMalformed, e.element, e.offset+1, e.problem)
}

func (*malformedError) Unwrap() error { return ErrMalformed }

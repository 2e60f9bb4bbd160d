package announce

// Sequence places a sealed frame among those of its sender, for replay protection.
type Sequence struct {
	// Stream is drawn at random each time an agent starts.
	Stream uint64
	// Counter rises with every frame of the stream, from 1.
	Counter uint64
}

// maxFraming bounds what surrounds the variable fields of a message in a sealed
// frame: two CBOR maps, nonce, tag, sequence and stamp.
const maxFraming = 176

// maxRecord bounds what a record adds to the framing, not counting the ID in its CancelledBy.
const maxRecord = 96

// Room returns how many bytes of Location or of Roll.Bits m can take, and still
// fit in a datagram even when sealed.
func (m Message) Room() int {
	room := MaxDatagram - maxFraming - len(m.Group) - len(m.Originator) - len(m.Sender) - len(m.Organization)
	if !m.Record.IsZero() {
		room -= maxRecord + len(m.Record.CancelledBy)
	}
	return room
}

// EncodeContent returns the plaintext of a sealed frame that holds m and its stamp.
func (m Message) EncodeContent(seq Sequence) ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	c := m.companion()
	c.Stream, c.Counter = seq.Stream, seq.Counter
	c.Stamp = m.Stamp
	return c.encode()
}

// EncodeSealed returns the datagram for a box: content that the caller has encrypted.
func EncodeSealed(box []byte) ([]byte, error) {
	return withinLimit(companion{Version: companionVersion, Kind: kindSealed, Body: box}.encode())
}

// DecodeContent reads the plaintext of a sealed frame.
func (d *CompanionDecoder) DecodeContent(plaintext []byte) (v View, seq Sequence, err error) {
	if err := d.unmarshal(plaintext); err != nil {
		return v, seq, err
	}
	c := &d.scratch
	switch {
	case c.Stamp.IsZero() || c.Counter == 0:
		err = ErrMalformed
	case c.Kind == kindMONP:
		v, err = c.standardView()
	default:
		v, err = c.view()
	}
	if err != nil {
		return View{}, seq, err
	}
	v.Stamp = c.Stamp
	return v, Sequence{c.Stream, c.Counter}, nil
}

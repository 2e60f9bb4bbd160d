package platform

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/fxamacker/cbor/v2"
)

// recordMarker is the self-described CBOR tag (RFC 8949 3.4.6) and the head of
// an array of three. It starts every record, and cannot occur in UTF-8 text.
const (
	selfDescribed = "\xd9\xd9\xf7"
	recordMarker  = selfDescribed + "\x83"
)

// record is the unit of every stored file: a versioned, checksummed CBOR payload.
type record struct {
	_        struct{} `cbor:",toarray"`
	Version  uint32
	Checksum uint32
	Payload  []byte
}

func (r record) checksum() uint32 {
	ofVersion := crc32.ChecksumIEEE(binary.BigEndian.AppendUint32(nil, r.Version))
	return crc32.Update(ofVersion, crc32.IEEETable, r.Payload)
}

// codec reads and writes records of one type.
type codec[T any] struct {
	version uint32
	encoder cbor.EncMode
	decoder cbor.DecMode
}

func newCodec[T any](version uint32) codec[T] {
	// Peers' IDs are stored as heard, and one that is not UTF-8 must not make a file unreadable.
	decoder, decodeErr := cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	encoder, encodeErr := cbor.EncOptions{Time: cbor.TimeRFC3339Nano, Sort: cbor.SortCoreDeterministic}.EncMode()
	if err := errors.Join(decodeErr, encodeErr); err != nil {
		panic(err) // The options are constants.
	}
	return codec[T]{version, encoder, decoder}
}

func (c codec[T]) encode(value T) ([]byte, error) {
	payload, err := c.encoder.Marshal(value)
	if err != nil {
		return nil, err
	}
	r := record{Version: c.version, Payload: payload}
	r.Checksum = r.checksum()
	body, err := c.encoder.Marshal(r)
	return append([]byte(selfDescribed), body...), err
}

// decode reads the record at the start of data, and returns what follows it.
func (c codec[T]) decode(data []byte) (value T, rest []byte, err error) {
	if !bytes.HasPrefix(data, []byte(recordMarker)) {
		return value, nil, errors.New("not an mcue record")
	}
	var r record
	rest, err = c.decoder.UnmarshalFirst(data, &r)
	if err != nil || r.Checksum != r.checksum() {
		return value, nil, errors.New("cut short or corrupt")
	}
	if r.Version > c.version {
		return value, nil, fmt.Errorf("format version %d is from a later release", r.Version)
	}
	err = c.decoder.Unmarshal(r.Payload, &value)
	return value, rest, err
}

// decodeAll returns every record in data that can be read. After one that cannot, it looks for the next marker.
func (c codec[T]) decodeAll(data []byte) (values []T) {
	for {
		at := bytes.Index(data, []byte(recordMarker))
		if at < 0 {
			return values
		}
		value, rest, err := c.decode(data[at:])
		if err != nil {
			data = data[at+1:]
			continue
		}
		values = append(values, value)
		data = rest
	}
}

package dissect

import (
	"fmt"

	"github.com/fxamacker/cbor/v2"

	"github.com/mcue/mcue/announce"
)

const cborMap = 5 // the major type, in RFC 8949 3.1

// The keys and kinds of companion.cddl that the search for a fault needs.
const (
	keyKind, keyBody, keyRecord = 1, 5, 13
	firstBytesKey, lastBytesKey = 2, 5
	lastNumberKey               = 10
	kindNamed                   = 18
)

// recordShape has the types of a record's values.
type recordShape struct {
	Alert       uint64   `cbor:"1,keyasint"`
	Press       uint64   `cbor:"2,keyasint"`
	Beat        uint64   `cbor:"3,keyasint"`
	Age         uint32   `cbor:"4,keyasint"`
	Lasted      uint32   `cbor:"5,keyasint"`
	Lease       uint32   `cbor:"6,keyasint"`
	CancelledBy []byte   `cbor:"7,keyasint"`
	Earlier     []uint64 `cbor:"8,keyasint"`
}

// outline is what a walk has found in the map of a companion message.
type outline struct {
	kind uint64
	body []byte
	// bodyEnd counts the octets up to the end of the body.
	bodyEnd int
	record  *recordShape
}

// place returns where the value of a key is decoded to.
func (o *outline) place(key int64) any {
	switch {
	case key == keyKind:
		return &o.kind
	case key == keyBody:
		return &o.body
	case key == keyRecord:
		return &o.record
	case key >= firstBytesKey && key <= lastBytesKey:
		return new([]byte)
	case key >= 0 && key <= lastNumberKey:
		return new(uint64)
	default:
		return new(cbor.RawMessage)
	}
}

// walk reads a key at a time, since the library gives no offset. The fault is empty if the map is well formed.
func (o *outline) walk(payload []byte) (octet int, fault string) {
	const longestDirect = 23
	if len(payload) == 0 || payload[0]>>5 != cborMap || payload[0]&0x1f > longestDirect {
		return 1, "no CBOR map of a companion message begins"
	}
	rest := payload[1:]
	for range payload[0] & 0x1f {
		var key int64
		value, err := cbor.UnmarshalFirst(rest, &key)
		if err != nil {
			return len(payload) - len(rest) + 1, "a key is missing or is no integer"
		}
		rest, err = cbor.UnmarshalFirst(value, o.place(key))
		if err != nil {
			return len(payload) - len(value) + 1, fmt.Sprintf("the value of key %d is cut short or of the wrong type", key)
		}
		if key == keyBody {
			o.bodyEnd = len(payload) - len(rest)
		}
	}
	if len(rest) > 0 {
		return len(payload) - len(rest) + 1, "bytes follow the end of the map"
	}
	return 0, ""
}

// faultInCBOR finds what is wrong with a companion message that did not decode.
func faultInCBOR(payload []byte) (octet int, fault string) {
	var o outline
	if octet, fault := o.walk(payload); fault != "" {
		return octet, fault
	}
	if o.kind == kindNamed && (o.record == nil || o.record.Alert == 0) {
		return 1, "the record is missing or names no alert in the map"
	}
	if _, err := announce.Decode(o.body); o.kind == kindNamed && len(o.body) > 0 && err != nil {
		return o.bodyEnd - len(o.body) + max(announce.Octet(err), 1), "the standard message inside cannot be read"
	}
	return 1, "a required key is missing or out of range in the map"
}

// holdsRecord reports whether a companion message has the key of a record, of use or not.
func holdsRecord(payload []byte) bool {
	var o outline
	o.walk(payload)
	return o.record != nil
}

package mcxml

import (
	"strconv"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/xmltree"
)

// Relayed is our element for an off-network message that passes through the server: a gateway's word of
// what it hears, and a person's answer. A gateway sends it without alert-ind, so that a server that
// does not know it cannot take another user's alert for the gateway's own.
type Relayed struct {
	// Type is an alert, a cancel, the acknowledgement of either, an answer, its receipt, or an inquiry.
	Type announce.Type
	// Originator is the user in emergency. Senders acknowledged; or the one of them answered.
	Originator announce.UserID
	Senders    []announce.UserID

	// Lease is how long the alert may be taken as still heard.
	Lease time.Duration
	// Age is how long ago the gateway heard the alert or the cancel, which puts the words of several in order.
	Age    time.Duration
	Note   string
	Serial uint32
}

func relayedTypes() map[announce.Type]string {
	return map[announce.Type]string{
		announce.Alert: "alert", announce.Cancel: "cancel", announce.AlertAck: "alert-ack", announce.CancelAck: "cancel-ack",
		announce.Answer: "answer", announce.Receipt: "receipt", announce.Inquiry: "inquiry",
	}
}

func (r *Relayed) element() *xmltree.Element {
	if r == nil {
		return nil
	}
	return xmltree.Own.New("relayed",
		xmltree.Own.Text("originator", string(r.Originator)), xmltree.Own.Text("note", r.Note),
		ownDuration("lease-ms", r.Lease), ownDuration("age-ms", r.Age), ownNumber("serial", uint64(r.Serial)),
	).With("type", relayedTypes()[r.Type]).Add(textElements(xmltree.Own, "sender", r.Senders)...)
}

// decodeRelayed returns nil for one of an unknown type, or that lacks what its type needs.
func decodeRelayed(e *xmltree.Element) *Relayed {
	if e == nil {
		return nil
	}
	r := &Relayed{
		Originator: announce.UserID(e.First(xmltree.Own, "originator").Text()), Senders: texts[announce.UserID](e.All(xmltree.Own, "sender")),
		Lease: decodeDuration(e, "lease-ms"), Age: decodeDuration(e, "age-ms"),
		Note: e.First(xmltree.Own, "note").Text(), Serial: uint32(decodeNumber(e, "serial", 32)),
	}
	for t, name := range relayedTypes() {
		if name == e.Attr("type") {
			r.Type = t
		}
	}
	for _, length := range append(lengths(r.Senders), len(r.Originator)) {
		if length == 0 || length > announce.MaxText {
			return nil
		}
	}
	if r.Type == 0 || len(r.Note) > 3*announce.MaxNote || ((r.Type == announce.Answer || r.Type == announce.Receipt) && len(r.Senders) != 1) {
		return nil
	}
	r.Note = r.Note[:min(len(r.Note), announce.MaxNote)] // Bytes that were not UTF-8 have grown.
	return r
}

// ownNumber leaves zero out.
func ownNumber(name string, value uint64) *xmltree.Element {
	return xmltree.Own.Text(name, strconv.FormatUint(value, 10)).If(value != 0)
}

func decodeNumber(parent *xmltree.Element, name string, bits int) uint64 {
	value, err := strconv.ParseUint(parent.First(xmltree.Own, name).Text(), 10, bits)
	if err != nil {
		return 0
	}
	return value
}

package mcxml

import (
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
	// Originator is the user in emergency.
	Originator announce.UserID
	// Senders holds the users who acknowledged or, for an answer and its receipt, the one user who answered.
	Senders []announce.UserID

	// Lease is how long the alert may be taken as still heard.
	Lease time.Duration
	// Age is how long ago the gateway heard the alert or the cancel. It puts the reports of several gateways in order.
	Age time.Duration
	// Note and Serial are those of an answer.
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
		xmltree.Own.Text("originator", string(r.Originator)),
		xmltree.Own.Text("note", r.Note),
		ownDuration("lease-ms", r.Lease),
		ownDuration("age-ms", r.Age),
		ownNumber("serial", uint64(r.Serial)),
	).With("type", relayedTypes()[r.Type]).Add(textElements(xmltree.Own, "sender", r.Senders)...)
}

// decodeRelayed returns nil for an element that is absent, is of an unknown type, or lacks what its type needs.
func decodeRelayed(e *xmltree.Element) *Relayed {
	if e == nil {
		return nil
	}
	r := &Relayed{
		Originator: announce.UserID(e.First(xmltree.Own, "originator").Text()),
		Senders:    texts[announce.UserID](e.All(xmltree.Own, "sender")),
		Lease:      decodeDuration(e, "lease-ms"),
		Age:        decodeDuration(e, "age-ms"),
		Note:       e.First(xmltree.Own, "note").Text(),
		Serial:     uint32(decodeNumber(e, "serial", 32)),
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
	needsOneSender := r.Type == announce.Answer || r.Type == announce.Receipt
	if r.Type == 0 || (needsOneSender && len(r.Senders) != 1) {
		return nil
	}
	// In XML, each byte of a note that was not UTF-8 has become a replacement character of three bytes.
	if len(r.Note) > 3*announce.MaxNote {
		return nil
	}
	r.Note = r.Note[:min(len(r.Note), announce.MaxNote)]
	return r
}

// Package dissect says what is in a datagram, a hex dump or a capture file, and writes captures.
package dissect

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// Entry is one datagram. Fields that it lacks are zero.
type Entry struct {
	// Frame is its number in a capture, as Wireshark counts.
	Frame     int            `json:"frame,omitzero"`
	Time      time.Time      `json:"time,omitzero"`
	Interface string         `json:"interface,omitzero"`
	From      netip.AddrPort `json:"from,omitzero"`
	To        netip.AddrPort `json:"to,omitzero"`
	// Gateways counts those that the datagram has passed. Its source port says so, and whether it began at the server.
	Gateways   int  `json:"gateways,omitzero"`
	FromServer bool `json:"from_server,omitzero"`

	Message      string           `json:"message"`
	Length       int              `json:"length"`
	Sealed       bool             `json:"sealed"`
	Service      string           `json:"service,omitzero"`
	Group        announce.GroupID `json:"group,omitzero"`
	Originator   announce.UserID  `json:"originator,omitzero"`
	Sender       announce.UserID  `json:"sender,omitzero"`
	Organization string           `json:"organization,omitzero"`
	Location     *api.Location    `json:"location,omitzero"`
	Note         string           `json:"note,omitzero"`
	// Record says which alert the message is about. Nothing on the standard's port has one.
	Record *AlertRecord `json:"record,omitzero"`
	// Remark is about something that an agent would skip.
	Remark string `json:"remark,omitzero"`

	// Error is set for a bad message, with the Octet at fault, from 1, and all its bytes.
	Error string `json:"error,omitzero"`
	Octet int    `json:"octet,omitzero"`
	Hex   string `json:"hex,omitzero"`
}

// Dissector turns bytes into entries. It is not safe for concurrent use. The zero value has no keys.
type Dissector struct {
	channels  []*prose.Channel
	companion announce.CompanionDecoder
}

// AddKeys lets the dissector open a group's sealed frames, and those of regroups made from that group.
func (x *Dissector) AddKeys(group announce.GroupID, keys []prose.Key) error {
	channel, err := prose.NewChannel(prose.Group{ID: group, Keys: keys}, nil)
	if err == nil && len(keys) > 0 {
		x.channels = append(x.channels, channel)
	}
	return err
}

// Datagram describes one datagram, as a standard (MONP) message or a companion message.
func (x *Dissector) Datagram(d prose.Datagram) Entry {
	e := Entry{Time: d.Arrived, Interface: d.Interface, From: d.From, To: d.To, Length: len(d.Payload)}
	if hops := prose.HopsOf(d.From.Port()); hops >= prose.FromServer {
		e.Gateways = int(hops - prose.MaxHops)
		e.FromServer = true
	} else {
		e.Gateways = int(hops)
	}
	if isCompanion(d) {
		x.companionMessage(&e, d.Payload)
	} else {
		e.monp(d.Payload)
	}
	if e.Error != "" {
		e.Hex = hex.EncodeToString(d.Payload)
	}
	return e
}

// isCompanion goes by the port. Without one it goes by the first octet: no MONP message begins as a CBOR map does.
func isCompanion(d prose.Datagram) bool {
	if d.To.Port() != 0 {
		return d.To.Port() == announce.CompanionPort
	}
	return len(d.Payload) > 0 && d.Payload[0]>>5 == cborMap
}

// fail marks the message as bad at an octet, counted from 1.
func (e *Entry) fail(octet int, format string, args ...any) {
	e.Message = cmp.Or(e.Message, "UNKNOWN")
	e.Octet = octet
	e.Error = fmt.Sprintf(format, args...)
}

func (e *Entry) describe(v *announce.View) {
	m := v.Message()
	e.Message = m.Type.String()
	e.Group = m.Group
	e.Originator = m.Originator
	e.Sender = m.Sender
	e.Organization = m.Organization
	e.Note = m.Note
	e.Record = describeRecord(m.Record)
	if m.Type.Standard() {
		e.Service = m.Service.String()
	}
	if at, err := announce.DecodeLocation(m.Location); err == nil {
		e.Location = api.DescribeLocation(&at)
	} else if len(m.Location) > 0 {
		e.Remark = fmt.Sprintf("its location is in no form that mcue reads: %.40q", m.Location)
	}
}

// Octets of TS 24.379 table 15.2.2-1, TS 24.281 17.2.2 and TS 24.282 15.2.2.
const (
	announcement, emergencyEnd    = 0x02, 0x04
	mcpttAlert, mcvideoAlert      = 0x11, 0x8f
	mcdataCarrier, mcvideoCarrier = 0x15, 0x16
	mcvideoCalls, mcdataTypeMask  = 0x80, 0x3f
)

// nameOf needs only the type octets, so it names a message that is otherwise broken. It returns "" for an unknown type.
func nameOf(payload []byte) string {
	outer := strings.TrimPrefix(announce.OtherMessage(payload[0]).Name(), "UNKNOWN")
	if len(payload) > 1 {
		inner := payload[1]
		mcdataName := alertName(inner&mcdataTypeMask - mcpttAlert)
		switch {
		case payload[0] == mcvideoCarrier && inner > mcvideoCalls && inner < mcvideoAlert:
			return "MCVIDEO " + announce.OtherMessage(inner-mcvideoCalls).Name()
		case payload[0] == mcvideoCarrier:
			return cmp.Or(alertName(inner-mcvideoAlert), outer)
		case payload[0] == mcdataCarrier && mcdataName != "":
			return "MCDATA " + mcdataName
		}
	}
	return cmp.Or(outer, alertName(payload[0]-mcpttAlert))
}

// alertName names one of the four alert messages, which every service numbers in the same order. Past them it returns "".
func alertName(index byte) string {
	if index > byte(announce.CancelAck-announce.Alert) {
		return ""
	}
	return (announce.Alert + announce.Type(index)).String()
}

// monp describes a message of the standard's off-network protocol.
func (e *Entry) monp(payload []byte) {
	if len(payload) == 0 {
		e.fail(1, "the datagram is empty")
		return
	}
	e.Message = nameOf(payload)
	if e.Message == "" {
		e.fail(1, "0x%02x at octet 1 is no MONP message type", payload[0])
		return
	}
	v, err := announce.Decode(payload)
	if alert, ok := errors.AsType[*announce.MCDataAlert](err); ok {
		e.Group = alert.Group
		e.Originator = alert.Originator
		e.Organization = alert.Organization
		e.Remark = "its layout is unverified"
	}
	switch {
	case err == nil:
		e.describe(&v)
		e.remarkOnTail(payload, v)
	case payload[0] == announcement || payload[0] == emergencyEnd:
		var call announce.Call
		call, err = announce.DecodeCall(payload)
		if call.Emergency {
			e.Remark = "an emergency call"
		}
		e.Group, e.Originator = call.Group, call.Originator
	}
	if errors.Is(err, announce.ErrMalformed) {
		e.fail(announce.Octet(err), "%s", strings.TrimPrefix(err.Error(), announce.ErrMalformed.Error()+": "))
	}
}

// remarkOnTail finds the first octet that was not read, by writing again what was.
func (e *Entry) remarkOnTail(payload []byte, v announce.View) {
	read, err := v.Message().Encode()
	at := 0
	for at < min(len(read), len(payload)) && read[at] == payload[at] {
		at++
	}
	if err != nil || at == len(payload) {
		return
	}
	if e.Remark != "" {
		e.Remark += "; "
	}
	e.Remark += fmt.Sprintf("the optional element 0x%02x at octet %d is unknown or damaged, and is skipped", payload[at], at+1)
}

func (x *Dissector) companionMessage(e *Entry, payload []byte) {
	v, box, err := x.companion.Decode(payload)
	switch {
	case errors.Is(err, announce.ErrUnknownKind):
		e.Message = "LATER COMPANION MESSAGE"
	case err != nil:
		e.Message = "COMPANION MESSAGE"
		octet, fault := faultInCBOR(payload)
		e.fail(octet, "%s at octet %d", fault, octet)
	case box == nil:
		e.describePlain(&v, payload)
	default:
		x.open(e, box)
	}
}

// describePlain is for a companion message that is not sealed.
func (e *Entry) describePlain(v *announce.View, payload []byte) {
	e.describe(v)
	if v.Type.Standard() {
		e.Message += recordSuffix
	}
	if e.Record == nil && holdsRecord(payload) {
		e.Remark = "its record names no alert or is out of range, and is skipped"
	}
}

// open describes a sealed frame, with the first of the keys that fits.
func (x *Dissector) open(e *Entry, box []byte) {
	e.Message = "SEALED FRAME"
	e.Sealed = true
	if len(x.channels) == 0 {
		e.Remark = "no key was given"
		return
	}
	for _, channel := range x.channels {
		v, err := channel.Open(box)
		if err == nil {
			e.describe(v)
			return
		}
		if !errors.Is(err, prose.ErrNoKey) {
			e.Remark = fmt.Sprintf("it opens, but its content cannot be read: %v", err)
			return
		}
	}
	e.Remark = "none of the keys opens it"
}

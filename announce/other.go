package announce

import "bytes"

// OtherMessage is the type octet of a MONP message that is not about an alert.
type OtherMessage uint8

// Name returns the message's name in TS 24.379 table 15.2.2-1, or "UNKNOWN".
func (o OtherMessage) Name() string {
	names := [...]string{
		0x01: "GROUP CALL PROBE",
		0x02: "GROUP CALL ANNOUNCEMENT",
		0x03: "GROUP CALL ACCEPT",
		0x04: "GROUP CALL EMERGENCY END",
		0x05: "GROUP CALL IMMINENT PERIL END",
		0x06: "GROUP CALL BROADCAST",
		0x07: "GROUP CALL BROADCAST END",
		0x08: "PRIVATE CALL SETUP REQUEST",
		0x09: "PRIVATE CALL RINGING",
		0x0a: "PRIVATE CALL ACCEPT",
		0x0b: "PRIVATE CALL REJECT",
		0x0c: "PRIVATE CALL RELEASE",
		0x0d: "PRIVATE CALL RELEASE ACK",
		0x0e: "PRIVATE CALL ACCEPT ACK",
		0x0f: "PRIVATE EMERGENCY CALL CANCEL",
		0x10: "PRIVATE EMERGENCY CALL CANCEL ACK",

		octetMCDataCarrier:  "MCDATA MESSAGE CARRIER",
		octetMCVideoCarrier: "MCVIDEO MESSAGE CARRIER",
	}
	if int(o) >= len(names) || names[o] == "" {
		return "UNKNOWN"
	}
	return names[o]
}

func (o OtherMessage) Error() string { return "not an alert message: " + o.Name() }

// MCDataAlert reports an emergency alert inside the MCData carrier
// (TS 24.282 16.3). Its layout is not confirmed, so it is neither listed nor
// acknowledged, but someone is in trouble and the user must be told.
//
// The fields are best guesses, and empty where nothing could be read.
type MCDataAlert struct {
	Group        GroupID
	Originator   UserID
	Organization string
}

func (*MCDataAlert) Error() string { return "MCData emergency alert" }

// Octets of TS 24.282 15.2.2 and 15.1.
const (
	mcdataTypeMask        = 0x3f // the upper bits mark a protected or authenticated message
	mcdataIEIOrganization = 0x7f
)

// decodeMCData returns an [*MCDataAlert] if the carrier holds an alert, and else [OtherMessage].
func decodeMCData(inner []byte) error {
	if len(inner) == 0 || inner[0]&mcdataTypeMask != octetAlert {
		return OtherMessage(octetMCDataCarrier)
	}
	r := reader{data: inner, at: 1}
	uri := func() []byte {
		id := r.id("ID")
		if r.err == nil && bytes.IndexByte(id, ':') > 0 {
			return id
		}
		return nil
	}
	alert := &MCDataAlert{Group: GroupID(uri()), Originator: UserID(uri())}
	name := r.optional(mcdataIEIOrganization)
	if len(name) <= MaxText {
		alert.Organization = string(name)
	}
	return alert
}

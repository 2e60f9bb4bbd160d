package announce

import (
	"encoding/binary"
	"time"
)

const (
	octetAnnouncement = 0x02
	octetEmergencyEnd = 0x04
	callTypeEmergency = 3 // TS 24.379 15.2.11

	// These are the lengths of the two messages' fixed parts, which the elements of variable length follow.
	announcementHead, endHead = 16, 8
)

// Call is what a GROUP CALL ANNOUNCEMENT (TS 24.379 15.1.3) or a GROUP CALL
// EMERGENCY END (15.1.5) says of a group's in-progress emergency.
type Call struct {
	ID    uint16
	Group GroupID
	// Emergency is false in an END, and in the announcement of any other type of call.
	Emergency bool
	// Refresh is the time between announcements. It is zero in an END.
	Refresh    time.Duration
	Originator UserID
	// ChangedBy last changed the type of the call, at Changed by their clock, in Unix seconds.
	ChangedBy UserID
	Changed   uint64
}

// DecodeCall reads a GROUP CALL ANNOUNCEMENT or a GROUP CALL EMERGENCY END. For any other message it returns [OtherMessage].
func DecodeCall(datagram []byte) (Call, error) {
	switch {
	case len(datagram) < endHead:
		return Call{}, headCutShort(datagram)
	case datagram[0] == octetEmergencyEnd:
		return decodeEnd(datagram)
	case datagram[0] != octetAnnouncement:
		return Call{}, OtherMessage(datagram[0])
	case len(datagram) < announcementHead:
		return Call{}, headCutShort(datagram)
	}
	return decodeAnnouncement(datagram)
}

func headCutShort(datagram []byte) error {
	return &malformedError{len(datagram), "fixed part", "is cut short"}
}

func decodeEnd(datagram []byte) (Call, error) {
	call := Call{ID: binary.BigEndian.Uint16(datagram[1:]), Changed: uint40(datagram[3:])}
	r := reader{data: datagram, at: endHead}
	call.ChangedBy = UserID(r.id("last user"))
	call.Group = GroupID(r.id("group ID"))
	call.Originator = UserID(r.id("originating user ID"))
	return call, r.err
}

func decodeAnnouncement(datagram []byte) (Call, error) {
	call := Call{
		ID:        binary.BigEndian.Uint16(datagram[1:]),
		Emergency: datagram[3] == callTypeEmergency,
		Refresh:   time.Duration(binary.BigEndian.Uint16(datagram[4:])) * time.Millisecond,
		Changed:   uint40(datagram[11:]), // The call's start time, before it, is not needed.
	}
	r := reader{data: datagram, at: announcementHead}
	call.Group = GroupID(r.id("group ID"))
	_, whole := r.value(2) // The SDP is skipped.
	if !whole && r.err == nil {
		r.err = &malformedError{r.at, "SDP", "is cut short"}
	}
	call.Originator = UserID(r.id("originating user ID"))
	call.ChangedBy = UserID(r.id("last user"))
	return call, r.err
}

// uint40 reads the five octets of a time.
func uint40(b []byte) uint64 { return uint64(b[0])<<32 | uint64(binary.BigEndian.Uint32(b[1:])) }

// EncodeEnd returns the GROUP CALL EMERGENCY END for a call.
func (c Call) EncodeEnd() ([]byte, error) {
	b := binary.BigEndian.AppendUint16([]byte{octetEmergencyEnd}, c.ID)
	b = append(b, byte(c.Changed>>32))
	b = binary.BigEndian.AppendUint32(b, uint32(c.Changed))
	b = appendLVE(b, c.ChangedBy)
	b = appendLVE(b, c.Group)
	b = appendLVE(b, c.Originator)
	return withinLimit(b, nil)
}

package announce

import (
	"encoding/binary"
	"time"
)

const (
	octetAnnouncement = 0x02
	octetEmergencyEnd = 0x04
	callTypeEmergency = 3 // TS 24.379 15.2.11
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

// DecodeCall reads one of those two messages. For any other it returns [OtherMessage].
func DecodeCall(datagram []byte) (Call, error) {
	const announcementHead, endHead = 16, 8
	if len(datagram) < endHead {
		return Call{}, &malformedError{len(datagram), "fixed part", "is cut short"}
	}
	seconds := func(at int) uint64 {
		return uint64(datagram[at])<<32 | uint64(binary.BigEndian.Uint32(datagram[at+1:]))
	}
	call, r := Call{ID: binary.BigEndian.Uint16(datagram[1:])}, reader{data: datagram}
	switch {
	case datagram[0] == octetEmergencyEnd:
		r.at, call.Changed = endHead, seconds(3)
		call.ChangedBy, call.Group, call.Originator = UserID(r.id("last user")), GroupID(r.id("group ID")), UserID(r.id("originating user ID"))
	case datagram[0] != octetAnnouncement:
		return Call{}, OtherMessage(datagram[0])
	case len(datagram) < announcementHead:
		return Call{}, &malformedError{len(datagram), "fixed part", "is cut short"}
	default:
		r.at, call.Changed, call.Emergency = announcementHead, seconds(11), datagram[3] == callTypeEmergency
		call.Refresh = time.Duration(binary.BigEndian.Uint16(datagram[4:])) * time.Millisecond
		call.Group = GroupID(r.id("group ID"))
		if _, ok := r.value(2); !ok && r.err == nil {
			r.err = &malformedError{r.at, "SDP", "is cut short"}
		}
		call.Originator, call.ChangedBy = UserID(r.id("originating user ID")), UserID(r.id("last user"))
	}
	return call, r.err
}

// EncodeEnd returns the GROUP CALL EMERGENCY END for a call.
func (c Call) EncodeEnd() ([]byte, error) {
	b := binary.BigEndian.AppendUint16([]byte{octetEmergencyEnd}, c.ID)
	b = binary.BigEndian.AppendUint32(append(b, byte(c.Changed>>32)), uint32(c.Changed))
	return withinLimit(appendLVE(appendLVE(appendLVE(b, c.ChangedBy), c.Group), c.Originator), nil)
}

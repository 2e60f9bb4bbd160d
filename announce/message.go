package announce

import (
	"bytes"
	"errors"
	"fmt"
)

// UDP ports on the group's multicast address.
const (
	// Port carries MONP and nothing else (TS 24.379 10.2.1.1.1).
	Port = 8809
	// CompanionPort carries everything that goes beyond 3GPP.
	CompanionPort = 8810
)

// Limits of our own. The standard sets none.
const (
	// MaxDatagram is the most that is sent in one datagram. It passes any IPv6 link unfragmented.
	MaxDatagram = 1200
	// MaxText is the longest ID or organization name that is accepted, in bytes.
	MaxText = 1024
	// MaxNote is the longest note in an [Answer], in bytes.
	MaxNote = 200
)

// Type says what a [Message] is.
type Type uint8

// The MONP alert messages (TS 24.379 15.1.16 to 15.1.19), then the companion messages.
const (
	Alert Type = iota + 1
	AlertAck
	Cancel
	CancelAck

	// RollCall asks those who heard the alert, and are not on the roll, to acknowledge it again.
	RollCall
	// CancelRollCall does the same for the cancel.
	CancelRollCall
	// Answer is a person's "I am coming".
	Answer
	// Receipt is the originator's confirmation of an Answer.
	Receipt
	// Inquiry asks the originator of a lost alert to repeat its cancel, if it has cancelled.
	Inquiry
	// Accepted and CancelAccepted are a gateway's notice that a server has taken the alert, or its cancel.
	Accepted
	CancelAccepted

	// Ping asks each agent on the group for a Pong with the same Serial. Its Originator is whoever asks.
	Ping
	Pong
	// The exercise messages stand for the first six above, in the same order. They have types of their
	// own, and not a flag, so that a receiver that overlooks them can never take one for the real thing.
	ExerciseAlert
	ExerciseAck
	ExerciseCancel
	ExerciseCancelAck
	ExerciseRollCall
	ExerciseCancelRollCall

	lastType = ExerciseCancelRollCall
)

// Standard reports whether t is a MONP message rather than a companion message.
func (t Type) Standard() bool { return Alert <= t && t <= CancelAck }

// Test reports whether t is a ping or part of an exercise, and so says nothing of any emergency.
func (t Type) Test() bool { return t >= Ping }

// Replayable reports whether a sealed message of this type is taken however often it is heard.
// An acknowledgement names its alert and is the same fact each time, and a test raises no alarm.
func (t Type) Replayable() bool { return t == AlertAck || t == CancelAck || t.Test() }

// Rehearsed returns the type that an exercise message stands for, or zero if t is no exercise message.
func (t Type) Rehearsed() Type {
	if t < ExerciseAlert {
		return 0
	}
	return t - ExerciseAlert + Alert
}

func (t Type) String() string {
	if stands := t.Rehearsed(); stands != 0 && t <= lastType {
		return "EXERCISE " + stands.String()
	}
	names := [...]string{
		Alert:          "ALERT",
		AlertAck:       "ALERT ACK",
		Cancel:         "CANCEL",
		CancelAck:      "CANCEL ACK",
		RollCall:       "ROLL CALL",
		CancelRollCall: "CANCEL ROLL CALL",
		Answer:         "ANSWER",
		Receipt:        "RECEIPT",
		Inquiry:        "INQUIRY",
		Accepted:       "ACCEPTED",
		CancelAccepted: "CANCEL ACCEPTED",
		Ping:           "PING",
		Pong:           "PONG",
	}
	if t == 0 || int(t) >= len(names) {
		return fmt.Sprintf("type %d", uint8(t))
	}
	return names[t]
}

// Service is the MC service whose carrier a MONP message travels in.
type Service uint8

// The services whose alert layout is known.
const (
	MCPTT Service = iota
	MCVideo
)

func (s Service) String() string {
	if s == MCVideo {
		return "mcvideo"
	}
	return "mcptt"
}

// Message is a message to send. Fields that its Type does not carry are ignored.
type Message struct {
	Type    Type
	Service Service
	Group   GroupID
	// Originator is the user in emergency, in every type of message.
	Originator UserID
	// Sender is whoever transmits an ACK, a Cancel or an Answer. In a Receipt it is who answered.
	Sender UserID

	// Organization and Location belong to an Alert. Location is opaque here; see [Location.Encode].
	Organization string
	Location     []byte

	// Roll belongs to the roll calls.
	Roll Roll
	// Note belongs to an Answer. Serial pairs an Answer with its Receipt, and a Ping with its Pong.
	// In an exercise's acknowledgement it is the microseconds since its sender heard what it acknowledges.
	Note   string
	Serial uint32

	// Busy, in a Pong, means that its sender has a real alert in view, and will join no exercise.
	Busy bool
	// Stamp ties the message to one alert. It travels only inside a sealed frame.
	Stamp Stamp
	// Record travels on [CompanionPort], sealed or not. For a standard message see [Message.EncodeRecord].
	Record Record
	// RecordOnly keeps a standard message off [Port], where nothing would say how old it is or which alert it means.
	RecordOnly bool
	// RecordSealed keeps the record out of every datagram that is not sealed.
	RecordSealed bool
}

// View is a received message. Its slices point into the datagram, and are valid only as long as that is.
type View struct {
	Type    Type
	Service Service

	Group, Originator, Sender []byte
	Organization, Location    []byte

	Roll   Roll
	Note   []byte
	Serial uint32

	Busy bool
	// Stamp is zero unless the message came out of a sealed frame.
	Stamp  Stamp
	Record Record
}

// Message returns a copy that outlives the datagram.
func (v *View) Message() Message {
	return Message{
		Type:         v.Type,
		Service:      v.Service,
		Group:        GroupID(v.Group),
		Originator:   UserID(v.Originator),
		Sender:       UserID(v.Sender),
		Organization: string(v.Organization),
		Location:     bytes.Clone(v.Location),
		Roll:         Roll{Salt: v.Roll.Salt, Probes: v.Roll.Probes, Bits: bytes.Clone(v.Roll.Bits)},
		Note:         string(v.Note),
		Serial:       v.Serial,
		Busy:         v.Busy,
		Stamp:        v.Stamp,
		Record:       v.Record,
	}
}

// Errors from encoding and decoding.
var (
	// ErrTooLong means that a message does not fit in [MaxDatagram].
	ErrTooLong = errors.New("message does not fit in a datagram")
	// ErrMalformed is wrapped by every error about a message that breaks its layout.
	ErrMalformed = errors.New("malformed message")
	// ErrUnknownKind means a companion message from a later version. Receivers skip it.
	ErrUnknownKind = errors.New("unknown kind of companion message")
)

// Encode returns the datagram for m: MONP if its type is standard, else CBOR.
func (m Message) Encode() ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	if m.Type.Standard() {
		return withinLimit(m.encodeMONP(), nil)
	}
	return withinLimit(m.companion().encode())
}

func (m Message) check() error {
	lacksSender := m.Sender == "" && m.Type.hasSender()
	switch {
	case m.Type < Alert || m.Type > lastType:
		return fmt.Errorf("%w: %v", ErrMalformed, m.Type)
	case m.Group == "" || m.Originator == "" || lacksSender:
		return fmt.Errorf("%w: %v lacks an ID", ErrMalformed, m.Type)
	case len(m.Note) > MaxNote:
		return ErrTooLong
	}
	return nil
}

func (t Type) hasSender() bool {
	switch t {
	case Alert, ExerciseAlert, Inquiry, Ping:
		return false
	default:
		return !t.hasRoll()
	}
}

func (t Type) hasRoll() bool {
	switch t {
	case RollCall, CancelRollCall, ExerciseRollCall, ExerciseCancelRollCall:
		return true
	default:
		return false
	}
}

// withinLimit passes an encoder's result on, unless the datagram is too long to send.
func withinLimit(datagram []byte, err error) ([]byte, error) {
	if len(datagram) > MaxDatagram {
		return nil, ErrTooLong
	}
	return datagram, err
}

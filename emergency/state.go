package emergency

import (
	"time"

	"github.com/mcue/mcue/announce"
)

// The types in this file are stored. Their CBOR keys and their constants' values never change.

// OwnState is the state of the user's own alert.
type OwnState uint8

const (
	// OwnActive is the emergency state, E2 of the standard.
	OwnActive OwnState = iota + 1
	// OwnCancelling is E1, not in emergency, while the cancel is still being announced.
	OwnCancelling
	// OwnCancelled is E1 once the cancel has been announced.
	OwnCancelled
)

func (s OwnState) String() string { return stateName(uint8(s), "active", "cancelling", "cancelled") }

// HeardState is the state of another user's alert.
type HeardState uint8

const (
	// HeardActive means heard within TFE1.
	HeardActive HeardState = iota + 1
	// HeardLost means no longer heard, and never cancelled. The user may still be in emergency.
	HeardLost
	// HeardCancelled means that a cancel was heard.
	HeardCancelled
)

func (s HeardState) String() string { return stateName(uint8(s), "active", "lost", "cancelled") }

// open is false for the zero state too, which is that of an entry that has just been made.
func (s HeardState) open() bool { return s == HeardActive || s == HeardLost }

func stateName(state uint8, names ...string) string {
	if state == 0 || int(state) > len(names) {
		return "unknown"
	}
	return names[state-1]
}

// Own is all that a machine must keep about its own user across a restart.
type Own struct {
	// Alert is the latest alert, or nil.
	Alert *OwnAlert `cbor:"1,keyasint"`
	// Selected is the group that the user chose for alerts.
	Selected announce.GroupID `cbor:"2,keyasint"`
	// History holds the latest own stamp on each group, by canonical ID.
	History map[announce.GroupID]announce.Stamp `cbor:"3,keyasint"`
	// Ended holds the alerts before the latest, oldest first.
	Ended []EndedAlert `cbor:"4,keyasint,omitempty"`
}

// EndedAlert is an earlier alert of this device, whose cancel a listener may have missed.
type EndedAlert struct {
	User        announce.UserID  `cbor:"1,keyasint"`
	ID          announce.AlertID `cbor:"2,keyasint"`
	CancelledBy announce.UserID  `cbor:"3,keyasint"`
}

// OwnAlert is an alert of this user. Times are zero for what has not happened.
type OwnAlert struct {
	User         announce.UserID `cbor:"1,keyasint"`
	Organization string          `cbor:"2,keyasint"`
	Group        Group           `cbor:"3,keyasint"`
	State        OwnState        `cbor:"4,keyasint"`
	Stamp        announce.Stamp  `cbor:"5,keyasint"`
	// MayCancel records the right as it was at the raise, so that losing it strands no alert.
	MayCancel bool `cbor:"6,keyasint"`

	Raised     time.Time `cbor:"7,keyasint"`
	Sent       time.Time `cbor:"8,keyasint"`
	Cancelled  time.Time `cbor:"9,keyasint"`
	CancelSent time.Time `cbor:"10,keyasint"`

	// Acks and CancelAcks come from devices, Answers from people.
	Acks       []Confirmation `cbor:"11,keyasint"`
	CancelAcks []Confirmation `cbor:"12,keyasint"`
	Answers    []Confirmation `cbor:"13,keyasint"`

	// RelayedBy and CancelRelayedBy are the gateways that say a server has accepted it.
	RelayedBy       announce.UserID `cbor:"15,keyasint,omitzero"`
	CancelRelayedBy announce.UserID `cbor:"16,keyasint,omitzero"`

	// Press and Beat are as in [Record]. The alert's ID is in its stamp.
	Press       announce.Beat   `cbor:"17,keyasint,omitzero"`
	Beat        announce.Beat   `cbor:"18,keyasint,omitzero"`
	CancelledBy announce.UserID `cbor:"19,keyasint,omitzero"`

	// Regroups holds the canonical IDs of the regroups that it is announced on as well.
	Regroups []announce.GroupID `cbor:"14,keyasint,omitempty"`
}

// Confirmation is a member's place on a roster.
type Confirmation struct {
	User     announce.UserID `cbor:"1,keyasint"`
	At       time.Time       `cbor:"2,keyasint"`
	Verified bool            `cbor:"3,keyasint,omitzero"`
	// Note and Serial belong to an answer.
	Note   string `cbor:"4,keyasint,omitzero"`
	Serial uint32 `cbor:"5,keyasint,omitzero"`
}

// HeardAlert is an alert of another user.
type HeardAlert struct {
	User         announce.UserID  `cbor:"1,keyasint"`
	Group        announce.GroupID `cbor:"2,keyasint"`
	Organization string           `cbor:"3,keyasint"`
	Service      announce.Service `cbor:"4,keyasint"`
	State        HeardState       `cbor:"5,keyasint"`
	// Verified means that the alert came sealed with the group's key.
	Verified bool           `cbor:"6,keyasint"`
	Stamp    announce.Stamp `cbor:"7,keyasint,omitzero"`
	// Location is the last known position, or nil.
	Location *announce.Location `cbor:"8,keyasint"`

	FirstHeard time.Time `cbor:"9,keyasint"`
	LastHeard  time.Time `cbor:"10,keyasint"`
	// Ended is when the alert was lost or cancelled.
	Ended       time.Time       `cbor:"11,keyasint"`
	CancelledBy announce.UserID `cbor:"12,keyasint,omitzero"`

	// OnServer means that a server holds the alert open. Alias is the functional alias that the server gave with it.
	OnServer bool   `cbor:"-"`
	Alias    string `cbor:"14,keyasint,omitzero"`

	// Answer is this user's answer, if they gave one.
	Answer Answer `cbor:"13,keyasint,omitzero"`

	// ID is zero for an anonymous alert.
	ID announce.AlertID `cbor:"15,keyasint,omitzero"`
	// Kept is zero in what the first release stored.
	Kept Kept `cbor:"16,keyasint,omitzero"`
}

// Kept is the rest of a heard alert's [Standing], which is stored but not shown.
type Kept struct {
	ID      announce.AlertID `cbor:"1,keyasint,omitzero"`
	Naming  Naming           `cbor:"2,keyasint,omitzero"`
	Press   announce.Beat    `cbor:"3,keyasint,omitzero"`
	Beat    announce.Beat    `cbor:"4,keyasint,omitzero"`
	Earlier announce.Earlier `cbor:"5,keyasint,omitzero"`
	Raised  time.Time        `cbor:"6,keyasint,omitzero"`
	Until   time.Time        `cbor:"7,keyasint,omitzero"`
	Hidden  bool             `cbor:"8,keyasint,omitzero"`
	// Via is the group on which it was last heard, if that is another, such as a regroup.
	Via announce.GroupID `cbor:"9,keyasint,omitzero"`
}

// Answer is this user's "I am coming". At is zero if there is none. Delivered is zero until the originator confirms it.
type Answer struct {
	At        time.Time `cbor:"1,keyasint"`
	Delivered time.Time `cbor:"2,keyasint"`
	Note      string    `cbor:"3,keyasint"`
	Serial    uint32    `cbor:"4,keyasint"`
	// By is who gave it. A device that passes to another user does not give it again in their name.
	By announce.UserID `cbor:"5,keyasint,omitzero"`
}

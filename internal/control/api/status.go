package api

import (
	"fmt"
	"time"

	"github.com/mcue/mcue/announce"
)

// Status is all that the agent knows. Its fields are described in openapi.yaml.
type Status struct {
	Time      time.Time       `json:"time"`
	User      announce.UserID `json:"user"`
	Emergency bool            `json:"emergency"`
	// CallShouldFollow tells the voice application to start an emergency call.
	CallShouldFollow bool `json:"call_should_follow"`
	// Silent means that the device must show and sound nothing that would give its user away.
	Silent      bool        `json:"silent"`
	Countdown   *Timer      `json:"countdown"`
	CheckIn     *Timer      `json:"check_in"`
	Alert       *OwnAlert   `json:"alert"`
	Heard       []Heard     `json:"heard"`
	Exercises   []Exercise  `json:"exercises"`
	Location    *Location   `json:"location"`
	InsideAreas []string    `json:"inside_areas"`
	Groups      []Group     `json:"groups"`
	Interfaces  []Interface `json:"interfaces"`
	// Hosted holds the users that this device hosts, each with a status of their own.
	Hosted   []announce.UserID `json:"hosted"`
	Server   Server            `json:"server"`
	Warnings []Warning         `json:"warnings"`
	Counters Counters          `json:"counters"`
}

// Timer raises an alert when it is due, unless the user acts. Due is zero while the user is in emergency.
type Timer struct {
	Due     time.Time `json:"due,omitzero"`
	Seconds float64   `json:"seconds"`
	// Imminent means that the user should be warned now.
	Imminent bool `json:"imminent"`
}

// AlertID names one alert on every device and path. It is empty for an anonymous alert.
type AlertID string

// DescribeID returns sixteen hexadecimal digits, or nothing for the zero ID.
func DescribeID(id announce.AlertID) AlertID {
	if id == 0 {
		return ""
	}
	return AlertID(fmt.Sprintf("%016x", uint64(id)))
}

// AlertState is the state of an own or a heard alert.
type AlertState string

// The states. The user's own alert is never lost, and a heard one is never cancelling.
const (
	Active     AlertState = "active"
	Cancelling AlertState = "cancelling"
	Cancelled  AlertState = "cancelled"
	Lost       AlertState = "lost"
)

// Delivery is the most that is known of how far an alert, or its cancel, has got.
type Delivery string

// The steps of delivery. The server accepts, a device receives, and a person answers.
const (
	NotSent  Delivery = "not-sent"
	Sent     Delivery = "sent"
	Accepted Delivery = "accepted"
	Received Delivery = "received"
	Answered Delivery = "answered"
)

// OwnAlert is the user's latest alert.
type OwnAlert struct {
	ID                   AlertID          `json:"id"`
	Group                announce.GroupID `json:"group"`
	State                AlertState       `json:"state"`
	Delivery             Delivery         `json:"delivery"`
	CancelDelivery       Delivery         `json:"cancel_delivery,omitzero"`
	RaisedAt             time.Time        `json:"raised_at"`
	CancelledAt          time.Time        `json:"cancelled_at,omitzero"`
	CancelledBy          announce.UserID  `json:"cancelled_by,omitzero"`
	AcknowledgedBy       []Confirmation   `json:"acknowledged_by"`
	CancelAcknowledgedBy []Confirmation   `json:"cancel_acknowledged_by"`
	Responses            []Confirmation   `json:"responses"`
	// Silent means that it was raised silently. Unlike [Status.Silent], it stays set after the cancel.
	Silent bool `json:"silent,omitzero"`
	// Server and CancelServer are nil unless the server is, or is to be, told.
	Server       *ServerDelivery `json:"server,omitzero"`
	CancelServer *ServerDelivery `json:"cancel_server,omitzero"`
	// NotConfirmed is nil unless the device has the member list.
	NotConfirmed []Member `json:"not_confirmed,omitzero"`
}

// Member is a user, with their name if the device has the member list.
type Member struct {
	User announce.UserID `json:"user"`
	Name string          `json:"name,omitzero"`
}

// Confirmation is a device's acknowledgement, or a person's response.
type Confirmation struct {
	Member
	At       time.Time `json:"at"`
	Verified bool      `json:"verified"`
	Note     string    `json:"note,omitzero"`
}

// Heard is another user's alert.
type Heard struct {
	Member
	ID              AlertID          `json:"id,omitzero"`
	Group           announce.GroupID `json:"group"`
	Organization    string           `json:"organization"`
	State           AlertState       `json:"state"`
	Location        *Location        `json:"location"`
	Verified        bool             `json:"verified"`
	OnServer        bool             `json:"on_server"`
	FunctionalAlias string           `json:"functional_alias,omitzero"`
	FirstHeardAt    time.Time        `json:"first_heard_at"`
	LastHeardAt     time.Time        `json:"last_heard_at"`
	EndedAt         time.Time        `json:"ended_at,omitzero"`
	CancelledBy     announce.UserID  `json:"cancelled_by,omitzero"`
	Response        *Response        `json:"response,omitzero"`
}

// Exercise is a tester's live drill. It is kept apart from the alerts, so that no program can mistake it for one.
type Exercise struct {
	User         announce.UserID  `json:"user"`
	Group        announce.GroupID `json:"group"`
	FirstHeardAt time.Time        `json:"first_heard_at"`
}

// Response is this user's "I am coming".
type Response struct {
	At        time.Time `json:"at"`
	Note      string    `json:"note,omitzero"`
	Delivered bool      `json:"delivered"`
}

// Location is a position.
type Location struct {
	Lat      float64   `json:"lat"`
	Lon      float64   `json:"lon"`
	Altitude *float64  `json:"altitude,omitzero"`
	Accuracy *float64  `json:"accuracy,omitzero"`
	Time     time.Time `json:"time,omitzero"`
}

// Group is a configured group.
type Group struct {
	ID        announce.GroupID `json:"id"`
	Name      string           `json:"name,omitzero"`
	L2GroupID string           `json:"l2_group_id"`
	Multicast string           `json:"multicast"`
	Services  []string         `json:"services"`
	// Keys holds the fingerprints of the keys, the one that seals first.
	Keys      []string `json:"keys"`
	Sealed    bool     `json:"sealed"`
	SendPlain bool     `json:"send_plain"`
	// EmergencyGroup marks the group that an alert goes to.
	EmergencyGroup bool   `json:"emergency_group"`
	Affiliation    string `json:"affiliation"`
	// InEmergency is the group's in-progress emergency, which belongs to a call and not to an alert.
	InEmergency bool `json:"in_emergency"`
	// Preconfigured means that it is only a template for regroups, and Regroup is set for one of those.
	Preconfigured bool     `json:"preconfigured"`
	Regroup       *Regroup `json:"regroup,omitzero"`
}

// The values of [Group.Affiliation], which says whether the server counts the user in the group (TS 24.379 9).
const (
	AffiliationNone          = "none"
	AffiliationAffiliating   = "affiliating"
	AffiliationAffiliated    = "affiliated"
	AffiliationDeaffiliating = "deaffiliating"
)

// InterfaceReady is the state of an interface on which an alert can leave.
const InterfaceReady = "ready"

// Interface is a configured network interface. State is [InterfaceReady], or the code of the warning that says why not.
type Interface struct {
	Name      string   `json:"name"`
	State     string   `json:"state"`
	Addresses []string `json:"addresses"`
}

// WarningCode is the stable name of a kind of warning. docs/troubleshooting.md lists them.
type WarningCode string

// Warning is something wrong that the agent carries on with.
type Warning struct {
	Code    WarningCode `json:"code"`
	Message string      `json:"message"`
}

// Counters counts datagrams since the agent started.
type Counters struct {
	Sent       uint64 `json:"sent"`
	Received   uint64 `json:"received"`
	Malformed  uint64 `json:"malformed"`
	OtherGroup uint64 `json:"other_group"`
	NoKey      uint64 `json:"no_key"`
	Replayed   uint64 `json:"replayed"`
	Unverified uint64 `json:"unverified"`
	OverLimit  uint64 `json:"over_limit"`
	Relayed    uint64 `json:"relayed"`
	// OtherMessages counts by name the messages that are not about an alert.
	OtherMessages map[string]uint64 `json:"other_messages"`
}

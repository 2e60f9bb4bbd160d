package mcue

import (
	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// UserID is a user's MC service ID, such as "sip:medic1@fire.example". Compare two by their Canonical forms.
type UserID = announce.UserID

// GroupID is a group's ID, such as "sip:ops@fire.example". Compare two by their Canonical forms.
type GroupID = announce.GroupID

// AlertID names one alert on every device. It is a string, which is empty for an anonymous alert, such as one from
// another maker's device.
type AlertID = api.AlertID

// Status is all that the agent knows.
//
//	Time             time.Time
//	User             UserID
//	Emergency        bool        // the user is in emergency
//	CallShouldFollow bool        // the voice application should start an emergency call
//	Silent           bool        // show and sound nothing that would give the user away
//	Countdown        *Timer      // nil unless one is running
//	CheckIn          *Timer      // the lone worker's timer, or nil
//	Alert            *OwnAlert   // the user's latest alert, or nil
//	Heard            []Heard     // the alerts of others, the gravest first
//	Exercises        []Exercise
//	Location         *Location   // nil if not known
//	InsideAreas      []string    // the alert areas that the device is in
//	Groups           []Group
//	Interfaces       []Interface
//	Hosted           []UserID    // the users that the device hosts; see Agent.As
//	Server           Server
//	Warnings         []Warning
//	Counters         Counters
//
// Its methods are:
//
//	HeardFrom(UserID) []Heard // the alerts of one user
//	HasOpenAlert(UserID) bool // whether any alert of a user is open, from any device of theirs
//	CancelledByOther() bool   // whether someone else has cancelled the user's latest alert
type Status = api.Status

// Timer raises an alert when it is due, unless the user acts.
//
//	Due      time.Time // zero while the user is in emergency
//	Seconds  float64   // its whole length
//	Imminent bool      // warn the user now
type Timer = api.Timer

// AlertState is the state of the user's own alert, or of a heard one. It is a string.
type AlertState = api.AlertState

// The states of an alert.
const (
	AlertActive     AlertState = "active"
	AlertLost       AlertState = "lost"       // Another's alert is no longer heard. It is NOT cancelled.
	AlertCancelling AlertState = "cancelling" // The user's own alert is cancelled, and the agent is repeating that.
	AlertCancelled  AlertState = "cancelled"
)

// Delivery is the most that is known of how far an alert, or its cancel, has got. It is a string.
type Delivery = api.Delivery

// The steps of delivery.
const (
	DeliveryNotSent  Delivery = "not-sent" // No link works. It goes out as soon as one does.
	DeliverySent     Delivery = "sent"     // It has left, and nobody has confirmed it.
	DeliveryAccepted Delivery = "accepted" // The server has it.
	DeliveryReceived Delivery = "received" // Another device has it.
	DeliveryAnswered Delivery = "answered" // A person is coming.
)

// OwnAlert is the user's latest alert.
//
//	ID                   AlertID
//	Group                GroupID
//	State                AlertState
//	Silent               bool            // it was raised silently; this stays set after the cancel
//	RaisedAt             time.Time
//	Delivery             Delivery
//	AcknowledgedBy       []Confirmation  // the devices that have it
//	Responses            []Confirmation  // the people who are coming
//	NotConfirmed         []Member        // nil unless the device has the member list
//	Server               *ServerDelivery // nil unless the server is to be told
//	CancelledAt          time.Time
//	CancelledBy          UserID
//	CancelDelivery       Delivery
//	CancelAcknowledgedBy []Confirmation
//	CancelServer         *ServerDelivery
type OwnAlert = api.OwnAlert

// ServerDelivery is what the server has made of the user's alert, or of its cancel.
//
//	State   Decision
//	Reason  string
//	Receipt bool   // the server has also sent its receipt; not every server does
//	Via     UserID // the gateway that says so, if the device has not heard it from the server itself
type ServerDelivery = api.ServerDelivery

// Member is a user.
//
//	User UserID
//	Name string // empty unless the device has the member list
type Member = api.Member

// Confirmation is a device's acknowledgement, or a person's response. It embeds the [Member].
//
//	Member
//	At       time.Time
//	Verified bool
//	Note     string
type Confirmation = api.Confirmation

// Heard is another user's alert. It embeds the [Member]. A user with two devices may have two.
//
//	Member
//	ID              AlertID
//	Group           GroupID
//	Organization    string
//	FunctionalAlias string
//	State           AlertState
//	Location        *Location // nil if not known
//	Verified        bool      // it came sealed with the group's key or, in such a group, from the server
//	OnServer        bool      // the server holds it open, so it does not become lost
//	FirstHeardAt    time.Time
//	LastHeardAt     time.Time
//	EndedAt         time.Time
//	CancelledBy     UserID
//	Response        *Response // this user's answer, or nil
//
// Its methods are:
//
//	Open() bool                  // whether nobody has cancelled it; a lost alert is open
//	Continues(before Heard) bool // whether it is the alert that an earlier status showed as before
//	CancelledByOther() bool      // whether someone other than its originator has cancelled it
type Heard = api.Heard

// Response is this user's "I am coming".
//
//	At        time.Time
//	Note      string
//	Delivered bool // the device of the user in emergency has confirmed it
type Response = api.Response

// Exercise is a tester's live drill. It is no emergency, and is never among the alerts.
//
//	User         UserID
//	Group        GroupID
//	FirstHeardAt time.Time
type Exercise = api.Exercise

// Location is a position.
//
//	Lat, Lon           float64   // WGS 84 degrees
//	Altitude, Accuracy *float64  // metres; nil if not known
//	Time               time.Time // when it was taken; zero if not known
type Location = api.Location

// Group is a group that the user is in.
//
//	ID             GroupID
//	Name           string
//	L2GroupID      string   // the ProSe layer-2 group ID, in hexadecimal
//	Multicast      string   // the IP address
//	Services       []string
//	Sealed         bool     // it has a key
//	Keys           []string // fingerprints, that of the sealing key first
//	SendPlain      bool     // messages are also sent unsealed
//	EmergencyGroup bool     // an alert goes to this group
//	Affiliation    string   // AffiliationNone, or one of the constants beside it
//	InEmergency    bool     // it has an in-progress emergency, which belongs to a call and not to an alert
//	Preconfigured  bool     // it is only a template for regroups
//	Regroup        *Regroup // nil unless it is a regroup
type Group = api.Group

// The values of a [Group]'s Affiliation, which says whether the server counts the user in the group.
const (
	AffiliationNone          = "none"
	AffiliationAffiliating   = "affiliating"
	AffiliationAffiliated    = "affiliated"
	AffiliationDeaffiliating = "deaffiliating"
)

// Regroup is a temporary group, made of groups or of users.
//
//	ID            GroupID
//	Preconfigured GroupID // the group that it takes its settings from
//	Groups        []GroupID
//	Users         []UserID
//	Requester     UserID
//	Broadcast     bool                  // only the requester may transmit
//	Services      []string
//	Systems       []groupcfg.SystemName // the MC systems that take part, its owner first
type Regroup = api.Regroup

// Interface is a configured network interface.
//
//	Name      string
//	State     string // InterfaceReady, or the code of the warning that says why not
//	Addresses []string
type Interface = api.Interface

// InterfaceReady is the state of an [Interface] on which an alert can leave.
const InterfaceReady = "ready"

// Server is the connection to an MC service server.
//
//	State    ServerState
//	Address  string
//	Aliases  []groupcfg.FunctionalAlias // those that are active
//	Requests []Ask                      // those that wait for Agent.Decide
type Server = api.Server

// ServerState is the state of the connection to the server. It is a string.
type ServerState = api.ServerState

// The states of the connection.
const (
	ServerNone       ServerState = "none" // No server is configured.
	ServerConnecting ServerState = "connecting"
	ServerConnected  ServerState = "connected"
	ServerRefused    ServerState = "refused" // The server does not admit the user.
)

// Ask is another user's request that this one join or leave some groups.
//
//	ID                     uint64
//	From                   UserID
//	Affiliate, Deaffiliate []GroupID
//	ExpiresAt              time.Time
type Ask = api.Ask

// Warning is something wrong that the agent carries on with. Show it to the user.
//
//	Code    WarningCode
//	Message string // for a person; it names the remedy
type Warning = api.Warning

// WarningCode is the stable name of a kind of warning. It is a string, and the manual lists them all.
type WarningCode = api.WarningCode

// Counters counts datagrams since the agent started.
//
//	Sent, Received, Relayed uint64
//	Malformed               uint64
//	OtherGroup              uint64            // sent to a group's address, but naming another group
//	NoKey                   uint64            // sealed, and no key opened them
//	Replayed                uint64            // sealed, and seen before or outdated
//	Unverified              uint64            // unsealed, and kept from touching a verified alert
//	OverLimit               uint64
//	OtherMessages           map[string]uint64 // by name, those that are not about an alert
type Counters = api.Counters

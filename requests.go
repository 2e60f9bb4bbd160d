package mcue

import "github.com/mcue/mcue/internal/control/api"

// AlertRequest is for [Agent.Raise]. The zero value raises an alert at once, on the user's emergency group.
//
//	Group        string  // the ID or name of another group
//	AfterSeconds float64 // starts a countdown instead, of 1 s to 24 h
//	Silent       bool    // the device gives no sign of the alert; others see it as usual
type AlertRequest = api.AlertRequest

// CancelRequest is for [Agent.Cancel]. The zero value cancels the user's own alert.
//
//	User         string // another user, whose alert the server is asked to cancel
//	Group        string // needed only where no alert shows the group
//	EndEmergency bool   // also ends the group's in-progress emergency
type CancelRequest = api.CancelRequest

// CheckInRequest is for [Agent.CheckIn]. The zero value restarts the timer with the same interval.
//
//	WithinSeconds float64 // the time to the next check-in, from 1 s to 24 h
//	Stop          bool    // stops the timer
type CheckInRequest = api.CheckInRequest

// RespondRequest is for [Agent.Respond].
//
//	User string // the ID of the user in emergency, or its user part, or their name
//	Note string // at most 200 bytes
type RespondRequest = api.RespondRequest

// DismissRequest is for [Agent.Dismiss].
//
//	User string // as in RespondRequest
type DismissRequest = api.DismissRequest

// SelectRequest is for [Agent.Select].
//
//	Group string // an ID or a name
type SelectRequest = api.SelectRequest

// LocationRequest is for [Agent.SetLocation].
//
//	Lat, Lon           *float64 // WGS 84 degrees; required
//	Altitude, Accuracy *float64 // metres; nil if not known
type LocationRequest = api.LocationRequest

// AffiliationRequest is for [Agent.Affiliate] and [Agent.Deaffiliate].
//
//	Groups     []string // IDs or names
//	User       string   // the ID of another user to change
//	Ask        bool     // leaves the choice to that user
//	AllClients bool     // de-affiliates every client of this user
type AffiliationRequest = api.AffiliationRequest

// DecisionRequest is for [Agent.Decide].
//
//	ID     uint64 // that of an Ask; zero means the oldest
//	Accept bool
type DecisionRequest = api.DecisionRequest

// AliasRequest is for [Agent.Alias].
//
//	Alias      string
//	Deactivate bool
type AliasRequest = api.AliasRequest

// RegroupRequest is for [Agent.Regroup]. It names either groups or users.
//
//	Groups, Users []string
//	Preconfigured string   // the group to take settings from; by default, the device's only preconfigured one
//	ID            string   // if it is empty or in use, a new one is made
//	Broadcast     bool     // only the requester may transmit
//	Services      []string // of "mcptt", "mcvideo" and "mcdata"
type RegroupRequest = api.RegroupRequest

// RegroupCancelRequest is for [Agent.CancelRegroup].
//
//	Regroup string // its ID or name
type RegroupCancelRequest = api.RegroupCancelRequest

// ConsoleRequest is for [Agent.Console]. The zero value opens the console.
//
//	Close bool // closes it, and voids its token
type ConsoleRequest = api.ConsoleRequest

// Console is where a user's console is.
//
//	Addresses   []string // each holds the user's token, and so is a secret
//	Fingerprint string   // the SHA-256 of the certificate, if an address has HTTPS
type Console = api.Console

// Result is the answer to a command. It embeds the [Status] once the command has taken effect.
//
//	Status
//	Changed          bool           // false if there was nothing to do, as on a second press
//	Saved            bool           // false if a restart would undo it
//	CountdownAborted bool           // a cancel or a check-in came before the alert
//	Subject          UserID         // the other user that the command was about, if any
//	Outcomes         []Outcome      // an entry for each part that someone else decides
//	Regroup          *RegroupReport // set once the server has accepted a regroup or its cancel
//	RegroupList      *RegroupList   // set by ListRegroups
type Result = api.Result

// Outcome is how one part of a command ended. A refusal by the server is an outcome, and not an error.
//
//	Subject string // the group, user or alias that the part was about
//	State   Decision
//	Reason  string
type Outcome = api.Outcome

// Decision is what the server has made of something. It is a string.
type Decision = api.Decision

// The decisions.
const (
	DecisionAccepted  Decision = "accepted"
	DecisionRefused   Decision = "refused"
	DecisionPending   Decision = "pending"   // The agent goes on asking.
	DecisionDelivered Decision = "delivered" // The request has reached the user who is to decide.
	DecisionFailed    Decision = "failed"    // The agent has given up.
)

// RegroupReport is the result of a regroup, or of its cancel, that the server has accepted.
//
//	ID             GroupID
//	Reported       bool                  // false if the server did not say who acknowledged
//	Unacknowledged []UserID              // the first of the members who did not
//	More           int                   // how many others did not
//	Unreachable    []groupcfg.SystemName // the partner systems that have not answered
type RegroupReport = api.RegroupReport

// RegroupList is the regroups in force.
//
//	Regroups   []Regroup
//	FromServer bool // if false, these are only the ones that the device is in
type RegroupList = api.RegroupList

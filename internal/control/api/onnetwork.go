package api

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
)

// The requests that need an MC service server.
type (
	// AffiliationRequest names groups by ID or name. It is for this client, unless User or AllClients says otherwise.
	AffiliationRequest struct {
		Groups []string `json:"groups"`
		User   string   `json:"user,omitempty"`
		// Ask leaves the choice to that user.
		Ask        bool `json:"ask,omitempty"`
		AllClients bool `json:"all_clients,omitempty"`
	}
	// DecisionRequest answers an [Ask]: the oldest, if ID is zero.
	DecisionRequest struct {
		ID     uint64 `json:"id,omitempty"`
		Accept bool   `json:"accept"`
	}
	// AliasRequest activates a functional alias, or deactivates it.
	AliasRequest struct {
		Alias      string `json:"alias"`
		Deactivate bool   `json:"deactivate,omitempty"`
	}
)

// ServerState is the state of the connection.
type ServerState string

// The states. Refused means that the server does not admit the user.
const (
	ServerNone       ServerState = "none"
	ServerConnecting ServerState = "connecting"
	ServerConnected  ServerState = "connected"
	ServerRefused    ServerState = "refused"
)

// Server is the connection to an MC service server. Aliases holds the functional aliases that are active.
type Server struct {
	State    ServerState                `json:"state"`
	Address  string                     `json:"address,omitzero"`
	Aliases  []groupcfg.FunctionalAlias `json:"aliases"`
	Requests []Ask                      `json:"requests"`
}

// Ask is another user's request that this one change their affiliations.
type Ask struct {
	ID          uint64             `json:"id"`
	From        announce.UserID    `json:"from"`
	Affiliate   []announce.GroupID `json:"affiliate"`
	Deaffiliate []announce.GroupID `json:"deaffiliate"`
	ExpiresAt   time.Time          `json:"expires_at"`
}

// Decision is what the server has made of something.
type Decision string

// The decisions. The agent goes on asking for what is pending, and has given up on what has failed.
// Delivered means that the request has reached the user who is to decide.
const (
	DecisionAccepted  Decision = "accepted"
	DecisionRefused   Decision = "refused"
	DecisionPending   Decision = "pending"
	DecisionDelivered Decision = "delivered"
	DecisionFailed    Decision = "failed"
)

// Outcome is how one part of a command ended.
type Outcome struct {
	Subject string   `json:"subject"`
	State   Decision `json:"state"`
	Reason  string   `json:"reason,omitzero"`
}

// ServerDelivery is what the server has made of the own alert, or of its cancel.
type ServerDelivery struct {
	State  Decision `json:"state"`
	Reason string   `json:"reason,omitzero"`
	// Receipt means that the server has also sent its receipt (TS 24.379 6.3.3.1.20). Not every server does.
	Receipt bool `json:"receipt"`
	// Via is the gateway that says so, if the device has not heard it from the server itself.
	Via announce.UserID `json:"via,omitzero"`
}

// Package api is the agent's control API: its JSON, its HTTP server and its client.
// openapi.yaml describes it for other programs. The root package exports the requests and answers under the same
// names, so their fields and methods are public API.
package api

import (
	"context"
	"net/http"

	"github.com/mcue/mcue/announce"
)

// Agent is what can be asked of an agent. The agent implements it, and so does [Client].
type Agent interface {
	Raise(context.Context, AlertRequest) (Result, error)
	Cancel(context.Context, CancelRequest) (Result, error)
	CheckIn(context.Context, CheckInRequest) (Result, error)
	Respond(context.Context, RespondRequest) (Result, error)
	Dismiss(context.Context, DismissRequest) (Result, error)
	Select(context.Context, SelectRequest) (Result, error)
	SetLocation(context.Context, LocationRequest) (Result, error)
	Affiliate(context.Context, AffiliationRequest) (Result, error)
	Deaffiliate(context.Context, AffiliationRequest) (Result, error)
	Decide(context.Context, DecisionRequest) (Result, error)
	Alias(context.Context, AliasRequest) (Result, error)
	Regroup(context.Context, RegroupRequest) (Result, error)
	CancelRegroup(context.Context, RegroupCancelRequest) (Result, error)
	ListRegroups(context.Context, RegroupListRequest) (Result, error)
	Reload(context.Context, ReloadRequest) (Result, error)
	Status(context.Context) (Status, error)
	// Log returns the latest entries of the journal, oldest first; all of them if limit is zero.
	Log(ctx context.Context, limit int) ([]Event, error)
	// Events yields every event from now on. The channel closes when the context
	// ends, when the agent stops, or if the reader falls far behind.
	Events(context.Context) (<-chan Event, error)
}

// The requests. In each, the zero value means the defaults.
type (
	// AlertRequest raises an alert, on the group with this ID or name if one is given.
	AlertRequest struct {
		Group string `json:"group,omitempty"`
		// AfterSeconds starts a countdown to it instead, which a cancel or a check-in aborts.
		AfterSeconds float64 `json:"after_seconds,omitempty"`
		Silent       bool    `json:"silent,omitempty"`
	}
	// CheckInRequest says that the user is well, and will say so again within some time: by default, the same as before.
	CheckInRequest struct {
		WithinSeconds float64 `json:"within_seconds,omitempty"`
		Stop          bool    `json:"stop,omitempty"`
	}
	// CancelRequest cancels the user's own alert, or that of User. Group is needed only where nothing else shows it.
	CancelRequest struct {
		User         string `json:"user,omitempty"`
		Group        string `json:"group,omitempty"`
		EndEmergency bool   `json:"end_emergency,omitempty"`
	}
	// RespondRequest tells a user in emergency that this user is coming.
	RespondRequest struct {
		User string `json:"user"`
		Note string `json:"note,omitempty"`
	}
	// DismissRequest takes a user's lost or cancelled alert out of view.
	DismissRequest struct {
		User string `json:"user"`
	}
	// SelectRequest selects the group with this ID or name.
	SelectRequest struct {
		Group string `json:"group"`
	}
	// LocationRequest gives the position. Lat and Lon are required.
	LocationRequest struct {
		Lat      *float64 `json:"lat"`
		Lon      *float64 `json:"lon"`
		Altitude *float64 `json:"altitude,omitempty"`
		Accuracy *float64 `json:"accuracy,omitempty"`
	}
	// ReloadRequest reads the configuration again.
	ReloadRequest struct{}
)

// Result is the status once a command has taken effect.
type Result struct {
	// Changed is false if there was nothing to do, as on a second press.
	Changed bool `json:"changed"`
	// Saved is false if the outcome would not yet survive a restart.
	Saved bool `json:"saved"`
	// CountdownAborted means that a cancel or a check-in came before the alert.
	CountdownAborted bool `json:"countdown_aborted,omitzero"`
	// Subject is the other user that the command turned out to be about, if any.
	Subject announce.UserID `json:"subject,omitzero"`
	// Outcomes has an entry for each part of the command that someone else decides.
	Outcomes []Outcome `json:"outcomes,omitzero"`
	// Regroup is set once the server has accepted a regroup or its cancel.
	Regroup     *RegroupReport `json:"regroup,omitzero"`
	RegroupList *RegroupList   `json:"regroup_list,omitzero"`
	Status
}

// ErrorCode is the stable name of a refusal.
type ErrorCode string

// The refusals.
const (
	CodeInvalid      ErrorCode = "invalid"
	CodeTooLarge     ErrorCode = "too-large"
	CodeBadConfig    ErrorCode = "bad-config"
	CodeUnauthorised ErrorCode = "unauthorised"
	CodeForbidden    ErrorCode = "forbidden"
	CodeUnknownGroup ErrorCode = "unknown-group"
	CodeUnknownUser  ErrorCode = "unknown-user"
	CodeNoGroup      ErrorCode = "no-group"
	CodeConflict     ErrorCode = "conflict"
	CodeFailed       ErrorCode = "failed"
)

// Error is a refusal. Its message names the remedy.
type Error struct {
	Code    ErrorCode `json:"code"`
	Message string    `json:"message"`
	// Details has a line for each error in a refused file.
	Details []string `json:"details,omitempty"`
}

func (e *Error) Error() string { return e.Message }

type errorBody struct {
	Error *Error `json:"error"`
}

func (c ErrorCode) httpStatus() int {
	switch c {
	case CodeInvalid:
		return http.StatusBadRequest
	case CodeTooLarge:
		return http.StatusRequestEntityTooLarge
	case CodeBadConfig:
		return http.StatusUnprocessableEntity
	case CodeUnauthorised:
		return http.StatusUnauthorized
	case CodeForbidden:
		return http.StatusForbidden
	case CodeUnknownGroup, CodeUnknownUser:
		return http.StatusNotFound
	case CodeNoGroup, CodeConflict:
		return http.StatusConflict
	default:
		return http.StatusInternalServerError
	}
}

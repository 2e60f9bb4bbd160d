package mcue

import (
	"errors"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
)

// The errors to test for with [errors.Is].
var (
	// ErrNoAgent means that no agent listens on the socket, or that the agent of a [Stream] has stopped.
	ErrNoAgent = api.ErrNoAgent
	// ErrStateInUse means that another agent, in this process or another, holds the state folder.
	ErrStateInUse = platform.ErrLocked
	// ErrClosed means that [Agent.Close] has been called.
	ErrClosed = errors.New("the agent has been closed")
	// ErrFellBehind means that the agent dropped a [Stream] whose reader did not keep up. Events have been missed.
	ErrFellBehind = errors.New("the reader of events fell too far behind")
)

// Error is a refusal by the agent. Find it with [errors.As] and a target of type *Error.
//
//	Code    ErrorCode
//	Message string   // for a person; it names the remedy
//	Details []string // a line for each error in a refused file
type Error = api.Error

// ErrorCode is the stable name of a kind of refusal. It is a string.
type ErrorCode = api.ErrorCode

// The refusals.
const (
	CodeInvalid      ErrorCode = "invalid"       // A field of the request is missing or out of range.
	CodeTooLarge     ErrorCode = "too-large"     // The request is over 64 KiB as JSON.
	CodeBadConfig    ErrorCode = "bad-config"    // The configuration was refused.
	CodeUnauthorised ErrorCode = "unauthorised"  // A request over TCP has no valid token.
	CodeForbidden    ErrorCode = "forbidden"     // The user lacks the right.
	CodeUnknownGroup ErrorCode = "unknown-group" // No group has that ID or name.
	CodeUnknownUser  ErrorCode = "unknown-user"  // No user has that ID or name, or several have the name.
	CodeNoGroup      ErrorCode = "no-group"      // The agent cannot tell which group is meant.
	CodeConflict     ErrorCode = "conflict"      // The request makes no sense in the present state.
	CodeFailed       ErrorCode = "failed"        // Anything else. The command may have taken effect.
)

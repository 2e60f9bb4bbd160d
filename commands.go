package mcue

import (
	"context"

	"github.com/mcue/mcue/internal/control/api"
)

// Raise raises the user's emergency alert, or starts a countdown to it. It is safe to repeat: a user who is in
// emergency stays so.
//
// No error means that the agent has the alert, not that anyone has heard it. With no link it is [DeliveryNotSent], and
// goes out as soon as one works. The Delivery of the status's [OwnAlert] says how far it has got.
func (a *Agent) Raise(ctx context.Context, request AlertRequest) (Result, error) {
	return call(ctx, a, a.client.Raise, request)
}

// Cancel cancels the user's alert or aborts their countdown, or asks the server to cancel another user's alert.
// The agent repeats the cancel until [EventCancelled]. If it is closed before that, it goes on at its next start.
func (a *Agent) Cancel(ctx context.Context, request CancelRequest) (Result, error) {
	return call(ctx, a, a.client.Cancel, request)
}

// CheckIn says that the user is well. It starts or restarts the lone worker's timer, and aborts any countdown.
func (a *Agent) CheckIn(ctx context.Context, request CheckInRequest) (Result, error) {
	return call(ctx, a, a.client.CheckIn, request)
}

// Respond tells a user in emergency that this user is coming.
func (a *Agent) Respond(ctx context.Context, request RespondRequest) (Result, error) {
	return call(ctx, a, a.client.Respond, request)
}

// Dismiss takes another user's lost or cancelled alert out of this user's view.
func (a *Agent) Dismiss(ctx context.Context, request DismissRequest) (Result, error) {
	return call(ctx, a, a.client.Dismiss, request)
}

// Select selects a group. Alerts go to it, unless the user has an emergency group.
func (a *Agent) Select(ctx context.Context, request SelectRequest) (Result, error) {
	return call(ctx, a, a.client.Select, request)
}

// SetLocation gives the agent the device's position.
func (a *Agent) SetLocation(ctx context.Context, request LocationRequest) (Result, error) {
	return call(ctx, a, a.client.SetLocation, request)
}

// Affiliate asks the server to count a user in some groups. The result's Outcomes say what it decided.
func (a *Agent) Affiliate(ctx context.Context, request AffiliationRequest) (Result, error) {
	return call(ctx, a, a.client.Affiliate, request)
}

// Deaffiliate is the reverse of [Agent.Affiliate].
func (a *Agent) Deaffiliate(ctx context.Context, request AffiliationRequest) (Result, error) {
	return call(ctx, a, a.client.Deaffiliate, request)
}

// Decide accepts or declines an [Ask].
func (a *Agent) Decide(ctx context.Context, request DecisionRequest) (Result, error) {
	return call(ctx, a, a.client.Decide, request)
}

// Alias activates or deactivates a functional alias at the server: a role, such as incident commander.
func (a *Agent) Alias(ctx context.Context, request AliasRequest) (Result, error) {
	return call(ctx, a, a.client.Alias, request)
}

// Regroup asks the server for a temporary group. The result's Outcomes say what it decided.
func (a *Agent) Regroup(ctx context.Context, request RegroupRequest) (Result, error) {
	return call(ctx, a, a.client.Regroup, request)
}

// CancelRegroup asks the server to end a regroup.
func (a *Agent) CancelRegroup(ctx context.Context, request RegroupCancelRequest) (Result, error) {
	return call(ctx, a, a.client.CancelRegroup, request)
}

// ListRegroups returns the regroups in force, in the result's RegroupList.
func (a *Agent) ListRegroups(ctx context.Context) (Result, error) {
	return call(ctx, a, a.client.ListRegroups, api.RegroupListRequest{})
}

// Reload reads the configuration again. If that is refused, with [CodeBadConfig], the one before stays in force.
func (a *Agent) Reload(ctx context.Context) (Result, error) {
	return call(ctx, a, a.client.Reload, api.ReloadRequest{})
}

// Console opens the user's console for a browser, or closes it. It stays open across restarts.
func (a *Agent) Console(ctx context.Context, request ConsoleRequest) (Console, error) {
	return call(ctx, a, a.client.Console, request)
}

// Status returns all that the agent knows now.
func (a *Agent) Status(ctx context.Context) (Status, error) {
	status := func(ctx context.Context, _ struct{}) (Status, error) { return a.client.Status(ctx) }
	return call(ctx, a, status, struct{}{})
}

// Log returns the latest events of the journal, oldest first. A limit of zero means all of them.
func (a *Agent) Log(ctx context.Context, limit int) ([]Event, error) {
	return call(ctx, a, a.client.Log, limit)
}

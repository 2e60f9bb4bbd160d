package agent

import (
	"context"
	"errors"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/control/api"
)

// command runs one of the core's commands, and waits for its reply.
func command[Request any](ctx context.Context, a *Agent, run func(*Core, Request, Reply), request Request) (api.Result, error) {
	type outcome struct {
		result api.Result
		err    error
	}
	replies := make(chan outcome, 1)
	a.post(func(c *Core) {
		run(c, request, func(result api.Result, err error) { replies <- outcome{result, err} })
	})
	select {
	case reply := <-replies:
		return reply.result, reply.err
	case <-a.stopped:
		return api.Result{}, errStopped
	case <-ctx.Done():
		return api.Result{}, ctx.Err()
	}
}

// Raise implements [api.Agent].
func (a *Agent) Raise(ctx context.Context, request api.AlertRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Raise, request)
}

// Cancel implements [api.Agent].
func (a *Agent) Cancel(ctx context.Context, request api.CancelRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Cancel, request)
}

// CheckIn implements [api.Agent].
func (a *Agent) CheckIn(ctx context.Context, request api.CheckInRequest) (api.Result, error) {
	return command(ctx, a, (*Core).CheckIn, request)
}

// Respond implements [api.Agent].
func (a *Agent) Respond(ctx context.Context, request api.RespondRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Respond, request)
}

// Dismiss implements [api.Agent].
func (a *Agent) Dismiss(ctx context.Context, request api.DismissRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Dismiss, request)
}

// Select implements [api.Agent].
func (a *Agent) Select(ctx context.Context, request api.SelectRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Select, request)
}

// SetLocation implements [api.Agent].
func (a *Agent) SetLocation(ctx context.Context, request api.LocationRequest) (api.Result, error) {
	return command(ctx, a, (*Core).SetLocation, request)
}

// Affiliate implements [api.Agent].
func (a *Agent) Affiliate(ctx context.Context, request api.AffiliationRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Affiliate, request)
}

// Deaffiliate implements [api.Agent].
func (a *Agent) Deaffiliate(ctx context.Context, request api.AffiliationRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Deaffiliate, request)
}

// Decide implements [api.Agent].
func (a *Agent) Decide(ctx context.Context, request api.DecisionRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Decide, request)
}

// Alias implements [api.Agent].
func (a *Agent) Alias(ctx context.Context, request api.AliasRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Alias, request)
}

// Regroup implements [api.Agent].
func (a *Agent) Regroup(ctx context.Context, request api.RegroupRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Regroup, request)
}

// CancelRegroup implements [api.Agent].
func (a *Agent) CancelRegroup(ctx context.Context, request api.RegroupCancelRequest) (api.Result, error) {
	return command(ctx, a, (*Core).CancelRegroup, request)
}

// ListRegroups implements [api.Agent].
func (a *Agent) ListRegroups(ctx context.Context, request api.RegroupListRequest) (api.Result, error) {
	return command(ctx, a, (*Core).ListRegroups, request)
}

// Reload implements [api.Agent]. The files are read while the agent works on.
func (a *Agent) Reload(ctx context.Context, _ api.ReloadRequest) (api.Result, error) {
	if a.options.Reload == nil {
		return api.Result{}, &api.Error{Code: api.CodeConflict, Message: "this user has no file of their own to reload"}
	}
	a.reloading.Lock()
	defer a.reloading.Unlock()
	a.followHandoverLocked()
	device, err := a.options.Reload()
	result, refusal := a.putInForce(ctx, device, err)
	if refusal == nil {
		a.takenUp.Store(nil) // A handover during the reading is out of date.
	}
	if refusal == nil && a.options.Reloaded != nil {
		a.options.Reloaded(device)
	}
	return result, refusal
}

// putInForce takes a configuration, or the error from reading it. It does not heed the caller's
// patience, since what follows the agent must learn whether the configuration is in force.
func (a *Agent) putInForce(ctx context.Context, device *groupcfg.Device, err error) (api.Result, error) {
	return command(context.WithoutCancel(ctx), a, func(c *Core, _ api.ReloadRequest, reply Reply) {
		if err != nil {
			c.ConfigRefused(err)
		} else {
			err = c.Reconfigure(device)
		}
		err = c.awaitHandover(err)
		if err == nil {
			c.finish(&c.own, true, nil, reply)
			return
		}
		refused := &api.Error{Code: api.CodeBadConfig, Message: "the configuration was refused, so the one before stays in force", Details: []string{err.Error()}}
		if problems, ok := errors.AsType[*problem.Error](err); ok {
			refused.Details = problems.Lines
		}
		reply(api.Result{}, refused)
	}, api.ReloadRequest{})
}

// Reconfigure puts a configuration in force that was read elsewhere.
// The agent warns if it refuses that.
func (a *Agent) Reconfigure(device *groupcfg.Device) {
	a.post(func(c *Core) { _ = c.Reconfigure(device) })
}

// OwnState returns what the agent would store of its user now, which the disk may lack.
func (a *Agent) OwnState(ctx context.Context) (state OwnState, err error) {
	_, err = command(context.WithoutCancel(ctx), a, func(c *Core, _ struct{}, reply Reply) {
		state = c.ownState()
		reply(api.Result{}, nil)
	}, struct{}{})
	return state, err
}

// Press is a hold of the emergency button.
func (a *Agent) Press() { a.post((*Core).Press) }

// SetWarning raises a warning about something that works beside the agent, or with a nil fault clears it.
func (a *Agent) SetWarning(code api.WarningCode, subject string, fault error) {
	a.post(func(c *Core) { c.setWarning(warningKey{code, subject}, fault, "%v") })
}

// Status implements [api.Agent].
func (a *Agent) Status(ctx context.Context) (api.Status, error) {
	result, err := command(ctx, a, func(c *Core, _ struct{}, reply Reply) {
		c.Settle() // After a suspend, what has lapsed must not be shown as active.
		reply(api.Result{Status: c.Status()}, nil)
	}, struct{}{})
	return result.Status, err
}

// Log implements [api.Agent].
func (a *Agent) Log(ctx context.Context, limit int) ([]api.Event, error) {
	if err := a.recorder.sync(ctx); err != nil {
		return nil, err
	}
	events, err := a.options.Store.Journal()
	return Latest(events, limit), err
}

// Latest returns the last events, or all if limit is zero.
func Latest(events []api.Event, limit int) []api.Event {
	if limit > 0 && limit < len(events) {
		return events[len(events)-limit:]
	}
	return events
}

// Events implements [api.Agent].
func (a *Agent) Events(ctx context.Context) (<-chan api.Event, error) {
	return a.recorder.subscribe(ctx)
}

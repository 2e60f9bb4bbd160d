package agent

import (
	"context"

	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
)

// This file takes commands from any goroutine to the one that owns the core.

// ask runs work on the core's goroutine, and waits for its reply.
func (a *Agent) ask(ctx context.Context, work func(*Core, Reply)) (api.Result, error) {
	type outcome struct {
		result api.Result
		err    error
	}
	replies := make(chan outcome, 1)
	a.post(func(c *Core) {
		work(c, func(result api.Result, err error) { replies <- outcome{result, err} })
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

// command is [Agent.ask] for one of the core's commands, which counts as of when it was given.
func command[Request any](ctx context.Context, a *Agent, run func(*Core, Request, Reply), request Request) (api.Result, error) {
	given, stated := api.GivenAt(ctx)
	if !stated {
		given = a.options.Clock.Read().Wall
	}
	return a.ask(ctx, func(c *Core, reply Reply) {
		c.order.asOf(c.clock.Arrival(given), func() { run(c, request, reply) })
	})
}

// Raise implements [api.Agent].
func (a *Agent) Raise(ctx context.Context, request api.AlertRequest) (api.Result, error) {
	return command(ctx, a, (*Core).Raise, request)
}

// Press is a hold of the emergency button.
func (a *Agent) Press() { a.post((*Core).Press) }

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

// OwnState returns what the agent would store of its user now, which the disk may lack.
func (a *Agent) OwnState(ctx context.Context) (state storage.OwnState, err error) {
	_, err = a.ask(context.WithoutCancel(ctx), func(c *Core, reply Reply) {
		state = c.ownState()
		reply(api.Result{}, nil)
	})
	return state, err
}

// SetWarning raises a warning about something that works beside the agent, or with a nil fault clears it.
func (a *Agent) SetWarning(code api.WarningCode, subject string, fault error) {
	a.post(func(c *Core) { c.warnings.Set(report.Key{Code: code, Subject: subject}, fault, "%v") })
}

// Status implements [api.Agent].
func (a *Agent) Status(ctx context.Context) (api.Status, error) {
	result, err := a.ask(ctx, func(c *Core, reply Reply) {
		c.Settle() // After a suspend, what has lapsed must not be shown as active.
		reply(api.Result{Status: c.Status()}, nil)
	})
	return result.Status, err
}

// Log implements [api.Agent].
func (a *Agent) Log(ctx context.Context, limit int) ([]api.Event, error) {
	if err := a.recorder.sync(ctx, a.stopped); err != nil {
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

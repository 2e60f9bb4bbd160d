package mcue

import (
	"context"
	"errors"
	"sync"

	"github.com/mcue/mcue/internal/control/api"
)

// Agent acts for one user of an agent. Get one from [Start] or [Dial]. It is safe for concurrent use.
//
// The context of a method bounds only the wait for the answer. A command that has reached the agent takes effect even
// if the context then ends, so after any error but an [*Error], [Agent.Status] tells what happened.
type Agent struct {
	client *api.Client
	// origin is the Agent that Start or Dial returned. It is this one, unless this one came from As.
	origin *Agent
	// open is done once Close has been called.
	open  context.Context
	close func() error
}

// newAgent returns an Agent whose first Close calls release.
func newAgent(client *api.Client, release func() error) *Agent {
	open, end := context.WithCancel(context.Background())
	a := &Agent{client: client, open: open}
	a.origin = a
	a.close = sync.OnceValue(func() error {
		end()
		return release()
	})
	return a
}

// connect returns an Agent once the agent has answered. If it does not, connect calls release.
func connect(ctx context.Context, client *api.Client, release func() error) (*Agent, error) {
	a := newAgent(client, release)
	if _, err := a.Status(ctx); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

// Close ends the calls and streams in progress, and makes every later call return [ErrClosed]. It never cancels an
// alert. A further Close returns what the first did.
//
// After [Start], Close also stops the agent and its hooks. It saves, and returns once the state folder, the socket and
// the ports are free, so the next Start resumes any alert. Until then nothing repeats the alert, and the other devices
// come to show it as lost. The error says that the user's state could not be saved. A disk that hangs holds Close up
// for a few seconds at most.
//
// After [Dial] or [Agent.As], the agent runs on.
func (a *Agent) Close() error { return a.close() }

// As returns an Agent that acts for a user whom the device hosts. The user is named by ID, by name, or by the user
// part of the ID, and "" is the device's own user. [Status] lists the hosted users; for any other, each call is refused
// with [CodeUnknownUser].
//
// The new Agent need not be closed. It is closed with the one that Start or Dial returned.
func (a *Agent) As(user string) *Agent {
	hosted := newAgent(a.client.As(user), func() error { return nil })
	hosted.origin = a.origin
	if a.closed() {
		_ = hosted.Close() // It has nothing to release.
	}
	return hosted
}

func (a *Agent) closed() bool { return a.open.Err() != nil || a.origin.open.Err() != nil }

// untilClosed returns a context that also ends at Close. The caller must call the function when it is done.
func (a *Agent) untilClosed(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancel(ctx)
	forgetOwn := context.AfterFunc(a.open, cancel)
	forgetOrigin := context.AfterFunc(a.origin.open, cancel)
	return ctx, func() {
		forgetOwn()
		forgetOrigin()
		cancel()
	}
}

// explain replaces an error that Close or the caller's context has brought about with the error that says so.
func (a *Agent) explain(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case a.closed():
		return ErrClosed
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		return err
	}
}

// call makes one request of the agent.
func call[Request, Answer any](
	ctx context.Context, a *Agent, send func(context.Context, Request) (Answer, error), request Request,
) (answer Answer, err error) {
	if a.closed() {
		return answer, ErrClosed
	}
	bounded, done := a.untilClosed(ctx)
	defer done()
	answer, err = send(bounded, request)
	return answer, a.explain(ctx, err)
}

package api

import (
	"context"
	"net/http"
	"time"
)

// headerGiven says when a client gave a command, by the agent's wall clock. Requests travel
// on separate connections, so an agent that was stalled could not otherwise tell which of two came first.
const headerGiven = "Mcue-Given"

type givenKey struct{}

// WithGivenAt returns a context for a command that was given at a time.
func WithGivenAt(ctx context.Context, given time.Time) context.Context {
	return context.WithValue(ctx, givenKey{}, given)
}

// GivenAt returns when the command of a context was given, if its client has said.
func GivenAt(ctx context.Context) (given time.Time, ok bool) {
	given, ok = ctx.Value(givenKey{}).(time.Time)
	return given, ok
}

// commandContext outlives its request, because a press counts even if whoever made it hangs up at once.
func commandContext(r *http.Request) context.Context {
	ctx := context.WithoutCancel(r.Context())
	if given, err := time.Parse(time.RFC3339Nano, r.Header.Get(headerGiven)); err == nil {
		return WithGivenAt(ctx, given)
	}
	return ctx
}

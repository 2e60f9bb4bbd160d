package api

import (
	"context"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcue/mcue/internal/lab/testenv"
)

// noting is an agent that only notes when a cancel was given.
type noting struct {
	Agent
	given time.Time
}

func (n *noting) Cancel(ctx context.Context, _ CancelRequest) (Result, error) {
	n.given, _ = GivenAt(ctx)
	return Result{}, nil
}

func TestAnAgentLearnsWhenALateCommandWasGiven(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		agent, pipe := &noting{}, NewPipe()
		stalled := agentMux(func(*http.Request) (Agent, error) {
			time.Sleep(10 * time.Second)
			return agent, nil
		})
		go func() { _ = Serve(t.Context(), pipe, stalled) }() // The command would fail.
		client, given := pipe.Client(), time.Now()
		defer client.Close()
		_, err := client.Cancel(t.Context(), CancelRequest{})
		testenv.Must(t, err)
		if !agent.given.Equal(given) {
			t.Errorf("a cancel of %v seems to be of %v", given, agent.given)
		}
	})
}

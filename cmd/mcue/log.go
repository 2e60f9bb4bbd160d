package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

func logCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "log",
		Short:   "Show the journal of past events",
		Example: "  mcue log --last 20\n  mcue log --state-dir /var/lib/mcue --json",
		Args:    noArguments,
	}
	last := cmd.Flags().Uint32P("last", "n", 0, "show only this many of the latest events")
	stateDir := cmd.Flags().String("state-dir", "", "read this state folder, and need no agent")
	return withAgent(cmd, func(ctx context.Context, r remote, _ []string) error {
		events, status, err := readLog(ctx, r, *stateDir, int(min(*last, math.MaxInt32)))
		if errors.Is(err, api.ErrNoAgent) {
			return fmt.Errorf("%w; --state-dir reads the journal without one", err)
		}
		if err != nil {
			return err
		}
		if !r.json {
			r.stdout().Journal(events, status)
			return nil
		}
		for _, event := range events {
			if err := display.JSON(cmd.OutOrStdout(), event); err != nil {
				return err
			}
		}
		return nil
	})
}

// readLog returns the latest events, or all if last is zero, and the status to show them with.
// It reads the state folder if one is named, and otherwise asks the agent.
func readLog(ctx context.Context, r remote, stateDir string, last int) ([]api.Event, api.Status, error) {
	if stateDir != "" {
		events, err := storage.ReadJournal(stateDir)
		if err == nil && len(events) == 0 {
			err = usageErrorf("there is no journal in %s; is that the agent's state folder?", stateDir)
		}
		return agent.Latest(events, last), api.Status{Time: time.Now()}, err
	}
	status, err := r.Status(ctx)
	if err != nil {
		return nil, status, err
	}
	events, err := r.Log(ctx, last)
	return events, status, err
}

package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

func watchCommand() *cobra.Command {
	return withAgent(&cobra.Command{
		Use:     "watch",
		Short:   "Show events as they happen",
		Long:    "Show the status, then each event as it happens, until interrupted. With --json, only the events, a line each.",
		Example: "  mcue watch\n  mcue watch --json",
		Args:    noArguments,
	}, watch)
}

func watch(ctx context.Context, agent remote, _ []string) error {
	events, err := agent.Events(ctx)
	if err != nil {
		return err
	}
	status, err := agent.Status(ctx)
	if err != nil {
		return err
	}
	if !agent.json {
		agent.stdout().Status(status)
		agent.stdout().Blank()
	}
	agent.stderr().Linef(display.Quiet, "Watching; Ctrl-C ends it.")

	var refreshed time.Time
	for event := range events {
		if !agent.json && needsFreshStatus(event, time.Since(refreshed)) {
			if fresh, err := agent.Status(ctx); err == nil {
				status = fresh
				refreshed = time.Now()
			}
		}
		if err := show(agent.output, event, func(p *display.Printer) { p.LiveEvent(event, status) }); err != nil {
			return err
		}
	}
	select {
	case <-ctx.Done(): // An interrupt is the usual way to end.
		return nil
	default:
		return exitError{exitNoAgent, errors.New(`LOST THE AGENT: no more alerts will be shown here; run "mcue status"`)}
	}
}

// needsFreshStatus reports whether a status of some age is too old to show an event with.
func needsFreshStatus(event api.Event, age time.Duration) bool {
	switch event.Type {
	case api.EventReloaded, api.EventHeardCancelled:
		// The groups may have changed, or the user who cancelled may have another alert open.
		return true
	default:
		// The distance to an alert is measured from where this device is now.
		return event.Location != nil && age > time.Second
	}
}

package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/api"
	"github.com/mcue/mcue/internal/display"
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
		// Distances are from where this device is now.
		if !agent.json && (event.Type == api.EventReloaded || (event.Location != nil && time.Since(refreshed) > time.Second)) {
			if fresh, err := agent.Status(ctx); err == nil {
				status, refreshed = fresh, time.Now()
			}
		}
		if err := show(agent.output, event, func(p *display.Printer) { p.LiveEvent(event, status) }); err != nil {
			return err
		}
	}
	select {
	case <-ctx.Done(): // The usual way to end.
		return nil
	default:
		return exitError{exitNoAgent, errors.New(`LOST THE AGENT: no more alerts will be shown here; run "mcue status"`)}
	}
}

package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/display"
)

func statusCommand() *cobra.Command {
	return withAgent(&cobra.Command{
		Use:     "status",
		Short:   "Show your alert, the alerts heard, and anything wrong",
		Example: "  mcue status\n  mcue status --json",
		Args:    noArguments,
	}, func(ctx context.Context, agent remote, _ []string) error {
		status, err := agent.Status(ctx)
		if err != nil {
			return err
		}
		return show(agent.output, status, func(p *display.Printer) { p.Status(status) })
	})
}

package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
)

func dismissCommand() *cobra.Command {
	return withAgent(&cobra.Command{
		Use:     "dismiss USER",
		Short:   "Take a lost or cancelled alert out of view",
		Long:    "Take a lost or cancelled alert out of this device's view. It sends nothing, and the alert returns if it is heard again.",
		Example: "  mcue dismiss engine1",
		Args:    oneArgument,
	}, func(ctx context.Context, agent remote, args []string) error {
		result, err := agent.Dismiss(ctx, api.DismissRequest{User: args[0]})
		return agent.done(result, err, "Dismissed the alert of %s.", result.Subject)
	})
}

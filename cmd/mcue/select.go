package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
)

func selectCommand() *cobra.Command {
	return withAgent(&cobra.Command{
		Use:     "select GROUP",
		Short:   "Select the group that alerts go to",
		Long:    "Select a group, by name or ID. Alerts go to it unless the user has a dedicated emergency group.",
		Example: "  mcue select ops",
		Args:    oneArgument,
	}, func(ctx context.Context, agent remote, args []string) error {
		result, err := agent.Select(ctx, api.SelectRequest{Group: args[0]})
		var target api.Group
		if i := slices.IndexFunc(result.Groups, func(g api.Group) bool { return g.EmergencyGroup }); i >= 0 {
			target = result.Groups[i]
		}
		return agent.done(result, err, "Selected %s. A new alert goes to %s.", args[0], target.ID)
	})
}

package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

func reloadCommand() *cobra.Command {
	return withAgent(&cobra.Command{
		Use:     "reload",
		Short:   "Have the agent read its configuration again",
		Long:    "Have the agent read its configuration again, as SIGHUP does. A bad file changes nothing, and a live alert goes on.",
		Example: "  mcue reload",
		Args:    noArguments,
	}, func(ctx context.Context, agent remote, _ []string) error {
		result, err := agent.Reload(ctx, api.ReloadRequest{})
		agent.stderr().Warnings(result.Warnings)
		return agent.done(result, err, "Reloaded: %s, in %s.", result.User, display.Count(len(result.Groups), "group"))
	})
}

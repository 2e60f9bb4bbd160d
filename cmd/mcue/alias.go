package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
)

func aliasCommand() *cobra.Command {
	const alias = " sip:incident-commander@fire.example"
	cmd := withSubcommands("alias", "Activate or deactivate a functional alias", "  mcue alias activate"+alias)
	for verb, short := range map[string]string{
		"activate": "Activate a functional alias, which then goes with your alerts", "deactivate": "Deactivate a functional alias",
	} {
		cmd.AddCommand(withAgent(&cobra.Command{Use: verb + " ALIAS", Short: short, Example: "  mcue alias " + verb + alias, Args: oneArgument},
			func(ctx context.Context, agent remote, args []string) error {
				return agent.outcomes(agent.Alias(ctx, api.AliasRequest{Alias: args[0], Deactivate: verb == "deactivate"}))
			}))
	}
	return cmd
}

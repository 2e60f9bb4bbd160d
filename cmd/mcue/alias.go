package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
)

const exampleAlias = "sip:incident-commander@fire.example"

func aliasCommand() *cobra.Command {
	cmd := withSubcommands("alias", "Activate or deactivate a functional alias", "  mcue alias activate "+exampleAlias)
	cmd.AddCommand(
		aliasSubcommand("activate", "Activate a functional alias, which then goes with your alerts"),
		aliasSubcommand("deactivate", "Deactivate a functional alias"),
	)
	return cmd
}

func aliasSubcommand(verb, short string) *cobra.Command {
	return withAgent(&cobra.Command{
		Use:     verb + " ALIAS",
		Short:   short,
		Example: "  mcue alias " + verb + " " + exampleAlias,
		Args:    oneArgument,
	}, func(ctx context.Context, agent remote, args []string) error {
		return agent.outcomes(agent.Alias(ctx, api.AliasRequest{Alias: args[0], Deactivate: verb == "deactivate"}))
	})
}

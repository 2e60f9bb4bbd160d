package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

func consoleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "console",
		Short: "Open the console, and print its address for a browser",
		Long: `Open the console, and print its address for a browser. The address holds a token that acts for
you, so keep it to yourself. It stays the same across restarts, until you close the console.`,
		Example: "  mcue console\n  mcue console --as wearable1\n  mcue console --close",
		Args:    noArguments,
	}
	var request api.ConsoleRequest
	cmd.Flags().BoolVar(&request.Close, "close", false, "close it, and void its token")
	return withAgent(cmd, func(ctx context.Context, agent remote, _ []string) error {
		console, err := agent.Console(ctx, request)
		if err != nil {
			return err
		}
		return show(agent.output, console, func(p *display.Printer) {
			for _, address := range console.Addresses {
				p.Linef(display.Plain, "%s", address)
			}
			if request.Close {
				p.Linef(display.Plain, "The console is closed, and its token is void.")
			}
			if console.Fingerprint != "" {
				agent.stderr().Linef(display.Quiet, "The certificate's SHA-256 is %s.", console.Fingerprint)
			}
		})
	})
}

package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

func alertCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "alert",
		Short: "Raise an emergency alert",
		Long: `Raise an emergency alert. The agent repeats it until you cancel it, across restarts
and broken links. Raising it twice is harmless.`,
		Example: "  mcue alert\n  mcue alert --group ops --wait 3s\n  mcue alert --after 10s",
		Args:    noArguments,
	}
	group := cmd.Flags().String("group", "", "the group to alert, by name or ID (default: the emergency group)")
	after := cmd.Flags().Duration("after", 0, `raise it after this long, unless "mcue cancel" or "mcue check-in" comes first`)
	silent := cmd.Flags().Bool("silent", false, "let this device show and sound nothing of it")
	wait := waitFlag(cmd, "alert")
	return withAgent(cmd, func(ctx context.Context, agent remote, _ []string) error {
		if *after != 0 && *wait != 0 {
			return usageErrorf("--wait cannot go with --after, since nothing is sent yet")
		}
		result, err := agent.Raise(ctx, api.AlertRequest{Group: *group, AfterSeconds: after.Seconds(), Silent: *silent})
		if err != nil {
			return err
		}
		if !result.Emergency && result.Countdown != nil {
			return agent.timers(result)
		}
		if !result.Changed {
			agent.stderr().Linef(display.Plain, "You are in emergency already, so the alert stays as it is.")
		}
		return agent.confirm(ctx, result, *wait, awaitAlert(result.Alert))
	})
}

// awaitAlert follows an alert, also when it goes on under a new ID, which keeps the time of the raise.
func awaitAlert(meant *api.OwnAlert) awaited {
	return awaited{
		progress: func(s api.Status) progress {
			switch own := s.Alert; {
			case own == nil || meant == nil:
				return superseded
			case own.ID != meant.ID && !own.RaisedAt.Equal(meant.RaisedAt):
				return superseded
			case len(own.AcknowledgedBy)+len(own.Responses) > 0 || acceptedByServer(own.Server):
				return confirmed
			}
			return unconfirmed
		},
		print: func(p *display.Printer, s api.Status, _ progress) { p.OwnAlert(s) },
	}
}

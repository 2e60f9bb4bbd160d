package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/api"
	"github.com/mcue/mcue/internal/display"
)

func cancelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cancel",
		Short: "Cancel your emergency alert",
		Long: `Cancel your emergency alert, on the group that was alerted, or abort the countdown to one. With the right to, you can have the
server cancel another user's, and end the group's in-progress emergency. Each is accepted or refused by itself.`,
		Example: "  mcue cancel --wait 3s\n  mcue cancel --user engine1 --end-emergency",
		Args:    cobra.NoArgs,
	}
	var request api.CancelRequest
	cmd.Flags().StringVar(&request.User, "user", "", "cancel this other user's alert")
	cmd.Flags().StringVar(&request.Group, "group", "", "the group, where no alert shows it")
	cmd.Flags().BoolVar(&request.EndEmergency, "end-emergency", false, "also end the group's in-progress emergency")
	wait := waitFlag(cmd, "cancel")
	return withAgent(cmd, func(ctx context.Context, agent remote, _ []string) error {
		result, err := agent.Cancel(ctx, request)
		if err != nil || !result.Changed {
			return agent.done(result, err, "You are not in emergency, so there is nothing to cancel.")
		}
		if result.CountdownAborted {
			return agent.done(result, nil, "The countdown is aborted, and no alert was raised.")
		}
		if result.Subject != "" || result.Alert == nil || result.Emergency {
			return agent.outcomes(result, nil)
		}
		confirmed := func(s api.Status) bool {
			return s.Alert != nil && (len(s.Alert.CancelAcknowledgedBy) > 0 || acceptedByServer(s.Alert.CancelServer))
		}
		return agent.confirm(ctx, result, *wait, confirmed, (*display.Printer).OwnAlert)
	})
}

package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

func cancelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cancel",
		Short: "Cancel your emergency alert",
		Long: `Cancel your emergency alert, on the group that was alerted, or abort the countdown to one.
With the right to, you can have the server cancel another user's, and end the group's in-progress
emergency. Each is accepted or refused by itself.`,
		Example: "  mcue cancel --wait 3s\n  mcue cancel --user engine1 --end-emergency",
		Args:    noArguments,
	}
	var request api.CancelRequest
	cmd.Flags().StringVar(&request.User, "user", "", "cancel this other user's alert")
	cmd.Flags().StringVar(&request.Group, "group", "", "the group, where no alert shows it")
	cmd.Flags().BoolVar(&request.EndEmergency, "end-emergency", false, "also end the group's in-progress emergency")
	wait := waitFlag(cmd, "cancel")
	return withAgent(cmd, func(ctx context.Context, agent remote, _ []string) error {
		result, err := agent.Cancel(ctx, request)
		ofAnotherUser := result.Subject != ""
		switch {
		case err != nil || !result.Changed:
			agent.noteHostedEmergencies(result)
			return agent.done(result, err, "You are not in emergency, so there is nothing to cancel.")
		case result.CountdownAborted:
			return agent.timers(result)
		case ofAnotherUser && !request.EndEmergency && soleOutcomeAccepted(result):
			return agent.done(result, nil, "The server has cancelled the alert of %s.", result.Subject)
		case ofAnotherUser || result.Alert == nil || result.Emergency:
			// This device is sending no cancel of its own, so there is only the server's answer to show.
			return agent.outcomes(result, nil)
		}
		return agent.confirm(ctx, result, *wait, awaitCancel(result.Alert.ID))
	})
}

// noteHostedEmergencies helps someone who has cancelled for a gateway's own user, and meant one whom it hosts.
func (r remote) noteHostedEmergencies(result api.Result) {
	for _, user := range result.Hosted {
		if slices.ContainsFunc(result.HeardFrom(user), isActive) {
			r.stderr().Linef(display.Caution, "The hosted user %s is in emergency; --as cancels for them.", user)
		}
	}
}

func soleOutcomeAccepted(result api.Result) bool {
	return len(result.Outcomes) == 1 && result.Outcomes[0].State == api.DecisionAccepted
}

// awaitCancel follows the cancel of one alert.
func awaitCancel(meant api.AlertID) awaited {
	return awaited{
		progress: func(s api.Status) progress {
			switch own := s.Alert; {
			case own == nil || own.ID != meant || own.State == api.Active:
				return superseded
			case len(own.CancelAcknowledgedBy) > 0 || acceptedByServer(own.CancelServer):
				return confirmed
			}
			return unconfirmed
		},
		print: func(p *display.Printer, s api.Status, _ progress) {
			p.OwnAlert(s)
			p.Timers(s)
		},
	}
}

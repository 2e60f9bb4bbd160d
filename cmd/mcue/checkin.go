package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

func checkInCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check-in",
		Short: "Say that you are well, as a lone worker",
		Long: `Say that you are well. Unless you do so again in time, the agent reminds you and then raises
an alert. The timer survives a restart. Checking in also aborts a countdown.`,
		Example: "  mcue check-in --within 30m\n  mcue check-in\n  mcue check-in --stop",
		Args:    noArguments,
	}
	within := cmd.Flags().Duration("within", 0, "how soon you will check in again (default: as before, else lone_worker.interval)")
	stop := cmd.Flags().Bool("stop", false, "stop the timer")
	return withAgent(cmd, func(ctx context.Context, agent remote, _ []string) error {
		if cmd.Flags().Changed("within") && (*stop || *within == 0) {
			return usageErrorf("give either --stop, or --within with a time from 1s to 24h")
		}
		result, err := agent.CheckIn(ctx, api.CheckInRequest{WithinSeconds: within.Seconds(), Stop: *stop})
		if err != nil {
			return err
		}
		return agent.timers(result)
	})
}

// timers prints the result of a command that has set or ended a countdown or a check-in timer.
func (r remote) timers(result api.Result) error {
	r.noteUnsaved(result)
	return show(r.output, result, func(p *display.Printer) {
		if result.CountdownAborted {
			p.Linef(display.Good, "The countdown is aborted, and no alert was raised.")
		} else if result.CheckIn == nil && result.Countdown == nil {
			p.Linef(display.Plain, "No timer is running.")
		}
		p.Timers(result.Status)
	})
}

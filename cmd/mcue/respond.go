package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

func respondCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "respond USER",
		Short: "Tell someone in emergency that you are coming",
		Long: `Tell someone in emergency that you are coming. The agent repeats it until their device
confirms it, which only mcue does. USER is an ID, or its user part if that is unambiguous.`,
		Example: `  mcue respond engine1 --note "two minutes out" --wait 3s`,
		Args:    oneArgument,
	}
	note := cmd.Flags().String("note", "", "a few words for them, up to 200 bytes")
	wait := waitFlag(cmd, "answer")
	return withAgent(cmd, func(ctx context.Context, agent remote, args []string) error {
		result, err := agent.Respond(ctx, api.RespondRequest{User: args[0], Note: *note})
		if err != nil {
			return err
		}
		return agent.confirm(ctx, result, *wait, awaitAnswer(result))
	})
}

// awaitAnswer follows the answer that a command has just given, until the device in emergency confirms it.
func awaitAnswer(result api.Result) awaited {
	meant := justAnswered(result)
	return awaited{
		progress: func(s api.Status) progress {
			reached := superseded
			for _, h := range s.Heard {
				if !slices.ContainsFunc(meant, h.Continues) {
					continue
				}
				if h.Response != nil && h.Response.Delivered {
					return confirmed
				}
				reached = unconfirmed
			}
			return reached
		},
		print: func(p *display.Printer, _ api.Status, reached progress) {
			switch reached {
			case confirmed:
				p.Linef(display.Good, "The device of %s has confirmed that you are coming.", result.Subject)
			case unconfirmed:
				p.Linef(display.Caution, "Telling %s that you are coming; their device has not confirmed it yet.", result.Subject)
			case superseded:
				p.Linef(display.Caution, "That alert of %s is no longer in view. A later one needs its own answer.", result.Subject)
			}
		},
	}
}

// justAnswered returns the alerts that a command has answered: those with the latest answer.
// If one of them is active, the lost ones do not count, since the user is no longer known to be there.
func justAnswered(result api.Result) []api.Heard {
	answered := slices.DeleteFunc(result.HeardFrom(result.Subject), func(h api.Heard) bool { return !h.Open() || h.Response == nil })
	if len(answered) == 0 {
		return nil
	}
	latest := slices.MaxFunc(answered, func(a, b api.Heard) int { return a.Response.At.Compare(b.Response.At) }).Response.At
	answered = slices.DeleteFunc(answered, func(h api.Heard) bool { return h.Response.At.Before(latest) })
	if slices.ContainsFunc(answered, isActive) {
		return slices.DeleteFunc(answered, func(h api.Heard) bool { return !isActive(h) })
	}
	return answered
}

func isActive(h api.Heard) bool { return h.State == api.Active }

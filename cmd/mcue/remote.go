package main

import (
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/device/daemon"
)

// remote is what a command needs that talks to the agent: a client, and somewhere to print.
type remote struct {
	*output
	*api.Client
}

// restartPatience outlasts a restart by systemd, so that a press made just then is not lost.
const restartPatience = 1500 * time.Millisecond

// withAgent gives a command the flags for talking to the agent, and its body.
func withAgent(cmd *cobra.Command, run func(ctx context.Context, agent remote, args []string) error) *cobra.Command {
	out := withOutput(cmd)
	socket := socketFlag(cmd)
	user := cmd.Flags().String("as", "", "act for this user, whom the agent hosts")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		client := api.NewPatientClient(*socket, restartPatience)
		defer client.Close()
		return run(cmd.Context(), remote{out, client.As(*user)}, args)
	}
	return cmd
}

func socketFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("socket", daemon.FindSocket(), "the agent's socket, or set MCUE_SOCKET")
}

// done prints the result of a command that only changes a setting. If the call to the agent failed, it returns that error.
func (r remote) done(result api.Result, err error, format string, args ...any) error {
	if err != nil {
		return err
	}
	r.noteUnsaved(result)
	return show(r.output, result, func(p *display.Printer) { p.Linef(display.Plain, format, args...) })
}

// outcomes prints what the server made of a command, and fails if it refused any part.
func (r remote) outcomes(result api.Result, err error) error {
	if err != nil {
		return err
	}
	r.noteUnsaved(result)
	if err := show(r.output, result, func(p *display.Printer) { p.Outcomes(result.Outcomes) }); err != nil {
		return err
	}
	return refusedPart(result)
}

// refusedPart returns a failure if any part of a command was refused or has failed. The outcomes say which.
func refusedPart(result api.Result) error {
	refused := func(o api.Outcome) bool { return o.State == api.DecisionRefused || o.State == api.DecisionFailed }
	if slices.ContainsFunc(result.Outcomes, refused) {
		return exitError{code: exitFailed}
	}
	return nil
}

func (r remote) noteUnsaved(result api.Result) {
	const warning = "NOT SAVED: this is in force, but a restart would undo it; check the disk of the state folder."
	if !result.Saved {
		r.stderr().Linef(display.Caution, warning)
	}
}

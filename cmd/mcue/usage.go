package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/device/daemon"
)

// output is where a command's results go, and in which form.
type output struct {
	cmd  *cobra.Command
	json bool
}

func withOutput(cmd *cobra.Command) *output {
	o := &output{cmd: cmd}
	cmd.Flags().BoolVar(&o.json, "json", false, "print JSON")
	return o
}

func (o *output) stdout() *display.Printer { return display.New(o.cmd.OutOrStdout()) }
func (o *output) stderr() *display.Printer { return display.New(o.cmd.ErrOrStderr()) }

// show prints a result as JSON, or for a person.
func show[T any](o *output, result T, forPerson func(*display.Printer)) error {
	if o.json {
		return display.JSON(o.cmd.OutOrStdout(), result)
	}
	forPerson(o.stdout())
	return nil
}

// remote is a command that talks to the agent.
type remote struct {
	*output
	*api.Client
}

// restartPatience outlasts a restart by systemd, so that a press made just then is not lost.
const restartPatience = 1500 * time.Millisecond

// withAgent gives a command the flags for talking to the agent, and its body.
func withAgent(cmd *cobra.Command, run func(ctx context.Context, agent remote, args []string) error) *cobra.Command {
	out := withOutput(cmd)
	socket, user := socketFlag(cmd), cmd.Flags().String("as", "", "act for this user, whom the agent hosts")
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

// done prints the result of a command that only changes a setting.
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
	return cmp.Or(show(r.output, result, func(p *display.Printer) { p.Outcomes(result.Outcomes) }), refusedPart(result))
}

func refusedPart(result api.Result) error {
	if slices.ContainsFunc(result.Outcomes, func(o api.Outcome) bool { return o.State == api.DecisionRefused || o.State == api.DecisionFailed }) {
		return exitError{code: exitFailed}
	}
	return nil
}

func (r remote) noteUnsaved(result api.Result) {
	if !result.Saved {
		r.stderr().Linef(display.Caution, "NOT SAVED: this is in force, but a restart would undo it; check the disk of the state folder.")
	}
}

// withSubcommands returns a command that does nothing by itself.
func withSubcommands(name, short, example string) *cobra.Command {
	return &cobra.Command{
		Use: name, Short: short, Example: example, Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usageErrorf("%s needs a subcommand, as in: %s", name, strings.TrimSpace(example))
		},
	}
}

// noArguments points to the flag that was probably meant.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	hint := ""
	for _, name := range []string{"user", "lat", "within", "group", "config"} {
		if hint == "" && cmd.Flags().Lookup(name) != nil {
			hint = "; did you mean --" + name + "?"
		}
	}
	return fmt.Errorf("%s takes no argument, and was given %q%s", cmd.Name(), args[0], hint)
}

// explainFlag replaces what Go's parsers say of a value with an example of one.
func explainFlag(_ *cobra.Command, err error) error {
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err
	}
	flag := invalid.GetFlag()
	form := map[string]string{"duration": "a time with its unit, such as 3s or 5m", "float64": "a number with a point, such as 0.3", "bool": "no value"}[flag.Value.Type()]
	return fmt.Errorf("--%s takes %s, not %q", flag.Name, cmp.Or(form, "a whole number"), invalid.GetValue())
}

// oneArgument requires the argument that the command's usage line names.
func oneArgument(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		_, wanted, _ := strings.Cut(cmd.Use, " ")
		return fmt.Errorf("%s takes one argument, %s", cmd.Name(), wanted)
	}
	return nil
}

package main

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/debrief"
	"github.com/mcue/mcue/internal/display"
	"github.com/mcue/mcue/internal/drill"
	"github.com/mcue/mcue/internal/lan"
	"github.com/mcue/mcue/internal/scenario"
)

type drillFlags struct {
	*output
	devices            int
	loss               float64
	seed               uint64
	timing             string
	memory, list, show bool
}

func drillCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drill [SCENARIO]",
		Short: "Run real agents through an alert, on a private network",
		Long: `Run real agents through a built-in drill or a scenario file, on a private network. Nothing is sent on this
machine's own interfaces, and nothing is left behind. It exits 1 if anyone was missed, or a claim did not hold.`,
		Example: `  mcue drill
  mcue drill --devices 30 --loss 0.3 --timing standard
  mcue drill mutual-aid
  mcue drill alert --show > mine.yaml`,
		ValidArgs: scenario.BuiltIn(),
		Args:      cobra.MaximumNArgs(1),
	}
	f := &drillFlags{output: withOutput(cmd)}
	cmd.Flags().IntVar(&f.devices, "devices", 0, "the number of devices (default: the scenario's)")
	cmd.Flags().Float64Var(&f.loss, "loss", 0, "the share of datagrams that each device misses, from 0 to 1")
	cmd.Flags().Uint64Var(&f.seed, "seed", 1, "the seed of the losses in memory; in namespaces the kernel draws them")
	cmd.Flags().StringVar(&f.timing, "timing", "", "resilient or standard (default: the scenario's, else resilient)")
	cmd.Flags().BoolVar(&f.memory, "memory", false, "run in memory, without namespaces")
	cmd.Flags().BoolVar(&f.list, "list", false, "name the built-in drills")
	cmd.Flags().BoolVar(&f.show, "show", false, "print the scenario's file, to start your own from")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if f.list {
			return f.listDrills()
		}
		return f.run(cmd.Context(), append(args, scenario.Default)[0])
	}
	return cmd
}

func (f *drillFlags) listDrills() error {
	type entry struct {
		Name  string `json:"name"`
		About string `json:"about"`
	}
	var entries []entry
	var rows []display.Row
	for _, name := range scenario.BuiltIn() {
		text, _ := scenario.Source(name) // It is embedded.
		s, err := scenario.Parse(name, text, 0)
		if err != nil {
			return err
		}
		entries, rows = append(entries, entry{name, s.About}), append(rows, display.Row{Cells: []string{name, s.About}})
	}
	return show(f.output, entries, func(p *display.Printer) { p.Table("", rows) })
}

// adjust checks a scenario, with the flags in place of its own settings.
func (f *drillFlags) adjust(name, text string) (*scenario.Scenario, error) {
	given := f.cmd.Flags().Changed
	switch {
	case given("timing") && f.timing != emergency.Resilient.String() && f.timing != emergency.Standard.String():
		return nil, usageErrorf("--timing is resilient or standard")
	case given("devices") && (f.devices < 2 || f.devices > scenario.MaxDevices):
		return nil, usageErrorf("--devices is from 2 to %d", scenario.MaxDevices)
	case f.loss < 0 || f.loss > 1 || math.IsNaN(f.loss):
		return nil, usageErrorf("--loss is a share from 0 to 1, such as 0.3")
	}
	s, err := scenario.Parse(name, text, f.devices)
	if given("loss") {
		s.Loss = f.loss
	}
	if given("timing") {
		s.Timing = map[string]emergency.Timing{emergency.Standard.String(): emergency.Standard}[f.timing]
	}
	return s, err
}

func (f *drillFlags) run(ctx context.Context, name string) error {
	text, err := scenario.Source(name)
	if err != nil {
		return err
	}
	s, err := f.adjust(name, text)
	switch {
	case err != nil:
		return err
	case f.show:
		_, err = io.WriteString(f.cmd.OutOrStdout(), text)
		return err
	case !f.memory && lan.InSandbox():
		field, err := drill.InNamespaces(s)
		return f.play(ctx, s, field, err)
	case !f.memory:
		code, err := lan.RunSandboxed(ctx, os.Args[1:])
		if code != 0 {
			return exitError{code: code}
		}
		if !errors.Is(err, lan.ErrNoNamespaces) {
			return err
		}
		f.stderr().Linef(display.Caution, "The drill runs in memory, because %v.", err)
	}
	field, err := drill.InMemory(s, f.seed)
	return f.play(ctx, s, field, err)
}

func (f *drillFlags) play(ctx context.Context, s *scenario.Scenario, field drill.Field, err error) error {
	if err != nil {
		return err
	}
	defer field.Close()
	return f.narrated(func(narrate drill.Narrator) (debrief.Result, error) { return drill.Run(ctx, s, field, narrate) },
		"Drill: %d agents in %s, %v timing, %.0f%% loss", len(s.Devices), field.Name(), s.Timing, 100*s.Loss)
}

// narrated runs a drill under a heading, and gives its result.
func (f *drillFlags) narrated(run func(drill.Narrator) (debrief.Result, error), heading string, args ...any) error {
	progress := f.stdout()
	if f.json {
		progress = f.stderr()
	}
	progress.Linef(display.Plain, heading, args...)
	progress.Blank()
	result, err := run(func(since time.Duration, text string) {
		if since < 0 {
			progress.Linef(display.Quiet, "%9s  %s", "", text)
		} else {
			progress.Linef(display.Plain, "%7.3f s  %s", since.Seconds(), text)
		}
	})
	if err != nil {
		return err
	}
	progress.Blank()
	if err := show(f.output, result, result.Print); err != nil || result.Passed {
		return err
	}
	return exitError{code: exitFailed}
}

package main

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/lab/drill"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/scenario"
)

type drillFlags struct {
	*output
	devices            int
	loss               float64
	seed               uint64
	timing             string
	memory, list, show bool
	reportPaths        []string
	live               liveFlags

	// reports holds the files of reportPaths, once they are open.
	reports []reportFile
}

func drillCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drill [SCENARIO]",
		Short: "Run real agents through an alert, on a private network",
		Long: `Run real agents through a built-in drill or a scenario file, on a private network. Nothing is sent on this
machine's own interfaces, and nothing is left behind. It exits 1 if anyone was missed, or a claim did not hold.

With --live it runs an EXERCISE on the real network instead, with the agents that are there. That raises no alarm,
and reaches no server, hook or other maker's device. A real alert ends it at once.`,
		Example: `  mcue drill
  mcue drill --devices 30 --loss 0.3 --timing standard
  mcue drill mutual-aid --report debrief.html
  mcue drill alert --show > mine.yaml
  mcue drill --live --config device.yaml`,
		ValidArgs: scenario.BuiltIn(),
		Args:      cobra.MaximumNArgs(1),
	}
	f := &drillFlags{output: withOutput(cmd)}
	flags := cmd.Flags()
	flags.IntVar(&f.devices, "devices", 0, "the number of devices (default: the scenario's); with --live, the least that must take part")
	flags.Float64Var(&f.loss, "loss", 0, "the share of datagrams that each device misses, from 0 to 1")
	flags.Uint64Var(&f.seed, "seed", 1, "the seed of the losses in memory; in namespaces the kernel draws them")
	flags.StringVar(&f.timing, "timing", "", "resilient or standard (default: the scenario's, else resilient)")
	flags.BoolVar(&f.memory, "memory", false, "run in memory, without namespaces")
	flags.BoolVar(&f.list, "list", false, "name the built-in drills")
	flags.BoolVar(&f.show, "show", false, "print the scenario's file, to start your own from")
	flags.StringArrayVar(&f.reportPaths, "report", nil, "write a report to this .html, .json or .csv file; give it again for another")
	f.live.declare(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error { return f.run(cmd.Context(), args) }
	return cmd
}

func (f *drillFlags) run(ctx context.Context, args []string) error {
	if err := f.checkCombination(args); err != nil {
		return err
	}
	if err := f.checkValues(); err != nil {
		return err
	}
	reports, err := openReports(f.reportPaths, f.live.on)
	if err != nil {
		return err
	}
	f.reports = reports
	switch {
	case f.list:
		return f.listDrills()
	case f.live.on:
		return f.runLive(ctx)
	case len(args) == 0:
		return f.runScenario(ctx, scenario.Default)
	}
	return f.runScenario(ctx, args[0])
}

// checkCombination refuses the flags of a private drill in a live one, and the other way round.
func (f *drillFlags) checkCombination(args []string) error {
	anyGiven := func(names ...string) bool { return slices.ContainsFunc(names, f.cmd.Flags().Changed) }
	switch {
	case f.live.on && (len(args) > 0 || anyGiven("loss", "seed", "memory", "show", "list")):
		return usageErrorf("--live takes no scenario, and none of --loss, --seed, --memory, --show and --list: " +
			"the network and the devices are the real ones")
	case !f.live.on && anyGiven("config", "trust", "socket", "group", "duration", "expect"):
		return usageErrorf("--config, --trust, --socket, --group, --duration and --expect are for --live")
	}
	return nil
}

func (f *drillFlags) checkValues() error {
	given := f.cmd.Flags().Changed
	switch {
	case slices.ContainsFunc(f.reportPaths, func(path string) bool { return debrief.Format(path) == nil }):
		return usageErrorf("the name of a --report file must end in .html, .json or .csv")
	case given("timing") && f.timing != emergency.Resilient.String() && f.timing != emergency.Standard.String():
		return usageErrorf("--timing is resilient or standard")
	case given("devices") && (f.devices < 2 || f.devices > scenario.MaxDevices):
		return usageErrorf("--devices is from 2 to %d", scenario.MaxDevices)
	case f.loss < 0 || f.loss > 1 || math.IsNaN(f.loss):
		return usageErrorf("--loss is a share from 0 to 1, such as 0.3")
	}
	return nil
}

// timingOr returns the timing that the flag gives, or else the fallback.
func (f *drillFlags) timingOr(fallback emergency.Timing) emergency.Timing {
	switch f.timing {
	case emergency.Resilient.String():
		return emergency.Resilient
	case emergency.Standard.String():
		return emergency.Standard
	}
	return fallback
}

func (f *drillFlags) listDrills() error {
	type entry struct {
		Name  string `json:"name"`
		About string `json:"about"`
	}
	var entries []entry
	var rows []display.Row
	for _, name := range scenario.BuiltIn() {
		text, _ := scenario.Source(name) // A built-in drill is embedded, so it can always be read.
		s, err := scenario.Parse(name, text, 0)
		if err != nil {
			return err
		}
		entries = append(entries, entry{name, s.About})
		rows = append(rows, display.Row{Cells: []string{name, s.About}})
	}
	return show(f.output, entries, func(p *display.Printer) { p.Table("", rows) })
}

// runScenario runs a built-in drill, or the one in a file.
func (f *drillFlags) runScenario(ctx context.Context, name string) error {
	text, err := scenario.Source(name)
	if err != nil {
		return err
	}
	s, err := scenario.Parse(name, text, f.devices)
	if err != nil {
		return err
	}
	if f.show {
		_, err = io.WriteString(f.cmd.OutOrStdout(), text)
		return err
	}
	s.Timing = f.timingOr(s.Timing)
	if f.cmd.Flags().Changed("loss") {
		s.Loss = f.loss
	}
	if f.memory || nslan.InSandbox() {
		return f.play(ctx, s)
	}

	// Namespaces are made only in a sandbox, so the same command line is run again inside one.
	code, err := nslan.RunSandboxed(ctx, os.Args[1:])
	if code != 0 {
		return exitError{code: code}
	}
	if !errors.Is(err, nslan.ErrNoNamespaces) {
		return err
	}
	f.stderr().Linef(display.Caution, "The drill runs in memory, because %v.", err)
	f.memory = true
	return f.play(ctx, s)
}

// play runs a scenario from this process.
func (f *drillFlags) play(ctx context.Context, s *scenario.Scenario) error {
	field, err := f.newField(s)
	if err != nil {
		return err
	}
	defer field.Close()
	narrate := f.narrator("Drill: %d agents in %s, %v timing, %.0f%% loss", len(s.Devices), field.Name(), s.Timing, 100*s.Loss)
	result, err := drill.Run(ctx, s, field, narrate)
	if err != nil {
		return err
	}
	return f.conclude(result)
}

func (f *drillFlags) newField(s *scenario.Scenario) (drill.Field, error) {
	if f.memory {
		return drill.InMemory(s, f.seed)
	}
	return drill.InNamespaces(s)
}

// progress is where a drill is narrated. With --json, standard output is kept for the result.
func (f *drillFlags) progress() *display.Printer {
	if f.json {
		return f.stderr()
	}
	return f.stdout()
}

// narrator prints a heading, and returns what prints the steps of a drill under it.
func (f *drillFlags) narrator(heading string, args ...any) drill.Narrator {
	progress := f.progress()
	progress.Linef(display.Plain, heading, args...)
	progress.Blank()
	return func(since time.Duration, text string) {
		if since < 0 { // The drill has not begun yet.
			progress.Linef(display.Quiet, "%9s  %s", "", text)
		} else {
			progress.Linef(display.Plain, "%7.3f s  %s", since.Seconds(), text)
		}
	}
}

// conclude prints the result of a drill and writes its reports. It fails if the drill did not pass.
func (f *drillFlags) conclude(result debrief.Result) error {
	f.progress().Blank()
	showErr := show(f.output, result, result.Print)
	writeErr := writeReports(f.stderr(), f.reports, result)
	if err := errors.Join(showErr, writeErr); err != nil {
		return err
	}
	if !result.Passed {
		return exitError{code: exitFailed}
	}
	return nil
}

package main

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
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
	reports            []string
	writeReports       func(debrief.Result) error
	live               liveFlags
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
	cmd.Flags().IntVar(&f.devices, "devices", 0, "the number of devices (default: the scenario's); with --live, the least that must take part")
	cmd.Flags().Float64Var(&f.loss, "loss", 0, "the share of datagrams that each device misses, from 0 to 1")
	cmd.Flags().Uint64Var(&f.seed, "seed", 1, "the seed of the losses in memory; in namespaces the kernel draws them")
	cmd.Flags().StringVar(&f.timing, "timing", "", "resilient or standard (default: the scenario's, else resilient)")
	cmd.Flags().BoolVar(&f.memory, "memory", false, "run in memory, without namespaces")
	cmd.Flags().BoolVar(&f.list, "list", false, "name the built-in drills")
	cmd.Flags().BoolVar(&f.show, "show", false, "print the scenario's file, to start your own from")
	cmd.Flags().StringArrayVar(&f.reports, "report", nil, "write a report to this .html, .json or .csv file; give it again for another")
	f.live.declare(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := f.check(args)
		if err == nil {
			f.writeReports, err = f.openReports()
		}
		switch {
		case err != nil:
			return err
		case f.list:
			return f.listDrills()
		case f.live.on:
			return f.runLive(cmd.Context())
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

func (f *drillFlags) check(args []string) error {
	given := f.cmd.Flags().Changed
	switch {
	case f.live.on && (len(args) > 0 || slices.ContainsFunc([]string{"loss", "seed", "memory", "show", "list"}, given)):
		return usageErrorf("--live takes no scenario, and none of --loss, --seed, --memory, --show and --list: the network and the devices are the real ones")
	case !f.live.on && slices.ContainsFunc([]string{"config", "socket", "group", "duration", "expect"}, given):
		return usageErrorf("--config, --socket, --group, --duration and --expect are for --live")
	case slices.ContainsFunc(f.reports, func(file string) bool { return debrief.Format(file) == nil }):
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

// timingOr returns the flag's timing, if it is given.
func (f *drillFlags) timingOr(other emergency.Timing) emergency.Timing {
	if f.timing == "" {
		return other
	}
	return map[string]emergency.Timing{emergency.Standard.String(): emergency.Standard}[f.timing]
}

// openReports holds each report's folder from before the drill: a mistake shows at once, and the sandbox will cover /tmp.
func (f *drillFlags) openReports() (write func(debrief.Result) error, _ error) {
	folders := make([]*os.Root, len(f.reports))
	for i, file := range f.reports {
		if _, err := os.Lstat(file); err == nil && f.live.on { // That one may be the only record of an exercise.
			return nil, usageErrorf("%s exists already, and is left as it is; remove it, or name another file", file)
		}
		var err error
		if folders[i], err = os.OpenRoot(filepath.Dir(file)); err != nil {
			return nil, usageErrorf("--report: %w", err)
		}
	}
	return func(result debrief.Result) (failures error) {
		for i, file := range f.reports {
			data, err := debrief.Format(file)(result)
			if err == nil {
				err = folders[i].WriteFile(filepath.Base(file), data, 0o644)
			}
			if failures = errors.Join(failures, err, folders[i].Close()); err == nil {
				f.stderr().Linef(display.Quiet, "Wrote %s.", file)
			}
		}
		return failures
	}, nil
}

func (f *drillFlags) run(ctx context.Context, name string) error {
	text, err := scenario.Source(name)
	if err != nil {
		return err
	}
	s, err := scenario.Parse(name, text, f.devices)
	if s.Timing = f.timingOr(s.Timing); f.cmd.Flags().Changed("loss") {
		s.Loss = f.loss
	}
	switch {
	case err != nil:
		return err
	case f.show:
		_, err = io.WriteString(f.cmd.OutOrStdout(), text)
		return err
	case !f.memory && nslan.InSandbox():
		field, err := drill.InNamespaces(s)
		return f.play(ctx, s, field, err)
	case !f.memory:
		code, err := nslan.RunSandboxed(ctx, os.Args[1:])
		if code != 0 {
			return exitError{code: code}
		}
		if !errors.Is(err, nslan.ErrNoNamespaces) {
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
	if err := errors.Join(show(f.output, result, result.Print), f.writeReports(result)); err != nil || result.Passed {
		return err
	}
	return exitError{code: exitFailed}
}

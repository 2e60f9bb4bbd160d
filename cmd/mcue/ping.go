package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/probe"
	"github.com/mcue/mcue/platform"
)

const shortestPingInterval = 100 * time.Millisecond

type pingFlags struct {
	*output
	device   *deviceFlags
	group    string
	count    int
	interval time.Duration
	// walkPath is the file of a coverage walk, or empty.
	walkPath string
}

func pingCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ping",
		Short: "List the agents in range, with round trip and loss",
		Long: `List the agents in range on a group, with round trip and loss. It raises no alarm, and needs no agent here.
With --out it runs until interrupted, and records each ping with your position, for a coverage walk.
With --json it prints a line for each ping, and then the sums. It exits 4 if nobody answered.`,
		Example: "  mcue ping\n  mcue ping --group ops --count 20\n  mcue ping --out walk.geojson",
		Args:    noArguments,
	}
	f := &pingFlags{output: withOutput(cmd), device: withDevice(cmd)}
	flags := cmd.Flags()
	flags.StringVar(&f.group, "group", "", testGroupUsage)
	flags.IntVar(&f.count, "count", 5, "the number of pings; 0 goes on until interrupted")
	flags.DurationVar(&f.interval, "interval", time.Second, "the time between pings, and so the longest round trip")
	flags.StringVar(&f.walkPath, "out", "", "record the walk in this new .csv or .geojson file")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context()) }
	return cmd
}

func (f *pingFlags) run(ctx context.Context) error {
	if f.count < 0 || f.interval < shortestPingInterval {
		return usageErrorf("--count cannot be negative, and --interval is at least %v", shortestPingInterval)
	}
	device, agent, err := f.device.load(ctx)
	if err != nil {
		return err
	}
	group, err := testGroup(device, f.group)
	if err != nil {
		return err
	}
	pings := probe.Pings{
		Group:    group,
		Interval: f.interval,
		Count:    f.count,
		Position: followPosition(ctx, device, agent),
		Alarm:    func(alert probe.RealAlert) { f.stderr().Linef(display.Alarm, "%v", alert) },
	}
	if f.walkPath == "" {
		return f.survey(ctx, device, pings, func(probe.Round) error { return nil })
	}

	record, file, err := startWalk(f.walkPath)
	if err != nil {
		return err
	}
	defer file.Close()
	if !f.cmd.Flags().Changed("count") {
		pings.Count = 0
	}
	if device.Location.GPSD == "" {
		f.stderr().Linef(display.Caution, `The device has no location.gpsd, so the walk moves only with "mcue location set".`)
	}
	return f.survey(ctx, device, pings, record)
}

// survey pings, records and prints each round, and then prints the sums.
func (f *pingFlags) survey(ctx context.Context, device *groupcfg.Device, pings probe.Pings, record probe.Walk) error {
	return onAir(ctx, f.output, device, func(station *probe.Station) error {
		survey, err := station.Ping(ctx, pings, func(round probe.Round) error {
			return errors.Join(record(round), show(f.output, round, round.Print))
		})
		if err != nil {
			return err
		}
		if err := show(f.output, survey, survey.Print); err != nil {
			return err
		}
		if survey.InRange() == 0 {
			return exitError{code: exitUnconfirmed}
		}
		return nil
	})
}

// startWalk creates the file of a coverage walk, in the format that its name asks for. The caller closes it.
func startWalk(path string) (probe.Walk, *os.File, error) {
	kind := strings.ToLower(filepath.Ext(path))
	if kind != ".csv" && kind != ".geojson" && kind != ".json" {
		return nil, nil, usageErrorf("the name of the --out file must end in .csv or .geojson")
	}
	file, err := newFile(path, 0o644)
	if err != nil {
		return nil, nil, err
	}
	var walk probe.Walk
	if kind == ".csv" {
		walk, err = probe.CSVWalk(file)
	} else {
		walk, err = probe.GeoJSONWalk(file)
	}
	return walk, file, err
}

// followPosition returns a function that gives the tester's position, or nil.
// That is gpsd's fix while it has one. Without gpsd it is the agent's position, or else the fixed one.
func followPosition(ctx context.Context, device *groupcfg.Device, agent *api.Client) func() *api.Location {
	switch {
	case device.Location.GPSD != "":
		var latest atomic.Pointer[api.Location]
		go platform.FollowGPSD(ctx, device.Location.GPSD, func(fix announce.Location, err error) {
			if err != nil {
				latest.Store(nil)
				return
			}
			latest.Store(api.DescribeLocation(&fix))
		})
		return latest.Load
	case agent != nil:
		return func() *api.Location {
			status, _ := agent.Status(ctx) // If the agent does not answer, the round has no position.
			return status.Location
		}
	}
	return func() *api.Location { return api.DescribeLocation(device.Location.Fixed) }
}

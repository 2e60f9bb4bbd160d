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
	out, f := withOutput(cmd), withDevice(cmd)
	var pings probe.Pings
	group := cmd.Flags().String("group", "", testGroupUsage)
	cmd.Flags().IntVar(&pings.Count, "count", 5, "the number of pings; 0 goes on until interrupted")
	cmd.Flags().DurationVar(&pings.Interval, "interval", time.Second, "the time between pings, and so the longest round trip")
	path := cmd.Flags().String("out", "", "record the walk in this new .csv or .geojson file")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		if pings.Count < 0 || pings.Interval < shortestPingInterval {
			return usageErrorf("--count cannot be negative, and --interval is at least %v", shortestPingInterval)
		}
		device, agent, err := f.load(ctx)
		if err == nil {
			pings.Group, err = testGroup(device, *group)
		}
		if err != nil {
			return err
		}
		pings.Position, pings.Alarm = followPosition(ctx, device, agent), func(alert probe.RealAlert) { out.stderr().Linef(display.Alarm, "%v", alert) }
		record := probe.Walk(func(probe.Round) error { return nil })
		if *path != "" {
			var file *os.File
			if record, file, err = startWalk(*path); err != nil {
				return err
			}
			defer file.Close()
			if !cmd.Flags().Changed("count") {
				pings.Count = 0
			}
			if device.Location.GPSD == "" {
				out.stderr().Linef(display.Caution, `The device has no location.gpsd, so the walk moves only with "mcue location set".`)
			}
		}
		return onAir(ctx, out, device, func(station *probe.Station) error {
			survey, err := station.Ping(ctx, pings, func(round probe.Round) error { return errors.Join(record(round), show(out, round, round.Print)) })
			if err != nil {
				return err
			}
			if err := show(out, survey, survey.Print); err != nil || survey.InRange() > 0 {
				return err
			}
			return exitError{code: exitUnconfirmed}
		})
	}
	return cmd
}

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

// followPosition returns a function that gives gpsd's fix while it has one. Without gpsd it gives the agent's position, or the fixed one.
func followPosition(ctx context.Context, device *groupcfg.Device, agent *api.Client) func() *api.Location {
	var latest atomic.Pointer[api.Location]
	switch {
	case device.Location.GPSD != "":
		go platform.FollowGPSD(ctx, device.Location.GPSD, func(fix announce.Location, err error) {
			if latest.Store(nil); err == nil {
				latest.Store(api.DescribeLocation(&fix))
			}
		})
	case agent != nil:
		return func() *api.Location {
			status, _ := agent.Status(ctx) // Then there is no position.
			return status.Location
		}
	default:
		latest.Store(api.DescribeLocation(device.Location.Fixed))
	}
	return latest.Load
}

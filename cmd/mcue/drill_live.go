package main

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/field/probe"
)

// liveFlags are those of an exercise on the real network.
type liveFlags struct {
	on       bool
	device   *deviceFlags
	group    string
	duration time.Duration
	expected []string
}

func (l *liveFlags) declare(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&l.on, "live", false, "run an exercise on the real network")
	flags.StringVar(&l.group, "group", "", "with --live, "+testGroupUsage)
	flags.DurationVar(&l.duration, "duration", 10*time.Second, "with --live, how long the exercise alert stands")
	flags.StringSliceVar(&l.expected, "expect", nil,
		"with --live, users who must confirm, beside the members and those who answer a ping: by name, ID or an ID's user part")
	l.device = withDevice(cmd)
}

func (f *drillFlags) runLive(ctx context.Context) error {
	exercise := probe.Drill{Duration: f.live.duration, Devices: f.devices}
	for _, user := range f.live.expected {
		exercise.Expected = append(exercise.Expected, strings.TrimSpace(user))
	}
	if slices.Contains(exercise.Expected, "") {
		return usageErrorf("--expect takes names or IDs, such as engine1,sip:medic1@ems.example, and one of them is empty")
	}
	if exercise.Duration < time.Second || exercise.Duration > time.Hour {
		return usageErrorf("--duration is from 1s to 1h")
	}
	device, _, err := f.live.device.load(ctx)
	if err != nil {
		return err
	}
	exercise.Group, err = testGroup(device, f.live.group)
	if err != nil {
		return err
	}
	device.OffNetwork.Timing = f.timingOr(device.OffNetwork.Timing)

	err = onAir(ctx, f.output, device, func(station *probe.Station) error {
		exercise.Narrate = f.narrator("EXERCISE on %s, on %s, for %v, with the %v timing",
			exercise.Group.Label(), strings.Join(device.Interfaces, ", "), exercise.Duration, device.OffNetwork.Timing)
		result, err := station.Drill(ctx, exercise)
		if err != nil {
			return err
		}
		return f.conclude(result)
	})
	if errors.As(err, new(probe.AmbiguousNameError)) {
		return usageErrorf("--expect: %w", err)
	}
	return err
}

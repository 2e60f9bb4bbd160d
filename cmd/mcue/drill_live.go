package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/field/probe"
	"github.com/mcue/mcue/internal/lab/drill"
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
	cmd.Flags().BoolVar(&l.on, "live", false, "run an exercise on the real network")
	cmd.Flags().StringVar(&l.group, "group", "", "with --live, "+testGroupUsage)
	cmd.Flags().DurationVar(&l.duration, "duration", 10*time.Second, "with --live, how long the exercise alert stands")
	cmd.Flags().StringSliceVar(&l.expected, "expect", nil, "with --live, the IDs of users who must confirm, beside the members and those who answer a ping")
	l.device = withDevice(cmd)
}

func (f *drillFlags) runLive(ctx context.Context) error {
	d := probe.Drill{Duration: f.live.duration, Devices: f.devices}
	for _, user := range f.live.expected {
		if !strings.Contains(user, ":") {
			return usageErrorf("--expect takes whole IDs, such as sip:engine1@fire.example")
		}
		d.Expected = append(d.Expected, announce.UserID(user))
	}
	if d.Duration < time.Second || d.Duration > time.Hour {
		return usageErrorf("--duration is from 1s to 1h")
	}
	device, _, err := f.live.device.load(ctx)
	if err == nil {
		d.Group, err = testGroup(device, f.live.group)
	}
	if err != nil {
		return err
	}
	device.OffNetwork.Timing = f.timingOr(device.OffNetwork.Timing)
	return onAir(ctx, f.output, device, func(station *probe.Station) error {
		return f.narrated(func(narrate drill.Narrator) (debrief.Result, error) {
			d.Narrate = narrate
			return station.Drill(ctx, d)
		}, "EXERCISE on %s, on %s, for %v, with the %v timing", d.Group.Label(), strings.Join(device.Interfaces, ", "), d.Duration, device.OffNetwork.Timing)
	})
}

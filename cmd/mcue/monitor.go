package main

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/dissect"
	"github.com/mcue/mcue/internal/field/probe"
	"github.com/mcue/mcue/prose"
)

func monitorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "monitor",
		Short: "Show the groups' traffic, decoded",
		Long: `Show the traffic on the device's groups, decoded, until interrupted. It joins the groups, and sends nothing
to them. It opens sealed frames with the device's keys; in the capture file they stay sealed.`,
		Example: "  mcue monitor\n  mcue monitor --group ops --duration 1m --out ops.pcapng",
		Args:    noArguments,
	}
	out, f := withOutput(cmd), withDevice(cmd)
	group := cmd.Flags().String("group", "", "only this group's address, by name or ID (default: all)")
	count := cmd.Flags().Uint("count", 0, "stop after this many datagrams")
	duration := cmd.Flags().Duration("duration", 0, "stop after this long")
	path := cmd.Flags().String("out", "", "also write the datagrams to this new pcapng file")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		device, _, err := f.load(cmd.Context())
		if err != nil {
			return err
		}
		if *group != "" {
			only, err := testGroup(device, *group)
			if err != nil {
				return err
			}
			device.Groups = []groupcfg.Group{*only}
		}
		dissector, err := dissectorOf(device.Groups)
		if err != nil {
			return err
		}
		return onAir(cmd.Context(), out, device, func(station *probe.Station) error {
			record := func(prose.Datagram) error { return nil }
			if *path != "" {
				file, err := newFile(*path, 0o600)
				if err != nil {
					return err
				}
				defer file.Close()
				recorder, err := dissect.NewRecorder(file, device.Interfaces)
				if err != nil {
					return err
				}
				record = recorder.Record
			}
			out.stderr().Linef(display.Quiet, "Listening on %s; Ctrl-C ends it.", strings.Join(device.Interfaces, ", "))
			return monitor(cmd.Context(), out, station, *count, *duration, func(d prose.Datagram) error {
				entry := dissector.Datagram(d)
				return errors.Join(record(d), show(out, entry, entry.Print))
			})
		})
	}
	return cmd
}

// monitor has no limit where count or duration is zero.
func monitor(ctx context.Context, out *output, station *probe.Station, count uint, duration time.Duration, each func(prose.Datagram) error) (err error) {
	var end time.Time
	if duration != 0 {
		end = time.Now().Add(duration)
	}
	var seen uint
	wanted := func() bool { return err == nil && (count == 0 || seen < count) }
	for wanted() && ctx.Err() == nil && !deadline.Due(end, time.Now()) {
		warned := station.Warnings
		station.Await(ctx, end, func(d prose.Datagram) {
			if d.Arrived = cmp.Or(d.Arrived, time.Now()); wanted() {
				seen, err = seen+1, each(d)
			}
		})
		if !slices.Equal(warned, station.Warnings) {
			out.stderr().Warnings(station.Warnings)
		}
	}
	return err
}

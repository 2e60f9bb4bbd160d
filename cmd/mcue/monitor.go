package main

import (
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

type monitorFlags struct {
	*output
	device *deviceFlags
	group  string
	// count and duration set no limit where they are zero.
	count    uint
	duration time.Duration
	// capturePath is the pcapng file, or empty.
	capturePath string
}

func monitorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "monitor",
		Short: "Show the groups' traffic, decoded",
		Long: `Show the traffic on the device's groups, decoded, until interrupted. It joins the groups, and sends nothing
to them. It opens sealed frames with the device's keys; in the capture file they stay sealed.`,
		Example: "  mcue monitor\n  mcue monitor --group ops --duration 1m --out ops.pcapng",
		Args:    noArguments,
	}
	f := &monitorFlags{output: withOutput(cmd), device: withDevice(cmd)}
	flags := cmd.Flags()
	flags.StringVar(&f.group, "group", "", "only this group's address, by name or ID (default: all)")
	flags.UintVar(&f.count, "count", 0, "stop after this many datagrams")
	flags.DurationVar(&f.duration, "duration", 0, "stop after this long")
	flags.StringVar(&f.capturePath, "out", "", "also write the datagrams to this new pcapng file")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context()) }
	return cmd
}

func (f *monitorFlags) run(ctx context.Context) error {
	device, _, err := f.device.load(ctx)
	if err != nil {
		return err
	}
	if f.group != "" {
		only, err := testGroup(device, f.group)
		if err != nil {
			return err
		}
		device.Groups = []groupcfg.Group{*only}
	}
	dissector, err := dissectorOf(device.Groups)
	if err != nil {
		return err
	}
	return onAir(ctx, f.output, device, func(station *probe.Station) error {
		return f.showTraffic(ctx, station, dissector, device.Interfaces)
	})
}

// showTraffic prints each datagram, and writes it to the capture file if there is one.
func (f *monitorFlags) showTraffic(ctx context.Context, station *probe.Station, dissector *dissect.Dissector, interfaces []string) error {
	record := func(prose.Datagram) error { return nil }
	if f.capturePath != "" {
		file, err := newFile(f.capturePath, 0o600)
		if err != nil {
			return err
		}
		defer file.Close()
		recorder, err := dissect.NewRecorder(file, interfaces)
		if err != nil {
			return err
		}
		record = recorder.Record
	}
	f.stderr().Linef(display.Quiet, "Listening on %s; Ctrl-C ends it.", strings.Join(interfaces, ", "))
	return f.listen(ctx, station, func(d prose.Datagram) error {
		entry := dissector.Datagram(d)
		return errors.Join(record(d), show(f.output, entry, entry.Print))
	})
}

// listen gives each datagram to a function, until that fails, a limit is reached or ctx ends.
func (f *monitorFlags) listen(ctx context.Context, station *probe.Station, each func(prose.Datagram) error) error {
	var end time.Time
	if f.duration != 0 {
		end = time.Now().Add(f.duration)
	}
	var seen uint
	var err error
	wantsMore := func() bool { return err == nil && (f.count == 0 || seen < f.count) }
	take := func(d prose.Datagram) {
		if !wantsMore() {
			return
		}
		if d.Arrived.IsZero() {
			d.Arrived = time.Now()
		}
		seen++
		err = each(d)
	}
	for wantsMore() && ctx.Err() == nil && !deadline.Due(end, time.Now()) {
		warned := station.Warnings
		station.Await(ctx, end, take)
		if !slices.Equal(warned, station.Warnings) {
			f.stderr().Warnings(station.Warnings)
		}
	}
	return err
}

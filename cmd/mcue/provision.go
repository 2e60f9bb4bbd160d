package main

import (
	"cmp"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/fleet/provision"
)

const secretsUsage = "the folder for the fleet's keys (default: fleet.secrets, for fleet.yaml)"

func provisionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "provision FLEET",
		Short: "Make each device's signed bundle from a fleet file",
		Long: `Make each device's signed bundle from a fleet file. Keys are made on the first run and
kept in a folder beside the fleet file: back it up, and keep it off the devices.`,
		Example: "  mcue provision fleet.yaml --out /media/usb/mcue",
		Args:    oneArgument,
	}
	out := withOutput(cmd)
	var o provision.Options
	cmd.Flags().StringVar(&o.Out, "out", "", "the folder for the bundles")
	cmd.Flags().StringVar((*string)(&o.Secrets), "secrets", "", secretsUsage)
	cmd.Flags().BoolVar(&o.XML, "xml", false, "also write the 3GPP group documents and user profiles")
	requireFlags(cmd, "out")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		config, err := groupcfg.Load(args[0])
		if err != nil {
			return err
		}
		if config.Fleet == nil {
			return usageErrorf("%s is not a fleet file, which lists users or names a roster", args[0])
		}
		o.Secrets = cmp.Or(o.Secrets, provision.SecretsOf(args[0]))
		summary, err := provision.Write(config.Fleet, o, time.Now())
		if err != nil {
			return err
		}
		out.stderr().Warnings(api.DescribeWarnings(config.Warnings))
		for _, file := range summary.Stale {
			out.stderr().Linef(display.Caution, "%s belongs to no user now, but still holds keys; delete it.", file)
		}
		return show(out, summary, func(p *display.Printer) {
			p.Linef(display.Plain, "Wrote %s to %s, with serial %d.", display.Count(len(summary.Bundles), "bundle"), o.Out, summary.Serial)
			p.Linef(display.Plain, "The keys are in %s: back it up, and keep it off the devices.", summary.Secrets)
			p.Linef(display.Plain, "On a device: mcue run --config %s --trust %s", summary.Bundles[0].File, summary.PublicKey)
		})
	}
	return cmd
}

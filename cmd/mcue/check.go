package main

import (
	"cmp"
	"encoding/hex"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/device/daemon"
	"github.com/mcue/mcue/internal/fleet/provision"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Check a file, and show what it resolves to",
		Long: `Check a device file, a bundle, a fleet file, a TS 24.481 group document or a TS 24.484
user profile, and show what it resolves to. It sends nothing and changes nothing.`,
		Example: "  mcue check\n  mcue check fleet.yaml\n  mcue check engine1.bundle --trust fleet.pub",
		Args:    cobra.MaximumNArgs(1),
	}
	out, paths := withOutput(cmd), daemon.DefaultPaths()
	cmd.Flags().StringVar(&paths.Config, "config", paths.Config, "the file to check")
	cmd.Flags().StringVar(&paths.StateDir, "state-dir", paths.StateDir, "check a bundle against the one in force in this state folder")
	trust := cmd.Flags().String("trust", "", trustUsage)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		path := cmp.Or(append(args, paths.Config)...)
		config, err := loadFile(path)
		if err != nil {
			return err
		}
		trusted, err := provision.ReadPublicKey(*trust)
		if err != nil {
			return exitError{exitUsage, err}
		}
		resolved := display.SummaryOf(config)
		if bundle := config.Bundle; bundle != nil {
			inForce := daemon.BundleInForce(paths.StateDir)
			if err := bundle.Succeeds(inForce, trusted); err != nil {
				return exitError{exitUsage, fmt.Errorf("%s: %w", path, err)}
			}
			resolved.Bundle = &display.BundleSummary{
				Serial: bundle.Serial, Issued: bundle.Issued, Signer: hex.EncodeToString(bundle.Signer), SignerChecked: inForce != nil || trusted != nil,
			}
		} else if trusted != nil {
			return usageErrorf("%s is not a bundle, so it has no signature to check", path)
		}
		return show(out, resolved, func(p *display.Printer) {
			resolved.Print(p)
			out.stderr().Warnings(resolved.Warnings)
		})
	}
	return cmd
}

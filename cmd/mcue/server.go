package main

import (
	"cmp"
	"errors"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/server"
)

func serverCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "server",
		Short: "Run the MC service server of a fleet",
		Long: `Run the MC service server of a fleet, in the foreground. "mcue provision" makes its certificate and
its users' tokens first. It listens on loopback unless the fleet file says otherwise. SIGHUP reloads that.`,
		Example: "  mcue server --config fleet.yaml\n  mcue server --config fleet.yaml --partner-gateway",
		Args:    noArguments,
	}
	var o server.Options
	cmd.Flags().StringVar(&o.FleetFile, "config", "", "the fleet file")
	cmd.Flags().StringVar((*string)(&o.Secrets), "secrets", "", secretsUsage)
	cmd.Flags().StringVar(&o.StateDir, "state-dir", "",
		"the folder for affiliations and open alerts (default: fleet.state, for fleet.yaml)")
	gateway := cmd.Flags().Bool("partner-gateway", false, "run the gateway server that hides the system from its partners, instead")
	requireFlags(cmd, "config")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		o.Secrets = cmp.Or(o.Secrets, provision.SecretsOf(o.FleetFile))
		o.StateDir = cmp.Or(o.StateDir, strings.TrimSuffix(o.FleetFile, filepath.Ext(o.FleetFile))+".state")
		o.Reloads, o.Log = serviceSignalsAndLog(cmd)
		run := server.Run
		if *gateway {
			run = server.RunGateway
		}
		err := run(cmd.Context(), o)
		if errors.As(err, new(server.ConfigError)) {
			return exitError{exitUsage, err}
		}
		return err
	}
	return cmd
}

package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/doctor"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Find what would keep an alert from arriving",
		Long: `Check this device for what silently breaks alerts, with or without a running agent. Each problem has a
code and a command. It changes nothing, sends nothing to a group, and exits 1 if it finds a problem.`,
		Example: "  mcue doctor\n  sudo mcue doctor --config device.yaml --querier-wait 130s",
		Args:    noArguments,
	}
	out := withOutput(cmd)
	f := withDevice(cmd)
	cmd.Flags().StringVar(&f.paths.StateDir, "state-dir", f.paths.StateDir,
		"the state folder; without this flag, a running agent's comes first")
	wait := cmd.Flags().Duration("querier-wait", 0,
		"listen this long for an IGMP or MLD query; make it longer than the network's query interval")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		patient, err := findPatient(ctx, f)
		if err != nil {
			return err
		}
		patient.QuerierWait = *wait
		if *wait > 0 {
			out.stderr().Linef(display.Quiet, "Listening for a querier, for %v at most.", *wait)
		}
		report := doctor.Examine(ctx, patient)
		err = show(out, report, report.Print)
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		if len(report.Warnings) > 0 {
			return exitError{code: exitFailed}
		}
		return nil
	}
	return cmd
}

// findPatient gathers the device's configuration, its stored position, and its agent's status if one runs.
func findPatient(ctx context.Context, f *deviceFlags) (doctor.Patient, error) {
	device, client, err := f.load(ctx)
	if err != nil {
		return doctor.Patient{}, err
	}
	if hasPlaceholderUser(device) {
		device.Warnings = append(device.Warnings, groupcfg.Warning{
			Code:    "placeholder",
			Message: fmt.Sprintf(`%s is the placeholder of "mcue init", so alerts would go in nobody's name`, device.User.ID),
		})
	}
	patient := doctor.Patient{
		Device:   device,
		Config:   f.paths.Config,
		StateDir: f.paths.StateDir,
		Hung:     f.hung,
		Stored:   storage.ReadOwn(f.paths.StateDir).Position,
	}
	if client == nil {
		return patient, nil
	}
	ctx, stop := context.WithTimeout(ctx, agentPatience)
	defer stop()
	status, err := client.Status(ctx)
	patient.Hung = err != nil
	if !patient.Hung {
		patient.Agent = &status
	}
	return patient, nil
}

package main

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/device/daemon"
	"github.com/mcue/mcue/internal/field/probe"
)

// deviceFlags finds the device that a field test is about: the file named, else the running agent's, else the default.
type deviceFlags struct {
	cmd    *cobra.Command
	paths  daemon.Paths
	socket *string
	trust  *trustFlag
	// hung is set by load, if an agent holds the socket and does not answer.
	hung bool
}

// agentPatience keeps a hung agent from hanging its diagnosis.
const agentPatience = 3 * time.Second

func withDevice(cmd *cobra.Command) *deviceFlags {
	f := &deviceFlags{cmd: cmd, paths: daemon.DefaultPaths(), socket: socketFlag(cmd), trust: withTrust(cmd)}
	cmd.Flags().StringVar(&f.paths.Config, "config", f.paths.Config,
		"the device file or bundle; without this flag, a running agent's comes first")
	return f
}

// load reads the device's file. It also returns a client of the agent that runs with that file, or nil.
func (f *deviceFlags) load(ctx context.Context) (*groupcfg.Device, *api.Client, error) {
	agent := f.adoptAgent(ctx)
	device, err := f.trust.loadDevice(f.paths.Config)
	return device, agent, err
}

// adoptAgent takes the running agent's paths for those that no flag gives, and returns a client of it.
// It returns nil if no agent answers, or if --config names another device's file.
func (f *deviceFlags) adoptAgent(ctx context.Context) *api.Client {
	ctx, stop := context.WithTimeout(ctx, agentPatience)
	defer stop()
	agent := api.NewClient(*f.socket)
	process, err := agent.Process(ctx)
	f.hung = errors.Is(err, context.DeadlineExceeded)
	if f.hung {
		display.New(f.cmd.ErrOrStderr()).Linef(display.Alarm, "The agent at %s does not answer.", *f.socket)
	}
	if err != nil {
		return nil
	}
	given := f.cmd.Flags().Changed
	named, _ := filepath.Abs(f.paths.Config) // A failure leaves it empty, which is no agent's file.
	if given("config") && named != process.Config {
		return nil
	}
	f.paths.Config = process.Config
	if !given("state-dir") {
		f.paths.StateDir = process.StateDir
	}
	return agent
}

const testGroupUsage = "the group, by name or ID (default: the emergency group)"

// testGroup returns the group that is named, or else the one that an alert would go to.
func testGroup(device *groupcfg.Device, reference string) (*groupcfg.Group, error) {
	group := device.SoleGroup()
	reference = cmp.Or(reference, string(device.User.EmergencyGroup), string(device.User.SelectedGroup))
	if reference != "" {
		named, err := device.Group(reference)
		if err != nil {
			return nil, exitError{exitUsage, err}
		}
		group = named
	}
	switch {
	case group == nil:
		return nil, usageErrorf("the device has no emergency group; name one with --group")
	case !group.Address.IsValid():
		return nil, usageErrorf("%s has no multicast address, so it is not used off network", group.Label())
	}
	return group, nil
}

// onAir joins a device's groups for as long as work runs.
// They stay joined after an interrupt, so that work can end in good order.
func onAir(ctx context.Context, out *output, device *groupcfg.Device, work func(*probe.Station) error) error {
	if len(device.Interfaces) == 0 {
		return usageErrorf("the device has no interfaces")
	}
	joined, leave := context.WithCancel(context.WithoutCancel(ctx))
	network, awaitClosed, err := multicast.Open(joined)
	if err != nil {
		leave()
		return err
	}
	defer func() {
		leave()
		awaitClosed()
	}()
	station, err := probe.Join(ctx, network, device)
	if err != nil {
		return err
	}
	out.stderr().Warnings(station.Warnings)
	return work(station)
}

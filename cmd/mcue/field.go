package main

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/base/problem"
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
	// hung is set by load, if an agent holds the socket and does not answer.
	hung bool
}

// agentPatience keeps a hung agent from hanging its diagnosis.
const agentPatience = 3 * time.Second

func withDevice(cmd *cobra.Command) *deviceFlags {
	f := &deviceFlags{cmd: cmd, paths: daemon.DefaultPaths(), socket: socketFlag(cmd)}
	cmd.Flags().StringVar(&f.paths.Config, "config", f.paths.Config, "the device file or bundle; without this flag, a running agent's comes first")
	return f
}

// load also returns a client of the agent that runs with that file, or nil.
func (f *deviceFlags) load(ctx context.Context) (*groupcfg.Device, *api.Client, error) {
	ctx, stop := context.WithTimeout(ctx, agentPatience)
	defer stop()
	agent, given := api.NewClient(*f.socket), f.cmd.Flags().Changed
	process, err := agent.Process(ctx)
	if f.hung = errors.Is(err, context.DeadlineExceeded); f.hung {
		display.New(f.cmd.ErrOrStderr()).Linef(display.Alarm, "The agent at %s does not answer.", *f.socket)
	}
	if named, _ := filepath.Abs(f.paths.Config); err != nil || (given("config") && named != process.Config) {
		agent = nil
	} else if f.paths.Config = process.Config; !given("state-dir") {
		f.paths.StateDir = process.StateDir
	}
	device, err := loadDevice(f.paths.Config)
	return device, agent, err
}

// loadFile says what to do if there is no file yet.
func loadFile(path string) (*groupcfg.Config, error) {
	config, err := groupcfg.Load(path)
	return config, withInitHint(path, err)
}

func withInitHint(path string, err error) error {
	if _, missing := os.Stat(path); errors.Is(missing, fs.ErrNotExist) {
		if problems, ok := errors.AsType[*problem.Error](err); ok {
			problems.Lines = append(problems.Lines, `"mcue init" writes a first device file, and --config names another.`)
		}
	}
	return err
}

func loadDevice(path string) (*groupcfg.Device, error) {
	config, err := loadFile(path)
	switch {
	case err != nil:
		return nil, err
	case config.Bundle != nil:
		return config.Bundle.Device, nil
	case config.Device == nil:
		return nil, usageErrorf("%s is not a device file or a bundle", path)
	}
	return config.Device, nil
}

const testGroupUsage = "the group, by name or ID (default: the emergency group)"

// testGroup returns the group that is named, or else the one that an alert would go to.
func testGroup(device *groupcfg.Device, reference string) (*groupcfg.Group, error) {
	group := device.SoleGroup()
	if reference = cmp.Or(reference, string(device.User.EmergencyGroup), string(device.User.SelectedGroup)); reference != "" {
		var err error
		if group, err = device.Group(reference); err != nil {
			return nil, exitError{exitUsage, err}
		}
	}
	switch {
	case group == nil:
		return nil, usageErrorf("the device has no emergency group; name one with --group")
	case !group.Address.IsValid():
		return nil, usageErrorf("%s has no multicast address, so it is not used off network", group.Label())
	}
	return group, nil
}

// onAir joins a device's groups for as long as a function runs. They stay joined after an interrupt, so that it can end in good order.
func onAir(ctx context.Context, out *output, device *groupcfg.Device, work func(*probe.Station) error) error {
	if len(device.Interfaces) == 0 {
		return usageErrorf("the device has no interfaces")
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	network, closed, err := multicast.Open(life)
	if err != nil {
		return err
	}
	defer closed()
	defer stop()
	station, err := probe.Join(ctx, network, device)
	if err != nil {
		return err
	}
	out.stderr().Warnings(station.Warnings)
	return work(station)
}

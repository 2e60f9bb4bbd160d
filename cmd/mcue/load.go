package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/fleet/provision"
)

// trustFlag is --trust, which names the file of the only key whose bundles are accepted.
type trustFlag struct{ path string }

func withTrust(cmd *cobra.Command) *trustFlag {
	f := new(trustFlag)
	cmd.Flags().StringVar(&f.path, "trust", "", "accept only bundles signed by this key: the fleet.pub that provision wrote")
	return f
}

// key returns nil if the flag is not given.
func (f *trustFlag) key() (ed25519.PublicKey, error) {
	key, err := provision.ReadPublicKey(f.path)
	if err != nil {
		return nil, exitError{exitUsage, err}
	}
	return key, nil
}

// loadDevice reads a device file or a bundle. With --trust it takes only a bundle that is signed by that key.
// It does not compare serials as the agent does, because an old bundle is what opens an old capture.
func (f *trustFlag) loadDevice(path string) (*groupcfg.Device, error) {
	trusted, err := f.key()
	if err != nil {
		return nil, err
	}
	config, err := loadFile(path)
	switch {
	case err != nil:
		return nil, err
	case config.Bundle != nil:
		if err := config.Bundle.Succeeds(nil, trusted); err != nil {
			return nil, exitError{exitUsage, fmt.Errorf("%s: %w", path, err)}
		}
		return config.Bundle.Device, nil
	case config.Device == nil:
		return nil, usageErrorf("%s is not a device file or a bundle", path)
	case trusted != nil:
		return nil, notSigned(path)
	}
	return config.Device, nil
}

func notSigned(path string) error {
	return usageErrorf("%s is not a bundle, so it has no signature to check", path)
}

// loadFile reads any configuration, and says what to do if there is no file yet.
func loadFile(path string) (*groupcfg.Config, error) {
	config, err := groupcfg.Load(path)
	return config, withInitHint(path, err)
}

// withInitHint adds the remedy to the error for a configuration file that does not exist.
func withInitHint(path string, err error) error {
	problems, ok := errors.AsType[*problem.Error](err)
	if !ok {
		return err
	}
	if _, statErr := os.Stat(path); errors.Is(statErr, fs.ErrNotExist) {
		problems.Lines = append(problems.Lines, `"mcue init" writes a first device file, and --config names another.`)
	}
	return err
}

package main

import (
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/base/textfile"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/device/daemon"
)

type checkFlags struct {
	*output
	paths    daemon.Paths
	trust    *trustFlag
	encoding string
}

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Check a file, and show what it resolves to",
		Long: `Check a device file, a bundle, a fleet file, a roster in CSV, a drill's scenario, a TS 24.481 group
document or a TS 24.484 user profile, and show what it resolves to. It sends nothing and changes nothing.`,
		Example: `  mcue check
  mcue check fleet.yaml
  mcue check roster.csv
  mcue check engine1.bundle --trust fleet.pub`,
		Args: cobra.MaximumNArgs(1),
	}
	f := &checkFlags{output: withOutput(cmd), paths: daemon.DefaultPaths(), trust: withTrust(cmd)}
	flags := cmd.Flags()
	flags.StringVar(&f.paths.Config, "config", f.paths.Config, "the file to check")
	flags.StringVar(&f.paths.StateDir, "state-dir", f.paths.StateDir, "check a bundle against the one in force in this state folder")
	flags.StringVar(&f.encoding, "encoding", "", "the code page of a roster that is not Unicode, such as windows-1251")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		return f.check(argumentOr(args, f.paths.Config))
	}
	return cmd
}

func (f *checkFlags) check(path string) error {
	trusted, err := f.trust.key()
	if err != nil {
		return err
	}
	config, err := loadFile(path)
	kind := configurationFile
	if err != nil {
		kind = kindOf(path)
	}
	switch {
	case f.encoding != "" && kind != rosterFile:
		return usageErrorf("--encoding is only for a roster, and %s is not one", path)
	case kind == configurationFile && err != nil:
		return err
	case kind == configurationFile:
		return f.checkConfiguration(path, config, trusted)
	case trusted != nil:
		return notSigned(path)
	case kind == rosterFile:
		return checkRoster(f.output, path, f.encoding)
	default:
		return checkScenario(f.output, path)
	}
}

func (f *checkFlags) checkConfiguration(path string, config *groupcfg.Config, trusted ed25519.PublicKey) error {
	summary := display.SummaryOf(config)
	if bundle := config.Bundle; bundle != nil {
		inForce := daemon.BundleInForce(f.paths.StateDir)
		if err := bundle.Succeeds(inForce, trusted); err != nil {
			return exitError{exitUsage, fmt.Errorf("%s: %w", path, err)}
		}
		summary.Bundle = &display.BundleSummary{
			Serial:        bundle.Serial,
			Issued:        bundle.Issued,
			Signer:        hex.EncodeToString(bundle.Signer),
			SignerChecked: inForce != nil || trusted != nil,
		}
	} else if trusted != nil {
		return notSigned(path)
	}
	if config.Device != nil {
		if err := refusePlaceholders(path, config.Device); err != nil {
			return err
		}
	}
	return show(f.output, summary, func(p *display.Printer) {
		summary.Print(p)
		f.stderr().Warnings(summary.Warnings)
	})
}

// fileKind says which reader a file is for.
type fileKind int

const (
	// configurationFile is anything that [groupcfg.Load] reads.
	configurationFile fileKind = iota
	rosterFile
	scenarioFile
)

// kindOf tells what a file that is no sound configuration was meant to be, so that the right reader reports on it.
func kindOf(path string) fileKind {
	extension := strings.ToLower(filepath.Ext(path))
	text := peekText(path)
	root := peekYAML(text)
	has := func(key string) bool { return root.Peek(key).Present() }
	switch {
	case has("user") || has("users") || has("roster"):
		return configurationFile
	case has("steps") || has("devices"):
		return scenarioFile
	case extension == ".csv" || extension == ".tsv":
		return rosterFile
	case extension == ".yaml" || extension == ".yml": // A comment in one may look like a header row.
		return configurationFile
	case groupcfg.IsRoster(text):
		return rosterFile
	}
	return configurationFile
}

// peekText returns the text of a file that has been read once already, or "". The file's own reader reports what is wrong.
func peekText(path string) string {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() { // A pipe cannot be read twice.
		return ""
	}
	// Any code page will do, since the keys and column names that matter are ASCII.
	text, _ := textfile.Read(path, "windows-1252", problem.Place{}, new(problem.List))
	return text
}

// peekYAML returns an absent node if the text is not YAML.
func peekYAML(text string) strictyaml.Node {
	root, _ := strictyaml.Parse("", text, new(problem.List))
	return root
}

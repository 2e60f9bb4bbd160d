package main

import (
	"cmp"
	_ "embed"
	"errors"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/uri"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/device/daemon"
)

//go:embed init.yaml
var firstDeviceFile string

// The placeholders stand in for what must never be guessed, until the user fills it in.
const (
	placeholderUser      = "sip:change-me@fire.example"
	placeholderInterface = "CHANGE-ME"
)

// firstDevice holds the values that init writes into its template.
type firstDevice struct {
	user, organization string
	group, l2GroupID   string
	interfaces         []string
}

func initCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "init [FILE]",
		Short:   "Write a first device file",
		Long:    "Write a first device file, with comments, where the agent looks for it. It never overwrites one.",
		Example: `  mcue init --user sip:engine1@fire.example --organization "County Fire" --interface wlan0`,
		Args:    cobra.MaximumNArgs(1),
	}
	out := withOutput(cmd)
	var device firstDevice
	flags := cmd.Flags()
	config := flags.String("config", daemon.DefaultPaths().Config, "the file to write")
	flags.StringVar(&device.user, "user", placeholderUser, "the user's MC service ID")
	flags.StringVar(&device.organization, "organization", "", "the user's organization (default: the domain of their ID)")
	flags.StringVar(&device.group, "group", "sip:ops@fire.example", "the group's ID")
	flags.StringVar(&device.l2GroupID, "l2-group-id", "00A1B2", "the group's ProSe layer-2 ID, in hexadecimal")
	flags.StringSliceVar(&device.interfaces, "interface", []string{placeholderInterface},
		"the network interface that reaches the group; give it again for another")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		path := argumentOr(args, *config)
		if err := createFile(path, device.text(), 0o644); err != nil {
			return err
		}
		if _, err := groupcfg.Load(path); err != nil {
			return errors.Join(err, os.Remove(path))
		}

		next := `Start the agent with "mcue run".`
		if path != daemon.DefaultPaths().Config {
			next = `Start the agent with "mcue run --config ` + path + `".`
		}
		if !flags.Changed("user") || !flags.Changed("interface") {
			next = "Put your own user ID and interface in it. " + next
		}
		made := struct {
			File string `json:"file"`
		}{path}
		return show(out, made, func(p *display.Printer) { p.Linef(display.Plain, "Wrote %s. %s", path, next) })
	}
	return cmd
}

// text fills in the template. Go's quoting is also YAML's, so each value stays text.
func (d firstDevice) text() string {
	var interfaces []string
	for _, name := range d.interfaces {
		interfaces = append(interfaces, strconv.Quote(name))
	}
	values := map[string]string{
		"user":         strconv.Quote(d.user),
		"organization": strconv.Quote(cmp.Or(d.organization, groupcfg.Domain(d.user))),
		"interface":    strings.Join(interfaces, ", "),
		"group":        strconv.Quote(d.group),
		"name":         strconv.Quote(uri.UserPart(d.group)),
		"l2-group-id":  strconv.Quote(d.l2GroupID),
	}
	return os.Expand(firstDeviceFile, func(key string) string { return values[key] })
}

func hasPlaceholderUser(device *groupcfg.Device) bool {
	return strings.EqualFold(uri.UserPart(device.User.ID), uri.UserPart(placeholderUser))
}

// refusePlaceholders reports each placeholder that is left in the file of a device, with its line.
// A device with one would start, but would reach nobody, or raise alerts in nobody's name.
func refusePlaceholders(path string, device *groupcfg.Device) error {
	var problems problem.List
	file := peekYAML(peekText(path))
	if hasPlaceholderUser(device) {
		at := problem.Place{File: path, Line: file.Peek("user").Peek("id").Line, Key: "user.id"}
		problems.Errorf(at, `%s is the placeholder of "mcue init"; write this user's own ID, such as sip:engine1@fire.example`,
			device.User.ID)
	}
	written := file.Peek("interfaces").List()
	for i, name := range device.Interfaces {
		if !strings.EqualFold(name, placeholderInterface) {
			continue
		}
		at := problem.Place{File: path, Key: "interfaces"}
		if i < len(written) {
			at.Line = written[i].Line
		}
		problems.Errorf(at, `%s is the placeholder of "mcue init"; write the interface that reaches the group, `+
			`such as wlan0 ("ip link" lists them)`, name)
	}
	return problems.Err()
}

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
	"github.com/mcue/mcue/internal/base/uri"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/device/daemon"
)

//go:embed init.yaml
var firstDeviceFile string

// noInterface stands in until the user names one: an interface is never guessed.
const noInterface = "CHANGE-ME"

func initCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "init [FILE]",
		Short:   "Write a first device file",
		Long:    "Write a first device file, with comments, where the agent looks for it. It never overwrites one.",
		Example: `  mcue init --user sip:engine1@fire.example --organization "County Fire" --interface wlan0`,
		Args:    cobra.MaximumNArgs(1),
	}
	out, flags := withOutput(cmd), cmd.Flags()
	config := flags.String("config", daemon.DefaultPaths().Config, "the file to write")
	values := make(map[string]*string)
	for _, flag := range [][3]string{
		{"user", "sip:change-me@fire.example", "the user's MC service ID"},
		{"organization", "", "the user's organization (default: the domain of their ID)"},
		{"group", "sip:ops@fire.example", "the group's ID"},
		{"l2-group-id", "00A1B2", "the group's ProSe layer-2 ID, in hexadecimal"},
	} {
		values[flag[0]] = flags.String(flag[0], flag[1], flag[2])
	}
	interfaces := flags.StringSlice("interface", []string{noInterface}, "the network interface that reaches the group; give it again for another")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		path := cmp.Or(append(args, *config)...)
		name := uri.UserPart(*values["group"])
		values["name"] = &name
		*values["organization"] = cmp.Or(*values["organization"], groupcfg.Domain(*values["user"]))
		// Go's quoting is also YAML's, so a value stays text.
		text := os.Expand(firstDeviceFile, func(key string) string {
			if key == "interface" {
				return strings.Join(quoteAll(*interfaces), ", ")
			}
			return strconv.Quote(*values[key])
		})
		if err := createFile(path, text, 0o644); err != nil {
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

func quoteAll(words []string) (quoted []string) {
	for _, word := range words {
		quoted = append(quoted, strconv.Quote(word))
	}
	return quoted
}

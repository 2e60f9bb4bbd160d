package main

import (
	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/prose"
)

func keygenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keygen FILE",
		Short: "Make a key that seals a group",
		Long: `Make a key that seals a group: name it as the group's key_file on every member's device.
Such a file also serves as a hosted user's api_token_file.`,
		Example: "  mcue keygen ops.key",
		Args:    oneArgument,
	}
	out := withOutput(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		key := prose.NewKey()
		if err := createFile(args[0], key.Hex()+"\n", 0o600); err != nil {
			return err
		}
		made := struct {
			File        string `json:"file"`
			Fingerprint string `json:"fingerprint"`
		}{args[0], key.String()}
		return show(out, made, func(p *display.Printer) {
			const next = "To seal a group, name it as key_file on every member's device."
			p.Linef(display.Plain, "Wrote %s, with fingerprint %v. %s", made.File, key, next)
		})
	}
	return cmd
}

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/prose"
)

func keygenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "keygen FILE",
		Short:   "Make a key that seals a group",
		Long:    "Make a key that seals a group: name it as the group's key_file on every member's device.\nSuch a file also serves as a hosted user's api_token_file.",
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
			p.Linef(display.Plain, "Wrote %s, with fingerprint %v. To seal a group, name it as key_file on every member's device.", made.File, key)
		})
	}
	return cmd
}

// newFile never overwrites.
func newFile(path string, mode fs.FileMode) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%s exists already, and is left as it is; remove it, or name another file", path)
	}
	return file, err
}

func createFile(path, content string, mode fs.FileMode) error {
	file, err := newFile(path, mode)
	if err != nil {
		return err
	}
	_, err = file.WriteString(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

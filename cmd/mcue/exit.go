package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/device/daemon"
)

const (
	exitFailed      = 1
	exitUsage       = 2
	exitNoAgent     = 3
	exitUnconfirmed = 4
)

// exitError ends the program with a code. Without an error inside, all has been said already.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string { return fmt.Sprint(e.err) }
func (e exitError) Unwrap() error { return e.err }

func usageErrorf(format string, args ...any) error {
	return exitError{exitUsage, fmt.Errorf(format, args...)}
}

// execute runs the command line, and returns the exit code.
func execute(ctx context.Context, root *cobra.Command) int {
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmd.ValidateRequiredFlags()
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	stderr := display.New(root.ErrOrStderr())
	if !started {
		for line := range strings.Lines("mcue: " + strings.TrimSpace(err.Error())) {
			stderr.Linef(display.Plain, "%s", strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "  "))
		}
		stderr.Linef(display.Plain, `"%s --help" shows how to use it.`, cmd.CommandPath())
		return exitUsage
	}
	return report(stderr, err)
}

func report(stderr *display.Printer, err error) int {
	code, lines := exitFailed, []string{"mcue: " + err.Error()}
	if errors.Is(err, context.Canceled) {
		lines = []string{"mcue: interrupted"}
	}
	if errors.Is(err, api.ErrNoAgent) {
		code = exitNoAgent
	}
	if errors.As(err, new(daemon.ConfigError)) {
		code = exitUsage
	}
	if problems, ok := errors.AsType[*problem.Error](err); ok {
		code, lines = exitUsage, problems.Lines
	}
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		if lines = append(lines, refusal.Details...); refusal.Code == api.CodeInvalid || refusal.Code == api.CodeBadConfig {
			code = exitUsage
		}
	}
	if exit, ok := errors.AsType[exitError](err); ok {
		if code = exit.code; exit.err == nil {
			lines = nil
		}
	}
	for _, line := range lines {
		stderr.Linef(display.Plain, "%s", line)
	}
	return code
}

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

// The exit codes, beside 0. Scripts rely on them.
const (
	exitFailed      = 1 // refused or failed
	exitUsage       = 2 // wrong usage or configuration
	exitNoAgent     = 3 // no agent is running
	exitUnconfirmed = 4 // sent, but not confirmed in time
)

// exitError ends the program with a code. If err is nil, the command has printed its own explanation.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string { return fmt.Sprint(e.err) }
func (e exitError) Unwrap() error { return e.err }

func usageErrorf(format string, args ...any) error {
	return exitError{exitUsage, fmt.Errorf(format, args...)}
}

// execute runs a command line, and returns the exit code.
func execute(ctx context.Context, root *cobra.Command, args []string) int {
	stderr := display.New(root.ErrOrStderr())
	if cmd, err := checkCommandNames(root, args); err != nil {
		return reportUsage(stderr, cmd, err)
	}
	// Cobra gives its own errors no type. They are those that come before a command has started.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmd.ValidateRequiredFlags()
		started = err == nil
		return err
	}
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if !started {
		return reportUsage(stderr, cmd, err)
	}
	for _, line := range explain(err) {
		stderr.Linef(display.Plain, "%s", line)
	}
	return exitCode(err)
}

// reportUsage prints a mistake in the command line, and returns the exit code for one.
func reportUsage(stderr *display.Printer, cmd *cobra.Command, err error) int {
	message := strings.ReplaceAll("mcue: "+strings.TrimSpace(err.Error()), "\t", "  ")
	for line := range strings.SplitSeq(message, "\n") {
		stderr.Linef(display.Plain, "%s", line)
	}
	stderr.Linef(display.Plain, `"%s --help" shows how to use it.`, cmd.CommandPath())
	return exitUsage
}

// explain returns the lines that tell the user of a command's error.
func explain(err error) []string {
	if exit, ok := errors.AsType[exitError](err); ok && exit.err == nil {
		return nil
	}
	lines := []string{"mcue: " + err.Error()}
	if errors.Is(err, context.Canceled) {
		lines = []string{"mcue: interrupted"}
	}
	if problems, ok := errors.AsType[*problem.Error](err); ok {
		lines = problems.Lines
	}
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		lines = append(lines, refusal.Details...)
	}
	return lines
}

func exitCode(err error) int {
	if exit, ok := errors.AsType[exitError](err); ok {
		return exit.code
	}
	refusal, refused := errors.AsType[*api.Error](err)
	badRequest := refused && (refusal.Code == api.CodeInvalid || refusal.Code == api.CodeBadConfig)
	badFile := errors.As(err, new(*problem.Error)) || errors.As(err, new(daemon.ConfigError))
	switch {
	case badRequest || badFile:
		return exitUsage
	case errors.Is(err, api.ErrNoAgent):
		return exitNoAgent
	}
	return exitFailed
}

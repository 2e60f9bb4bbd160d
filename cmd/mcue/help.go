package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// checkCommandNames refuses a command line that names a command which does not exist, at any depth, and returns the
// last command that does. Cobra checks only the first word, and answers many other mistakes with help and exit code 0.
func checkCommandNames(root *cobra.Command, args []string) (*cobra.Command, error) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	if len(args) == 0 || strings.HasPrefix(args[0], cobra.ShellCompRequestCmd) {
		return root, nil // A shell that asks for completions sends unfinished words.
	}
	asksForHelp := args[0] == "help"
	if asksForHelp {
		args = args[1:]
	}
	cmd := root
	for _, word := range args {
		if word == "-h" || word == "--help" {
			continue
		}
		// What follows a command without subcommands is its arguments, but help takes only the names of commands.
		isArgument := !cmd.HasSubCommands() && !asksForHelp
		if isArgument || strings.HasPrefix(word, "-") {
			break
		}
		i := slices.IndexFunc(cmd.Commands(), func(sub *cobra.Command) bool { return sub.Name() == word })
		if i < 0 {
			return cmd, unknownCommand(cmd, word)
		}
		cmd = cmd.Commands()[i]
	}
	return cmd, nil
}

// unknownCommand suggests the subcommands that resemble a word, or else lists them all.
func unknownCommand(parent *cobra.Command, word string) error {
	unknown := fmt.Sprintf("unknown command %q for %q", word, parent.CommandPath())
	if !parent.HasSubCommands() {
		return fmt.Errorf("%s, which has no subcommands", unknown)
	}
	parent.SuggestionsMinimumDistance = 2
	if similar := parent.SuggestionsFor(word); len(similar) > 0 {
		return fmt.Errorf("%s\n\nDid you mean this?\n  %s", unknown, strings.Join(similar, "\n  "))
	}
	var names []string
	for _, sub := range parent.Commands() {
		names = append(names, sub.Name())
	}
	return fmt.Errorf("%s; use one of: %s", unknown, strings.Join(names, ", "))
}

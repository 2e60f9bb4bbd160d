package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// withSubcommands returns a command that does nothing by itself.
func withSubcommands(name, short, example string) *cobra.Command {
	return &cobra.Command{
		Use:     name,
		Short:   short,
		Example: example,
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usageErrorf("%s needs a subcommand, as in: %s", name, strings.TrimSpace(example))
		},
	}
}

// noArguments refuses an argument, and points to the flag that was probably meant.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	err := fmt.Errorf("%s takes no argument, and was given %q", cmd.Name(), args[0])
	for _, name := range []string{"user", "lat", "within", "group", "config"} {
		if cmd.Flags().Lookup(name) != nil {
			return fmt.Errorf("%w; did you mean --%s?", err, name)
		}
	}
	return err
}

// oneArgument requires the argument that the command's usage line names.
func oneArgument(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		_, wanted, _ := strings.Cut(cmd.Use, " ")
		return fmt.Errorf("%s takes one argument, %s", cmd.Name(), wanted)
	}
	return nil
}

// argumentOr returns a command's optional argument, or the fallback if it was not given.
func argumentOr(args []string, fallback string) string {
	if len(args) == 0 || args[0] == "" {
		return fallback
	}
	return args[0]
}

// requireFlags marks flags, which the command has declared, as ones that must be given.
func requireFlags(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		_ = cmd.MarkFlagRequired(name) // It fails only for a flag that is not declared.
	}
}

// explainFlag replaces what Go's parsers say of a value with an example of one.
func explainFlag(_ *cobra.Command, err error) error {
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err
	}
	flag := invalid.GetFlag()
	form := "a whole number"
	switch flag.Value.Type() {
	case "duration":
		form = "a time with its unit, such as 3s or 5m"
	case "float64":
		form = "a number with a point, such as 0.3"
	case "bool":
		form = "no value"
	}
	return fmt.Errorf("--%s takes %s, not %q", flag.Name, form, invalid.GetValue())
}

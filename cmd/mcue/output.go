package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/display"
)

// output is where a command's results go, and in which form.
type output struct {
	cmd  *cobra.Command
	json bool
}

// withOutput gives a command the flag --json.
func withOutput(cmd *cobra.Command) *output {
	o := &output{cmd: cmd}
	cmd.Flags().BoolVar(&o.json, "json", false, "print JSON")
	return o
}

func (o *output) stdout() *display.Printer { return display.New(o.cmd.OutOrStdout()) }
func (o *output) stderr() *display.Printer { return display.New(o.cmd.ErrOrStderr()) }

// show prints a result as JSON, or for a person.
func show[T any](o *output, result T, forPerson func(*display.Printer)) error {
	if o.json {
		return display.JSON(o.cmd.OutOrStdout(), result)
	}
	forPerson(o.stdout())
	return nil
}

// factTable is a table of labels and their values.
type factTable []display.Row

// add leaves out a label that has no value.
func (t *factTable) add(label, value string) {
	if value != "" {
		*t = append(*t, display.Row{Cells: []string{label, value}})
	}
}

func commaList[T ~string](items []T) string {
	words := make([]string, len(items))
	for i, item := range items {
		words[i] = string(item)
	}
	return strings.Join(words, ", ")
}

// orEmpty makes a list without items appear in JSON as [], and not as null.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

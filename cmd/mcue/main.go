// Command mcue is a device-side agent for 3GPP Mission Critical emergency alerts, and its command line.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	cobra.EnableCommandSorting = false // The help lists the commands in the order of use.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	code := execute(ctx, newRoot())
	stop()
	os.Exit(code)
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "mcue",
		Short: "Emergency alerts for 3GPP Mission Critical groups, with or without a network",
		Example: `  mcue drill            see it work, on a private network
  mcue init             write a device file
  mcue run              run the agent
  mcue alert --wait 3s  raise an alert through the running agent`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	for _, section := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"In an emergency:", []*cobra.Command{alertCommand(), cancelCommand(), respondCommand(), dismissCommand(), checkInCommand()}},
		{"On a running device:", []*cobra.Command{statusCommand(), watchCommand(), logCommand(), consoleCommand(), locationCommand(), selectCommand(), reloadCommand()}},
		{"With a server:", []*cobra.Command{affiliateCommand(), deaffiliateCommand(), aliasCommand(), regroupCommand()}},
		{"Setting up:", []*cobra.Command{initCommand(), checkCommand(), keygenCommand(), provisionCommand(), runCommand(), serverCommand()}},
		{"In the field:", []*cobra.Command{drillCommand(), doctorCommand(), pingCommand(), monitorCommand(), decodeCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: section.title, Title: section.title})
		for _, command := range section.commands {
			command.GroupID = section.title
			root.AddCommand(command)
		}
	}
	root.AddCommand(versionCommand())
	root.SetFlagErrorFunc(explainFlag)
	return root
}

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
	code := execute(ctx, newRoot(), os.Args[1:])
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
	addSection(root, "In an emergency:",
		alertCommand(), cancelCommand(), respondCommand(), dismissCommand(), checkInCommand())
	addSection(root, "On a running device:",
		statusCommand(), watchCommand(), logCommand(), consoleCommand(), locationCommand(), selectCommand(), reloadCommand())
	addSection(root, "With a server:",
		affiliateCommand(), deaffiliateCommand(), aliasCommand(), regroupCommand())
	addSection(root, "Setting up:",
		initCommand(), checkCommand(), keygenCommand(), provisionCommand(), runCommand(), serverCommand())
	addSection(root, "In the field:",
		drillCommand(), doctorCommand(), pingCommand(), monitorCommand(), decodeCommand())
	root.AddCommand(versionCommand())
	root.SetFlagErrorFunc(explainFlag)
	return root
}

// addSection adds commands that the help lists under one title.
func addSection(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, command := range commands {
		command.GroupID = title
		root.AddCommand(command)
	}
}

package main

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

func regroupCommand() *cobra.Command {
	cmd := withSubcommands("regroup", "Make groups, or users, one group for a while", "  mcue regroup create ops rescue")
	cmd.AddCommand(regroupCreateCommand(), regroupCancelCommand(), regroupListCommand())
	return cmd
}

func regroupCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create [GROUP...]",
		Short: "Regroup groups, or with --user users",
		Long: `Regroup groups, or users. The regroup takes its address, key and other settings from a preconfigured
group that the devices already hold, so it goes on working off network. It lasts until it is cancelled.
A group that this device lacks, such as a partner's, is named by its whole ID.`,
		Example: `  mcue regroup create ops sip:patrol@police.example
  mcue regroup create --user sip:engine1@fire.example --user sip:car7@police.example --id search-team
  mcue regroup create ops rescue --from mutual-aid --id mutual-aid --broadcast`,
	}
	var request api.RegroupRequest
	cmd.Flags().StringVar(&request.Preconfigured, "from", "", "the preconfigured group (default: the device's only one)")
	cmd.Flags().StringVar(&request.ID, "id", "",
		"the regroup's ID or name, which may be the preconfigured group's own (default, or if in use: a new one)")
	cmd.Flags().StringArrayVar(&request.Users, "user", nil, "a user to regroup, by ID; repeat it for each")
	cmd.Flags().BoolVar(&request.Broadcast, "broadcast", false, "let only you transmit on it")
	cmd.Flags().StringSliceVar(&request.Services, "services", nil, "some of mcptt, mcvideo and mcdata (default: all that the groups share)")
	return withAgent(cmd, func(ctx context.Context, agent remote, args []string) error {
		request.Groups = args
		return agent.createRegroup(ctx, request)
	})
}

// createRegroup says at once that the server has accepted a regroup, since the report on its members takes up to 3 s more.
func (r remote) createRegroup(ctx context.Context, request api.RegroupRequest) error {
	watching, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	events, err := r.Events(watching)
	if err != nil {
		return err
	}
	watchEnded := make(chan struct{})
	go func() {
		defer close(watchEnded)
		for event := range events {
			if event.Type == api.EventRegroupAccepted {
				r.stderr().Linef(display.Plain, "Accepted as %s; waiting for the members.", event.Group)
				stopWatching()
			}
		}
	}()
	result, err := r.Regroup(ctx, request)
	if result.Regroup != nil {
		time.AfterFunc(time.Second, stopWatching) // The result may have overtaken the event.
	} else {
		stopWatching()
	}
	<-watchEnded
	return r.regroupResult(result, err, "is in force")
}

func regroupCancelCommand() *cobra.Command {
	return withAgent(&cobra.Command{
		Use:   "cancel REGROUP",
		Short: "End a regroup",
		Long: "End a regroup. Alerts that went through it stay, and their cancels still reach everyone. " +
			"It exits 1 if a partner system has not answered.",
		Example: "  mcue regroup cancel search-team",
		Args:    oneArgument,
	}, func(ctx context.Context, agent remote, args []string) error {
		result, err := agent.CancelRegroup(ctx, api.RegroupCancelRequest{Regroup: args[0]})
		if err := agent.regroupResult(result, err, "is cancelled"); err != nil {
			return err
		}
		if len(result.Regroup.Unreachable) > 0 {
			return exitError{code: exitFailed}
		}
		return nil
	})
}

// regroupResult prints the state of a regroup and whom it has reached, or else why the server refused it.
func (r remote) regroupResult(result api.Result, err error, state string) error {
	if err != nil || result.Regroup == nil {
		return r.outcomes(result, err)
	}
	return show(r.output, result, func(p *display.Printer) {
		p.Linef(display.Plain, "The regroup %s %s.", result.Regroup.ID, state)
		p.RegroupReport(*result.Regroup)
	})
}

func regroupListCommand() *cobra.Command {
	return withAgent(&cobra.Command{
		Use:     "list",
		Short:   "List the regroups in force",
		Long:    `List the regroups in force: all of them for a user with the right "regroup", and otherwise your own.`,
		Example: "  mcue regroup list",
		Args:    noArguments,
	}, func(ctx context.Context, agent remote, _ []string) error {
		result, err := agent.ListRegroups(ctx, api.RegroupListRequest{})
		if err != nil {
			return err
		}
		list := cmp.Or(result.RegroupList, &api.RegroupList{})
		return show(agent.output, list, func(p *display.Printer) { p.Regroups(*list, result.Groups) })
	})
}

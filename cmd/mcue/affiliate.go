package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
)

// affiliationFlags declares the flags that affiliate and deaffiliate share.
func affiliationFlags(cmd *cobra.Command) *api.AffiliationRequest {
	request := new(api.AffiliationRequest)
	cmd.Flags().StringVar(&request.User, "user", "", "change this other user's affiliations")
	cmd.Flags().BoolVar(&request.Ask, "ask", false, "with --user, ask them rather than do it")
	return request
}

func affiliateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "affiliate GROUP...",
		Short: "Affiliate to groups at the server",
		Long: `Affiliate to groups, so that the server passes on their alerts. The wish outlasts restarts and
outages. --accept and --decline answer another user's request, which "mcue status" shows.`,
		Example: "  mcue affiliate ops rescue\n  mcue affiliate rescue --user sip:engine1@fire.example --ask\n  mcue affiliate --accept",
	}
	request := affiliationFlags(cmd)
	accept := cmd.Flags().Bool("accept", false, "accept the oldest request")
	decline := cmd.Flags().Bool("decline", false, "decline the oldest request")
	return withAgent(cmd, func(ctx context.Context, agent remote, args []string) error {
		answers := *accept || *decline
		namesGroups := len(args) > 0
		switch {
		case (*accept && *decline) || answers == namesGroups:
			return usageErrorf("affiliate takes groups, or else one of --accept and --decline")
		case *decline:
			result, err := agent.Decide(ctx, api.DecisionRequest{})
			return agent.done(result, err, "Declined.")
		case *accept:
			return agent.outcomes(agent.Decide(ctx, api.DecisionRequest{Accept: true}))
		}
		request.Groups = args
		return agent.outcomes(agent.Affiliate(ctx, *request))
	})
}

func deaffiliateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "deaffiliate GROUP...",
		Short:   "De-affiliate from groups at the server",
		Long:    "De-affiliate from groups at the server. Off network the device goes on hearing them.",
		Example: "  mcue deaffiliate rescue\n  mcue deaffiliate rescue --all-clients",
		Args:    cobra.MinimumNArgs(1),
	}
	request := affiliationFlags(cmd)
	cmd.Flags().BoolVar(&request.AllClients, "all-clients", false, "for all of your devices, not only this one")
	return withAgent(cmd, func(ctx context.Context, agent remote, args []string) error {
		request.Groups = args
		return agent.outcomes(agent.Deaffiliate(ctx, *request))
	})
}

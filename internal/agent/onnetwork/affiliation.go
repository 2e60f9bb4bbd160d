package onnetwork

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

// This file holds the commands about affiliations and aliases. Each needs a server to be configured.
// Each either returns an error, or calls done later with the server's outcomes.

// ChangeAffiliation affiliates this client or another user to some groups or, unless add is set, does the opposite.
func (s *Side) ChangeAffiliation(request api.AffiliationRequest, add bool, done mcclient.Done) error {
	groups, err := s.use.Settings.FindAnyGroups(request.Groups)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(groups, s.use.Settings.IsRegroup) {
		return api.Refusalf(api.CodeInvalid, "nobody affiliates to a regroup: a user is in it by its groups, or by being named in it")
	}
	user := announce.UserID(s.use.Settings.WholeID(request.User))
	other := user != "" && !s.use.Settings.IsUser(user)
	if err := checkWhose(request, add, user, other); err != nil {
		return err
	}

	now := s.use.Clock.Now()
	switch {
	case request.Ask:
		s.Client().Recommend(user, groups, add, done)
	case other:
		s.Client().Compel(now, user, groups, add, done)
	case request.AllClients:
		s.Client().DeaffiliateAll(now, groups, done)
	default:
		s.Client().Affiliate(now, groups, add, done)
	}
	return nil
}

// checkWhose refuses the options that make no sense for the user whom a request is about.
func checkWhose(request api.AffiliationRequest, add bool, user announce.UserID, other bool) error {
	switch {
	case other && !settings.IsURI(string(user)):
		return notAUser(user)
	case request.Ask && !other:
		return api.Refusalf(api.CodeInvalid, "asking needs another user; name them with --user")
	case request.AllClients && (add || other):
		return api.Refusalf(api.CodeInvalid, "all clients can be named only when de-affiliating yourself")
	}
	return nil
}

func notAUser(user announce.UserID) error {
	return api.Refusalf(api.CodeInvalid, "%q is not a user's ID; write it like sip:engine1@fire.example", user)
}

// Decide accepts or declines another user's request to change affiliations.
func (s *Side) Decide(request api.DecisionRequest, done mcclient.Done) error {
	if asks := s.client.Asks(); request.ID == 0 && len(asks) > 0 {
		request.ID = asks[0].ID
	}
	waiting := s.Client().Answer(s.use.Clock.Now(), request.ID, request.Accept, done)
	if !waiting {
		return api.Refusalf(api.CodeConflict, "no such request is waiting; one lapses after a minute")
	}
	return nil
}

// Alias activates or deactivates a functional alias.
func (s *Side) Alias(request api.AliasRequest, done mcclient.Done) error {
	alias := s.use.Settings.WholeID(request.Alias)
	if !settings.IsURI(alias) {
		return api.Refusalf(api.CodeInvalid, "%q is not a functional alias; write it like sip:incident-commander@fire.example", alias)
	}
	s.Client().Activate(s.use.Clock.Now(), groupcfg.FunctionalAlias(alias), !request.Deactivate, done)
	return nil
}

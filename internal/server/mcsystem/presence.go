package mcsystem

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file takes the requests that change or watch a user's affiliations and functional aliases.

// target returns the user that a request is about, if the requester is that user or has any of the rights.
// Otherwise it returns nil and the refusal.
func (s *System) target(from *user, id announce.UserID, rights groupcfg.Rights) (*user, mcxml.Verdict) {
	switch to := s.users[id.Canonical()]; {
	case to != from && from.Rights&rights == 0:
		return nil, unauthorised()
	case to == nil:
		return nil, mcxml.Verdict{Status: 404}
	default:
		return to, mcxml.Acceptance()
	}
}

// Publish decides a presence PUBLISH: for the client itself, for another of the user's clients,
// or for another user's (TS 24.379 9.2.2.2.3, 9A.2.2.2.3).
// For a partner's group the verdict waits for its home (TS 23.280 10.8.3.2.2, 10.8.5.2.1).
func (s *System) Publish(from ClientKey, p *mcxml.Presence, reply Reply) {
	if verdict := s.publish(from, p); !verdict.OK() {
		reply(verdict)
		return
	}
	change := Change{User: p.User.Canonical(), AboutAliases: p.AboutAliases, PublishID: p.PublishID}
	s.tellHomes(change.User, func(verdict mcxml.Verdict) {
		reply(verdict)
		if !verdict.OK() {
			// If the NOTIFY named this PUBLISH, the client would take the undecided groups as refused.
			change.PublishID = ""
		}
		s.tellWatchers(change)
	})
}

func (s *System) publish(from ClientKey, p *mcxml.Presence) mcxml.Verdict {
	requester := s.users[from.User]
	if requester == nil || len(p.Tuples) != 1 {
		return mcxml.Verdict{Status: 400}
	}
	right := groupcfg.RightAffiliateOthers
	if p.AboutAliases {
		right = 0 // No right lets a user change another's aliases.
	}
	u, verdict := s.target(requester, p.User, right)
	if u == nil {
		return verdict
	}
	tuple := p.Tuples[0]
	c := s.Client(ClientKey{u.key, tuple.Client})
	switch {
	case c == nil:
		return mcxml.Verdict{Status: 404}
	case !p.AboutAliases:
		s.publishGroups(u, c, tuple.Groups, from == c.Key)
	case len(permittedAliases(u, tuple.Aliases)) < len(tuple.Aliases):
		return mcxml.Refusal(403, mcxml.WarnAliasForbidden)
	default:
		c.Aliases = permittedAliases(u, tuple.Aliases)
		s.storeClient(c)
	}
	return mcxml.Acceptance()
}

func hasAlias(aliases []groupcfg.FunctionalAlias, alias groupcfg.FunctionalAlias) bool {
	return slices.ContainsFunc(aliases, func(other groupcfg.FunctionalAlias) bool {
		return announce.UserID(other).Canonical() == announce.UserID(alias).Canonical()
	})
}

// permittedAliases returns the wanted aliases that the user's profile lists, each once.
func permittedAliases(u *user, wanted []groupcfg.FunctionalAlias) (permitted []groupcfg.FunctionalAlias) {
	for _, alias := range wanted {
		if hasAlias(u.FunctionalAliases, alias) && !hasAlias(permitted, alias) {
			permitted = append(permitted, alias)
		}
	}
	return permitted
}

// MayWatch decides a presence SUBSCRIBE. The right to change others' affiliations is enough too,
// because a change needs the client IDs that only a NOTIFY gives.
func (s *System) MayWatch(from ClientKey, id announce.UserID) mcxml.Verdict {
	watcher := s.users[from.User]
	if watcher == nil {
		return mcxml.Refusal(404, mcxml.WarnUnknownUser)
	}
	_, verdict := s.target(watcher, id, groupcfg.RightWatchAffiliation|groupcfg.RightAffiliateOthers)
	return verdict
}

// Presence returns the body of a NOTIFY.
func (s *System) Presence(change Change) *mcxml.Presence {
	p := &mcxml.Presence{
		User:         change.User,
		AboutAliases: change.AboutAliases,
		Notification: true,
		PublishID:    change.PublishID,
	}
	u := s.users[change.User]
	if u == nil {
		return p
	}
	for _, c := range u.clients {
		tuple := mcxml.Tuple{Client: c.Key.ID}
		if change.AboutAliases {
			tuple.Aliases = slices.Clone(c.Aliases)
		} else {
			for _, id := range c.Groups {
				tuple.Groups = append(tuple.Groups, s.groups[id].ID)
			}
		}
		p.User = u.ID
		p.Tuples = append(p.Tuples, tuple)
	}
	return p
}

// recommend passes on a request that a user change their affiliations, if they could (TS 23.280 10.8.5.1.2).
func (s *System) recommend(from *user, id announce.UserID, command *mcxml.Command) mcxml.Verdict {
	to, verdict := s.target(from, id, groupcfg.RightRecommendAffiliation)
	if to == nil {
		return verdict
	}
	for _, groupID := range command.Affiliate {
		g := s.groups[groupID.Canonical()]
		if verdict := admits(to, g); !verdict.OK() {
			return verdict
		}
		if !withinN2(to, g.key) && len(command.Deaffiliate) == 0 {
			return mcxml.Refusal(486, mcxml.WarnTooManyAffiliations)
		}
	}
	if !slices.ContainsFunc(to.clients, func(c *Client) bool { return c.online }) {
		return mcxml.Verdict{Status: 480}
	}
	for _, c := range to.clients {
		s.deliver(c, mcxml.Body{Info: &mcxml.Info{CallingUser: from.ID}, Command: command}, nil)
	}
	return mcxml.Acceptance()
}

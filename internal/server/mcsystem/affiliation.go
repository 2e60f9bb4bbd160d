package mcsystem

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// admits applies the checks of TS 23.280 10.8.3.1 step 3 that do not change with time. Nc6 is kept by the fleet file.
func admits(u *user, g *group) mcxml.Verdict {
	if g == nil || g.stub {
		return mcxml.Refusal(404, mcxml.WarnUnknownGroup)
	}
	return g.admits(u.member[g.key])
}

func (g *group) admits(member bool) mcxml.Verdict {
	switch {
	case g.Preconfigured:
		return mcxml.Refusal(403, mcxml.WarnPreconfigured)
	case g.Disabled:
		return mcxml.Refusal(403, mcxml.WarnGroupDisabled)
	case !member:
		return mcxml.Refusal(403, mcxml.WarnNotAffiliated)
	}
	return mcxml.Acceptance()
}

// withinN2 counts distinct groups across all the user's clients.
func withinN2(u *user, adding announce.GroupID) bool {
	groups := map[announce.GroupID]bool{}
	for _, c := range u.clients {
		for _, id := range slices.Concat(c.Groups, c.asking) {
			groups[id] = true
		}
	}
	return u.N2 == 0 || groups[adding] || len(groups) < u.N2
}

// mayEnter needs a position if the group has an area. mayStay does not: not knowing is no reason to remove someone.
func mayEnter(c *Client, g *group) bool {
	in := func(area *groupcfg.Area) bool {
		return area == nil || (c.Position != nil && area.Contains(*c.Position))
	}
	return in(g.PermittedArea) && in(g.MandatoryArea)
}

func mayStay(c *Client, g *group) bool {
	return g.MandatoryArea == nil || c.Position == nil || g.MandatoryArea.Contains(*c.Position)
}

func (s *System) affiliate(c *Client, g *group) {
	c.Groups, g.affiliated[c], s.stirred[c] = append(c.Groups, g.key), true, true
	c.Suspended, c.Withdrawn = without(c.Suspended, g.key), without(c.Withdrawn, g.key)
	s.store(c)
	s.replay(c, func(p *Posting) bool { return p.Open() && p.group == g })
}

func (s *System) deaffiliate(c *Client, id announce.GroupID) {
	c.Groups, c.asking, s.stirred[c] = without(c.Groups, id), without(c.asking, id), true
	if g := s.groups[id]; g != nil {
		delete(g.affiliated, c)
		s.markUnsaid(c.Key.User, g.home)
	}
	s.store(c)
}

// withdraw is a de-affiliation by someone else, which a client that is away must not undo.
func (s *System) withdraw(c *Client, id announce.GroupID) {
	if s.deaffiliate(c, id); !c.online {
		c.Withdrawn = append(c.Withdrawn, id)
	}
}

// setGroups makes a client's groups the wanted ones, as far as the checks allow. There is no refusal: what is left out was refused.
func (s *System) setGroups(u *user, c *Client, wanted []announce.GroupID) {
	var groups []*group
	for _, id := range wanted {
		if g := s.groups[id.Canonical()]; admits(u, g).OK() {
			groups = append(groups, g)
		}
	}
	for _, id := range slices.Concat(c.Groups, c.asking) {
		if !slices.Contains(groups, s.groups[id]) {
			s.deaffiliate(c, id)
		}
	}
	for _, g := range groups {
		switch {
		case g.affiliated[c]:
		case !mayEnter(c, g):
			s.suspend(c, g)
		case withinN2(u, g.key):
			s.join(u, c, g)
		}
	}
}

// publishGroups keeps a client that was away from undoing a de-affiliation, which it cannot tell from a server that forgot it.
func (s *System) publishGroups(u *user, c *Client, wanted []announce.GroupID, byItself bool) {
	if byItself {
		wanted = slices.DeleteFunc(slices.Clone(wanted), func(id announce.GroupID) bool { return slices.Contains(c.Withdrawn, id.Canonical()) })
		c.Withdrawn = nil
		s.store(c)
	}
	before := slices.Clone(c.Groups)
	if s.setGroups(u, c, wanted); !c.online {
		c.Withdrawn = append(c.Withdrawn, slices.DeleteFunc(before, func(id announce.GroupID) bool { return slices.Contains(c.Groups, id) })...)
	}
}

func (s *System) suspend(c *Client, g *group) {
	if !slices.Contains(c.Suspended, g.key) {
		c.Suspended = append(c.Suspended, g.key)
		s.store(c)
	}
}

// target returns the user that a request is about, if the requester is that user or has the right.
func (s *System) target(from *user, id announce.UserID, right groupcfg.Rights) (*user, mcxml.Verdict) {
	switch to := s.users[id.Canonical()]; {
	case to != from && from.Rights&right == 0:
		return nil, forbidden("user authorisation")
	case to == nil:
		return nil, mcxml.Verdict{Status: 404}
	default:
		return to, mcxml.Acceptance()
	}
}

// Publish decides a presence PUBLISH: for the client itself, for another of the user's, or for another user's (TS 24.379 9.2.2.2.3, 9A.2.2.2.3).
// For a partner's group the verdict waits for its home (TS 23.280 10.8.3.2.2, 10.8.5.2.1).
func (s *System) Publish(from ClientKey, p *mcxml.Presence, reply Reply) {
	if verdict := s.publish(from, p); !verdict.OK() {
		reply(verdict)
		return
	}
	change := Change{p.User.Canonical(), p.AboutAliases, p.PublishID}
	s.tellHomes(change.User, func(verdict mcxml.Verdict) {
		if reply(verdict); !verdict.OK() {
			change.PublishID = "" // Or the client would take what is missing as refused.
		}
		s.effects.Changes = append(s.effects.Changes, change)
	})
}

func (s *System) publish(from ClientKey, p *mcxml.Presence) mcxml.Verdict {
	requester := s.users[from.User]
	if requester == nil || len(p.Tuples) != 1 {
		return mcxml.Verdict{Status: 400}
	}
	right := groupcfg.RightAffiliateOthers
	if p.AboutAliases {
		right = 0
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
		s.store(c)
	}
	return mcxml.Acceptance()
}

func hasAlias(aliases []groupcfg.FunctionalAlias, alias groupcfg.FunctionalAlias) bool {
	return slices.ContainsFunc(aliases, func(other groupcfg.FunctionalAlias) bool {
		return announce.UserID(other).Canonical() == announce.UserID(alias).Canonical()
	})
}

func permittedAliases(u *user, wanted []groupcfg.FunctionalAlias) (permitted []groupcfg.FunctionalAlias) {
	for _, alias := range wanted {
		if hasAlias(u.FunctionalAliases, alias) && !hasAlias(permitted, alias) {
			permitted = append(permitted, alias)
		}
	}
	return permitted
}

// MayWatch decides a presence SUBSCRIBE. Changing a user's affiliations needs their client IDs, so that right is enough too.
func (s *System) MayWatch(from ClientKey, id announce.UserID) mcxml.Verdict {
	if s.users[from.User] == nil {
		return mcxml.Refusal(404, mcxml.WarnUnknownUser)
	}
	_, verdict := s.target(s.users[from.User], id, groupcfg.RightWatchAffiliation|groupcfg.RightAffiliateOthers)
	return verdict
}

// Presence returns the body of a NOTIFY.
func (s *System) Presence(change Change) *mcxml.Presence {
	p := &mcxml.Presence{User: change.User, AboutAliases: change.AboutAliases, Notification: true, PublishID: change.PublishID}
	u := s.users[change.User]
	if u == nil {
		return p
	}
	for _, c := range u.clients {
		tuple := mcxml.Tuple{Client: c.Key.ID, Aliases: slices.Clone(c.Aliases)}
		if !change.AboutAliases {
			tuple.Aliases = nil
			for _, id := range c.Groups {
				tuple.Groups = append(tuple.Groups, s.groups[id].ID)
			}
		}
		p.User, p.Tuples = u.ID, append(p.Tuples, tuple)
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
	before := len(s.effects.Deliveries)
	for _, c := range to.clients {
		s.deliver(c, mcxml.Body{Info: &mcxml.Info{CallingUser: from.ID}, Command: command}, nil)
	}
	if len(s.effects.Deliveries) == before {
		return mcxml.Verdict{Status: 480}
	}
	return mcxml.Acceptance()
}

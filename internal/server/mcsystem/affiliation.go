package mcsystem

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file decides which groups a client is affiliated to (TS 23.280 10.8).

// admits applies the checks of TS 23.280 10.8.3.1 step 3 that do not change with time. g may be nil.
// Nc6, the most members that a group may have, is checked when the fleet file is read.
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

// withinN2 reports whether a user can add a group without passing N2, the most that they may be affiliated to.
// It counts distinct groups across all the user's clients.
func withinN2(u *user, adding announce.GroupID) bool {
	groups := map[announce.GroupID]bool{}
	for _, c := range u.clients {
		for _, id := range slices.Concat(c.Groups, c.asking) {
			groups[id] = true
		}
	}
	return u.N2 == 0 || groups[adding] || len(groups) < u.N2
}

// mayEnter reports whether a client is known to be inside both of a group's areas, where the group has them.
func mayEnter(c *Client, g *group) bool {
	in := func(area *groupcfg.Area) bool {
		return area == nil || (c.Position != nil && area.Contains(*c.Position))
	}
	return in(g.PermittedArea) && in(g.MandatoryArea)
}

// mayStay is false only for a client that is known to be outside the group's mandatory area.
// Neither leaving the permitted area nor a missing position is a reason to remove someone.
func mayStay(c *Client, g *group) bool {
	return g.MandatoryArea == nil || c.Position == nil || g.MandatoryArea.Contains(*c.Position)
}

// affiliate puts a client in a group, and tells it of the alerts that are open there. The caller makes the checks.
func (s *System) affiliate(c *Client, g *group) {
	c.Groups = append(c.Groups, g.key)
	c.Suspended = without(c.Suspended, g.key)
	c.Withdrawn = without(c.Withdrawn, g.key)
	g.affiliated[c] = true
	s.stirred[c] = true
	s.storeClient(c)
	s.replay(c, func(p *Posting) bool { return p.Open() && p.group == g })
}

func (s *System) deaffiliate(c *Client, id announce.GroupID) {
	c.Groups = without(c.Groups, id)
	c.asking = without(c.asking, id)
	s.stirred[c] = true
	if g := s.groups[id]; g != nil {
		delete(g.affiliated, c)
		s.markUnsaid(c.Key.User, g.home)
	}
	s.storeClient(c)
}

// withdraw is a de-affiliation by someone else, which a client that is away must not undo.
func (s *System) withdraw(c *Client, id announce.GroupID) {
	s.deaffiliate(c, id)
	if !c.online {
		c.Withdrawn = append(c.Withdrawn, id)
	}
}

// suspend notes a group that a client is to be affiliated to once it is inside the group's areas.
func (s *System) suspend(c *Client, g *group) {
	if !slices.Contains(c.Suspended, g.key) {
		c.Suspended = append(c.Suspended, g.key)
		s.storeClient(c)
	}
}

// setGroups makes a client's groups the wanted ones, as far as the checks allow.
// It gives no verdict: the client sees from the NOTIFY which groups were left out.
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
		if g.affiliated[c] {
			continue
		}
		if !mayEnter(c, g) {
			s.suspend(c, g)
		} else if withinN2(u, g.key) {
			s.join(u, c, g)
		}
	}
}

// publishGroups sets a client's groups at its own request or another's.
//
// A client that returns to find a group gone cannot tell a de-affiliation from a server that forgot it,
// and so asks for the group again. That one request is ignored for the groups that were withdrawn.
func (s *System) publishGroups(u *user, c *Client, wanted []announce.GroupID, byItself bool) {
	if byItself {
		withdrawn := func(id announce.GroupID) bool { return slices.Contains(c.Withdrawn, id.Canonical()) }
		wanted = slices.DeleteFunc(slices.Clone(wanted), withdrawn)
		c.Withdrawn = nil
		s.storeClient(c)
	}
	before := slices.Clone(c.Groups)
	s.setGroups(u, c, wanted)
	for _, id := range before {
		if !c.online && !slices.Contains(c.Groups, id) {
			c.Withdrawn = append(c.Withdrawn, id)
		}
	}
}

// review holds a client against its profile, its groups and the areas (TS 24.379 6.3.2.4).
// It follows a new position or a new fleet.
func (s *System) review(u *user, c *Client) {
	before := slices.Clone(c.Groups)
	s.leaveBarredGroups(u, c)
	s.rejoinSuspendedGroups(u, c)
	if !slices.Equal(before, c.Groups) {
		s.tellWatchers(Change{User: u.key})
	}
	if aliases := permittedAliases(u, c.Aliases); len(aliases) < len(c.Aliases) {
		c.Aliases = aliases
		s.tellWatchers(Change{User: u.key, AboutAliases: true})
		s.storeClient(c)
	}
	if c.Position != nil && c.online {
		s.reviewAlertAreas(u, c)
	}
}

// leaveBarredGroups takes a client out of the groups that it may no longer be in.
// A user in emergency stays in the group, wherever they are carried.
func (s *System) leaveBarredGroups(u *user, c *Client) {
	for i, id := range slices.Clone(c.Groups) {
		g := s.groups[id]
		admitted := admits(u, g).OK() && g.key == id // A reload may have made the ID an alias of another group.
		pastN2 := u.N2 > 0 && i >= u.N2
		switch {
		case !admitted || pastN2:
			s.deaffiliate(c, id)
		case !mayStay(c, g) && !g.holdsAlertOf(u.key):
			s.deaffiliate(c, id)
			s.suspend(c, g)
			s.tellGroupArea(c, g, false)
		}
	}
}

// rejoinSuspendedGroups affiliates a client to the groups whose areas it has come into.
func (s *System) rejoinSuspendedGroups(u *user, c *Client) {
	for _, id := range slices.Clone(c.Suspended) {
		g := s.groups[id]
		if !admits(u, g).OK() || g.affiliated[c] {
			continue
		}
		homeCanDecide := g.home == "" || s.reachable(g.home)
		if mayEnter(c, g) && withinN2(u, g.key) && homeCanDecide {
			s.join(u, c, g)
			s.tellGroupArea(c, g, true)
		}
	}
}

func (s *System) tellGroupArea(c *Client, g *group, inside bool) {
	s.deliver(c, mcxml.Body{Info: &mcxml.Info{AssociatedGroup: g.ID, GroupArea: mcxml.FlagOf(inside)}}, nil)
}

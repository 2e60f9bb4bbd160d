package mcsystem

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// locate takes a position. One that has no time of its own gets that of its arrival, so that it is never passed on as fresh.
func (s *System) locate(u *user, c *Client, at *announce.Location) {
	if at == nil {
		return
	}
	if at.Time.IsZero() {
		at.Time = s.now
	}
	c.Position = at
	s.store(c)
	s.review(u, c)
	// Those who hear only the server learn that the user has moved. A beat says that by itself.
	for _, alert := range s.alertsOf(u.key) {
		if alert.Open() && alert.Sender == c.Key && alert.Beat == 0 {
			r := emergency.Record{User: alert.User, Group: alert.Group, ID: alert.ID, Naming: alert.Naming, Verified: alert.Verified}
			r.Heard, r.Location = s.now, at
			s.hear(emergency.Word{Record: r, Details: alert.Details})
		}
	}
	s.tellNews(cause{})
}

func moved(from, to *announce.Location) bool {
	const metres = 10
	return from == nil || from.DistanceTo(*to) >= metres
}

// review holds a client against its profile, its groups and the areas (TS 24.379 6.3.2.4).
func (s *System) review(u *user, c *Client) {
	tell := func(g *group, inside bool) {
		s.deliver(c, mcxml.Body{Info: &mcxml.Info{AssociatedGroup: g.ID, GroupArea: mcxml.FlagOf(inside)}}, nil)
	}
	before := slices.Clone(c.Groups)
	for i, id := range before {
		switch g := s.groups[id]; {
		case !admits(u, g).OK() || g.key != id || (u.N2 > 0 && i >= u.N2):
			s.deaffiliate(c, id)
		case !mayStay(c, g) && !g.holdsAlertOf(u.key): // A user in emergency stays in the group, wherever they are carried.
			s.deaffiliate(c, id)
			s.suspend(c, g)
			tell(g, false)
		}
	}
	for _, id := range slices.Clone(c.Suspended) {
		if g := s.groups[id]; admits(u, g).OK() && !g.affiliated[c] && mayEnter(c, g) && withinN2(u, g.key) && (g.home == "" || s.reachable(g.home)) {
			s.join(u, c, g)
			tell(g, true)
		}
	}
	if !slices.Equal(before, c.Groups) {
		s.effects.Changes = append(s.effects.Changes, Change{User: u.key})
	}
	if aliases := permittedAliases(u, c.Aliases); len(aliases) < len(c.Aliases) {
		c.Aliases, s.effects.Changes = aliases, append(s.effects.Changes, Change{User: u.key, AboutAliases: true})
		s.store(c)
	}
	if c.Position != nil && c.online {
		s.reviewAlertAreas(u, c)
	}
}

// reviewAlertAreas tells a client that it has entered an area, or left the last. The notice does not name the area.
func (s *System) reviewAlertAreas(u *user, c *Client) {
	var inside []string
	entered := false
	for i, area := range u.areas {
		if before := slices.Contains(c.Inside, area.Name); u.areas[i].Inside(before, *c.Position) {
			inside, entered = append(inside, area.Name), entered || !before
		}
	}
	if entered || (len(inside) == 0 && len(c.Inside) > 0) {
		s.tellArea(c, entered)
	}
	c.Inside = inside
}

func (s *System) tellArea(c *Client, entered bool) {
	var receipt *Receipt
	if c.EntryOwed = entered; entered {
		receipt = &Receipt{}
	}
	s.deliver(c, mcxml.Body{Info: &mcxml.Info{AlertArea: mcxml.FlagOf(entered)}}, receipt)
	s.store(c)
}

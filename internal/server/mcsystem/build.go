package mcsystem

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
)

func (s *System) build(fleet *groupcfg.Fleet, held Records) {
	s.index(fleet)
	for _, r := range held.Regroups {
		if s.regroups[r.index().key] = r; !r.proposed {
			s.install(r)
		}
	}
	for _, alert := range slices.SortedFunc(maps.Values(s.alerts), compareAlerts) {
		for _, p := range alert.Postings {
			s.restorePosting(p)
		}
	}
	for _, c := range held.Clients {
		s.restoreClient(c)
	}
	for _, guest := range held.Guests {
		s.reviewGuest(guest)
	}
	for _, r := range s.inForce() {
		s.reviewRegroup(r)
	}
	s.reviewSystems()
	for _, c := range held.Clients {
		if u := s.users[c.Key.User]; u != nil {
			s.review(u, c)
			s.stirred[c] = true
		}
	}
}

// index replaces all that is derived from the fleet file, and leaves no records.
func (s *System) index(fleet *groupcfg.Fleet) {
	before := s.partners
	s.fleet, s.users, s.groups = fleet, make(map[announce.UserID]*user), make(map[announce.GroupID]*group)
	s.regroups, s.guests = make(map[announce.GroupID]*Regroup), make(map[announce.UserID]*Guest)
	s.partners, s.domains = make(map[groupcfg.SystemName]*partner), map[string]bool{string(s.name()): true}
	for _, config := range fleet.System.Partners {
		p := cmp.Or(before[config.Name], &partner{awaiting: make(map[uint64]Reply)})
		p.PartnerSystem, s.partners[config.Name] = config, p
	}
	for i := range fleet.Groups {
		g := s.newGroup(&fleet.Groups[i])
		for _, id := range append([]announce.GroupID{g.ID}, g.Aliases...) {
			s.groups[id.Canonical()] = g
		}
	}
	for _, profile := range fleet.Users {
		u := &user{Profile: profile, key: profile.ID.Canonical(), member: make(map[announce.GroupID]bool), areas: fleet.ServerAreas(profile)}
		for _, id := range profile.Groups {
			u.member[id.Canonical()] = true
		}
		s.users[u.key], s.domains[groupcfg.Domain(string(u.key))] = u, true
	}
}

func (s *System) newGroup(config *groupcfg.Group) *group {
	g := &group{
		Group: config, key: config.ID.Canonical(), affiliated: make(map[*Client]bool),
		home: groupcfg.PartnerOf(s.fleet.System, config.ID), listed: make(map[announce.UserID]bool), guests: make(guestList),
	}
	for _, member := range config.Members {
		if s.systemOf(member.ID) != "" {
			g.listed[member.ID.Canonical()] = true
		}
	}
	return g
}

// restorePosting keeps an alert even if its user or its group has been removed: only a person ends it.
func (s *System) restorePosting(p *Posting) {
	maps.DeleteFunc(p.Partners, func(system groupcfg.SystemName, _ Route) bool { return s.partners[system] == nil })
	if s.partners[p.From] == nil {
		p.From = "" // Nobody is left to ask, so a dispatcher here can cancel it.
	}
	p.group = nil
	if p.Open() || len(p.Told)+len(p.Partners) > 0 {
		s.attach(p)
	}
}

func (s *System) restoreClient(c *Client) {
	u := s.users[c.Key.User]
	for _, id := range c.Groups {
		if g := s.groups[id]; u != nil && g != nil {
			g.affiliated[c] = true
		} else {
			s.markUnsaid(c.Key.User, groupcfg.PartnerOf(s.fleet.System, id))
		}
	}
	if u == nil {
		s.store(c)
	} else {
		u.clients = append(u.clients, c)
	}
}

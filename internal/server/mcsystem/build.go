package mcsystem

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
)

// build puts a fleet in force, and fits the records to it. It serves both the start and a reload.
func (s *System) build(fleet *groupcfg.Fleet, held Records) {
	s.index(fleet)
	for _, r := range held.Regroups {
		r.index()
		s.regroups[r.key] = r
		if !r.proposed {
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

// index replaces all that is derived from the fleet file. It leaves out the clients, regroups and guests,
// for the caller to put back. A partner that stays keeps its link and its requests under way.
func (s *System) index(fleet *groupcfg.Fleet) {
	before := s.partners
	s.fleet = fleet
	s.users = make(map[announce.UserID]*user)
	s.groups = make(map[announce.GroupID]*group)
	s.regroups = make(map[announce.GroupID]*Regroup)
	s.guests = make(map[announce.UserID]*Guest)
	s.partners = make(map[groupcfg.SystemName]*partner)
	s.domains = map[string]bool{string(s.name()): true}

	for _, config := range fleet.System.Partners {
		p := cmp.Or(before[config.Name], &partner{awaiting: make(map[uint64]Reply)})
		p.PartnerSystem = config
		s.partners[config.Name] = p
	}
	for i := range fleet.Groups {
		g := s.newGroup(&fleet.Groups[i])
		for _, id := range append([]announce.GroupID{g.ID}, g.Aliases...) {
			s.groups[id.Canonical()] = g
		}
	}
	for _, profile := range fleet.Users {
		u := s.newUser(profile)
		s.users[u.key] = u
		s.domains[groupcfg.Domain(string(u.key))] = true
	}
}

func (s *System) newUser(profile groupcfg.Profile) *user {
	u := &user{
		Profile: profile,
		key:     profile.ID.Canonical(),
		member:  make(map[announce.GroupID]bool),
		areas:   s.fleet.ServerAreas(profile),
	}
	for _, id := range profile.Groups {
		u.member[id.Canonical()] = true
	}
	return u
}

func (s *System) newGroup(config *groupcfg.Group) *group {
	g := &group{
		Group:      config,
		key:        config.ID.Canonical(),
		affiliated: make(map[*Client]bool),
		home:       groupcfg.PartnerOf(s.fleet.System, config.ID),
		listed:     make(map[announce.UserID]bool),
		guests:     make(guestList),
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
	if !p.settled() {
		s.attach(p)
	}
}

// restoreClient gives a client back to its user and groups. It has the record deleted if the user has been removed.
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
		s.storeClient(c)
	} else {
		u.clients = append(u.clients, c)
	}
}

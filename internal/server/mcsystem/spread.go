package mcsystem

import (
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file takes an alert between systems. It goes once to each, which tells its own clients, along a tree:
//
//	the user's system → the group's home → the regroup's owner → the regroup's other systems
//	                          ↓                                            ↓
//	              systems with users in the group            systems with users in their groups

// Route is how a partner knows an alert. It is stored, and its keys never change.
type Route struct {
	// Name is the group that the partner knows it on.
	Name announce.GroupID `cbor:"1,keyasint"`
	// Also holds further groups, for a system that has users in several of a regroup's, and is not part of it.
	Also []announce.GroupID `cbor:"2,keyasint,omitempty"`
	// Regrouped means that the partner knows of it through a regroup.
	Regrouped bool `cbor:"3,keyasint,omitzero"`
}

// homeOf returns the partner that decides on a group or owns a regroup, or "" if that is this system or unknown.
func (s *System) homeOf(g *group) groupcfg.SystemName {
	switch r := s.regroupNamed(g); {
	case r == nil:
		return g.home
	case r.owner() == s.name():
		return ""
	default:
		return r.owner()
	}
}

func (s *System) isHome(g *group) bool {
	return s.homeOf(g) == "" && (!g.stub || s.regroupNamed(g) != nil)
}

// hosts reports whether a system is a group's home, or owns a regroup that the group is in.
func (s *System) hosts(system groupcfg.SystemName, g *group) bool {
	return s.homeOf(g) == system || slices.ContainsFunc(s.reachOf(g), func(r *Regroup) bool { return r.owner() == system })
}

// routeTo says whether an active alert goes from here to a partner. Once it has, it goes on doing so for as long as the group permits.
func (s *System) routeTo(system groupcfg.SystemName, p *Posting) (Route, bool) {
	g := p.group
	if system == p.From || system == s.systemOf(p.User) || (!g.stub && !g.Preconfigured && g.home == "" && g.Partner(system) == nil) {
		return Route{}, false
	}
	route, due := p.Partners[system]
	if !due && s.homeOf(g) == system {
		return Route{Name: g.ID}, p.From == ""
	}
	add := func(name announce.GroupID) {
		if due = true; route.Name == "" {
			route.Name = name
		} else if route.Name != name && !slices.Contains(route.Also, name) {
			route.Also = append(slices.Clone(route.Also), name)
		}
	}
	if g.guests[system] != nil {
		add(g.ID)
	}
	for _, r := range s.reachOf(g) {
		switch {
		case !slices.Contains(r.Systems, system):
			for _, id := range r.groups {
				if s.groups[id].guests[system] != nil {
					add(s.groups[id].ID)
				}
			}
		case r.owner() == s.name() || (r.owner() == system && s.isHome(g)):
			add(g.ID)
			route.Regrouped = true
		}
	}
	return route, due
}

func (r Route) names() []announce.GroupID { return append([]announce.GroupID{r.Name}, r.Also...) }

// routeToAll has a cancel go to every partner that its alert would have gone to.
func (s *System) routeToAll(p *Posting) {
	for system := range s.partners {
		if route, due := s.routeTo(system, p); due {
			p.Partners[system] = route
		}
	}
}

// spread tells every partner that should know of an alert or its cancel. then, unless nil, gets the verdict of the group's home.
func (s *System) spread(p *Posting, then Reply) {
	home, verdict := s.homeOf(p.group), gather(then)
	for _, system := range slices.Sorted(maps.Keys(s.partners)) {
		if system == home {
			s.tellPartner(p, system, verdict.add())
		} else {
			s.tellPartner(p, system, nil)
		}
	}
	verdict.close()
}

// tellPartner calls then, unless it is nil, with the verdict: a plain success if there was nothing to tell.
func (s *System) tellPartner(p *Posting, system groupcfg.SystemName, then Reply) {
	verdict := gather(then)
	defer verdict.close()
	route, due := p.Partners[system]
	if p.Open() {
		route, due = s.routeTo(system, p)
	}
	if !due {
		return
	}
	if s.reachable(system) && p.Open() {
		p.Partners[system] = route
		s.storeAlert(p.Alert)
	}
	round := p.round
	copies := gather(verdict.add())
	defer copies.close()
	for _, name := range route.names() {
		body, answered := s.notification(p, name), copies.add()
		body.Info.AlertID = p.Label
		s.ask(system, body, func(verdict mcxml.Verdict) {
			if !p.Open() && p.round == round && !verdict.Passing() {
				delete(p.Partners, system)
				s.retireIfSettled(p)
				verdict = mcxml.Acceptance()
			}
			answered(verdict)
		})
	}
}

// passBeat keeps an alert active at the partners that go by beats.
func (s *System) passBeat(p *Posting) {
	for _, system := range slices.Sorted(maps.Keys(p.Partners)) {
		route, due := s.routeTo(system, p)
		if due && s.partners[system].keepsRecords && p.Held == emergency.NotHeld {
			for _, name := range route.names() {
				body := s.notification(p, name)
				body.Info.AlertID, body.Info.Renews = p.Label, true
				s.ask(system, body, nil)
			}
		}
	}
}

// repeatOthers follows a cancel. A partner that keeps no records has taken that for the end of any alert of the user.
func (s *System) repeatOthers(cancelled *Posting) {
	for _, p := range s.postingsOf(cancelled.User) {
		for _, system := range slices.Sorted(maps.Keys(p.Partners)) {
			if p.Open() && !s.partners[system].keepsRecords {
				s.tellPartner(p, system, nil)
			}
		}
	}
}

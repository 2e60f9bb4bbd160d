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
	case s.owns(r):
		return ""
	default:
		return r.owner()
	}
}

// isHome reports whether this system decides on a group.
func (s *System) isHome(g *group) bool {
	return s.homeOf(g) == "" && (!g.stub || s.regroupNamed(g) != nil)
}

// hosts reports whether a system is a group's home, or owns a regroup that the group is in.
func (s *System) hosts(system groupcfg.SystemName, g *group) bool {
	return s.homeOf(g) == system || slices.ContainsFunc(s.reachOf(g), func(r *Regroup) bool { return r.owner() == system })
}

// routeTo returns how an open alert goes from here to a partner, and whether it does.
// Once it has gone there, it goes on doing so for as long as the group permits.
func (s *System) routeTo(system groupcfg.SystemName, p *Posting) (route Route, due bool) {
	g := p.group
	if system == p.From || system == s.systemOf(p.User) || g.isClosedTo(system) {
		return Route{}, false
	}
	route, due = p.Partners[system]
	if !due && s.homeOf(g) == system {
		return Route{Name: g.ID}, p.From == ""
	}
	names, regrouped := s.namesAt(system, g)
	for _, name := range names {
		route.add(name)
	}
	route.Regrouped = route.Regrouped || regrouped
	return route, due || len(names) > 0
}

// isClosedTo reports whether the group is an ordinary one of ours that does not list a system among its partners.
func (g *group) isClosedTo(system groupcfg.SystemName) bool {
	ordinary := !g.stub && !g.Preconfigured
	return ordinary && g.home == "" && g.Partner(system) == nil
}

// namesAt returns the groups under which a partner must hear from us of an alert on g.
// regrouped means that it must do so as a part of a regroup.
func (s *System) namesAt(system groupcfg.SystemName, g *group) (names []announce.GroupID, regrouped bool) {
	if g.guests[system] != nil {
		names = append(names, g.ID)
	}
	for _, r := range s.reachOf(g) {
		switch {
		case !slices.Contains(r.Systems, system): // The partner knows only the groups that its users are guests in.
			for _, id := range r.groups {
				if s.groups[id].guests[system] != nil {
					names = append(names, s.groups[id].ID)
				}
			}
		case s.owns(r) || (r.owner() == system && s.isHome(g)):
			names = append(names, g.ID)
			regrouped = true
		}
	}
	return names, regrouped
}

// add gives a route a further name, unless it has that. It does not write to a slice that a stored route shares.
func (r *Route) add(name announce.GroupID) {
	if r.Name == "" {
		r.Name = name
	} else if r.Name != name && !slices.Contains(r.Also, name) {
		r.Also = append(slices.Clone(r.Also), name)
	}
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

// spread tells every partner that should know of an alert or its cancel.
// It calls then, unless that is nil, with the verdict of the group's home.
func (s *System) spread(p *Posting, then Reply) {
	home := s.homeOf(p.group)
	verdict := gather(then)
	for _, system := range slices.Sorted(maps.Keys(s.partners)) {
		if system == home {
			s.tellPartner(p, system, verdict.add())
		} else {
			s.tellPartner(p, system, nil)
		}
	}
	verdict.close()
}

// tellPartner tells one partner of an alert or its cancel, if it should know.
// It calls then, unless that is nil, with the verdict, which is a plain success if there was nothing to tell.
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
		answered := copies.add()
		body := s.notification(p, name)
		body.Info.AlertID = p.Label
		s.ask(system, body, func(verdict mcxml.Verdict) {
			// A partner that has decided on this very cancel is owed nothing more, even if it refused.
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
				body.Info.AlertID = p.Label
				body.Info.Renews = true
				s.ask(system, body, nil)
			}
		}
	}
}

// repeatOthers follows a cancel by sending the user's open alerts again to each partner that keeps no records.
// Such a partner has taken the cancel for the end of any alert of that user.
func (s *System) repeatOthers(cancelled *Posting) {
	for _, p := range s.postingsOf(cancelled.User) {
		for _, system := range slices.Sorted(maps.Keys(p.Partners)) {
			if p.Open() && !s.partners[system].keepsRecords {
				s.tellPartner(p, system, nil)
			}
		}
	}
}

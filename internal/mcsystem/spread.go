package mcsystem

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/mcxml"
)

// This file takes an alert between systems. It goes once to each, which tells its own clients, along a tree:
//
//	the user's system → the group's home → the regroup's owner → the regroup's other systems
//	                          ↓                                            ↓
//	              systems with users in the group            systems with users in their groups

// maxPartnerAlerts bounds the open alerts that come from one partner.
const maxPartnerAlerts = 4096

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
func (s *System) routeTo(system groupcfg.SystemName, alert *Alert) (Route, bool) {
	g := s.groups[alert.Key.Group]
	if system == alert.From || system == s.systemOf(alert.User) || (!g.stub && !g.Preconfigured && g.home == "" && g.Partner(system) == nil) {
		return Route{}, false
	}
	route, due := alert.Partners[system]
	if !due && s.homeOf(g) == system {
		return Route{Name: g.ID}, alert.From == ""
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

// spread tells every partner that should know of an alert or its cancel. then, unless nil, gets the verdict of the group's home.
func (s *System) spread(alert *Alert, then Reply) {
	home, verdict := s.homeOf(s.groups[alert.Key.Group]), gather(then)
	for _, system := range slices.Sorted(maps.Keys(s.partners)) {
		if system == home {
			s.tellPartner(alert, system, verdict.add())
		} else {
			s.tellPartner(alert, system, nil)
		}
	}
	verdict.close()
}

// tellPartner calls then, unless it is nil, with the verdict: a plain success if there was nothing to tell.
func (s *System) tellPartner(alert *Alert, system groupcfg.SystemName, then Reply) {
	verdict := gather(then)
	defer verdict.close()
	route, due := alert.Partners[system]
	if alert.Active {
		route, due = s.routeTo(system, alert)
	}
	if !due {
		return
	}
	if s.reachable(system) && alert.Active {
		alert.Partners[system], s.effects.Alerts = route, append(s.effects.Alerts, alert.Key)
	}
	round := alert.round
	copies := gather(verdict.add())
	defer copies.close()
	for _, name := range route.names() {
		body, answered := notification(alert, name), copies.add()
		body.Info.AlertID = alert.ID
		s.ask(system, body, func(verdict mcxml.Verdict) {
			if !alert.Active && alert.round == round && !verdict.Passing() {
				s.cancelDecided(alert, system, verdict.OK())
				verdict = mcxml.Acceptance()
			}
			answered(verdict)
		})
	}
}

// cancelDecided follows a partner's verdict on a cancel. If the system that the alert came from still holds it, so must this one.
func (s *System) cancelDecided(alert *Alert, system groupcfg.SystemName, taken bool) {
	if taken || system != alert.From || s.Alert(alert.Key) != alert {
		delete(alert.Partners, system)
		s.forgetIfSettled(alert)
		return
	}
	alert.Active = true
	s.newRound(alert, ClientKey{User: alert.Key.User})
	s.announce(alert)
	s.spread(alert, nil)
}

// admitsPartnerAlert makes the home's checks on a guest, and elsewhere only that the partner is the one to say so.
func (s *System) admitsPartnerAlert(p *partner, user announce.UserID, g *group) mcxml.Verdict {
	if g == nil {
		return mcxml.Refusal(404, mcxml.WarnUnknownGroup)
	}
	switch r, held := s.regroupNamed(g), g.alerts[user]; {
	case user == "" || s.domains[groupcfg.Domain(string(user))] || (s.isHome(g) && s.systemOf(user) != p.Name):
		return notItsUser()
	case g.stub && held != nil && held.Active && held.From == p.Name: // It outlasts the regroup.
	case !s.isHome(g) && !s.hosts(p.Name, g):
		return forbidden("the group not being that partner's")
	case !s.isHome(g):
	case r != nil:
		guest := slices.ContainsFunc(r.groups, func(id announce.GroupID) bool {
			return s.groups[id].home == p.Name || s.admitsGuest(user, s.groups[id]).OK()
		})
		if !slices.Contains(r.Systems, p.Name) || (!guest && !r.users[user]) || !s.mayAlertOn(r, user) {
			return forbidden("user authorisation")
		}
	default:
		if verdict := s.admitsGuest(user, g); !verdict.OK() || g.MayAlert.Includes(user) {
			return verdict
		}
		return forbidden("user authorisation")
	}
	return mcxml.Acceptance()
}

func (s *System) partnerRaises(p *partner, info *mcxml.Info, location *mcxml.Location) mcxml.Verdict {
	g, user := s.groups[info.CallingGroup.Canonical()], info.CallingUser.Canonical()
	if verdict := s.admitsPartnerAlert(p, user, g); !verdict.OK() {
		return verdict
	}
	if g.alerts[user] == nil && len(slices.DeleteFunc(s.alerts(), func(a *Alert) bool { return a.From != p.Name || !a.Active })) >= maxPartnerAlerts {
		return forbidden("the limit of 4,096 alerts from a partner")
	}
	alert, at := g.record(user), positionIn(location)
	before, told := alert.Partners[p.Name]
	repeat := alert.ID == info.AlertID && alert.User != "" && (alert.Active || told)
	if repeat && !alert.Active { // It was cancelled here while the link was down, and the partner is about to learn that.
		return mcxml.Acceptance()
	}
	regrouped := slices.ContainsFunc(s.reachOf(g), func(r *Regroup) bool { return slices.Contains(r.Systems, p.Name) })
	alert.Partners[p.Name] = Route{Name: g.ID, Regrouped: before.Regrouped || regrouped}
	s.effects.Alerts = append(s.effects.Alerts, alert.Key)
	if repeat {
		s.reportAgain(alert)
	} else {
		alert.Active, alert.ID, alert.From, alert.User = true, info.AlertID, p.Name, info.CallingUser
		alert.Organization, alert.Alias, alert.Position = info.Organization, info.Alias, at
		s.newRound(alert, ClientKey{User: user})
	}
	if !repeat || alert.Lost != info.Lost || (at != nil && moved(alert.Position, at)) {
		alert.Unsealed = false // The partner says so by Unverified.
		alert.Position, alert.AirID, alert.Unverified, alert.Lost, alert.Leased = at, info.AirID, info.Unverified, info.Lost, info.Leased
		s.announce(alert)
		s.spread(alert, nil)
	}
	return mcxml.Acceptance()
}

// knownTo finds the alert that a partner's message is about, or nil.
func (s *System) knownTo(p *partner, info *mcxml.Info) *Alert {
	user, name := cmp.Or(info.OriginatedBy, info.CallingUser).Canonical(), info.CallingGroup.Canonical()
	var found *Alert
	for _, alert := range s.alerts() {
		named := slices.ContainsFunc(alert.Partners[p.Name].names(), func(id announce.GroupID) bool { return id != "" && id.Canonical() == name })
		if named && alert.Key.User == user && (found == nil || found.ID != info.AlertID) {
			found = alert
		}
	}
	return found
}

// partnerCancels takes a cancel that comes the way that its alert did, or a host's, or else decides on a guest's request.
func (s *System) partnerCancels(p *partner, info *mcxml.Info) mcxml.Verdict {
	alert, by := s.knownTo(p, info), info.CallingUser
	if alert == nil || !alert.Active {
		return mcxml.Acceptance()
	}
	route, host := alert.Partners[p.Name], s.hosts(p.Name, s.groups[alert.Key.Group])
	switch {
	case alert.From == p.Name:
		if delete(alert.Partners, p.Name); !host && s.systemOf(by) != p.Name {
			by = announce.UserID("sip:" + p.Name)
		}
	case !host && s.systemOf(by) != p.Name:
		return notItsUser()
	case alert.ID != info.AlertID: // It crossed a new raise, which nobody has cancelled.
		return forbidden("the alert having been raised again")
	case info.OriginatedBy == "" && alert.From == "":
		return notItsUser()
	case host:
	case !p.MayCancelOthers || s.deciderOf(alert) != "" || (!route.Regrouped && !s.admitsGuest(by.Canonical(), s.groups[info.CallingGroup.Canonical()]).OK()):
		return forbidden("user authorisation")
	}
	// A cancel that came against the flow is also sent back, behind any word of the alert that is still on its way there.
	s.end(alert, by, ClientKey{User: by.Canonical()}, nil)
	return mcxml.Acceptance()
}

// deciderOf returns the partner that must agree before another user cancels an alert, or "" if this system can decide.
func (s *System) deciderOf(alert *Alert) groupcfg.SystemName {
	if g := s.groups[alert.Key.Group]; s.isHome(g) || s.hosts(s.name(), g) {
		return ""
	}
	return alert.From
}

func (s *System) partnerAcknowledges(p *partner, info *mcxml.Info) mcxml.Verdict {
	alert := s.cancelled[AlertKey{info.CallingGroup.Canonical(), info.OriginatedBy.Canonical()}]
	if info.Alert == mcxml.True {
		alert = s.knownTo(p, info)
	}
	if alert == nil || alert.ID != info.AlertID || alert.Active != (info.Alert == mcxml.True) {
		return mcxml.Acceptance()
	}
	for _, user := range info.AcknowledgedBy {
		if s.speaksFor(p, alert, user) {
			s.acknowledge(alert, user)
		}
	}
	return mcxml.Acceptance()
}

// speaksFor reports whether a partner may say that a user has an alert: its own, or one of a system further along the tree.
func (s *System) speaksFor(p *partner, alert *Alert, user announce.UserID) bool {
	further := alert.Partners[p.Name].Regrouped || s.hosts(p.Name, cmp.Or(s.groups[alert.Key.Group], &group{}))
	return s.systemOf(user) == p.Name || (further && !s.domains[groupcfg.Domain(string(user))])
}

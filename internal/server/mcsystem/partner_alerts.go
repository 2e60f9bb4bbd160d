package mcsystem

import (
	"cmp"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file takes a partner's word of an alert.

// maxPartnerAlerts bounds the open alerts that come from one partner.
const maxPartnerAlerts = 4096

// admitsPartnerAlert makes the home's checks on a guest, and elsewhere only that the partner is the one to say so.
func (s *System) admitsPartnerAlert(from *partner, user announce.UserID, g *group) mcxml.Verdict {
	if g == nil {
		return mcxml.Refusal(404, mcxml.WarnUnknownGroup)
	}
	held := slices.ContainsFunc(g.postings, func(p *Posting) bool { return p.Open() && p.From == from.Name && p.userKey() == user })
	switch r := s.regroupNamed(g); {
	case user == "" || s.domains[groupcfg.Domain(string(user))] || (s.isHome(g) && s.systemOf(user) != from.Name):
		return notItsUser()
	case g.stub && held: // It outlasts the regroup.
	case !s.isHome(g) && !s.hosts(from.Name, g):
		return forbidden("the group not being that partner's")
	case !s.isHome(g):
	case r != nil:
		guest := slices.ContainsFunc(r.groups, func(id announce.GroupID) bool {
			return s.groups[id].home == from.Name || s.admitsGuest(user, s.groups[id]).OK()
		})
		if !slices.Contains(r.Systems, from.Name) || (!guest && !r.users[user]) || !s.mayAlertOn(r, user) {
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

// partnerWord goes by beats if the partner gives a lease. Otherwise the alert is active for as long as the partner says.
func (s *System) partnerWord(g *group, user announce.UserID, info *mcxml.Info, by announce.UserID) emergency.Word {
	security := emergency.Open
	if s.isSealed(g) {
		security = emergency.Sealed
	}
	w := emergency.ServerAlert{
		Group: g.ID, User: user, Organization: info.Organization, Alias: string(info.Alias),
		Unverified: info.Unverified, Lost: info.Lost, Record: info.Record(), ID: info.AirID, Leased: info.Leased,
	}.Word(s.now, security, by)
	if lease := info.Record().Lease; lease > 0 && by == "" {
		w.Lease, w.Hold = min(lease, 2*emergency.MaxTFE1), emergency.Released
	}
	return w
}

func (s *System) partnerRaises(from *partner, info *mcxml.Info, location *mcxml.Location) mcxml.Verdict {
	g, user := s.groups[info.CallingGroup.Canonical()], info.CallingUser.Canonical()
	if verdict := s.admitsPartnerAlert(from, user, g); !verdict.OK() {
		return verdict
	}
	if s.named(user, info.AirID) == nil && s.openFrom(from) >= maxPartnerAlerts {
		return forbidden("the limit of 4,096 alerts from a partner")
	}
	// A partner that keeps no records may repeat one that was cancelled here while the link was down. It is about to learn that.
	cancelledHere := func(p *Posting) bool { return !p.Open() && p.Label == info.AlertID && p.From == from.Name }
	if len(info.Records) == 0 && s.meant(user, 0, cancelledHere) != nil {
		return s.saying()
	}

	w := s.partnerWord(g, info.CallingUser, info, "")
	w.Location = positionIn(location)
	alert, alive, outcome := s.hear(w)
	if outcome != emergency.Handled {
		s.tellNews(cause{})
		s.remindOfCancel(from, alert, g)
		return s.saying()
	}
	s.table.ReleaseOthers(s.now, w, alert.Entry)
	p := s.post(alert, g)
	if !info.Renews && !p.fresh {
		s.reportAgain(alert)
	}
	regrouped := slices.ContainsFunc(s.reachOf(g), func(r *Regroup) bool { return slices.Contains(r.Systems, from.Name) })
	p.Partners[from.Name] = Route{Name: g.ID, Regrouped: p.Partners[from.Name].Regrouped || regrouped}
	p.From, p.Label, p.Vouched = from.Name, info.AlertID, p.Vouched || (!info.Leased && !info.Unverified)
	s.tellNews(cause{posting: p, alive: alive})
	return s.saying()
}

func (s *System) openFrom(from *partner) int {
	return len(slices.DeleteFunc(s.postings(), func(p *Posting) bool { return p.From != from.Name || !p.Open() }))
}

// remindOfCancel is for a partner that still holds an alert open which has been cancelled here. alert may be nil.
func (s *System) remindOfCancel(from *partner, alert *Alert, g *group) {
	if alert == nil || alert.Open() || s.table.Successor(alert.Entry) != nil {
		return
	}
	p := s.post(alert, g)
	if _, owed := p.Partners[from.Name]; !owed {
		p.fresh, p.Partners[from.Name] = false, Route{Name: g.ID}
		s.tellPartner(p, from.Name, nil)
	}
}

// knownTo finds the posting that a partner's message is about, or nil.
func (s *System) knownTo(from *partner, user announce.UserID, info *mcxml.Info) *Posting {
	known := func(p *Posting) bool {
		return p.group != nil && slices.ContainsFunc(p.Partners[from.Name].names(), func(id announce.GroupID) bool {
			return id != "" && id.Canonical() == info.CallingGroup.Canonical()
		})
	}
	if id := info.Record().Alert; id != 0 {
		return s.meant(user, id, known)
	}
	labelled := s.meant(user, 0, func(p *Posting) bool { return known(p) && p.Label == info.AlertID })
	return cmp.Or(labelled, s.meant(user, 0, func(p *Posting) bool { return known(p) && p.Open() }))
}

// partnerCancels takes a cancel that comes the way that its alert did, or a host's, or else decides on a guest's request.
func (s *System) partnerCancels(from *partner, info *mcxml.Info) mcxml.Verdict {
	by, record := info.CallingUser, info.Record()
	p := s.knownTo(from, cmp.Or(info.OriginatedBy, by), info)
	if p == nil {
		return s.partnerCancelsUnknown(from, info)
	} else if !p.Open() && p.From != from.Name {
		return s.saying()
	}
	press, meant := s.pressSeen(p.Alert, info.Extension)
	route, host := p.Partners[from.Name], s.hosts(from.Name, p.group)
	switch {
	case p.From == from.Name:
		delete(p.Partners, from.Name)
		if !host && s.systemOf(by) != from.Name && by != p.CancelledBy { // It may be handing back a cancel that was given here.
			by = announce.UserID("sip:" + from.Name)
		}
	case !host && s.systemOf(by) != from.Name:
		return notItsUser()
	case !meant || (record.Press == 0 && p.Label != info.AlertID): // It crossed a new raise, which nobody has cancelled.
		return raisedAgain()
	case info.OriginatedBy == "" && p.From == "" && (!host || record.Press == 0):
		return notItsUser()
	case host:
	case !from.MayCancelOthers || s.deciderOf(p) != "":
		return forbidden("user authorisation")
	case !route.Regrouped && !s.admitsGuest(by.Canonical(), s.groups[info.CallingGroup.Canonical()]).OK():
		return forbidden("user authorisation")
	}
	// A cancel that came against the flow is also sent back, behind any word of the alert that is still on its way there.
	s.end(p.Alert, by, press)
	s.tellNews(cause{})
	s.retireIfSettled(p)
	return s.saying()
}

// partnerCancelsUnknown takes the cancel of an alert that the partner could have sent, and that members may have heard off network.
func (s *System) partnerCancelsUnknown(from *partner, info *mcxml.Info) mcxml.Verdict {
	user, g := cmp.Or(info.OriginatedBy, info.CallingUser), s.groups[info.CallingGroup.Canonical()]
	if info.Record().Press == 0 || info.AirID == 0 || !s.admitsPartnerAlert(from, user.Canonical(), g).OK() {
		return s.saying()
	}
	if alert, _, outcome := s.hear(s.partnerWord(g, user, info, info.CallingUser)); outcome == emergency.Handled && alert != nil {
		alert.Vouched = alert.Vouched || (!info.Leased && !info.Unverified)
		if len(alert.Postings) == 0 {
			s.post(alert, g).From = from.Name
		}
	}
	s.tellNews(cause{})
	return s.saying()
}

// deciderOf returns the partner that must agree before another user cancels an alert, or "" if this system can decide.
func (s *System) deciderOf(p *Posting) groupcfg.SystemName {
	if p.group == nil || s.isHome(p.group) || s.hosts(s.name(), p.group) {
		return ""
	}
	return p.From
}

func (s *System) partnerAcknowledges(from *partner, info *mcxml.Info) mcxml.Verdict {
	p := s.meant(info.OriginatedBy, info.Record().Alert, func(p *Posting) bool {
		return p.Label == info.AlertID && p.Open() == (info.Alert == mcxml.True)
	})
	for _, user := range info.AcknowledgedBy {
		if p != nil && s.speaksFor(from, p, user) {
			s.acknowledge(p.Alert, user)
		}
	}
	return mcxml.Acceptance()
}

// speaksFor reports whether a partner may say that a user has an alert: its own, or one of a system further along the tree.
func (s *System) speaksFor(from *partner, p *Posting, user announce.UserID) bool {
	further := p.Partners[from.Name].Regrouped || s.hosts(from.Name, cmp.Or(s.groups[p.On.Canonical()], &group{}))
	return s.systemOf(user) == from.Name || (further && !s.domains[groupcfg.Domain(string(user))])
}

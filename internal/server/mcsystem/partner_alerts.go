package mcsystem

import (
	"cmp"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file takes a partner's word of an alert.

// maxPartnerAlerts bounds the open alerts that come from one partner.
const maxPartnerAlerts = 4096

// admitsPartnerAlert decides whether a partner may say that a user has an alert on a group. g may be nil.
// The group's home makes the checks on a guest. Any other system checks only that the partner is the one to say so.
func (s *System) admitsPartnerAlert(from *partner, user announce.UserID, g *group) mcxml.Verdict {
	if g == nil {
		return mcxml.Refusal(404, mcxml.WarnUnknownGroup)
	}
	if user == "" || inOwnDomain(s, user) {
		return notItsUser()
	}
	if s.isHome(g) && s.systemOf(user) != from.Name {
		return notItsUser()
	}
	letIn := func(p *Posting) bool { return p.Open() && p.From == from.Name && p.userKey() == user }
	switch {
	case g.stub && slices.ContainsFunc(g.postings, letIn): // An alert on a regroup outlasts the regroup.
		return mcxml.Acceptance()
	case s.isHome(g):
		return s.admitsGuestAlert(from, user, g)
	case !s.hosts(from.Name, g):
		return mcxml.Forbidden(mcxml.CauseNotItsGroup)
	}
	return mcxml.Acceptance()
}

// admitsGuestAlert makes the home's checks on the alert of a partner's user, on a group or a regroup of ours.
func (s *System) admitsGuestAlert(from *partner, user announce.UserID, g *group) mcxml.Verdict {
	if r := s.regroupNamed(g); r != nil {
		inRegroup := r.users[user] || slices.ContainsFunc(r.groups, func(id announce.GroupID) bool {
			return s.groups[id].home == from.Name || s.admitsGuest(user, s.groups[id]).OK()
		})
		if !slices.Contains(r.Systems, from.Name) || !inRegroup || !s.mayAlertOn(r, user) {
			return unauthorised()
		}
		return mcxml.Acceptance()
	}
	if verdict := s.admitsGuest(user, g); !verdict.OK() {
		return verdict
	}
	if !g.MayAlert.Includes(user) {
		return unauthorised()
	}
	return mcxml.Acceptance()
}

// partnerWord returns a partner's word of an alert. by is who has cancelled the alert, or else empty.
// With a lease, the alert lapses unless beats renew it. Without one, it is active for as long as the partner says.
func (s *System) partnerWord(g *group, user announce.UserID, info *mcxml.Info, by announce.UserID) emergency.Word {
	security := emergency.Open
	if s.isSealed(g) {
		security = emergency.Sealed
	}
	w := emergency.ServerAlert{
		Group:        g.ID,
		User:         user,
		Organization: info.Organization,
		Alias:        string(info.Alias),
		Unverified:   info.Unverified,
		Lost:         info.Lost,
		Record:       info.Record(),
		ID:           info.AirID,
		Leased:       info.Leased,
	}.Word(s.now, security, by)
	if lease := info.Record().Lease; lease > 0 && by == "" {
		w.Lease = min(lease, 2*emergency.MaxTFE1)
		w.Hold = emergency.Released
	}
	return w
}

// vouches reports whether a partner says that the user's own client has raised the alert.
func vouches(info *mcxml.Info) bool { return !info.Leased && !info.Unverified }

// partnerRaises takes an alert, or a beat of one, from a partner.
func (s *System) partnerRaises(from *partner, info *mcxml.Info, location *mcxml.Location) mcxml.Verdict {
	g := s.groups[info.CallingGroup.Canonical()]
	user := info.CallingUser.Canonical()
	if verdict := s.admitsPartnerAlert(from, user, g); !verdict.OK() {
		return verdict
	}
	if s.named(user, info.AirID) == nil && s.openFrom(from) >= maxPartnerAlerts {
		return mcxml.Forbidden(mcxml.CauseLimit, "4,096 alerts from a partner")
	}
	// A partner that keeps no records may repeat an alert that was cancelled here while the link was down.
	// The cancel is on its way to that partner.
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
	p.From = from.Name
	p.Label = info.AlertID
	p.Vouched = p.Vouched || vouches(info)
	s.tellNews(cause{posting: p, alive: alive})
	return s.saying()
}

// openFrom counts the open alerts that have come from a partner.
func (s *System) openFrom(from *partner) int {
	return len(slices.DeleteFunc(s.postings(), func(p *Posting) bool { return p.From != from.Name || !p.Open() }))
}

// remindOfCancel sends the cancel to a partner that holds an alert open which has been cancelled here. alert may be nil.
func (s *System) remindOfCancel(from *partner, alert *Alert, g *group) {
	if alert == nil || alert.Open() || s.table.Successor(alert.Entry) != nil {
		return
	}
	p := s.post(alert, g)
	if _, owed := p.Partners[from.Name]; !owed {
		p.fresh = false
		p.Partners[from.Name] = Route{Name: g.ID}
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

// partnerCancels takes a cancel from a partner. The partner that the alert came from can always end it.
// From any other the cancel goes against the flow, and must pass [System.admitsPartnerCancel].
func (s *System) partnerCancels(from *partner, info *mcxml.Info) mcxml.Verdict {
	by := info.CallingUser
	p := s.knownTo(from, cmp.Or(info.OriginatedBy, by), info)
	if p == nil {
		return s.partnerCancelsUnknown(from, info)
	}
	switch {
	case p.From == from.Name:
		delete(p.Partners, from.Name)
		handedBack := by == p.CancelledBy // The partner may be returning a cancel that was given here.
		if !s.mayNameCanceller(from, p, by) && !handedBack {
			by = announce.UserID("sip:" + from.Name)
		}
	case !p.Open():
		return s.saying()
	default:
		// The partner stays in p.Partners. So the cancel is also sent back to it,
		// behind any word of the alert that is still on its way there.
		if verdict := s.admitsPartnerCancel(from, p, info); !verdict.OK() {
			return verdict
		}
	}
	press, _ := s.pressSeen(p.Alert, info.Extension)
	s.end(p.Alert, by, press)
	s.tellNews(cause{})
	s.retireIfSettled(p)
	return s.saying()
}

// mayNameCanceller reports whether a partner may say that a user has cancelled an alert.
// A partner that hosts the group may name anyone, and any other only its own users.
func (s *System) mayNameCanceller(from *partner, p *Posting, by announce.UserID) bool {
	return s.hosts(from.Name, p.group) || s.systemOf(by) == from.Name
}

// admitsPartnerCancel decides on a cancel from a partner that the alert went to. If that partner hosts the group,
// it has decided already. Otherwise it passes on the request of its user, who must be allowed to cancel here.
func (s *System) admitsPartnerCancel(from *partner, p *Posting, info *mcxml.Info) mcxml.Verdict {
	by := info.CallingUser
	host := s.hosts(from.Name, p.group)
	named := info.Record().Press != 0
	_, meant := s.pressSeen(p.Alert, info.Extension)
	// Only a host that names the alert can say that a user who raised it here has cancelled it themselves.
	inOurUsersName := info.OriginatedBy == "" && p.From == ""
	switch {
	case !s.mayNameCanceller(from, p, by):
		return notItsUser()
	case !meant || (!named && p.Label != info.AlertID): // The cancel crossed a new raise, which nobody has cancelled.
		return raisedAgain()
	case inOurUsersName && (!host || !named):
		return notItsUser()
	case host:
		return mcxml.Acceptance()
	case !from.MayCancelOthers || s.deciderOf(p) != "":
		return unauthorised()
	case !p.Partners[from.Name].Regrouped && !s.admitsGuest(by.Canonical(), s.groups[info.CallingGroup.Canonical()]).OK():
		return unauthorised()
	}
	return mcxml.Acceptance()
}

// partnerCancelsUnknown takes the cancel of an alert that the partner never sent here, but could have.
// Members may have heard that alert off network.
func (s *System) partnerCancelsUnknown(from *partner, info *mcxml.Info) mcxml.Verdict {
	user := cmp.Or(info.OriginatedBy, info.CallingUser)
	g := s.groups[info.CallingGroup.Canonical()]
	named := info.Record().Press != 0 && info.AirID != 0
	if !named || !s.admitsPartnerAlert(from, user.Canonical(), g).OK() {
		return s.saying()
	}
	alert, _, outcome := s.hear(s.partnerWord(g, user, info, info.CallingUser))
	if outcome == emergency.Handled && alert != nil {
		alert.Vouched = alert.Vouched || vouches(info)
		if len(alert.Postings) == 0 {
			p := s.post(alert, g)
			p.From = from.Name
		}
	}
	s.tellNews(cause{})
	return s.saying()
}

// partnerAcknowledges takes a partner's report of the members whose clients have an alert or its cancel.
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

// speaksFor reports whether a partner may acknowledge or answer an alert for a user.
// It may for its own users, and for those of a system further along the tree, but never for ours.
func (s *System) speaksFor(from *partner, p *Posting, user announce.UserID) bool {
	further := p.Partners[from.Name].Regrouped || s.hosts(from.Name, cmp.Or(s.groups[p.On.Canonical()], &group{}))
	return s.systemOf(user) == from.Name || (further && !inOwnDomain(s, user))
}

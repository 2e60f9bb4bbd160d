package mcsystem

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file is affiliation to a group of another system (TS 23.280 10.8.3.2, 10.8.4.3, 10.8.4.5), from both sides.
// The serving system sends the home the whole set that a user wants there, and the answer is the set in force.

// maxGuests bounds what partners can make a system store.
const maxGuests = 50_000

// Guest is a partner's user who is affiliated to groups of ours. It is stored, and its keys never change.
type Guest struct {
	User   announce.UserID    `cbor:"1,keyasint"`
	Groups []announce.GroupID `cbor:"2,keyasint"`
}

// join affiliates a client or, for a partner's group, has the home asked.
func (s *System) join(u *user, c *Client, g *group) {
	if g.home == "" {
		s.affiliate(c, g)
		return
	}
	if !slices.Contains(c.asking, g.key) {
		c.asking = append(c.asking, g.key)
	}
	s.markUnsaid(u.key, g.home)
}

// markUnsaid notes that a home must be told of a change in a user's groups. For our own groups, home is empty.
func (s *System) markUnsaid(user announce.UserID, home groupcfg.SystemName) {
	if home != "" && !slices.Contains(s.unsaid[user], home) {
		s.unsaid[user] = append(s.unsaid[user], home)
	}
}

// groupsAt returns the groups of a partner that any of a user's clients has or asks for, and whether one asks.
func (s *System) groupsAt(u *user, home groupcfg.SystemName) (groups []announce.GroupID, asks bool) {
	for _, c := range u.clients {
		for _, id := range slices.Concat(c.Groups, c.asking) {
			if g := s.groups[id]; g != nil && g.home == home {
				groups = append(groups, id)
				asks = asks || !g.affiliated[c]
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(groups))), asks
}

// repeatAffiliations sends a partner again the groups that each of our users has there.
func (s *System) repeatAffiliations(home groupcfg.SystemName) {
	for _, key := range slices.Sorted(maps.Keys(s.users)) {
		if groups, _ := s.groupsAt(s.users[key], home); len(groups) > 0 {
			s.markUnsaid(key, home)
			s.tellHomes(key, nil)
		}
	}
}

// tellHomes sends what has changed in a user's groups at partners. then, which may be nil, is called once
// those that were asked for are decided. Leaving a group waits for nobody.
func (s *System) tellHomes(key announce.UserID, then Reply) {
	u := cmp.Or(s.users[key], &user{key: key}) // A user who has been removed has no groups.
	homes := s.unsaid[key]
	delete(s.unsaid, key)
	verdicts := gather(then)
	for _, home := range homes {
		wanted, asks := s.groupsAt(u, home)
		decided := func(mcxml.Verdict) {}
		if asks {
			decided = verdicts.add()
		}
		s.ask(home, mcxml.Body{Presence: guestPresence(key, wanted)}, func(verdict mcxml.Verdict) {
			s.homeDecided(key, wanted, verdict)
			if !verdict.Passing() {
				verdict = mcxml.Acceptance() // A refusal shows in the NOTIFY.
			}
			decided(verdict)
		})
	}
	verdicts.close()
}

// allClients names the one tuple that stands for all of a guest's clients. The home need not know them.
const allClients mcxml.ClientID = "all"

func guestPresence(user announce.UserID, groups []announce.GroupID) *mcxml.Presence {
	return &mcxml.Presence{User: user, Tuples: []mcxml.Tuple{{Client: allClients, Groups: groups}}}
}

// homeDecided makes the groups of a user's clients follow the home's verdict on those that were wanted.
func (s *System) homeDecided(key announce.UserID, wanted []announce.GroupID, verdict mcxml.Verdict) {
	u := s.users[key]
	if u == nil {
		return
	}
	granted := cmp.Or(verdict.Presence, &mcxml.Presence{}).Tuple(allClients).Groups
	changed := false
	for _, c := range u.clients {
		for _, id := range wanted {
			asked := slices.Contains(c.asking, id)
			c.asking = without(c.asking, id)
			switch g := s.groups[id]; {
			case g == nil || verdict.Passing(): // The group has gone, or the home has not decided.
			case !slices.Contains(granted, id):
				c.Suspended = without(c.Suspended, id)
				if g.affiliated[c] {
					s.withdraw(c, id)
					changed = true
				}
			case asked && !g.affiliated[c] && admits(u, g).OK():
				s.affiliate(c, g)
				changed = true
			}
		}
	}
	if changed {
		s.tellWatchers(Change{User: key})
	}
}

// admitsGuest applies the home's checks (TS 23.280 10.8.3.2.2 step 5). g may be nil.
func (s *System) admitsGuest(user announce.UserID, g *group) mcxml.Verdict {
	if g == nil || g.stub || g.home != "" {
		return mcxml.Refusal(404, mcxml.WarnUnknownGroup)
	}
	permit := g.Partner(s.systemOf(user))
	if !slices.ContainsFunc(g.Services, permit.Permits) || s.systemOf(user) == "" {
		return mcxml.Forbidden(mcxml.CauseClosedToPartner)
	}
	return g.admits(permit.AllUsers || g.listed[user])
}

// partnerPresence takes the groups that a partner's user wants here. An empty presence about a user of ours
// has another meaning: the partner, as a home, wants that user's groups sent again.
func (s *System) partnerPresence(p *partner, presence *mcxml.Presence) mcxml.Verdict {
	user := presence.User.Canonical()
	verdict := mcxml.Acceptance()
	switch {
	case s.users[user] != nil && len(presence.Tuples) == 0:
		s.markUnsaid(user, p.Name)
		return verdict
	case s.systemOf(user) != p.Name || len(user) > groupcfg.MaxText:
		return notItsUser()
	case s.guests[user] == nil && len(s.guests) >= maxGuests:
		return mcxml.Forbidden(mcxml.CauseLimit, "50,000 users of partner systems")
	}
	delete(p.doubtedGuests, user)
	granted := s.setGuest(user, presence.Tuple(allClients).Groups)
	verdict.Presence = guestPresence(user, granted)
	verdict.Presence.Notification = true
	s.reviewSystems()
	for _, posting := range s.postings() { // The guest may have joined a group that has open alerts.
		route, due := s.routeTo(p.Name, posting)
		if due && posting.Open() && !slices.Equal(route.names(), posting.Partners[p.Name].names()) {
			s.tellPartner(posting, p.Name, nil)
		}
	}
	return verdict
}

func notItsUser() mcxml.Verdict { return mcxml.Forbidden(mcxml.CauseNotItsUser) }

// setGuest makes a guest's groups the wanted ones, as far as the checks allow, and returns them.
func (s *System) setGuest(user announce.UserID, wanted []announce.GroupID) (granted []announce.GroupID) {
	before := cmp.Or(s.guests[user], &Guest{}).Groups
	for _, id := range before {
		if g := s.groups[id]; g != nil {
			g.guests.remove(s.systemOf(user), user)
		}
	}
	for _, id := range wanted {
		g := s.listedGroup(id)
		if s.admitsGuest(user, g).OK() && !slices.Contains(granted, g.key) {
			granted = append(granted, g.key)
			g.guests.add(s.systemOf(user), user)
		}
	}
	if granted == nil {
		delete(s.guests, user)
	} else {
		s.guests[user] = &Guest{User: user, Groups: granted}
	}
	if !slices.Equal(before, granted) {
		s.effects.Guests = append(s.effects.Guests, user)
	}
	return granted
}

// reviewGuest follows a new fleet. A partner whose user has lost a group is told to ask again, and so finds out.
func (s *System) reviewGuest(guest *Guest) {
	s.guests[guest.User] = guest
	granted := s.setGuest(guest.User, guest.Groups)
	if len(granted) < len(guest.Groups) {
		s.ask(s.systemOf(guest.User), mcxml.Body{Presence: &mcxml.Presence{User: guest.User}}, nil)
	}
}

// guestList holds a group's guests by their system. No system's set is empty.
type guestList map[groupcfg.SystemName]map[announce.UserID]bool

func (l guestList) add(system groupcfg.SystemName, user announce.UserID) {
	if l[system] == nil {
		l[system] = make(map[announce.UserID]bool)
	}
	l[system][user] = true
}

func (l guestList) remove(system groupcfg.SystemName, user announce.UserID) {
	delete(l[system], user)
	if len(l[system]) == 0 {
		delete(l, system)
	}
}

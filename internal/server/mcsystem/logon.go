package mcsystem

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// maxClients is how many devices one user can have.
const maxClients = 8

// LogOn admits a client whose token the caller has checked (TS 24.379 7.3), and brings it up to date.
func (s *System) LogOn(now time.Time, key ClientKey, abilities mcxml.Abilities) mcxml.Verdict {
	s.now = now
	u, c := s.lookUp(key)
	if u == nil || key.ID == "" {
		return mcxml.Refusal(403, mcxml.WarnAuthorisationFailed)
	}
	if c == nil {
		if !s.makeRoom(u) {
			return mcxml.Refusal(486, mcxml.WarnTooManyClients)
		}
		c = &Client{Key: key}
		u.clients = append(u.clients, c)
		s.setGroups(u, c, u.ImplicitAffiliations)
		s.tellWatchers(Change{User: u.key})
	}
	c.online = true
	c.LoggedOn = now
	c.lastNotice = make(map[announce.GroupID]*Receipt)
	c.abilities = abilities
	s.storeClient(c)
	s.updateRegroups(c)
	s.listHeld(u, c)
	s.replay(c, func(*Posting) bool { return true })
	if abilities.Records {
		s.deliver(c, s.saying().Body, nil)
	}
	if c.EntryOwed {
		s.tellArea(c, true)
	}
	s.deliver(c, mcxml.Body{Location: &mcxml.Location{Configuration: s.reportTriggers()}}, nil)
	return mcxml.Acceptance()
}

// makeRoom reports whether a user can have one more client. If need be it forgets the absent client
// that logged on longest ago, because a device that has lost its state never logs off.
func (s *System) makeRoom(u *user) bool {
	if len(u.clients) < maxClients {
		return true
	}
	away := slices.DeleteFunc(slices.Clone(u.clients), func(c *Client) bool { return c.online })
	if len(away) == 0 {
		return false
	}
	oldest := slices.MinFunc(away, func(a, b *Client) int { return a.LoggedOn.Compare(b.LoggedOn) })
	s.LogOff(oldest.Key)
	return true
}

// Unreachable records that a client has lost its connection. It stays affiliated.
func (s *System) Unreachable(key ClientKey) {
	if c := s.Client(key); c != nil {
		c.online = false
	}
}

// LogOff forgets a client and its affiliations (TS 24.379 7.3.5). Its user's alerts stay.
func (s *System) LogOff(key ClientKey) {
	u, c := s.lookUp(key)
	if c == nil {
		return
	}
	c.online = false
	s.setGroups(u, c, nil)
	u.clients = without(u.clients, c)
	for _, p := range s.postings() {
		s.settle(p, key)
	}
	s.storeClient(c)
	s.tellWatchers(Change{User: u.key})
}

// Profile returns a user's profile, or nil.
func (s *System) Profile(id announce.UserID) *groupcfg.Profile {
	if u := s.users[id.Canonical()]; u != nil {
		return &u.Profile
	}
	return nil
}

// GroupFor returns what a user may know of a group, or nil if they may not retrieve it (TS 23.280 10.2.5).
func (s *System) GroupFor(id announce.UserID, groupID announce.GroupID) *groupcfg.Group {
	u := s.users[id.Canonical()]
	g := s.groups[groupID.Canonical()]
	if u == nil || g == nil || g.stub {
		return nil
	}
	// "Every member" means nothing for an outsider, who has a right only by name.
	view := *g.Group
	if !u.member[g.key] {
		view.MayRetrieve.Members = false
		view.MayListMembers.Members = false
		view.MayAlert = groupcfg.Audience{}
	}
	if !view.MayRetrieve.Includes(u.ID) {
		return nil
	}
	return new(view.ForMember(u.ID))
}

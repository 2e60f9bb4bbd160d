package mcsystem

import (
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// Regroup is a regroup that this system owns or takes part in. It is stored once it is in force, and its keys never change.
//
// Who is in it is never stored: that is its users, or whoever is affiliated to one of its groups now.
type Regroup struct {
	mcxml.Regroup `cbor:"1,keyasint"`
	// Needed holds, at the owner, the partners without which it does not stand: the homes of its ID, groups and users.
	Needed []groupcfg.SystemName `cbor:"2,keyasint,omitempty"`

	// These are the canonical forms of ID, Groups and Users.
	key    announce.GroupID
	groups []announce.GroupID
	users  map[announce.UserID]bool
	// proposed means that the regroup is not yet in force, and only keeps other regroups from its ID and its groups.
	// A partner's proposal is dropped at lapses.
	proposed bool
	lapses   time.Time
}

// index fills in the canonical IDs.
func (r *Regroup) index() {
	r.key = r.ID.Canonical()
	r.groups = nil
	for _, id := range r.Groups {
		r.groups = append(r.groups, id.Canonical())
	}
	r.users = make(map[announce.UserID]bool)
	for _, id := range r.Users {
		r.users[id.Canonical()] = true
	}
}

// covers reports whether a canonical ID is that of the regroup, or of one of its groups.
func (r *Regroup) covers(key announce.GroupID) bool {
	return r.key == key || slices.Contains(r.groups, key)
}

func (r *Regroup) owner() groupcfg.SystemName { return r.Systems[0] }

func (s *System) owns(r *Regroup) bool { return r.owner() == s.name() }

// inForce returns the regroups that are in force, in the order of their IDs.
func (s *System) inForce() (all []*Regroup) {
	if len(s.regroups) == 0 {
		return nil
	}
	for _, key := range slices.Sorted(maps.Keys(s.regroups)) {
		if r := s.regroups[key]; !r.proposed {
			all = append(all, r)
		}
	}
	return all
}

// Regroup returns the record of a regroup in force, or nil. It is the system's own, and is valid until the next call.
func (s *System) Regroup(key announce.GroupID) *Regroup {
	if r := s.regroups[key]; r != nil && !r.proposed {
		return r
	}
	return nil
}

// regroupNamed returns the regroup in force that has a group's ID, or nil.
func (s *System) regroupNamed(g *group) *Regroup { return s.Regroup(g.key) }

// reachOf returns the regroups that an alert on a group goes to: the one that it is, or that it is in.
func (s *System) reachOf(g *group) []*Regroup {
	return slices.DeleteFunc(s.inForce(), func(r *Regroup) bool {
		return !r.CarriesAlerts() || !r.covers(g.key)
	})
}

// groupWithin returns the first of a regroup's groups that a client is affiliated to, or nil.
func (s *System) groupWithin(r *Regroup, c *Client) *group {
	for _, id := range r.groups {
		if g := s.groups[id]; g.affiliated[c] {
			return g
		}
	}
	return nil
}

// includes reports whether a client is in a regroup, by one of its groups or by its user.
func (s *System) includes(r *Regroup, c *Client) bool {
	return s.groupWithin(r, c) != nil || r.users[c.Key.User]
}

func (s *System) clientsOf(r *Regroup) map[*Client]bool {
	clients := make(map[*Client]bool)
	for _, id := range r.groups {
		maps.Copy(clients, s.groups[id].affiliated)
	}
	for id := range r.users {
		if u := s.users[id]; u != nil {
			for _, c := range u.clients {
				clients[c] = true
			}
		}
	}
	return clients
}

// mayAlertOn reports whether a regroup takes a user's alerts. A broadcast regroup takes only its requester's.
func (s *System) mayAlertOn(r *Regroup, user announce.UserID) bool {
	template := s.groups[r.Template.Canonical()]
	templatePermits := template == nil || template.MayAlert.Includes(user)
	maySend := !r.Broadcast || r.Requester.Canonical() == user
	return r.CarriesAlerts() && templatePermits && maySend
}

// install puts a regroup in force. Its clients are told when the effects are next taken.
func (s *System) install(r *Regroup) {
	r.proposed = false
	s.regroups[r.key] = r
	for _, id := range append([]announce.GroupID{r.ID}, r.Groups...) {
		s.ensureGroup(id)
	}
	maps.Copy(s.stirred, s.clientsOf(r))
}

// ensureGroup makes a stub for a group that the fleet file does not list, such as a regroup or a partner's group,
// so that alerts have a place there.
func (s *System) ensureGroup(id announce.GroupID) {
	if s.groups[id.Canonical()] == nil {
		g := s.newGroup(&groupcfg.Group{ID: id})
		g.stub = true
		s.groups[g.key] = g
	}
}

func (s *System) dropUnusedStubs() {
	maps.DeleteFunc(s.groups, func(_ announce.GroupID, g *group) bool {
		needs := func(r *Regroup) bool { return r.covers(g.key) }
		return g.stub && len(g.postings) == 0 && !slices.ContainsFunc(s.inForce(), needs)
	})
}

// updateRegroups sends a client the requests and cancels that it lacks (TS 23.280 10.2.4A.4).
// A client without the preconfigured group is sent no request, though it is told of the alerts.
func (s *System) updateRegroups(c *Client) {
	u := s.users[c.Key.User]
	if !c.online || u == nil {
		return
	}
	held := make(map[announce.GroupID]bool)
	for _, r := range s.inForce() {
		if !s.includes(r, c) || !u.member[r.Template.Canonical()] {
			continue
		}
		held[r.key] = true
		if last := c.lastNotice[r.key]; last == nil || last.regroup != r {
			s.sendNotice(c, s.viewOf(r, u), &Receipt{regroup: r})
		}
	}
	for _, key := range slices.Sorted(maps.Keys(c.Regroups)) {
		last := c.lastNotice[key]
		cancelSent := last != nil && last.removed != ""
		if !held[key] && !cancelSent {
			s.sendNotice(c, mcxml.Regroup{ID: key, Remove: true}, &Receipt{removed: key})
		}
	}
}

func (s *System) sendNotice(c *Client, notice mcxml.Regroup, receipt *Receipt) {
	key := notice.ID.Canonical()
	c.Regroups = orEmpty(c.Regroups)
	c.Regroups[key] = true
	c.lastNotice[key] = receipt
	s.storeClient(c)
	s.deliver(c, mcxml.Body{Info: &mcxml.Info{}, Regroups: []mcxml.Regroup{notice}}, receipt)
}

// knows reports whether the client has been sent a regroup since it logged on, and has not refused it.
func (c *Client) knows(r *Regroup) bool {
	last := c.lastNotice[r.key]
	return last != nil && last.regroup == r && !last.declined
}

// viewOf returns what a user may know of a regroup.
func (s *System) viewOf(r *Regroup, u *user) mcxml.Regroup {
	view := r.Regroup
	if template := s.groups[r.Template.Canonical()]; template == nil || !template.MayListMembers.Includes(u.ID) {
		view.Members = nil
	}
	return view
}

// noticeTaken records a client's acknowledgement, unless it has been sent a later word.
func (s *System) noticeTaken(c *Client, receipt *Receipt) {
	key := receipt.removed
	if receipt.regroup != nil {
		key = receipt.regroup.key
	}
	if c.lastNotice[key] != receipt {
		return
	}
	if receipt.regroup == nil {
		delete(c.Regroups, key)
		delete(c.lastNotice, key)
		s.storeClient(c)
	}
	if p := s.procedureFor(key, receipt.regroup == nil); p != nil {
		delete(p.awaited, c.Key)
		delete(p.silent, c.Key.User)
	}
}

// listHeld tells a client all the regroups that it is in. The client can then drop any other,
// even one whose cancel this system has forgotten that it owes.
func (s *System) listHeld(u *user, c *Client) {
	preconfigured := func(id announce.GroupID) bool { return s.groups[id.Canonical()].Preconfigured }
	if !slices.ContainsFunc(u.Groups, preconfigured) {
		return
	}
	list := mcxml.Extension{ListsRegroups: true}
	for _, r := range s.inForce() {
		if c.knows(r) {
			list.InRegroups = append(list.InRegroups, r.ID)
		}
	}
	s.deliver(c, extension(list), nil)
}

// listRegroups gives all regroups to a user who may make them, and to anyone else their own.
func (s *System) listRegroups(u *user, c *Client) mcxml.Verdict {
	const room = 48 << 10
	verdict := mcxml.Acceptance()
	verdict.Body = extension(mcxml.Extension{ListsRegroups: true})
	for _, r := range s.inForce() {
		if s.includes(r, c) || u.Rights.Has(groupcfg.RightRegroup) {
			view := r.Regroup
			view.Members = nil
			verdict.Regroups = append(verdict.Regroups, view)
		}
	}
	if _, data := verdict.Encode(); len(data) > room {
		return mcxml.Forbidden(mcxml.CauseTooManyToList)
	}
	return verdict
}

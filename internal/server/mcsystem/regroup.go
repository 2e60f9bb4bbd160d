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

	// These are canonical.
	key    announce.GroupID
	groups []announce.GroupID
	users  map[announce.UserID]bool
	// proposed means that it only keeps its ID and its groups from another. A partner's does so until lapses.
	proposed bool
	lapses   time.Time
}

func (r *Regroup) index() *Regroup {
	r.key, r.groups, r.users = r.ID.Canonical(), nil, make(map[announce.UserID]bool)
	for _, id := range r.Groups {
		r.groups = append(r.groups, id.Canonical())
	}
	for _, id := range r.Users {
		r.users[id.Canonical()] = true
	}
	return r
}

func (r *Regroup) owner() groupcfg.SystemName { return r.Systems[0] }

// inForce returns the regroups in the order of their IDs.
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

// Regroup is like [System.Client], for one that is in force.
func (s *System) Regroup(key announce.GroupID) *Regroup {
	if r := s.regroups[key]; r != nil && !r.proposed {
		return r
	}
	return nil
}

func (s *System) regroupNamed(g *group) *Regroup { return s.Regroup(g.key) }

// reachOf returns the regroups that an alert on a group goes to: the one that it is, or that it is in.
func (s *System) reachOf(g *group) []*Regroup {
	return slices.DeleteFunc(s.inForce(), func(r *Regroup) bool {
		return !r.CarriesAlerts() || (r.key != g.key && !slices.Contains(r.groups, g.key))
	})
}

// within reports whether a client is in a regroup, and for a group regroup by which group.
func (s *System) within(r *Regroup, c *Client) (by *group, in bool) {
	for _, id := range r.groups {
		if g := s.groups[id]; g.affiliated[c] {
			return g, true
		}
	}
	return nil, r.users[c.Key.User]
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

func (s *System) mayAlertOn(r *Regroup, user announce.UserID) bool {
	template := s.groups[r.Template.Canonical()]
	return r.CarriesAlerts() && (template == nil || template.MayAlert.Includes(user)) && (!r.Broadcast || r.Requester.Canonical() == user)
}

// install puts a regroup in force. Its clients are told when the effects are next taken.
func (s *System) install(r *Regroup) {
	r.proposed, s.regroups[r.key] = false, r
	for _, id := range append([]announce.GroupID{r.ID}, r.Groups...) {
		s.ensureGroup(id)
	}
	maps.Copy(s.stirred, s.clientsOf(r))
}

// ensureGroup gives alerts a place on a regroup, or on a partner's group that the fleet file does not list.
func (s *System) ensureGroup(id announce.GroupID) {
	if s.groups[id.Canonical()] == nil {
		g := s.newGroup(&groupcfg.Group{ID: id})
		g.stub, s.groups[g.key] = true, g
	}
}

func (s *System) dropUnusedStubs() {
	maps.DeleteFunc(s.groups, func(_ announce.GroupID, g *group) bool {
		return g.stub && len(g.postings) == 0 &&
			!slices.ContainsFunc(s.inForce(), func(r *Regroup) bool { return r.key == g.key || slices.Contains(r.groups, g.key) })
	})
}

// updateRegroups sends a client the requests and cancels that it lacks (TS 23.280 10.2.4A.4).
// One without the preconfigured group is sent no request, though it is told of the alerts.
func (s *System) updateRegroups(c *Client) {
	u := s.users[c.Key.User]
	if !c.online || u == nil {
		return
	}
	held := make(map[announce.GroupID]bool)
	for _, r := range s.inForce() {
		if _, in := s.within(r, c); in && u.member[r.Template.Canonical()] {
			if held[r.key] = true; c.lastNotice[r.key] == nil || c.lastNotice[r.key].regroup != r {
				s.sendNotice(c, s.viewOf(r, u), &Receipt{regroup: r})
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(c.Regroups)) {
		if last := c.lastNotice[key]; !held[key] && (last == nil || last.removed == "") {
			s.sendNotice(c, mcxml.Regroup{ID: key, Remove: true}, &Receipt{removed: key})
		}
	}
}

func (s *System) sendNotice(c *Client, notice mcxml.Regroup, receipt *Receipt) {
	key := notice.ID.Canonical()
	if c.Regroups == nil {
		c.Regroups = make(map[announce.GroupID]bool)
	}
	c.Regroups[key], c.lastNotice[key] = true, receipt
	s.store(c)
	s.deliver(c, mcxml.Body{Info: &mcxml.Info{}, Regroups: []mcxml.Regroup{notice}}, receipt)
}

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
		s.store(c)
	}
	if p := s.procedureFor(key, receipt.regroup == nil); p != nil {
		delete(p.awaited, c.Key)
		delete(p.silent, c.Key.User)
	}
}

// listHeld lets a client drop a regroup whose cancel this system no longer knows it to be owed.
func (s *System) listHeld(u *user, c *Client) {
	if !slices.ContainsFunc(u.Groups, func(id announce.GroupID) bool { return s.groups[id.Canonical()].Preconfigured }) {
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
		if _, in := s.within(r, c); in || u.Rights.Has(groupcfg.RightRegroup) {
			view := r.Regroup
			view.Members = nil
			verdict.Regroups = append(verdict.Regroups, view)
		}
	}
	if _, data := verdict.Encode(); len(data) > room {
		return forbidden("the regroups being too many to list in one message")
	}
	return verdict
}

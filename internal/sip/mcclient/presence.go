package mcclient

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const (
	// notifyPatience is the wait for a NOTIFY that should follow a subscription or a PUBLISH.
	notifyPatience = 3 * time.Second
	// commandPatience is how long a command waits before it reports "pending".
	commandPatience = 5 * time.Second
)

// setSync brings the server into line with a wanted set of groups (TS 24.379 9.2.1) or aliases (9A.2.1).
//
// Each PUBLISH lists the whole set, and its 200 means only "received": what is in force is what a NOTIFY says.
type setSync[ID ~string] struct {
	wanted, inForce []ID
	// notified means that a NOTIFY has come in this session.
	notified bool
	// flight is the PUBLISH whose outcome is awaited.
	flight *flight[ID]
	// holdUntil delays the next PUBLISH, for the first NOTIFY or after a failure.
	holdUntil time.Time
	reason    string
	// postponed is why the last PUBLISH could not be decided, if the server said. Commands then do not wait for the next.
	postponed string
	waiters   []setWaiter[ID]
}

type flight[ID ~string] struct {
	id  string
	set []ID
	// decideAt is set by the 200.
	decideAt time.Time
}

type setWaiter[ID ~string] struct {
	ids    []ID
	add    bool
	giveUp time.Time
	done   Done
}

func (s *setSync[ID]) newSession(now time.Time) {
	s.notified, s.flight, s.holdUntil = false, nil, now.Add(notifyPatience)
}

func (s *setSync[ID]) change(ids []ID, add bool) { s.wanted = changed(s.wanted, ids, add) }

func (s *setSync[ID]) settled() bool {
	return s.flight == nil && s.notified && len(without(s.wanted, s.inForce))+len(without(s.inForce, s.wanted)) == 0
}

func (s *setSync[ID]) deadline() time.Time {
	next := s.holdUntil
	if s.flight != nil {
		next = deadline.Earliest(next, s.flight.decideAt)
	}
	if len(s.waiters) > 0 {
		next = deadline.Earliest(next, s.waiters[0].giveUp)
	}
	return next
}

// notify takes what the server says is in force, and folds the server's own changes into what is
// wanted, or the next PUBLISH would undo them. At the start of a session a missing entry
// more likely means that the server forgot us, and an implicit one that it merely added it again.
func (s *setSync[ID]) notify(inForce, implicit []ID, publishID string, unsettled bool) {
	added, removed := without(inForce, s.inForce), without(s.inForce, inForce)
	if s.flight != nil {
		added, removed = without(added, s.flight.set), without(removed, without(removed, s.flight.set))
	}
	if !s.notified {
		added, removed, s.holdUntil = without(added, implicit), nil, time.Time{}
	}
	s.change(added, true)
	s.change(removed, false)
	s.inForce, s.notified = inForce, true
	if s.flight != nil && !unsettled && (publishID == s.flight.id || len(without(s.flight.set, inForce))+len(without(inForce, s.flight.set)) == 0) {
		s.decide("")
	}
}

// decide ends the flight. What the server did not do is wanted no longer.
func (s *setSync[ID]) decide(reason string) {
	s.change(without(s.flight.set, s.inForce), false)
	s.change(without(s.inForce, s.flight.set), true)
	s.flight, s.reason, s.notified = nil, reason, true
}

// sync publishes if that is needed, and ends the commands that it can.
func (s *setSync[ID]) sync(c *Client, presence func([]ID) mcxml.Presence) {
	if deadline.Due(s.holdUntil, c.now) {
		s.holdUntil = time.Time{}
	}
	if s.flight != nil && deadline.Due(s.flight.decideAt, c.now) {
		if s.notified {
			s.decide("")
			c.effects.Save = true
		} else { // The server has said nothing at all, so nothing is known to be refused.
			s.flight, s.holdUntil = nil, c.now.Add(retryAfterRefusal)
		}
	}
	if c.online && s.flight == nil && s.holdUntil.IsZero() && !s.settled() && (s.notified || len(s.wanted) > 0) {
		f := &flight[ID]{id: fmt.Sprint("p", c.now.UnixMilli(), "-", c.serial), set: slices.Clone(s.wanted)}
		s.flight, s.postponed = f, ""
		body := presence(f.set)
		body.PublishID = f.id
		c.publish(body, func(verdict mcxml.Verdict) {
			switch {
			case s.flight != f:
			case verdict.OK():
				f.decideAt = c.now.Add(notifyPatience)
			case verdict.Passing():
				wait, reason := postponement(verdict)
				s.flight, s.holdUntil, s.postponed = nil, c.now.Add(wait), reason
			default:
				s.decide(verdict.String())
				c.effects.Save = true
			}
		})
	}
	for len(s.waiters) > 0 && (!c.online || s.settled() || s.postponed != "" || deadline.Due(s.waiters[0].giveUp, c.now)) {
		w := s.waiters[0]
		s.waiters = s.waiters[1:]
		w.done(s.outcomes(c.online, w))
	}
}

func (s *setSync[ID]) outcomes(online bool, w setWaiter[ID]) []Outcome {
	outcomes := make([]Outcome, len(w.ids))
	for i, id := range w.ids {
		switch {
		case !online:
			outcomes[i] = Outcome{string(id), Pending, notConnected}
		case holds(s.inForce, id) == w.add && s.notified:
			outcomes[i] = Outcome{string(id), Accepted, ""}
		case holds(s.wanted, id) == w.add:
			outcomes[i] = Outcome{string(id), Pending, cmp.Or(s.postponed, "the server has not answered yet")}
		default:
			outcomes[i] = Outcome{string(id), Refused, cmp.Or(s.reason, reasonUnknown)}
		}
	}
	return outcomes
}

const reasonUnknown = "the server gives no reason; check membership, N2, the group's area and that it is enabled"

func (s *setSync[ID]) command(c *Client, ids []ID, add bool, done Done) {
	if s.change(ids, add); s.postponed != "" {
		s.postponed, s.holdUntil = "", time.Time{}
	}
	s.waiters, c.effects.Save = append(s.waiters, setWaiter[ID]{ids, add, c.now.Add(commandPatience), done}), true
}

func (c *Client) publish(presence mcxml.Presence, then func(mcxml.Verdict)) {
	kind := Publish
	if tuple := presence.Tuples[0]; len(tuple.Groups)+len(tuple.Aliases) == 0 {
		kind = Withdraw
	}
	c.request(kind, mcxml.Body{Info: &mcxml.Info{RequestURI: string(presence.User)}, Presence: &presence}, then)
}

func (c *Client) syncPresence() {
	c.groups.sync(c, func(set []announce.GroupID) mcxml.Presence {
		return mcxml.Presence{User: c.profile.ID, Tuples: []mcxml.Tuple{{Client: c.id, Groups: set}}}
	})
	c.aliases.sync(c, func(set []groupcfg.FunctionalAlias) mcxml.Presence {
		return mcxml.Presence{User: c.profile.ID, AboutAliases: true, Tuples: []mcxml.Tuple{{Client: c.id, Aliases: set}}}
	})
}

func (c *Client) receivePresence(p *mcxml.Presence) {
	if !c.isSelf(p.User) {
		c.receiveFetched(p)
		return
	}
	tuple := p.Tuple(c.id)
	if c.effects.Save = true; p.AboutAliases {
		c.aliases.notify(tuple.Aliases, nil, p.PublishID, tuple.Unsettled)
		return
	}
	groups := tuple.Groups[:min(len(tuple.Groups), 2*groupcfg.MaxGroups)]
	for _, group := range without(groups, c.groups.inForce) {
		c.tell(Notice{Kind: Affiliated, Group: group})
	}
	left := without(c.groups.inForce, groups)
	for _, group := range left {
		c.tell(Notice{Kind: Deaffiliated, Group: group})
	}
	c.keepAlertedGroup(without(groups, c.groups.inForce))
	c.groups.notify(groups, c.profile.ImplicitAffiliations, p.PublishID, tuple.Unsettled)
	c.leaveRegroups(left)
	c.remote.siblings = slices.DeleteFunc(p.Tuples, func(t mcxml.Tuple) bool { return t.Client == c.id })
}

// Affiliate adds groups to this client's wanted set, or removes them.
func (c *Client) Affiliate(now time.Time, groups []announce.GroupID, add bool, done Done) {
	c.now = now
	c.groups.command(c, groups, add, done)
}

// Activate activates or deactivates a functional alias.
func (c *Client) Activate(now time.Time, alias groupcfg.FunctionalAlias, active bool, done Done) {
	c.now = now
	c.aliases.command(c, []groupcfg.FunctionalAlias{alias}, active, done)
}

// Affiliation returns a group's state, in the words of TS 24.379 9.3.1.2, or "none".
func (c *Client) Affiliation(group announce.GroupID) string {
	switch wanted, inForce := holds(c.groups.wanted, group), holds(c.groups.inForce, group); {
	case wanted && inForce && c.online && c.groups.notified:
		return "affiliated"
	case wanted:
		return "affiliating"
	case inForce:
		return "deaffiliating"
	}
	return "none"
}

// Aliases returns the functional aliases that the server has activated.
func (c *Client) Aliases() []groupcfg.FunctionalAlias {
	if !c.online {
		return nil
	}
	return slices.Clone(c.aliases.inForce)
}

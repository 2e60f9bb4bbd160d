package mcclient

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const (
	// askPatience is how long the user has to answer (TS 23.280 10.8.5.1.2 note 1).
	askPatience = time.Minute
	// maxAsks bounds the requests that wait for the user. Further ones are dropped.
	maxAsks = 16
)

// Ask is another user's request that this user change their affiliations.
type Ask struct {
	ID      uint64
	From    announce.UserID
	Expires time.Time
	mcxml.Command
}

// remoteChanges holds the changes of affiliation that involve another client (TS 23.280 10.8.4.2, 10.8.5).
type remoteChanges struct {
	// siblings are this user's other clients.
	siblings []mcxml.Tuple
	asks     []Ask
	fetches  []*fetch
}

// fetch is a request for another user's affiliations, which waits for its NOTIFY.
type fetch struct {
	user   announce.UserID
	giveUp time.Time
	then   func(*mcxml.Presence, mcxml.Verdict)
}

func (r *remoteChanges) deadline() (next time.Time) {
	for _, ask := range r.asks {
		next = deadline.Earliest(next, ask.Expires)
	}
	for _, f := range r.fetches {
		next = deadline.Earliest(next, f.giveUp)
	}
	return next
}

func (c *Client) expireRemote() {
	for len(c.remote.asks) > 0 && deadline.Due(c.remote.asks[0].Expires, c.now) {
		c.tell(Notice{Kind: AskExpired, User: c.remote.asks[0].From})
		c.remote.asks = c.remote.asks[1:]
	}
	for len(c.remote.fetches) > 0 && deadline.Due(c.remote.fetches[0].giveUp, c.now) {
		c.endFetch(c.remote.fetches[0], nil, mcxml.Verdict{Text: "the server did not send the user's affiliations"})
	}
}

// fetch learns another user's clients and their groups. then is given those, or nil and the reason.
func (c *Client) fetch(user announce.UserID, then func(*mcxml.Presence, mcxml.Verdict)) {
	f := &fetch{user, c.now.Add(notifyPatience), then}
	c.remote.fetches = append(c.remote.fetches, f)
	c.request(Fetch, mcxml.Body{Info: &mcxml.Info{RequestURI: string(user)}}, func(verdict mcxml.Verdict) {
		if !verdict.OK() {
			c.endFetch(f, nil, verdict)
		}
	})
}

func (c *Client) endFetch(f *fetch, presence *mcxml.Presence, verdict mcxml.Verdict) {
	if i := slices.Index(c.remote.fetches, f); i >= 0 {
		c.remote.fetches = slices.Delete(c.remote.fetches, i, i+1)
		f.then(presence, verdict)
	}
}

func (c *Client) receiveFetched(p *mcxml.Presence) {
	if i := slices.IndexFunc(c.remote.fetches, func(f *fetch) bool { return sameID(f.user, p.User) }); i >= 0 {
		c.endFetch(c.remote.fetches[i], p, mcxml.Verdict{})
	}
}

// publishFor changes the groups of some clients of a user, one after another, and stops at a refusal.
func (c *Client) publishFor(user announce.UserID, clients []mcxml.Tuple, groups []announce.GroupID, add bool, then func(mcxml.Verdict)) {
	if len(clients) == 0 {
		then(mcxml.Acceptance())
		return
	}
	tuple := mcxml.Tuple{Client: clients[0].Client, Groups: changed(clients[0].Groups, groups, add)}
	presence := mcxml.Presence{
		User:      user,
		PublishID: fmt.Sprint("r", c.now.UnixMilli(), "-", c.serial),
		Tuples:    []mcxml.Tuple{tuple},
	}
	c.publish(presence, func(verdict mcxml.Verdict) {
		if verdict.OK() {
			c.publishFor(user, clients[1:], groups, add, then)
		} else {
			then(verdict)
		}
	})
}

// DeaffiliateAll de-affiliates every client of this user.
func (c *Client) DeaffiliateAll(now time.Time, groups []announce.GroupID, done Done) {
	c.now = now
	c.publishFor(c.profile.ID, c.remote.siblings, groups, false, func(verdict mcxml.Verdict) {
		if !c.online {
			verdict = mcxml.Verdict{Text: notConnected}
		}
		c.groups.command(c, groups, false, func(outcomes []Outcome) {
			done(append(outcomes, outcomeOf("your other clients", mcxml.Matter{Act: "change your other clients' groups"}, verdict)))
		})
	})
}

// Compel changes another user's affiliations without asking them (TS 23.280 10.8.5.1.1).
// It reads them first, since a PUBLISH lists the whole set, and again afterwards to learn the outcome.
func (c *Client) Compel(now time.Time, user announce.UserID, groups []announce.GroupID, add bool, done Done) {
	c.now = now
	fail := func(verdict mcxml.Verdict) { done([]Outcome{remoteOutcome(user, verdict)}) }
	check := func(after *mcxml.Presence, verdict mcxml.Verdict) {
		if after == nil {
			fail(verdict)
			return
		}
		outcomes := make([]Outcome, len(groups))
		for i, group := range groups {
			outcomes[i] = compelOutcome(after, group, add)
		}
		done(outcomes)
	}
	c.fetch(user, func(before *mcxml.Presence, verdict mcxml.Verdict) {
		switch {
		case before == nil:
			fail(verdict)
		case len(before.Tuples) == 0:
			fail(mcxml.Verdict{Text: "the user has no client at the server"})
		default:
			c.publishFor(user, before.Tuples, groups, add, func(verdict mcxml.Verdict) {
				if verdict.OK() {
					c.fetch(user, check)
				} else {
					fail(verdict)
				}
			})
		}
	})
}

// compelOutcome judges one group by the first of the user's clients that is not as it was told to be.
func compelOutcome(after *mcxml.Presence, group announce.GroupID, add bool) Outcome {
	i := slices.IndexFunc(after.Tuples, func(t mcxml.Tuple) bool { return holds(t.Groups, group) != add })
	switch {
	case i < 0:
		return Outcome{string(group), Accepted, ""}
	case after.Tuples[i].Unsettled:
		return Outcome{string(group), Pending, ""}
	default:
		return Outcome{string(group), Refused, reasonUnknown}
	}
}

// Recommend asks another user to change their affiliations (TS 23.280 10.8.5.1.2).
func (c *Client) Recommend(user announce.UserID, groups []announce.GroupID, add bool, done Done) {
	command := &mcxml.Command{Deaffiliate: groups}
	if add {
		command = &mcxml.Command{Affiliate: groups}
	}
	c.request(Message, mcxml.Body{Info: &mcxml.Info{RequestURI: string(user)}, Command: command}, func(verdict mcxml.Verdict) {
		outcome := remoteOutcome(user, verdict)
		if verdict.OK() {
			outcome.Result = Delivered
		}
		done([]Outcome{outcome})
	})
}

// receiveAsk keeps another user's request for this user to answer, less whatever would change nothing.
func (c *Client) receiveAsk(from announce.UserID, command mcxml.Command) {
	command.Affiliate = without(command.Affiliate, c.groups.wanted)
	command.Deaffiliate = common(command.Deaffiliate, c.groups.wanted)
	if len(command.Affiliate)+len(command.Deaffiliate) == 0 || len(c.remote.asks) >= maxAsks {
		return
	}
	c.serial++
	c.remote.asks = append(c.remote.asks, Ask{c.serial, from, c.now.Add(askPatience), command})
	c.tell(Notice{Kind: Asked, User: from})
}

// Asks returns the requests that wait for this user, oldest first.
func (c *Client) Asks() []Ask { return slices.Clone(c.remote.asks) }

// Answer accepts or declines a request, and reports whether it was waiting.
func (c *Client) Answer(now time.Time, id uint64, accept bool, done Done) bool {
	i := slices.IndexFunc(c.remote.asks, func(ask Ask) bool { return ask.ID == id })
	if i < 0 {
		return false
	}
	ask := c.remote.asks[i]
	c.now = now
	c.remote.asks = slices.Delete(c.remote.asks, i, i+1)
	if !accept {
		done(nil)
		return true
	}
	var left []Outcome
	c.groups.command(c, ask.Deaffiliate, false, func(outcomes []Outcome) { left = outcomes })
	c.groups.command(c, ask.Affiliate, true, func(joined []Outcome) { done(append(left, joined...)) })
	return true
}

func remoteOutcome(user announce.UserID, verdict mcxml.Verdict) Outcome {
	return outcomeOf(string(user), mcxml.Matter{Act: "change the groups of {user}", User: user}, verdict)
}

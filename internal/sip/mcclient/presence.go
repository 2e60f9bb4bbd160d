package mcclient

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// publish sends the groups or the aliases of one client.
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
	c.effects.Save = true
	if p.AboutAliases {
		c.aliases.notify(tuple.Aliases, nil, p.PublishID, tuple.Unsettled)
		return
	}
	groups := tuple.Groups[:min(len(tuple.Groups), 2*groupcfg.MaxGroups)]
	joined := without(groups, c.groups.inForce)
	for _, group := range joined {
		c.tell(Notice{Kind: Affiliated, Group: group})
	}
	left := without(c.groups.inForce, groups)
	for _, group := range left {
		c.tell(Notice{Kind: Deaffiliated, Group: group})
	}
	c.keepAlertedGroup(joined)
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
	wanted := holds(c.groups.wanted, group)
	inForce := holds(c.groups.inForce, group)
	upToDate := c.online && c.groups.notified
	switch {
	case wanted && inForce && upToDate:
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

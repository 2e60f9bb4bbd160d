package agent

import (
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

// Status returns a copy of all that the core knows.
func (c *Core) Status() api.Status {
	status := api.Status{
		Time: c.clock.wall(c.clock.now), User: c.device.User.ID,
		Emergency:        c.machine.InEmergency(),
		CallShouldFollow: c.machine.InEmergency() && c.device.User.CallFollowsAlert,
		Alert:            c.describeOwn(c.ownOnWallClock().Alert),
		Heard:            c.describeHeard(),
		Exercises:        c.describeExercises(),
		Location:         api.DescribeLocation(c.location()),
		InsideAreas:      append([]string{}, c.position.inside...),
		Groups:           c.describeGroups(),
		Interfaces:       append([]api.Interface{}, c.interfaces...),
		Warnings:         c.warnings.list(),
		Counters:         c.counters,
	}
	status.Counters.OtherMessages = maps.Clone(c.counters.OtherMessages)
	status.Hosted = []announce.UserID{}
	for _, user := range c.device.Gateway.Users {
		status.Hosted = append(status.Hosted, user.Profile.ID)
	}
	c.describeServer(&status)
	c.describeTimers(&status)
	return status
}

// member returns what the member list says of a user, which is nothing if the device does not have it.
func (c *Core) member(group announce.GroupID, user announce.UserID) groupcfg.Member {
	if index := c.members[group.Canonical()]; len(index.byID) > 0 {
		if member := index.byID[user.Canonical()]; member != nil {
			return *member
		}
	}
	return groupcfg.Member{}
}

func (c *Core) describeOwn(alert *emergency.OwnAlert) *api.OwnAlert {
	if alert == nil || (alert.State != emergency.OwnActive && !c.isCurrent(alert.User)) { // A former user's is not this one's.
		return nil
	}
	roster := func(list []emergency.Confirmation) []api.Confirmation {
		described := make([]api.Confirmation, len(list))
		for i, entry := range list {
			member := api.Member{User: entry.User, Name: c.member(alert.Group.ID, entry.User).Name}
			described[i] = api.Confirmation{Member: member, At: entry.At, Verified: entry.Verified, Note: entry.Note}
		}
		return described
	}
	own := &api.OwnAlert{
		ID: api.DescribeID(alert.Stamp.Alert), CancelledBy: alert.CancelledBy, Silent: c.silentAlert,
		Group: alert.Group.ID, State: api.AlertState(alert.State.String()),
		Delivery: delivery(!alert.Sent.IsZero(), len(alert.Acks), len(alert.Answers)),
		RaisedAt: alert.Raised, CancelledAt: alert.Cancelled,
		AcknowledgedBy: roster(alert.Acks), CancelAcknowledgedBy: roster(alert.CancelAcks), Responses: roster(alert.Answers),
		NotConfirmed: c.notConfirmed(alert),
	}
	own.Server = throughGateway(alert.RelayedBy, &own.Delivery)
	if alert.State != emergency.OwnActive {
		own.CancelDelivery = delivery(!alert.CancelSent.IsZero(), len(alert.CancelAcks), 0)
		own.CancelServer = throughGateway(alert.CancelRelayedBy, &own.CancelDelivery)
	}
	return own
}

func throughGateway(gateway announce.UserID, overall *api.Delivery) *api.ServerDelivery {
	if gateway == "" {
		return nil
	}
	described := describeDelivery(mcclient.Delivery{Result: mcclient.Accepted}, overall, nil)
	described.Via = gateway
	return described
}

func delivery(sent bool, acks, answers int) api.Delivery {
	switch {
	case answers > 0:
		return api.Answered
	case acks > 0:
		return api.Received
	case sent:
		return api.Sent
	}
	return api.NotSent
}

// notConfirmed lists the members whose device has not acknowledged the alert. They may have heard it all the same.
func (c *Core) notConfirmed(alert *emergency.OwnAlert) []api.Member {
	index := c.members[alert.Group.ID.Canonical()]
	if len(index.byID) == 0 {
		return nil
	}
	confirmed := map[announce.UserID]bool{alert.User.Canonical(): true}
	for _, entry := range slices.Concat(alert.Acks, alert.Answers) {
		confirmed[entry.User.Canonical()] = true
	}
	missing := []api.Member{}
	for _, member := range index.Members {
		if !confirmed[member.ID.Canonical()] && (member.MCVideo == nil || !confirmed[member.MCVideo.ID.Canonical()]) {
			missing = append(missing, api.Member{User: member.ID, Name: member.Name})
		}
	}
	return missing
}

// describeHeard ranks the alerts for presentation (TS 23.280 annex C): by state,
// then by the priority of the group, then verified first, then by the priority of the user, then oldest first.
func (c *Core) describeHeard() []api.Heard {
	type ranked struct {
		api.Heard
		rank [4]int
	}
	alerts := c.onWallClock(c.machine.Heard())
	list := make([]ranked, len(alerts))
	for i, alert := range alerts {
		member := c.member(alert.Group, alert.User)
		entry := ranked{rank: [4]int{int(alert.State), 0, 1, -int(member.Priority)}, Heard: api.Heard{
			ID: api.DescribeID(alert.ID), Member: api.Member{User: alert.User, Name: member.Name},
			Group: alert.Group, Organization: alert.Organization,
			State: api.AlertState(alert.State.String()), Location: api.DescribeLocation(alert.Location), Verified: alert.Verified,
			FirstHeardAt: alert.FirstHeard, LastHeardAt: alert.LastHeard, EndedAt: alert.Ended, CancelledBy: alert.CancelledBy,
			OnServer: alert.OnServer, FunctionalAlias: alert.Alias,
		}}
		if group := c.members[alert.Group.Canonical()].Group; group != nil {
			entry.rank[1] = -int(group.Priority)
		}
		if alert.Verified {
			entry.rank[2] = 0
		}
		if answer := alert.Answer; !answer.At.IsZero() {
			entry.Response = &api.Response{At: answer.At, Note: answer.Note, Delivered: !answer.Delivered.IsZero()}
		}
		list[i] = entry
	}
	slices.SortStableFunc(list, func(a, b ranked) int { return slices.Compare(a.rank[:], b.rank[:]) })
	heard := make([]api.Heard, len(list))
	for i, entry := range list {
		heard[i] = entry.Heard
	}
	return heard
}

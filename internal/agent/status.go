package agent

import (
	"cmp"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/control/api"
)

// Status returns a copy of all that the core knows.
func (c *Core) Status() api.Status {
	device := c.settings.Device()
	status := api.Status{
		Time:             c.clock.Wall(c.clock.Now()),
		User:             device.User.ID,
		Emergency:        c.machine.InEmergency(),
		CallShouldFollow: c.machine.InEmergency() && device.User.CallFollowsAlert,
		Silent:           c.isSilent(),
		Alert:            describeOwn(c.settings, c.ownOnWallClock().Alert),
		Heard:            describeHeard(c.settings, c.onWallClock(c.machine.Heard())),
		Exercises:        c.tests.Describe(),
		Location:         api.DescribeLocation(c.position.Current()),
		InsideAreas:      append([]string{}, c.position.Inside()...),
		Groups:           api.DescribeGroups(c.settings.ShownGroups(), c.machine.Target()),
		Hosted:           []announce.UserID{},
		Server:           c.server.Describe(),
		Interfaces:       c.links.Interfaces(),
		Warnings:         c.warnings.List(),
		Counters:         c.traffic.Counters(),
	}
	status.Countdown, status.CheckIn = c.timers.Describe()
	if status.Alert != nil {
		status.Alert.Silent = c.silentAlert
		c.server.DescribeAlert(status.Alert)
	}
	for i := range status.Groups {
		g := &status.Groups[i]
		g.InEmergency = c.calls.InEmergency(g.ID)
		c.server.DescribeGroup(g)
	}
	for _, user := range device.Gateway.Users {
		status.Hosted = append(status.Hosted, user.Profile.ID)
	}
	return status
}

// describeOwn returns nil if there is no alert, or only a former user's that has ended.
func describeOwn(s *settings.InForce, alert *emergency.OwnAlert) *api.OwnAlert {
	if alert == nil || (alert.State != emergency.OwnActive && !s.IsUser(alert.User)) {
		return nil
	}
	roster := func(list []emergency.Confirmation) []api.Confirmation {
		described := make([]api.Confirmation, len(list))
		for i, entry := range list {
			member := api.Member{User: entry.User, Name: s.Member(alert.Group.ID, entry.User).Name}
			described[i] = api.Confirmation{Member: member, At: entry.At, Verified: entry.Verified, Note: entry.Note}
		}
		return described
	}
	own := &api.OwnAlert{
		ID:                   api.DescribeID(alert.Stamp.Alert),
		Group:                alert.Group.ID,
		State:                api.AlertState(alert.State.String()),
		RaisedAt:             alert.Raised,
		CancelledAt:          alert.Cancelled,
		CancelledBy:          alert.CancelledBy,
		Delivery:             delivery(!alert.Sent.IsZero(), alert.RelayedBy, alert.Acks, alert.Answers),
		Server:               throughGateway(alert.RelayedBy),
		AcknowledgedBy:       roster(alert.Acks),
		CancelAcknowledgedBy: roster(alert.CancelAcks),
		Responses:            roster(alert.Answers),
		NotConfirmed:         notConfirmed(s, alert),
	}
	if alert.State != emergency.OwnActive {
		own.CancelDelivery = delivery(!alert.CancelSent.IsZero(), alert.CancelRelayedBy, alert.CancelAcks, nil)
		own.CancelServer = throughGateway(alert.CancelRelayedBy)
	}
	return own
}

// throughGateway takes the gateway that has said that the server accepted, if any has.
func throughGateway(gateway announce.UserID) *api.ServerDelivery {
	if gateway == "" {
		return nil
	}
	return &api.ServerDelivery{State: api.DecisionAccepted, Via: gateway}
}

// delivery returns the furthest that an alert, or its cancel, is known to have got.
func delivery(sent bool, relayedBy announce.UserID, acks, answers []emergency.Confirmation) api.Delivery {
	switch {
	case len(answers) > 0:
		return api.Answered
	case len(acks) > 0:
		return api.Received
	case sent && relayedBy != "":
		return api.Accepted
	case sent:
		return api.Sent
	}
	return api.NotSent
}

// notConfirmed lists the members whose device has not acknowledged the alert. They may have heard it all the same.
// It is nil if the device has no member list.
func notConfirmed(s *settings.InForce, alert *emergency.OwnAlert) []api.Member {
	group := s.Group(alert.Group.ID)
	if group == nil || len(group.Members) == 0 {
		return nil
	}
	confirmed := map[announce.UserID]bool{alert.User.Canonical(): true}
	for _, entry := range slices.Concat(alert.Acks, alert.Answers) {
		confirmed[entry.User.Canonical()] = true
	}
	missing := []api.Member{}
	for _, member := range group.Members {
		byVideo := member.MCVideo != nil && confirmed[member.MCVideo.ID.Canonical()]
		if !confirmed[member.ID.Canonical()] && !byVideo {
			missing = append(missing, api.Member{User: member.ID, Name: member.Name})
		}
	}
	return missing
}

// ranked is a heard alert with what decides its place in the list.
type ranked struct {
	api.Heard
	state                       emergency.HeardState
	groupPriority, userPriority int
}

// describeHeard ranks the alerts for presentation (TS 23.280 annex C): by state, then by the priority of the group,
// then verified first, then by the priority of the user. Otherwise they keep their order, which is oldest first.
func describeHeard(s *settings.InForce, alerts []emergency.HeardAlert) []api.Heard {
	list := make([]ranked, len(alerts))
	for i, alert := range alerts {
		member := s.Member(alert.Group, alert.User)
		list[i] = ranked{Heard: describeOther(alert, member.Name), state: alert.State, userPriority: int(member.Priority)}
		if group := s.Group(alert.Group); group != nil {
			list[i].groupPriority = int(group.Priority)
		}
	}
	slices.SortStableFunc(list, func(a, b ranked) int {
		return cmp.Or(
			cmp.Compare(a.state, b.state),
			cmp.Compare(b.groupPriority, a.groupPriority),
			trueFirst(a.Verified, b.Verified),
			cmp.Compare(b.userPriority, a.userPriority),
		)
	})
	heard := make([]api.Heard, len(list))
	for i, entry := range list {
		heard[i] = entry.Heard
	}
	return heard
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

func describeOther(alert emergency.HeardAlert, name string) api.Heard {
	heard := api.Heard{
		ID:              api.DescribeID(alert.ID),
		Member:          api.Member{User: alert.User, Name: name},
		Group:           alert.Group,
		Organization:    alert.Organization,
		FunctionalAlias: alert.Alias,
		State:           api.AlertState(alert.State.String()),
		Location:        api.DescribeLocation(alert.Location),
		Verified:        alert.Verified,
		OnServer:        alert.OnServer,
		FirstHeardAt:    alert.FirstHeard,
		LastHeardAt:     alert.LastHeard,
		EndedAt:         alert.Ended,
		CancelledBy:     alert.CancelledBy,
	}
	if answer := alert.Answer; !answer.At.IsZero() {
		heard.Response = &api.Response{At: answer.At, Note: answer.Note, Delivered: !answer.Delivered.IsZero()}
	}
	return heard
}

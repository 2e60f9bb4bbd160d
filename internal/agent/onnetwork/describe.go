package onnetwork

import (
	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file puts what the server has said into the API's terms. A list is never nil, so that it is [] in JSON.

// Describe returns the state of the session.
func (s *Side) Describe() api.Server {
	server := api.Server{State: api.ServerNone, Aliases: []groupcfg.FunctionalAlias{}, Requests: []api.Ask{}}
	if !s.use.Settings.HasServer() {
		return server
	}
	switch {
	case s.client.Online():
		server.State = api.ServerConnected
	case s.refused:
		server.State = api.ServerRefused
	default:
		server.State = api.ServerConnecting
	}
	server.Address = s.use.Settings.Device().Server.Address.String()
	server.Aliases = append(server.Aliases, s.client.Aliases()...)
	for _, ask := range s.client.Asks() {
		server.Requests = append(server.Requests, api.Ask{
			ID:          ask.ID,
			From:        ask.From,
			ExpiresAt:   s.use.Clock.Wall(ask.Expires),
			Affiliate:   listOf(ask.Affiliate),
			Deaffiliate: listOf(ask.Deaffiliate),
		})
	}
	return server
}

// DescribeGroup adds a group's affiliation and, if it stands for one, its regroup.
func (s *Side) DescribeGroup(g *api.Group) {
	if r, ok := s.use.Settings.Regroup(g.ID); ok && !r.Ended {
		r.Services = s.use.Settings.Group(g.ID).Services
		g.Regroup = new(describeRegroup(r.Regroup))
		g.Affiliation = "affiliated"
	} else if s.use.Settings.HasServer() {
		g.Affiliation = s.client.Affiliation(g.ID)
	}
}

// DescribeAlert adds what the server has made of the own alert, and of its cancel.
func (s *Side) DescribeAlert(own *api.OwnAlert) {
	if !s.use.Settings.HasServer() {
		return
	}
	alert, cancel := s.client.Delivery()
	own.Server = describeDelivery(alert, own.Server)
	own.CancelServer = describeDelivery(cancel, own.CancelServer)
	if alert.Result == mcclient.Accepted && own.Delivery == api.Sent {
		own.Delivery = api.Accepted
	}
	if cancel.Result == mcclient.Accepted && own.CancelDelivery == api.Sent {
		own.CancelDelivery = api.Accepted
	}
}

// describeDelivery prefers a gateway's word, which may be nil, only while the server has not answered this device itself.
func describeDelivery(d mcclient.Delivery, relayed *api.ServerDelivery) *api.ServerDelivery {
	if d.Result == 0 || (d.Result == mcclient.Pending && relayed != nil) {
		return relayed
	}
	return &api.ServerDelivery{State: api.Decision(d.Result.String()), Reason: d.Reason, Receipt: d.Receipt}
}

// DescribeOutcomes returns the outcomes of a command, or nil if it had none.
func DescribeOutcomes(outcomes []mcclient.Outcome) []api.Outcome {
	var described []api.Outcome
	for _, o := range outcomes {
		described = append(described, api.Outcome{Subject: o.Subject, State: api.Decision(o.Result.String()), Reason: o.Reason})
	}
	return described
}

func describeRegroup(r mcxml.Regroup) api.Regroup {
	described := api.Regroup{
		ID:            r.ID,
		Preconfigured: r.Template,
		Requester:     r.Requester,
		Broadcast:     r.Broadcast,
		Services:      []string{},
		Groups:        listOf(r.Groups),
		Users:         listOf(r.Users),
		Systems:       listOf(r.Systems),
	}
	for _, service := range r.Services {
		described.Services = append(described.Services, service.String())
	}
	return described
}

// describeReport takes a nil result from a server that reports nothing more than its acceptance.
func describeReport(id announce.GroupID, result *mcxml.RegroupResult) *api.RegroupReport {
	report := &api.RegroupReport{ID: id, Reported: result != nil}
	if result == nil {
		result = &mcxml.RegroupResult{}
	}
	report.More = result.More
	report.Unacknowledged = listOf(result.Unacknowledged)
	report.Unreachable = listOf(result.Unreachable)
	return report
}

func listOf[T any](items []T) []T { return append([]T{}, items...) }

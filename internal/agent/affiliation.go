package agent

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

func invalid(format string, args ...any) error {
	return &api.Error{Code: api.CodeInvalid, Message: fmt.Sprintf(format, args...)}
}

func errNeedsServer() error {
	return &api.Error{Code: api.CodeConflict, Message: `that needs a server; add a "server" block to the device file`}
}

// withServer runs a command that needs a server to be configured, and replies with its outcomes once they are saved.
func (c *Core) withServer(reply Reply, run func(*mcclient.Client, mcclient.Done) error) {
	err := errNeedsServer()
	if c.hasServer() {
		err = run(c.onNetwork(), func(outcomes []mcclient.Outcome) {
			c.finish(&c.own, true, nil, func(result api.Result, err error) {
				result.Outcomes = describeOutcomes(outcomes)
				reply(result, err)
			})
		})
	}
	if err != nil {
		reply(api.Result{}, err)
	}
}

// Affiliate affiliates this client, or another user, to some groups.
func (c *Core) Affiliate(request api.AffiliationRequest, reply Reply) {
	c.changeAffiliation(request, true, reply)
}

// Deaffiliate is the opposite.
func (c *Core) Deaffiliate(request api.AffiliationRequest, reply Reply) {
	c.changeAffiliation(request, false, reply)
}

func (c *Core) changeAffiliation(request api.AffiliationRequest, add bool, reply Reply) {
	c.withServer(reply, func(client *mcclient.Client, done mcclient.Done) error {
		groups, err := c.findGroups(request.Groups)
		user := announce.UserID(c.wholeID(request.User))
		switch other := user != "" && user.Canonical() != c.device.User.ID.Canonical(); {
		case err != nil:
			return err
		case slices.ContainsFunc(groups, func(id announce.GroupID) bool { return c.regroups[id.Canonical()].ID != "" }):
			return invalid("nobody affiliates to a regroup: a user is in it by its groups, or by being named in it")
		case other && !isURI(string(user)):
			return invalid("%q is not a user's ID; write it like sip:engine1@fire.example", user)
		case request.Ask && !other:
			return invalid("asking needs another user; name them with --user")
		case request.AllClients && (add || other):
			return invalid("all clients can be named only when de-affiliating yourself")
		case request.Ask:
			client.Recommend(user, groups, add, done)
		case other:
			client.Compel(c.clock.now, user, groups, add, done)
		case request.AllClients:
			client.DeaffiliateAll(c.clock.now, groups, done)
		default:
			client.Affiliate(c.clock.now, groups, add, done)
		}
		return nil
	})
}

// wholeID takes a bare name, such as engine1, for one in the user's own domain. The server says if there is no such.
func (c *Core) wholeID(name string) string {
	if name == "" || strings.ContainsAny(name, ":@ ") {
		return name
	}
	return "sip:" + name + "@" + groupcfg.Domain(string(c.device.User.ID))
}

func isURI(text string) bool { return strings.Contains(text, ":") && len(text) <= groupcfg.MaxText }

// findGroups also takes the ID of a group that is not configured: the server may know it.
func (c *Core) findGroups(references []string) ([]announce.GroupID, error) {
	if len(references) == 0 || len(references) > groupcfg.MaxGroups || slices.Contains(references, "") {
		return nil, invalid("name from 1 to %d groups", groupcfg.MaxGroups)
	}
	groups := make([]announce.GroupID, len(references))
	for i, reference := range references {
		var err error
		if groups[i], err = c.findGroup(reference); err != nil && !isURI(reference) {
			return nil, err
		} else if err != nil {
			groups[i] = announce.GroupID(reference)
		}
	}
	return groups, nil
}

// Decide accepts or declines another user's request to change affiliations.
func (c *Core) Decide(request api.DecisionRequest, reply Reply) {
	c.withServer(reply, func(client *mcclient.Client, done mcclient.Done) error {
		if asks := client.Asks(); request.ID == 0 && len(asks) > 0 {
			request.ID = asks[0].ID
		}
		if !client.Answer(c.clock.now, request.ID, request.Accept, done) {
			return &api.Error{Code: api.CodeConflict, Message: "no such request is waiting; one lapses after a minute"}
		}
		return nil
	})
}

// Alias activates or deactivates a functional alias.
func (c *Core) Alias(request api.AliasRequest, reply Reply) {
	c.withServer(reply, func(client *mcclient.Client, done mcclient.Done) error {
		if request.Alias = c.wholeID(request.Alias); !isURI(request.Alias) {
			return invalid("%q is not a functional alias; write it like sip:incident-commander@fire.example", request.Alias)
		}
		client.Activate(c.clock.now, groupcfg.FunctionalAlias(request.Alias), !request.Deactivate, done)
		return nil
	})
}

func describeOutcomes(outcomes []mcclient.Outcome) []api.Outcome {
	var described []api.Outcome
	for _, o := range outcomes {
		described = append(described, api.Outcome{Subject: o.Subject, State: api.Decision(o.Result.String()), Reason: o.Reason})
	}
	return described
}

// describeServer adds the on-network half to a status.
func (c *Core) describeServer(status *api.Status) {
	for i, g := range status.Groups {
		status.Groups[i].InEmergency = c.calls.InEmergency(g.ID)
	}
	if status.Server = (api.Server{State: api.ServerNone, Aliases: []groupcfg.FunctionalAlias{}, Requests: []api.Ask{}}); !c.hasServer() {
		return
	}
	client, server := c.server.client, &status.Server
	server.State, server.Address, server.Aliases = api.ServerConnecting, c.device.Server.Address.String(), append(server.Aliases, client.Aliases()...)
	if client.Online() {
		server.State = api.ServerConnected
	} else if c.server.refused {
		server.State = api.ServerRefused
	}
	for _, ask := range client.Asks() {
		server.Requests = append(server.Requests, api.Ask{
			ID: ask.ID, From: ask.From, ExpiresAt: c.clock.wall(ask.Expires),
			Affiliate: append([]announce.GroupID{}, ask.Affiliate...), Deaffiliate: append([]announce.GroupID{}, ask.Deaffiliate...),
		})
	}
	for i, g := range status.Groups {
		if g.Regroup == nil {
			status.Groups[i].Affiliation = client.Affiliation(g.ID)
		}
	}
	if own := status.Alert; own != nil {
		alert, cancel := client.Delivery()
		own.Server, own.CancelServer = describeDelivery(alert, &own.Delivery, own.Server), describeDelivery(cancel, &own.CancelDelivery, own.CancelServer)
	}
}

// describeDelivery prefers a gateway's word, which may be nil, only while the server has not answered this device itself.
func describeDelivery(d mcclient.Delivery, overall *api.Delivery, relayed *api.ServerDelivery) *api.ServerDelivery {
	if d.Result == 0 || (d.Result == mcclient.Pending && relayed != nil) {
		return relayed
	}
	if d.Result == mcclient.Accepted && *overall == api.Sent {
		*overall = api.Accepted
	}
	return &api.ServerDelivery{State: api.Decision(d.Result.String()), Reason: d.Reason, Receipt: d.Receipt}
}

package agent

import (
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// Regroup asks the server for a regroup, and replies with its result.
func (c *Core) Regroup(request api.RegroupRequest, reply Reply) {
	c.requestRegroup(reply, func() (mcxml.Regroup, error) { return c.regroupFrom(request) })
}

// CancelRegroup is the opposite.
func (c *Core) CancelRegroup(request api.RegroupCancelRequest, reply Reply) {
	c.requestRegroup(reply, func() (mcxml.Regroup, error) {
		id := c.regroupID(request.Regroup)
		if g, err := c.device.Group(request.Regroup); err == nil {
			id = g.ID
		}
		switch {
		case !isURI(string(id)):
			return mcxml.Regroup{}, invalid(`name the regroup; "mcue regroup list" shows them`)
		case c.calls.InEmergency(id): // The server may not know of a call off network.
			return mcxml.Regroup{}, &api.Error{Code: api.CodeConflict, Message: `the regroup is in emergency; end that first, with "mcue cancel --end-emergency"`}
		}
		return mcxml.Regroup{ID: id, Remove: true}, nil
	})
}

func (c *Core) requestRegroup(reply Reply, build func() (mcxml.Regroup, error)) {
	var report *api.RegroupReport
	c.withServer(func(result api.Result, err error) {
		result.Regroup = report
		reply(result, err)
	}, func(client *mcclient.Client, done mcclient.Done) error {
		request, err := build()
		if err != nil {
			return err
		}
		client.RequestRegroup(c.clock.now, request, func(outcome mcclient.Outcome, result *mcxml.RegroupResult) {
			if outcome.Result == mcclient.Accepted {
				report = describeReport(announce.GroupID(outcome.Subject), result)
			}
			done([]mcclient.Outcome{outcome})
		})
		return nil
	})
}

// regroupID takes an ID, or makes one of a plain name.
func (c *Core) regroupID(reference string) announce.GroupID {
	if reference == "" || strings.Contains(reference, ":") {
		return announce.GroupID(reference)
	}
	return announce.GroupID("sip:" + reference + "@" + c.domain())
}

// domain is where the IDs of this user's regroups are.
func (c *Core) domain() string {
	if user := string(c.device.User.ID); strings.Contains(user, "@") {
		return groupcfg.Domain(user)
	}
	return groupcfg.Domain(c.device.Server.ServiceURI)
}

func (c *Core) regroupFrom(request api.RegroupRequest) (r mcxml.Regroup, err error) {
	if r.Template, err = c.findTemplate(request.Preconfigured); err != nil {
		return r, err
	}
	if r.ID, r.Broadcast = c.regroupID(request.ID), request.Broadcast; request.ID != "" {
		if g, err := c.provisioned.Group(request.ID); err == nil {
			r.ID = g.ID
		}
	}
	if len(request.Groups) > 0 {
		if r.Groups, err = c.findGroups(request.Groups); err != nil {
			return r, err
		}
	}
	for _, user := range request.Users {
		user = c.wholeID(user)
		if r.Users = append(r.Users, announce.UserID(user)); !isURI(user) {
			return r, invalid("%q is not a user's ID; write it like sip:engine1@fire.example", user)
		}
	}
	for _, name := range request.Services {
		service, known := groupcfg.ParseService(name)
		if r.Services = append(r.Services, service); !known {
			return r, invalid("%q is not a service; there are mcptt, mcvideo and mcdata", name)
		}
	}
	if strings.ContainsFunc(string(r.ID), func(c rune) bool { return c <= ' ' || strings.ContainsRune(`<>"`, c) }) {
		return r, invalid("%q will not do as an ID; leave out spaces, quotes and angle brackets", request.ID)
	}
	trial := r
	if trial.ID == "" {
		trial.ID = r.Template
	}
	if err := trial.Validate(); err != nil {
		return r, invalid("%v; name groups, or else users with --user", err)
	}
	return r, nil
}

// findTemplate takes the device's only preconfigured group, if none is named.
func (c *Core) findTemplate(reference string) (announce.GroupID, error) {
	if reference != "" {
		found, err := c.findGroups([]string{reference})
		return append(found, "")[0], err
	}
	templates := slices.DeleteFunc(slices.Clone(c.provisioned.Groups), func(g groupcfg.Group) bool { return !g.Preconfigured })
	if len(templates) != 1 {
		if len(templates) == 0 {
			return "", invalid("this device has no preconfigured group to regroup from; give the fleet one, with preconfigured: true")
		}
		return "", invalid("this device has %d preconfigured groups; name the one to use with --from", len(templates))
	}
	return templates[0].ID, nil
}

// ListRegroups replies with the regroups that the server lets this user see, or failing that with the device's own.
func (c *Core) ListRegroups(_ api.RegroupListRequest, reply Reply) {
	if !c.hasServer() {
		reply(api.Result{}, errNeedsServer())
		return
	}
	c.onNetwork().ListRegroups(func(regroups []mcxml.Regroup, known bool) {
		list := &api.RegroupList{FromServer: known, Regroups: []api.Regroup{}}
		for _, r := range regroups {
			list.Regroups = append(list.Regroups, describeRegroup(r))
		}
		reply(api.Result{Saved: true, RegroupList: list, Status: c.Status()}, nil)
	})
}

func describeRegroup(r mcxml.Regroup) api.Regroup {
	described := api.Regroup{
		ID: r.ID, Preconfigured: r.Template, Requester: r.Requester, Broadcast: r.Broadcast, Services: []string{},
		Groups: append([]announce.GroupID{}, r.Groups...), Users: append([]announce.UserID{}, r.Users...), Systems: append([]groupcfg.SystemName{}, r.Systems...),
	}
	for _, service := range r.Services {
		described.Services = append(described.Services, service.String())
	}
	return described
}

func describeReport(id announce.GroupID, result *mcxml.RegroupResult) *api.RegroupReport {
	report := &api.RegroupReport{ID: id, Unacknowledged: []announce.UserID{}, Unreachable: []groupcfg.SystemName{}}
	if result != nil {
		report.Reported, report.More = true, result.More
		report.Unacknowledged, report.Unreachable = append(report.Unacknowledged, result.Unacknowledged...), append(report.Unreachable, result.Unreachable...)
	}
	return report
}

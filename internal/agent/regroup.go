package agent

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

// regroup is one that the device is in, or was, as it bears on the configuration.
type regroup struct {
	mcclient.Regroup
	// template is the preconfigured group, or nil if the device does not have it.
	template *groupcfg.Group
}

// applyRegroups adds a group for each regroup, made from its preconfigured group with nothing fetched (TS 23.280 10.2.4A.2.1 step 8).
func (c *Core) applyRegroups(provisioned *groupcfg.Device) *groupcfg.Device {
	var warnings []api.Warning
	device := *provisioned
	c.regroups, device.Groups = make(map[announce.GroupID]regroup), slices.Clone(device.Groups)
	if c.server.client == nil || device.Server == nil {
		c.replaceWarnings(fromRegroups, nil)
		return &device
	}
	for _, held := range c.server.client.Regroups() {
		r, key := regroup{Regroup: held}, held.ID.Canonical()
		if r.template, _ = provisioned.Group(string(held.Template)); r.template == nil && !r.Ended {
			warnings = append(warnings, api.Warning{Code: "regroup-unconfigured", Message: fmt.Sprintf(
				"the regroup %s works only through the server, since this device lacks its preconfigured group %s; provision that", r.ID, r.Template)})
		}
		switch i := slices.IndexFunc(device.Groups, func(g groupcfg.Group) bool { return g.ID.Canonical() == key }); {
		case i < 0:
			device.Groups = append(device.Groups, r.group(&device))
		case device.Groups[i].Preconfigured:
			device.Groups[i] = r.group(&device)
		default: // No server's word changes where an ordinary group's alerts go.
			continue
		}
		c.regroups[key] = r
	}
	c.replaceWarnings(fromRegroups, warnings)
	return &device
}

func (r regroup) group(device *groupcfg.Device) groupcfg.Group {
	g := groupcfg.Group{Services: []groupcfg.Service{groupcfg.MCPTT}, MayAlert: groupcfg.Audience{Members: true}}
	if r.template != nil {
		g = *r.template
	}
	if g.ID.Canonical() != r.ID.Canonical() {
		_, address, _ := strings.Cut(string(r.ID), ":")
		g.ID, g.Aliases = r.ID, nil
		g.Name, _, _ = strings.Cut(address, "@")
		if _, err := device.Group(g.Name); err == nil {
			g.Name = ""
		}
	}
	g.Preconfigured, g.Regroup, g.Temporary, g.Broadcast, g.Members = false, true, true, g.Broadcast || r.Broadcast, nil
	if len(r.Services) > 0 {
		g.Services = r.Services
	}
	if r.Ended || (g.Broadcast && r.Requester.Canonical() != device.User.ID.Canonical()) {
		g.MayAlert = groupcfg.Audience{}
	}
	for _, user := range r.Members {
		g.Members = append(g.Members, groupcfg.Member{Identity: groupcfg.Identity{ID: user}})
	}
	return g
}

func (c *Core) machineRegroups() (regroups []emergency.Regroup) {
	for _, g := range c.device.Groups {
		if r, ok := c.regroups[g.ID.Canonical()]; ok && r.CarriesAlerts() {
			regroups = append(regroups, emergency.Regroup{ID: g.ID, Groups: r.Groups, Ended: r.Ended})
		}
	}
	return regroups
}

// regrouped reports whether the device is in a regroup of a group, and so is told of that group's alerts.
func (c *Core) regrouped(group announce.GroupID) bool {
	return slices.ContainsFunc(c.machineRegroups(), func(r emergency.Regroup) bool {
		return !r.Ended && slices.ContainsFunc(r.Groups, func(id announce.GroupID) bool { return id.Canonical() == group.Canonical() })
	})
}

// heedRegroup puts a change in force, and tells the user.
func (c *Core) heedRegroup(n mcclient.Notice) {
	before := len(c.machine.Announcing())
	if c.configure(c.provisioned); len(c.machine.Announcing()) > before {
		c.reannounce()
	}
	event := api.Event{Type: api.EventRegroupEnded, Group: c.groupID(n.Group)}
	if n.Kind == mcclient.Regrouped {
		event.Type, event.User = api.EventRegrouped, n.User
	} else if c.regroups[n.Group.Canonical()].Systems == nil { // Only our own server is known to send the cancels still.
		c.machine.LoseServer(c.clock.now, n.Group)
	}
	c.publish(event)
}

// forgetRegroups leaves the address of an ended regroup, once no alert or cancel can still come by it.
func (c *Core) forgetRegroups() {
	if c.server.client != nil && c.server.client.Forget(func(id announce.GroupID) bool { return c.machine.Needs(c.clock.now, id) }) {
		c.configure(c.provisioned)
		c.own.markAt(c.clock.now)
	}
}

// detour gives the server an alert that it refused on a regroup, most likely one that ended meanwhile, on a group that it does know.
func (c *Core) detour(refused announce.GroupID) bool {
	r, isRegroup := c.regroups[refused.Canonical()]
	if !isRegroup || !c.machine.InEmergency() {
		return false
	}
	// Best is the group by which the user was in it.
	candidates := slices.DeleteFunc(slices.Clone(r.Groups), func(id announce.GroupID) bool { return c.server.client.Affiliation(id) == "none" })
	if target := c.machine.Target(); slices.Contains(candidates, target) {
		candidates = nil
	}
	candidates = append(candidates, c.machine.Target())
	for _, g := range c.provisioned.Groups {
		candidates = append(candidates, g.ID)
	}
	for _, id := range candidates {
		if g := c.members[id.Canonical()].Group; g != nil && !g.Regroup && g.AllowsAlert(c.device.User.ID) {
			c.onNetwork().Divert(c.clock.now, g.ID)
			return true
		}
	}
	return false
}

// describeGroups shows a regroup in force as a group, and an ended one not at all, or as its preconfigured group again.
func (c *Core) describeGroups() []api.Group {
	var groups []groupcfg.Group
	for _, g := range c.device.Groups {
		if r := c.regroups[g.ID.Canonical()]; !r.Ended {
			groups = append(groups, g)
		} else if r.template != nil && r.template.ID == g.ID {
			groups = append(groups, *r.template)
		}
	}
	described := api.DescribeGroups(groups, c.machine.Target())
	for i, g := range described {
		if r, ok := c.regroups[g.ID.Canonical()]; ok && !r.Ended {
			r.Services = cmp.Or(c.members[g.ID.Canonical()].Group, &groupcfg.Group{}).Services
			described[i].Regroup, described[i].Affiliation = new(describeRegroup(r.Regroup.Regroup)), "affiliated"
		}
	}
	return described
}

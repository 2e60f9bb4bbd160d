package agent

import (
	"net/netip"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// channel is one way to reach a group.
type channel struct {
	*prose.Channel
	id       announce.GroupID
	address  netip.Addr
	priority prose.PPPP
	// retired means that it is kept only for the own alert, and the replies to that.
	retired bool
}

// memberIndex is a group's configuration, with its members by canonical ID.
type memberIndex struct {
	*groupcfg.Group
	byID map[announce.UserID]*groupcfg.Member
}

// Reconfigure puts a new configuration in force. It ends no alert. If [OwnState.Admit] refuses it, it changes nothing.
func (c *Core) Reconfigure(device *groupcfg.Device) error {
	if err := c.ownState().Admit(device); err != nil {
		c.ConfigRefused(err)
		return err
	}
	c.reconfigure(device)
	return nil
}

func (c *Core) reconfigure(device *groupcfg.Device) {
	if !c.ownAlertLive() {
		c.alertLink = nil
	}
	if device != c.base {
		c.clearWarning(warningKey{code: "config-refused"})
	}
	c.provision(device)
	c.showConfigWarnings()
	c.publish(api.Event{Type: api.EventReloaded})
}

// ConfigRefused records that a new configuration was not put in force.
func (c *Core) ConfigRefused(reason error) {
	c.clearWarning(warningKey{code: "config-refused"})
	c.warn(warningKey{code: "config-refused"}, "the configuration was refused, so the one before stays in force: %v", reason)
}

func (c *Core) configure(provisioned *groupcfg.Device) {
	device := c.applyRegroups(provisioned)
	c.configurePosition(device)
	c.device, c.provisioned = device, provisioned
	user := device.User
	config := emergency.Config{
		User: user.ID, Organization: user.Organization,
		ForbidAlert:    !userMayAlert(device),
		OnNetwork:      c.hasServer(),
		ForbidCancel:   !user.Rights.Has(groupcfg.RightCancel),
		EmergencyGroup: user.EmergencyGroup, DefaultGroup: user.SelectedGroup,
		Timing: device.OffNetwork.Timing, TFE1: device.OffNetwork.TFE1, TFE2: device.OffNetwork.TFE2,
	}
	if config.Regroups = c.machineRegroups(); config.DefaultGroup == "" && provisioned.SoleGroup() != nil {
		config.DefaultGroup = provisioned.SoleGroup().ID
	}
	c.members = make(map[announce.GroupID]memberIndex, len(device.Groups))
	for i := range device.Groups {
		g := &device.Groups[i]
		service, _ := g.Carrier()
		config.Groups = append(config.Groups, emergency.Group{
			ID: g.ID, Service: service, Security: g.Security(), ForbidAlert: !groupTakesAlert(device, g),
		})
		index := memberIndex{g, make(map[announce.UserID]*groupcfg.Member, len(g.Members))}
		for j := range g.Members {
			index.byID[g.Members[j].ID.Canonical()] = &g.Members[j]
		}
		c.members[g.ID.Canonical()] = index
	}
	c.machine.Configure(config)
	c.configureRelay(config)
	c.tests.config = config
	c.openChannels()
}

// showConfigWarnings shows the configuration's warnings, less the one that selecting a group has mended.
func (c *Core) showConfigWarnings() {
	mended := func(w api.Warning) bool { return w.Code == "no-emergency-group" && c.machine.Target() != "" }
	c.replaceWarnings(fromConfig, slices.DeleteFunc(api.DescribeWarnings(c.device.Warnings), mended))
}

// links returns how each configured group is reached.
func (c *Core) links() (links []prose.Group) {
	for _, g := range c.device.Groups {
		if g.Preconfigured || !c.device.User.Rights.Has(groupcfg.RightOffNetwork) {
			continue
		}
		for _, link := range c.device.OffNetwork.Links(&g) {
			if r := c.regroups[g.ID.Canonical()]; r.template != nil {
				link.Template = r.template.ID
			}
			links = append(links, link)
		}
	}
	return links
}

// continues reports whether those who heard a group by the old link will hear it by the new. Proper key rotation does.
func continues(old, next prose.Group) bool {
	plain := func(link prose.Group) bool { return len(link.Keys) == 0 || link.SendPlain }
	return old.ID.Canonical() == next.ID.Canonical() && old.Address == next.Address &&
		(len(old.Keys) == 0 || slices.Contains(next.Keys, old.Keys[0])) && (plain(next) || !plain(old))
}

func (c *Core) openChannels() {
	plan := multicast.NewPlan(c.device)
	c.byGroup, c.byAddress = make(map[announce.GroupID][]channel), make(map[netip.Addr][]channel)
	// A live alert keeps the link that it was raised on, beside any new one: its listeners may not have reloaded yet.
	links := c.links()
	configured := len(links)
	if c.alertLink != nil {
		if i := slices.IndexFunc(links, func(link prose.Group) bool { return continues(*c.alertLink, link) }); i >= 0 {
			c.alertLink = new(links[i])
		} else {
			links = append(links, *c.alertLink)
		}
	}
	for i, link := range links {
		opened, err := prose.NewChannel(link, c.ledger)
		if err != nil {
			c.warn(warningKey{"group-unusable", string(link.ID)}, "%s cannot be used: %v", link.ID, err)
			continue
		}
		if c.byAddress[link.Address] == nil {
			plan.Groups = append(plan.Groups, link.Address)
		}
		key, ch := link.ID.Canonical(), channel{opened, link.ID, link.Address, link.Priority, i >= configured}
		c.byGroup[key], c.byAddress[link.Address] = append(c.byGroup[key], ch), append(c.byAddress[link.Address], ch)
	}
	c.ports.Plan(plan)
}

// keepAlertLink records how the group of a new alert is reached, and lets go of the last alert's.
func (c *Core) keepAlertLink(id announce.GroupID) {
	previous, links := c.alertLink, c.links()
	c.alertLink = nil
	if i := slices.IndexFunc(links, func(link prose.Group) bool { return link.ID.Canonical() == id.Canonical() }); i >= 0 {
		c.alertLink = &links[i]
	}
	if previous != nil && slices.ContainsFunc(c.byGroup[previous.ID.Canonical()], func(ch channel) bool { return ch.retired }) {
		c.openChannels()
	}
}

func (c *Core) ownAlertLive() bool {
	alert := c.machine.Own().Alert
	return alert != nil && alert.State != emergency.OwnCancelled
}

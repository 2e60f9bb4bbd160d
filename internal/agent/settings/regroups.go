package settings

import (
	"fmt"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/uri"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

// regroup is one that the device is in, or was in until lately.
type regroup struct {
	mcclient.Regroup
	// template is its preconfigured group, or nil if the device does not have that.
	template *groupcfg.Group
}

// ApplyRegroups completes the configuration with a group for each regroup. That group is made from the preconfigured one,
// with nothing fetched (TS 23.280 10.2.4A.2.1 step 8). It returns a warning for each regroup that cannot work off network.
func (s *InForce) ApplyRegroups(held []mcclient.Regroup) (warnings []api.Warning) {
	device := *s.provisioned
	device.Groups = slices.Clone(device.Groups)
	s.regroups = make(map[announce.GroupID]regroup)
	if device.Server == nil {
		held = nil
	}
	for _, one := range held {
		r := regroup{Regroup: one}
		r.template, _ = s.provisioned.Group(string(r.Template))
		if r.template == nil && !r.Ended {
			warnings = append(warnings, api.Warning{Code: "regroup-unconfigured", Message: fmt.Sprintf(
				"the regroup %s works only through the server, since this device lacks its preconfigured group %s; provision that",
				r.ID, r.Template)})
		}
		if r.addTo(&device) {
			s.regroups[r.ID.Canonical()] = r
		}
	}
	s.setDevice(&device)
	return warnings
}

// addTo refuses a regroup with the ID of an ordinary group: no server's word changes where that group's alerts go.
func (r regroup) addTo(device *groupcfg.Device) (added bool) {
	i := slices.IndexFunc(device.Groups, func(g groupcfg.Group) bool { return g.ID.Canonical() == r.ID.Canonical() })
	switch {
	case i < 0:
		device.Groups = append(device.Groups, r.group(device))
	case device.Groups[i].Preconfigured:
		device.Groups[i] = r.group(device)
	default:
		return false
	}
	return true
}

func (r regroup) group(device *groupcfg.Device) groupcfg.Group {
	g := groupcfg.Group{Services: []groupcfg.Service{groupcfg.MCPTT}, MayAlert: groupcfg.Audience{Members: true}}
	if r.template != nil {
		g = *r.template
	}
	if g.ID.Canonical() != r.ID.Canonical() {
		g.ID = r.ID
		g.Aliases = nil
		g.Name = uri.UserPart(r.ID)
		if _, err := device.Group(g.Name); err == nil { // Another group has that name, and keeps it.
			g.Name = ""
		}
	}
	g.Preconfigured = false
	g.Regroup = true
	g.Temporary = true
	g.Broadcast = g.Broadcast || r.Broadcast
	if len(r.Services) > 0 {
		g.Services = r.Services
	}
	onlyListens := g.Broadcast && r.Requester.Canonical() != device.User.ID.Canonical()
	if r.Ended || onlyListens {
		g.MayAlert = groupcfg.Audience{}
	}
	g.Members = nil
	for _, user := range r.Members {
		g.Members = append(g.Members, groupcfg.Member{Identity: groupcfg.Identity{ID: user}})
	}
	return g
}

// Regroup returns the regroup that a group stands for, if it does. It may have ended.
func (s *InForce) Regroup(id announce.GroupID) (r mcclient.Regroup, ok bool) {
	held, ok := s.regroups[id.Canonical()]
	return held.Regroup, ok
}

// IsRegroup reports whether a group stands for a regroup.
func (s *InForce) IsRegroup(id announce.GroupID) bool {
	_, ok := s.Regroup(id)
	return ok
}

// Template returns the preconfigured group of a regroup. It is nil for any other group, and if the device does not have it.
func (s *InForce) Template(id announce.GroupID) *groupcfg.Group {
	return s.regroups[id.Canonical()].template
}

func (s *InForce) machineRegroups() (regroups []emergency.Regroup) {
	for _, g := range s.device.Groups {
		if r, ok := s.Regroup(g.ID); ok && r.CarriesAlerts() {
			regroups = append(regroups, emergency.Regroup{ID: g.ID, Groups: r.Groups, Ended: r.Ended})
		}
	}
	return regroups
}

// InRegroupOf reports whether the device is in a regroup of a group, and so is told of that group's alerts.
func (s *InForce) InRegroupOf(group announce.GroupID) bool {
	isGroup := func(id announce.GroupID) bool { return id.Canonical() == group.Canonical() }
	return slices.ContainsFunc(s.machineRegroups(), func(r emergency.Regroup) bool {
		return !r.Ended && slices.ContainsFunc(r.Groups, isGroup)
	})
}

// ShownGroups returns the groups that the user sees. A regroup that has ended is left out, or is its preconfigured group again.
func (s *InForce) ShownGroups() (groups []groupcfg.Group) {
	for _, g := range s.device.Groups {
		r := s.regroups[g.ID.Canonical()]
		if !r.Ended {
			groups = append(groups, g)
		} else if r.template != nil && r.template.ID == g.ID {
			groups = append(groups, *r.template)
		}
	}
	return groups
}

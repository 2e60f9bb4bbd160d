// Package settings holds the configuration that is in force, and answers questions about it.
//
// It is built in three layers. The base is the device's own file or bundle. The server's documents may amend that, which
// gives the provisioned configuration. The regroups that the device is in then add their groups.
package settings

import (
	"crypto/sha256"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/prose"
)

// InForce is the three layers. Nothing that it returns may be changed.
type InForce struct {
	base       *groupcfg.Device
	baseDigest [sha256.Size]byte
	documents  *Documents

	provisioned *groupcfg.Device

	device *groupcfg.Device
	// groups and regroups are by canonical ID.
	groups   map[announce.GroupID]indexedGroup
	regroups map[announce.GroupID]regroup
}

// indexedGroup is a group with its members by canonical ID.
type indexedGroup struct {
	*groupcfg.Group
	byID map[announce.UserID]*groupcfg.Member
}

// New takes the stored documents, which may be nil. [InForce.Provision] and [InForce.ApplyRegroups] must follow.
func New(documents *Documents) *InForce { return &InForce{documents: documents} }

// Device returns the configuration with all its layers.
func (s *InForce) Device() *groupcfg.Device { return s.device }

// Base returns the device's own configuration.
func (s *InForce) Base() *groupcfg.Device { return s.base }

// Provisioned returns the configuration without its regroups.
func (s *InForce) Provisioned() *groupcfg.Device { return s.provisioned }

// User returns the ID of the user who has the device.
func (s *InForce) User() announce.UserID { return s.device.User.ID }

// IsUser reports whether an ID is that user's, however it is spelt.
func (s *InForce) IsUser(id announce.UserID) bool {
	return id == s.User() || id.Canonical() == s.User().Canonical()
}

// HasServer reports whether a server is configured.
func (s *InForce) HasServer() bool { return s.device.Server != nil }

// Group returns nil if the device does not have the group.
func (s *InForce) Group(id announce.GroupID) *groupcfg.Group { return s.groups[id.Canonical()].Group }

// Spelling returns a group's ID as it is configured, or else as it was given.
func (s *InForce) Spelling(id announce.GroupID) announce.GroupID {
	if g := s.Group(id); g != nil {
		return g.ID
	}
	return id
}

// GroupIDs returns every group's ID, in the configured order.
func (s *InForce) GroupIDs() (ids []announce.GroupID) {
	for _, g := range s.device.Groups {
		ids = append(ids, g.ID)
	}
	return ids
}

// Member returns what a group's member list says of a user, which is nothing if the device has no such list.
func (s *InForce) Member(group announce.GroupID, user announce.UserID) groupcfg.Member {
	if member := s.groups[group.Canonical()].byID[user.Canonical()]; member != nil {
		return *member
	}
	return groupcfg.Member{}
}

func (s *InForce) setDevice(device *groupcfg.Device) {
	s.device = device
	s.groups = make(map[announce.GroupID]indexedGroup, len(device.Groups))
	for i := range device.Groups {
		g := &device.Groups[i]
		byID := make(map[announce.UserID]*groupcfg.Member, len(g.Members))
		for j := range g.Members {
			byID[g.Members[j].ID.Canonical()] = &g.Members[j]
		}
		s.groups[g.ID.Canonical()] = indexedGroup{g, byID}
	}
}

// Machine returns the configuration in the terms of the emergency machine.
func (s *InForce) Machine() emergency.Config {
	device, user := s.device, s.device.User
	config := emergency.Config{
		User:           user.ID,
		Organization:   user.Organization,
		ForbidAlert:    !userMayAlert(device),
		ForbidCancel:   !user.Rights.Has(groupcfg.RightCancel),
		OnNetwork:      s.HasServer(),
		EmergencyGroup: user.EmergencyGroup,
		DefaultGroup:   user.SelectedGroup,
		Regroups:       s.machineRegroups(),
		Timing:         device.OffNetwork.Timing,
		TFE1:           device.OffNetwork.TFE1,
		TFE2:           device.OffNetwork.TFE2,
	}
	if sole := s.provisioned.SoleGroup(); sole != nil && config.DefaultGroup == "" {
		config.DefaultGroup = sole.ID
	}
	for i := range device.Groups {
		g := &device.Groups[i]
		service, _ := g.Carrier()
		config.Groups = append(config.Groups, emergency.Group{
			ID:          g.ID,
			Service:     service,
			Security:    g.Security(),
			ForbidAlert: !groupTakesAlert(device, g),
		})
	}
	return config
}

// AllowsSomeAlert reports whether the user of a configuration could raise an alert on any of its groups.
func AllowsSomeAlert(device *groupcfg.Device) bool {
	takesAlert := func(g groupcfg.Group) bool { return groupTakesAlert(device, &g) }
	return userMayAlert(device) && slices.ContainsFunc(device.Groups, takesAlert)
}

func userMayAlert(device *groupcfg.Device) bool {
	rights := device.User.Rights
	hasPath := rights.Has(groupcfg.RightOffNetwork) || device.Server != nil
	return rights.Has(groupcfg.RightAlert) && hasPath
}

func groupTakesAlert(device *groupcfg.Device, g *groupcfg.Group) bool {
	hasPath := g.Address.IsValid() || device.Server != nil
	return g.AllowsAlert(device.User.ID) && hasPath
}

// Links returns the ways in which the groups are reached off network. A group may have none, or several.
func (s *InForce) Links() (links []prose.Group) {
	if !s.device.User.Rights.Has(groupcfg.RightOffNetwork) {
		return nil
	}
	for i := range s.device.Groups {
		g := &s.device.Groups[i]
		if g.Preconfigured {
			continue
		}
		for _, link := range s.device.OffNetwork.Links(g) {
			if template := s.Template(g.ID); template != nil {
				link.Template = template.ID
			}
			links = append(links, link)
		}
	}
	return links
}

// Profile returns the user's profile as the server's client needs it. A relay affiliates to every group that it can put on the air.
func (s *InForce) Profile() groupcfg.Profile {
	profile := s.device.User
	if !s.device.Gateway.Relay {
		return profile
	}
	profile.ImplicitAffiliations = slices.Clone(profile.ImplicitAffiliations)
	for _, g := range s.provisioned.Groups {
		onAir := g.Address.IsValid() && !g.Preconfigured
		if onAir && !slices.Contains(profile.ImplicitAffiliations, g.ID) {
			profile.ImplicitAffiliations = append(profile.ImplicitAffiliations, g.ID)
		}
	}
	return profile
}

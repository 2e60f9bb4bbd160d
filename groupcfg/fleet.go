package groupcfg

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/prose"
)

// Fleet describes a whole organisation.
type Fleet struct {
	Organization string
	Users        []Profile
	// Groups are whole, as the group management server holds them.
	Groups []Group
	// System is nil for a fleet without a server.
	System *System

	// common holds the settings that every device gets, and interfaces the exceptions.
	common     Device
	interfaces map[announce.UserID][]string
	gateways   map[announce.UserID]Gateway
	// versionsSet means that the file says whether to use both IP versions. If it does not, only relays use both.
	versionsSet bool
	areas       []alertAreaEntry
	index       groupIndex
	// needKeys holds the sealed groups that wait for [Fleet.SupplyKeys].
	needKeys []*Group
}

// SupplyKeys gives a key to each group that is sealed but names no key file. It must be called before [Fleet.Device].
func (f *Fleet) SupplyKeys(keyFor func(announce.GroupID) (prose.Key, error)) error {
	for _, g := range f.needKeys {
		key, err := keyFor(g.ID)
		if err != nil {
			return err
		}
		g.Keys = append([]prose.Key{key}, g.Keys...)
	}
	f.needKeys = nil
	return nil
}

// Device returns the configuration of one user's device, with only that user's groups, keys and areas.
func (f *Fleet) Device(user Profile) *Device {
	d := f.common
	d.User = user
	if own := f.interfaces[user.ID]; own != nil {
		d.Interfaces = own
	}
	d.Groups = f.groupsOf(user)
	d.AlertAreas = f.alertAreas(user, false)
	d.Gateway = f.gateways[user.ID]
	if d.Gateway.Relay && !f.versionsSet {
		d.OffNetwork.BothIPVersions = true
	}
	d.Gateway.Users = slices.Clone(d.Gateway.Users)
	for i, hosted := range d.Gateway.Users {
		d.Gateway.Users[i].Groups = f.groupsOf(hosted.Profile)
	}
	return &d
}

func (f *Fleet) groupsOf(user Profile) (groups []Group) {
	for _, id := range user.Groups {
		groups = append(groups, f.index.lookUp(string(id)).ForMember(user.ID))
	}
	return groups
}

// ServerAreas returns the alert areas that the server watches for a user (TS 23.280 10.10.1.2.3).
func (f *Fleet) ServerAreas(user Profile) []AlertArea { return f.alertAreas(user, true) }

func (f *Fleet) alertAreas(user Profile, onServer bool) (areas []AlertArea) {
	for _, area := range f.areas {
		if area.onServer == onServer && area.appliesTo(user) {
			areas = append(areas, area.AlertArea)
		}
	}
	return areas
}

// NeedsKey reports whether a group is sealed, and still waits for [Fleet.SupplyKeys].
func (f *Fleet) NeedsKey(id announce.GroupID) bool {
	return slices.Contains(f.needKeys, f.index.lookUp(string(id)))
}

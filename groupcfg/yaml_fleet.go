package groupcfg

import (
	"cmp"
	"math"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/strictyaml"
)

func fleetUserKeys() []string {
	return append(profileKeys(), "groups", "priority", "participant_type", "interfaces")
}

// fleetUser is a user as written. Membership can be given on the user, on the group, or both.
type fleetUser struct {
	Profile
	yaml   strictyaml.Map
	member Member
	// groups are those that the user names; Profile.Groups are all, once resolved.
	groups []announce.GroupID
}

func (l *loader) fleet(root strictyaml.Node) *Fleet {
	file := root.Map(append([]string{
		"organization", "defaults", "users", "roster", "groups", "interfaces", "off_network", "location", "alert_areas", "server", "gateway",
	}, controlKeys()...)...)
	if gateway := file.Get("gateway"); gateway.Present() {
		gateway.Errorf("belongs to one device; put it in the entry of that device's user")
	}
	f := &Fleet{
		Organization: l.text(file.Get("organization").Require("name the organization")),
		common:       l.settings(file),
		interfaces:   make(map[announce.UserID][]string),
		gateways:     make(map[announce.UserID]Gateway),
		versionsSet:  file.Get("off_network").Peek("both_ip_versions").Present(),
	}
	if overlay(&f.System, file.Get("server"), l.fleetServer); f.System != nil {
		l.onNetwork, f.common.Server = true, &f.System.Server
	}
	f.common.Interfaces = l.interfaces(file.Get("interfaces"), "name the devices' network interface, such as [wlan0]")

	entries := l.groups(file.Get("groups").Require("list at least one group"), true)
	for _, entry := range entries {
		entry.Owner = cmp.Or(entry.Owner, f.Organization)
		f.Groups = append(f.Groups, entry.Group)
	}
	f.index = indexGroups(f.Groups)
	f.areas = l.alertAreas(file.Get("alert_areas"), f.index, true)

	users := l.fleetUsers(file, f)
	l.enrol(f, entries, users)
	for _, user := range users {
		l.settleUser(f, user)
	}
	l.fleetGateways(f, users)
	for _, user := range users {
		f.Users = append(f.Users, user.Profile)
	}
	if l.Count() == 0 {
		for _, user := range users {
			l.review(user.yaml.Place, f.Device(user.Profile))
		}
	}
	return f
}

func (l *loader) fleetUsers(file strictyaml.Map, f *Fleet) []*fleetUser {
	read := func(user fleetUser, m strictyaml.Map) *fleetUser {
		l.overlayProfile(&user.Profile, m, f.index)
		user.yaml, user.member.ID, user.member.Name = m, user.ID, user.Name
		user.member.Priority = uint8(m.Get("priority").Int(0, math.MaxUint8, int(user.member.Priority)))
		overlay(&user.member.ParticipantType, m.Get("participant_type"), l.text)
		user.groups = slices.Clone(user.groups)
		for _, item := range m.Get("groups").List() {
			user.groups = append(user.groups, l.groupID(item.Place, item.Text(), f.index))
		}
		return &user
	}
	shared := slices.DeleteFunc(fleetUserKeys(), func(key string) bool { return key == "id" || key == "name" || key == "interfaces" })
	defaults := read(fleetUser{Profile: Profile{Organization: f.Organization, Rights: DefaultRights}}, file.Get("defaults").Map(shared...))

	records := each(func(n strictyaml.Node) strictyaml.Map { return n.Map(append(fleetUserKeys(), "gateway")...) })(file.Get("users"))
	for _, named := range file.Get("roster").List() {
		records = append(records, l.roster(named)...)
	}
	if len(records) == 0 && l.Count() == 0 {
		file.Errorf("has no users; list them under users, or name a CSV file as roster")
	}

	var users []*fleetUser
	seen := make(map[announce.UserID]*fleetUser)
	for _, m := range records {
		m.Get("id").Require("give the user's MC service ID, such as sip:engine1@fire.example")
		user := read(*defaults, m)
		if other := seen[user.ID.Canonical()]; other != nil {
			m.Get("id").Errorf("%s is already listed at %s:%d; keep one", user.ID, other.yaml.File, other.yaml.Line)
		} else if partner := PartnerOf(f.System, user.ID); partner != "" {
			m.Get("id").Errorf("%s is in a domain of the partner %s, which could speak for them; change one of the two", user.ID, partner)
		} else if user.ID != "" {
			seen[user.ID.Canonical()], f.interfaces[user.ID] = user, l.interfaces(m.Get("interfaces"), "")
			users = append(users, user)
		}
	}
	return users
}

// enrol completes each group's members and each user's groups from one another.
func (l *loader) enrol(f *Fleet, entries []groupEntry, users []*fleetUser) {
	byID := make(map[announce.UserID]*fleetUser, len(users))
	joiners := make(map[announce.GroupID][]*fleetUser)
	for _, user := range users {
		byID[user.ID.Canonical()] = user
		for _, id := range user.groups {
			joiners[id] = append(joiners[id], user)
		}
	}
	for i, entry := range entries {
		g := &f.Groups[i]
		join := func(user *fleetUser) bool {
			fresh := len(user.Groups) == 0 || user.Groups[len(user.Groups)-1] != g.ID
			if fresh {
				user.Groups = append(user.Groups, g.ID)
			}
			return fresh
		}
		g.Members = slices.Clone(g.Members)
		for j := range g.Members {
			member := &g.Members[j]
			if user := byID[member.ID.Canonical()]; user != nil {
				join(user)
				member.Name, member.Priority = cmp.Or(member.Name, user.Name), cmp.Or(member.Priority, user.member.Priority)
				member.ParticipantType = cmp.Or(member.ParticipantType, user.member.ParticipantType)
			} else if member.ID != "" && len(g.Partners) == 0 {
				entry.yaml.Get("members").Errorf("%s is not a user of this fleet; add the user, or name their system under partners", member.ID)
			}
		}
		others := joiners[g.ID]
		if entry.everyone {
			others = users
		}
		for _, user := range others {
			if join(user) {
				g.Members = append(g.Members, user.member)
			}
		}
		entry.Members = g.Members
		l.checkMembers(&entry)
		if entry.needsKey {
			f.needKeys = append(f.needKeys, g)
		}
	}
}

// settleUser checks a user against their groups. A default that names a group applies only to its members.
func (l *loader) settleUser(f *Fleet, user *fleetUser) {
	if count := len(user.Groups); (count == 0 && !slices.Contains(user.groups, "")) || count > MaxGroups {
		user.yaml.Get("groups").Errorf("%s is in %d groups; a device needs from 1 to %d", user.ID, count, MaxGroups)
		return
	}
	outside := func(key string, id announce.GroupID) bool {
		if id == "" || slices.Contains(user.Groups, id) {
			return id == ""
		}
		if user.yaml.Get(key).Present() {
			user.yaml.Get(key).Errorf("%s is not a member of %s; add it to their groups", user.ID, f.index.lookUp(string(id)).Label())
		}
		return true
	}
	if outside("emergency_group", user.EmergencyGroup) {
		user.EmergencyGroup = ""
	}
	if outside("selected_group", user.SelectedGroup) {
		user.SelectedGroup = ""
	}
	user.ImplicitAffiliations = slices.DeleteFunc(slices.Clone(user.ImplicitAffiliations),
		func(id announce.GroupID) bool { return outside("implicit_affiliations", id) })
}

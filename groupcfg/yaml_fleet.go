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
	yaml strictyaml.Map
	// member is the user's entry in the member list of each group that they join.
	member Member
	// groups holds the groups that the user's own entry names. Profile.Groups holds all of them, once enrol has run.
	groups []announce.GroupID
}

// join makes the user a member of a group, and reports whether they were not one yet.
// Groups are enrolled one after another, so only the user's last group can be the same.
func (u *fleetUser) join(group announce.GroupID) bool {
	if len(u.Groups) > 0 && u.Groups[len(u.Groups)-1] == group {
		return false
	}
	u.Groups = append(u.Groups, group)
	return true
}

// fleet reads a fleet file.
func (l *loader) fleet(root strictyaml.Node) *Fleet {
	keys := []string{
		"organization", "defaults", "users", "roster", "groups", "interfaces", "off_network", "location",
		"alert_areas", "server", "gateway",
	}
	file := root.Map(append(keys, controlKeys()...)...)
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
	overlay(&f.System, file.Get("server"), l.fleetServer)
	if f.System != nil {
		l.onNetwork = true
		f.common.Server = &f.System.Server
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

// fleetUser reads a user's entry, or the defaults, over a copy of the given user.
func (l *loader) fleetUser(user fleetUser, m strictyaml.Map, groups groupIndex) *fleetUser {
	l.overlayProfile(&user.Profile, m, groups)
	user.yaml = m
	user.member.ID, user.member.Name = user.ID, user.Name
	user.member.Priority = uint8(m.Get("priority").Int(0, math.MaxUint8, int(user.member.Priority)))
	overlay(&user.member.ParticipantType, m.Get("participant_type"), l.text)
	user.groups = slices.Clone(user.groups)
	for _, item := range m.Get("groups").List() {
		user.groups = append(user.groups, l.groupID(item.Place, item.Text(), groups))
	}
	return &user
}

// fleetUsers reads the users that the file lists, and then those of its rosters.
func (l *loader) fleetUsers(file strictyaml.Map, f *Fleet) []*fleetUser {
	personal := func(key string) bool { return key == "id" || key == "name" || key == "interfaces" }
	builtIn := fleetUser{Profile: Profile{Organization: f.Organization, Rights: DefaultRights}}
	defaults := l.fleetUser(builtIn, file.Get("defaults").Map(slices.DeleteFunc(fleetUserKeys(), personal)...), f.index)

	var records []strictyaml.Map
	for _, item := range file.Get("users").List() {
		records = append(records, item.Map(append(fleetUserKeys(), "gateway")...))
	}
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
		user := l.fleetUser(*defaults, m, f.index)
		if other := seen[user.ID.Canonical()]; other != nil {
			m.Get("id").Errorf("%s is already listed at %s:%d; keep one", user.ID, other.yaml.File, other.yaml.Line)
		} else if partner := PartnerOf(f.System, user.ID); partner != "" {
			m.Get("id").Errorf("%s is in a domain of the partner %s, which could speak for them; change one of the two", user.ID, partner)
		} else if user.ID != "" {
			seen[user.ID.Canonical()] = user
			f.interfaces[user.ID] = l.interfaces(m.Get("interfaces"), "")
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
		g.Members = slices.Clone(g.Members)
		enrolListed(g, entry.yaml.Get("members"), byID)
		others := joiners[g.ID]
		if entry.everyone {
			others = users
		}
		for _, user := range others {
			if user.join(g.ID) {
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

// enrolListed joins the users that a group lists to it, and completes their entries from the users' own.
// Only a group with partners may list someone who is not a user of the fleet.
func enrolListed(g *Group, listed strictyaml.Node, byID map[announce.UserID]*fleetUser) {
	for i := range g.Members {
		member := &g.Members[i]
		user := byID[member.ID.Canonical()]
		if user == nil {
			if member.ID != "" && len(g.Partners) == 0 {
				listed.Errorf("%s is not a user of this fleet; add the user, or name their system under partners", member.ID)
			}
			continue
		}
		user.join(g.ID)
		member.Name = cmp.Or(member.Name, user.Name)
		member.Priority = cmp.Or(member.Priority, user.member.Priority)
		member.ParticipantType = cmp.Or(member.ParticipantType, user.member.ParticipantType)
	}
}

// settleUser checks a user against their groups. A default that names a group applies only to its members.
func (l *loader) settleUser(f *Fleet, user *fleetUser) {
	count := len(user.Groups)
	namesUnknownGroup := slices.Contains(user.groups, "") // That has been reported, and explains a count of zero.
	if (count == 0 && !namesUnknownGroup) || count > MaxGroups {
		user.yaml.Get("groups").Errorf("%s is in %d groups; a device needs from 1 to %d", user.ID, count, MaxGroups)
		return
	}
	// outside reports whether the user is not in a group. That is an error only if their own entry names the group.
	outside := func(key string, id announce.GroupID) bool {
		if id == "" {
			return true
		}
		if slices.Contains(user.Groups, id) {
			return false
		}
		if own := user.yaml.Get(key); own.Present() {
			own.Errorf("%s is not a member of %s; add it to their groups", user.ID, f.index.lookUp(string(id)).Label())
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

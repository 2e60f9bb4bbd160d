package groupcfg

import (
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/base/strictyaml"
)

// device reads a device file.
func (l *loader) device(root strictyaml.Node) *Device {
	keys := []string{"user", "interfaces", "groups", "off_network", "location", "alert_areas", "server", "gateway"}
	file := root.Map(append(keys, controlKeys()...)...)
	d := l.settings(file)
	overlay(&d.Server, file.Get("server"), l.deviceServer)
	l.onNetwork = d.Server != nil
	d.Interfaces = l.interfaces(file.Get("interfaces"), "name the network interface to use, such as [wlan0]")

	listed := file.Get("groups")
	if d.Server == nil || d.Server.XCAPRoot == "" {
		listed.Require("list at least one group, with its id and l2_group_id")
	}
	entries := l.groups(listed, false)
	for _, entry := range entries {
		d.Groups = append(d.Groups, entry.Group)
	}
	if len(d.Groups) > MaxGroups {
		listed.Errorf("has %d groups; a device takes at most %d", len(d.Groups), MaxGroups)
	}
	index := indexGroups(d.Groups)

	user := file.Get("user").Require("give the user's id and organization")
	if user.Present() {
		d.User = l.deviceUser(user.Map(append(profileKeys(), "profile")...), index)
	}
	d.User.Groups = nil
	// The device keeps only what its user may know of each group. Hosted users get their own views of the whole groups.
	var whole []Group
	for i, entry := range entries {
		// A list typed into the device's own file is meant for it. One in a group document is subject to that document's rules.
		if entry.listTyped && !entry.listRuled {
			entry.MayListMembers.Members = true
		}
		whole = append(whole, entry.Group)
		d.Groups[i] = entry.ForMember(d.User.ID)
		d.User.Groups = append(d.User.Groups, entry.ID)
	}
	l.deviceGateway(file.Get("gateway"), &d, whole)
	if !file.Get("off_network").Peek("both_ip_versions").Present() {
		d.OffNetwork.BothIPVersions = d.Gateway.Relay
	}
	for _, area := range l.alertAreas(file.Get("alert_areas"), index, false) {
		d.AlertAreas = append(d.AlertAreas, area.AlertArea)
	}
	if l.Count() == 0 {
		l.review(user.Place, &d)
	}
	return &d
}

// settings reads what a device file and a fleet file have in common.
func (l *loader) settings(file strictyaml.Map) Device {
	d := Device{OffNetwork: offNetwork(file.Get("off_network")), Location: locationSource(file.Get("location"))}
	l.controls(file, &d)
	return d
}

// interfaces reads a list of interface names. With a remedy it requires one at least, unless there is a server to use instead.
func (l *loader) interfaces(n strictyaml.Node, remedy string) []string {
	const longestName = 15 // This is IFNAMSIZ, less the terminator.
	var names []string
	for _, item := range n.List() {
		switch name := l.text(item); {
		case name == "" || len(name) > longestName || strings.ContainsAny(name, "/ :,"):
			item.Errorf(`%q is not an interface name; "ip link" lists them`, name)
		case slices.Contains(names, name):
			item.Errorf("%s is listed twice; keep one", name)
		default:
			names = append(names, name)
		}
	}
	if remedy == "" || l.onNetwork {
		return names
	}
	n.Require(remedy)
	if n.Present() && len(n.List()) == 0 {
		n.Errorf("is empty; %s", remedy)
	}
	return names
}

func offNetwork(n strictyaml.Node) OffNetwork {
	const shortestTimer = 10 * time.Millisecond
	m := n.Map("timing", "tfe1", "tfe2", "link_local", "rejoin", "both_ip_versions")
	settings := OffNetwork{
		Timing:         emergency.Timing(m.Get("timing").Choice(emergency.Resilient.String(), emergency.Standard.String())),
		TFE1:           m.Get("tfe1").Duration(shortestTimer, emergency.MaxTFE1, emergency.DefaultTFE1),
		TFE2:           m.Get("tfe2").Duration(shortestTimer, emergency.MaxTFE2, emergency.DefaultTFE2),
		LinkLocal:      m.Get("link_local").Bool(false),
		Rejoin:         m.Get("rejoin").Duration(time.Second, time.Hour, 0),
		BothIPVersions: m.Get("both_ip_versions").Bool(false),
	}
	const tooShort = "tfe1 (%v) is too short for tfe2 (%v): one missed repeat would show a live alert as lost; make tfe1 at least %v"
	if settings.TFE1 < 2*settings.TFE2 {
		m.Get("tfe1").Errorf(tooShort, settings.TFE1, settings.TFE2, 3*settings.TFE2)
	} else if settings.TFE1 == 2*settings.TFE2 {
		m.Get("tfe1").Warnf("short-tfe1", tooShort, settings.TFE1, settings.TFE2, 3*settings.TFE2)
	}
	return settings
}

func locationSource(n strictyaml.Node) LocationSource {
	m := n.Map("fixed", "gpsd")
	return LocationSource{Fixed: fixedLocation(m.Get("fixed")), GPSD: hostPort(m.Get("gpsd"), "2947")}
}

func fixedLocation(n strictyaml.Node) *announce.Location {
	if !n.Present() {
		return nil
	}
	m := n.Map("lat", "lon", "altitude", "accuracy")
	lat := m.Get("lat").Require("give the latitude in degrees").Float()
	lon := m.Get("lon").Require("give the longitude in degrees").Float()
	if lat == nil || lon == nil {
		return nil
	}
	location := &announce.Location{Lat: *lat, Lon: *lon, Altitude: m.Get("altitude").Float(), Accuracy: m.Get("accuracy").Float()}
	if err := CheckPosition(*location); err != nil {
		n.Errorf("%v", err)
		return nil
	}
	return location
}

package scenario

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
)

const maxLANs, maxSystems, maxGroups = 8, 8, 64

// reader fills in a scenario, and gathers all that is wrong with its file.
type reader struct {
	*Scenario
	problems problem.List
	// sets holds what each word for devices stands for.
	sets map[Name][]Name
}

var validName = regexp.MustCompile(`^[a-z][a-z0-9-]{0,13}[a-z0-9]?$`)

// usable is false for a name that would be taken for a keyword, or for an interface that a device has already.
func usable(name Name) bool {
	reserved := slices.Contains([]Name{"all", "none", "lo", "uplink"}, name)
	return !reserved && validName.MatchString(string(name)) && !strings.HasSuffix(string(name), "-")
}

// declare reads a new name, which must not be among those taken.
func declare(n strictyaml.Node, taken []Name) Name {
	name := Name(strings.ToLower(n.Require("give it a name").Text()))
	switch {
	case !n.Present():
	case !usable(name):
		n.Errorf("%q will not do as a name; use up to 15 letters, digits and hyphens, from a letter", name)
	case slices.Contains(taken, name):
		n.Errorf("%s is there twice; keep one", name)
	}
	return name
}

// entry reads a mapping with a name. A bare name stands for a mapping with nothing else in it.
func entry(n strictyaml.Node, keys ...string) (strictyaml.Node, strictyaml.Map) {
	if n.IsText() {
		return n, n.Peek("").Map(keys...)
	}
	m := n.Map(append(keys, "name")...)
	return m.Get("name"), m
}

// refer reads one of the known names, or "" if there is none.
func refer(n strictyaml.Node, what string, known []Name) Name {
	name := Name(strings.ToLower(n.Text()))
	if n.Present() && !slices.Contains(known, name) {
		words := make([]string, len(known))
		for i, word := range known {
			words[i] = string(word)
		}
		n.Errorf("there is no %s %q; %s", what, name, problem.Remedy(string(name), words[:min(len(words), 40)]))
		return ""
	}
	return name
}

// referAll reads a list of names, or "all" or "none". Without the key it returns absent.
func referAll(n strictyaml.Node, what string, known, absent []Name) (names []Name) {
	switch {
	case !n.Present():
		return absent
	case n.IsText() && strings.EqualFold(n.Text(), "all"):
		return known
	case n.IsText() && strings.EqualFold(n.Text(), "none"):
		return nil
	}
	for _, item := range n.List() {
		if name := refer(item, what, known); name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

func namesOf[T any](items []T, name func(T) Name) (names []Name) {
	for _, item := range items {
		names = append(names, name(item))
	}
	return names
}

func (r *reader) lanNames() []Name   { return namesOf(r.LANs, func(l LAN) Name { return l.Name }) }
func (r *reader) groupNames() []Name { return namesOf(r.Groups, func(g Group) Name { return g.Name }) }
func (r *reader) deviceNames() []Name {
	return namesOf(r.Devices, func(d Device) Name { return d.Name })
}

func share(n strictyaml.Node) float64 {
	value := cmp.Or(n.Float(), new(0.0))
	if *value < 0 || *value > 1 {
		n.Errorf("is a share from 0 to 1, such as 0.3")
	}
	return *value
}

func (r *reader) read(root strictyaml.Node, devices int) {
	file := root.Map("about", "timing", "tfe1", "tfe2", "loss", "lans", "systems", "groups", "devices", "steps")
	r.About = strings.Join(strings.Fields(file.Get("about").Text()), " ")
	r.Loss = share(file.Get("loss"))
	r.Timing = emergency.Timing(file.Get("timing").Choice(emergency.Resilient.String(), emergency.Standard.String()))
	r.TFE1 = file.Get("tfe1").Duration(100*time.Millisecond, emergency.MaxTFE1, emergency.DefaultTFE1)
	r.TFE2 = file.Get("tfe2").Duration(10*time.Millisecond, emergency.MaxTFE2, emergency.DefaultTFE2)
	if r.TFE1 < 2*r.TFE2 {
		file.Get("tfe1").Errorf("must be at least twice tfe2, which is %v", r.TFE2)
	}
	r.readNetwork(file)
	r.readDevices(file.Get("devices").Require("list the devices, such as [engine, medic]"), devices)
	if r.problems.Count() == 0 {
		r.readSteps(file.Get("steps").Require("list what happens, such as: - alert: engine"))
	}
}

// readNetwork reads the LANs, systems and groups. A file that names none gets one LAN and one group.
func (r *reader) readNetwork(file strictyaml.Map) {
	for _, item := range file.Get("lans").List() {
		name, m := entry(item, "ip_version")
		r.LANs = append(r.LANs, LAN{declare(name, r.lanNames()), m.Get("ip_version").Choice("4", "6") == 1})
	}
	for _, item := range file.Get("systems").List() {
		r.Systems = append(r.Systems, declare(item, r.Systems))
	}
	for _, item := range file.Get("groups").List() {
		name, m := entry(item, "system", "sealed", "preconfigured")
		r.Groups = append(r.Groups, Group{
			Name:          declare(name, r.groupNames()),
			System:        r.system(m),
			Sealed:        m.Get("sealed").Bool(false),
			Preconfigured: m.Get("preconfigured").Bool(false),
		})
	}
	if r.LANs == nil {
		r.LANs = []LAN{{Name: "e0"}}
	}
	if r.Groups == nil {
		r.Groups = []Group{{Name: "drill", System: r.firstSystem()}}
	}
	if len(r.LANs) > maxLANs || len(r.Systems) > maxSystems || len(r.Groups) > maxGroups {
		file.Errorf("has more than %d LANs, %d systems or %d groups", maxLANs, maxSystems, maxGroups)
	}
}

// system is the first, unless another is named.
func (r *reader) system(m strictyaml.Map) Name {
	return cmp.Or(refer(m.Get("system"), "system", r.Systems), r.firstSystem())
}

// firstSystem is empty for a drill without servers.
func (r *reader) firstSystem() Name {
	if len(r.Systems) == 0 {
		return ""
	}
	return r.Systems[0]
}

// readDevices stretches or shrinks the first entry with a count, if a number of devices is wanted.
func (r *reader) readDevices(list strictyaml.Node, wanted int) {
	type line struct {
		name  strictyaml.Node
		m     strictyaml.Map
		count int
	}
	var lines []line
	total := 0
	for _, item := range list.List() {
		name, m := entry(item, "count", "groups", "lans", "system", "coverage", "rights", "relay", "hosted_by")
		lines = append(lines, line{name, m, m.Get("count").Int(1, MaxDevices, 0)})
		total += max(lines[len(lines)-1].count, 1)
	}
	if wanted > 0 && wanted != total {
		i := slices.IndexFunc(lines, func(l line) bool { return l.count > 0 })
		if i < 0 || lines[i].count+wanted-total < 1 {
			list.Errorf("cannot be made %d; that takes an entry with a count, and room for the others", wanted)
			return
		}
		lines[i].count += wanted - total
		total = wanted
	}
	if total < 2 || total > MaxDevices {
		list.Errorf("a drill takes from 2 to %d devices", MaxDevices)
		return
	}
	for _, l := range lines {
		r.addDevices(r.device(l.name, l.m), l.name, l.count)
	}
}

func (r *reader) device(name strictyaml.Node, m strictyaml.Map) Device {
	d := Device{Name: declare(name, nil), System: r.system(m), Relay: m.Get("relay").Bool(false)}
	var ordinary, own []Name
	for _, g := range r.Groups {
		if g.Preconfigured {
			continue
		}
		ordinary = append(ordinary, g.Name)
		if g.System == d.System {
			own = append(own, g.Name)
		}
	}
	d.Groups = referAll(m.Get("groups"), "group", ordinary, own)
	if len(d.Groups) == 0 {
		name.Errorf("%s is in no group; give it groups", d.Name)
	}
	d.LANs = referAll(m.Get("lans"), "LAN", r.lanNames(), r.lanNames()[:1])
	d.Coverage = m.Get("coverage").Bool(true) && d.System != ""
	for _, right := range m.Get("rights").List() {
		d.Rights = append(d.Rights, string(refer(right, "right", []Name{"regroup", "cancel-others", "no-alert", "no-cancel"})))
	}
	d.Host = refer(m.Get("hosted_by"), "device above this one", r.deviceNames())
	if d.Host != "" {
		host := r.Devices[r.Device(d.Host)]
		d.LANs = host.LANs
		d.System = host.System
		d.Coverage = host.Coverage
		hasOtherGroup := slices.ContainsFunc(d.Groups, func(g Name) bool { return !slices.Contains(host.Groups, g) })
		if host.Host != "" || d.Relay || hasOtherGroup {
			m.Get("hosted_by").Errorf("a hosted user has only its gateway's groups, and neither hosts nor relays")
		}
	}
	if len(d.LANs) == 0 && !d.Coverage {
		name.Errorf("%s has neither a LAN nor a server", d.Name)
	}
	return d
}

// addDevices numbers them if there is a count. The bare name then stands for all, and NAME-last for the last.
func (r *reader) addDevices(d Device, at strictyaml.Node, count int) {
	base := d.Name
	name := func(word Name, devices ...Name) {
		if r.sets[word] != nil {
			at.Errorf("%s is there twice; keep one", word)
		}
		r.sets[word] = devices
	}
	var all []Name
	for n := range count {
		d.Name = Name(fmt.Sprint(base, n+1))
		all = append(all, d.Name)
		r.Devices = append(r.Devices, d)
		name(d.Name, d.Name)
	}
	if count == 0 {
		all = []Name{base}
		r.Devices = append(r.Devices, d)
	} else {
		name(base+"-last", d.Name)
	}
	name(base, all...)
}

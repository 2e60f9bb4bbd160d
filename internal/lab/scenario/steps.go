package scenario

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/control/api"
)

const (
	longestSpan     = 24 * time.Hour
	defaultPatience = 10 * time.Second
)

// stepKeys holds each verb with the keys that may stand beside it.
func stepKeys() map[Verb][]string {
	return map[Verb][]string{
		Alert:     {"group", "heard_by"},
		Cancel:    nil,
		Respond:   {"to"},
		Join:      nil,
		Leave:     nil,
		Move:      {"lat", "lon"},
		Restart:   nil,
		Partition: nil,
		Loss:      {"on"},
		Cut:       nil,
		Restore:   nil,
		Regroup:   {"by"},
		Ungroup:   nil,
		Wait:      nil,
		Expect:    {"on", "alert_of", "state", "confirmed_by", "responded_by", "server", "regrouped", "max_sent", "within", "for"},
	}
}

// devices reads a list of devices. A word for several, such as "all", leaves out those in except.
func (r *reader) devices(n strictyaml.Node, except ...Name) (names []Name) {
	if n.IsText() && strings.EqualFold(n.Text(), "all") {
		return slices.DeleteFunc(r.deviceNames(), func(name Name) bool { return slices.Contains(except, name) })
	}
	seen := make(map[Name]bool)
	for _, word := range referAll(n, "device", slices.Sorted(maps.Keys(r.sets)), nil) {
		for _, name := range r.sets[word] {
			if !seen[name] && (len(r.sets[word]) == 1 || !slices.Contains(except, name)) {
				names = append(names, name)
				seen[name] = true
			}
		}
	}
	return names
}

// oneDevice always returns one name, which is empty if the file has none.
func (r *reader) oneDevice(n strictyaml.Node) []Name {
	before := r.problems.Count()
	names := r.devices(n.Require("name a device"))
	if len(names) != 1 && r.problems.Count() == before {
		n.Errorf("name one device")
	}
	return append(names, "")[:1]
}

func (r *reader) readSteps(list strictyaml.Node) {
	var verbs []string
	for verb := range stepKeys() {
		verbs = append(verbs, string(verb))
	}
	slices.Sort(verbs)
	power := powerCheck{reader: r, on: make(map[Name]bool)}
	for _, item := range list.List() {
		i := slices.IndexFunc(verbs, func(verb string) bool { return item.Peek(verb).Present() })
		if i < 0 {
			item.Errorf("says nothing to do; %s", problem.Remedy("", verbs))
			continue
		}
		verb := Verb(verbs[i])
		before := r.problems.Count()
		step := r.step(verb, item.Map(append(stepKeys()[verb], "at", string(verb))...))
		r.Steps = append(r.Steps, step)
		if r.problems.Count() == before {
			power.follow(step, item)
		}
	}
	if r.problems.Count() == 0 && !slices.ContainsFunc(r.Steps, func(s Step) bool { return s.Verb == Alert || s.Verb == Expect }) {
		list.Errorf("has no alert and expects nothing, so it could not fail")
	}
}

func (r *reader) step(verb Verb, m strictyaml.Map) Step {
	step := Step{Verb: verb, At: m.Get("at").Duration(0, longestSpan, 0)}
	value := m.Get(string(verb))
	switch verb {
	case Alert:
		r.alert(&step, m)
	case Respond:
		step.Others = r.oneDevice(m.Get("to"))
		step.Who = r.devices(value, step.Others...)
	case Move:
		lat := m.Get("lat").Require("give the latitude").Float()
		lon := m.Get("lon").Require("give the longitude").Float()
		step.Who = r.devices(value)
		if lat != nil && lon != nil {
			step.Position = announce.Location{Lat: *lat, Lon: *lon}
			if err := groupcfg.CheckPosition(step.Position); err != nil {
				m.Errorf("%v", err)
			}
		}
	case Loss:
		step.Share = share(value)
		step.Who = r.deviceNames()
		if m.Get("on").Present() {
			step.Who = r.devices(m.Get("on"))
		}
	case Cut, Restore:
		step.Who = referAll(value, "system", r.Systems, nil)
		if len(r.Systems) == 0 {
			value.Errorf("needs a server; name one under systems")
		}
	case Regroup:
		step.Who = r.oneDevice(m.Get("by"))
		step.Others = referAll(value, "group", r.groupNames(), nil)
	case Ungroup:
		step.Who = r.oneDevice(value)
	case Wait:
		step.Span = value.Duration(0, longestSpan, 0)
	case Expect:
		r.claim(&step, m)
	default:
		step.Who = r.devices(value)
	}
	return step
}

// alert has as listeners everyone else in the group, unless it names them.
func (r *reader) alert(step *Step, m strictyaml.Map) {
	step.Who = r.oneDevice(m.Get(string(Alert)))
	if step.Who[0] == "" {
		return
	}
	groups := r.Devices[r.Device(step.Who[0])].Groups
	step.Group = groups[0]
	if m.Get("group").Present() {
		step.Group = refer(m.Get("group"), "group of that device", groups)
	}
	if m.Get("heard_by").Present() {
		step.Others = r.devices(m.Get("heard_by"), step.Who...)
		return
	}
	for _, d := range r.Devices {
		if d.Name != step.Who[0] && slices.Contains(d.Groups, step.Group) {
			step.Others = append(step.Others, d.Name)
		}
	}
}

func (r *reader) claim(step *Step, m strictyaml.Map) {
	c := &step.Claim
	if m.Get("alert_of").Present() || m.Get("state").Present() {
		states := []string{string(api.Active), string(api.Cancelled), string(api.Lost), string(Unheard)}
		c.Of = r.oneDevice(m.Get("alert_of"))[0]
		c.State = api.AlertState(states[m.Get("state").Choice(states...)])
	}
	step.Who = r.devices(m.Get("on").Require("name the devices to look at, or all"), c.Of)
	if len(step.Who) == 0 && m.Get("on").Present() {
		m.Get("on").Errorf("names no device, so it could not fail")
	}
	c.ConfirmedBy = r.roster(m.Get("confirmed_by"), step.Who)
	c.RespondedBy = r.roster(m.Get("responded_by"), step.Who)
	if n := m.Get("server"); n.Present() {
		claims := []string{string(Affiliated), string(Away), string(Accepted)}
		c.Server = ServerClaim(claims[n.Choice(claims...)])
	}
	if n := m.Get("regrouped"); n.Present() {
		c.Regrouped = new(n.Bool(false))
	}
	c.Text = m.Get(string(Expect)).Text()
	c.MaxSent = m.Get("max_sent").Int(1, 1<<30, 0)
	c.Throughout = m.Get("for").Present()
	step.Span = m.Get("for").Duration(0, longestSpan, m.Get("within").Duration(0, longestSpan, defaultPatience))
	switch {
	case c.Throughout && m.Get("within").Present():
		m.Get("for").Errorf("contradicts within; keep one")
	case c.checksNothing() && r.problems.Count() == 0:
		m.Errorf("checks nothing; add alert_of, confirmed_by, responded_by, server, regrouped or max_sent")
	}
}

func (c *Claim) checksNothing() bool {
	aboutAlerts := c.Of != "" || len(c.ConfirmedBy) > 0 || len(c.RespondedBy) > 0
	aboutDevice := c.Server != "" || c.Regrouped != nil || c.MaxSent != 0
	return !aboutAlerts && !aboutDevice
}

// roster reads who must be on the rosters of some devices. No device is looked for on its own roster.
func (r *reader) roster(n strictyaml.Node, on []Name) []Name {
	before := r.problems.Count()
	names := r.devices(n)
	namesNoOther := len(names) == 0 || (len(names) == 1 && slices.Contains(on, names[0]))
	if n.Present() && r.problems.Count() == before && namesNoOther {
		n.Errorf("names no other device, so it could not fail")
	}
	return names
}

// powerCheck follows which devices are on. One that joins before it does anything else starts off.
type powerCheck struct {
	*reader
	on map[Name]bool
}

// follow reports a step that cannot be taken after those before it.
func (p powerCheck) follow(step Step, at strictyaml.Node) {
	switch step.Verb {
	case Cut, Restore, Expect: // These need no device to be on.
	case Partition, Loss:
		for _, name := range step.Who {
			if host := p.Devices[p.Device(name)].Host; host != "" && !slices.Contains(step.Who, host) {
				at.Errorf("%s is hosted, and has the links of %s; name that", name, host)
			}
		}
	default:
		for _, name := range step.Who {
			p.followDevice(step.Verb, name, at)
		}
	}
}

func (p powerCheck) followDevice(verb Verb, name Name, at strictyaml.Node) {
	on, known := p.on[name]
	d := &p.Devices[p.Device(name)]
	switchesPower := verb == Join || verb == Leave || verb == Restart
	switch {
	case d.Host != "" && switchesPower:
		at.Errorf("%s is hosted, and is on whenever %s is", name, d.Host)
	case verb == Join && on:
		at.Errorf("%s is on already", name)
	case verb == Join:
		d.Late = d.Late || !known
	case known && !on:
		at.Errorf("%s is off by now; let it join first", name)
	}
	p.on[name] = verb != Leave
}

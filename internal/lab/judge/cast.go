package judge

import (
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
)

// role is a device that a script may start.
type role struct {
	name, user string
	// host is the gateway that the user is hosted on, if any.
	host  string
	relay bool
	// police means that the device belongs to the partner system. It is never in range of the others.
	police bool
}

const roleCount = 11

func roles() [roleCount]role {
	return [...]role{
		{name: "gw1", user: "gw1", relay: true},
		{name: "gw2", user: "gw2", relay: true},
		{name: "ana", user: "ana"},
		{name: "ana2", user: "ana"},
		{name: "ben", user: "ben"},
		{name: "cal", user: "cal"},
		{name: "dispatch", user: "dispatch"},
		{name: "wear", user: "wear", host: "gw1"},
		{name: "wear2", user: "wear2", host: "gw1"},
		{name: "car", user: "car", police: true},
		{name: "cop", user: "cop", police: true},
	}
}

func roleIndex(name string) int {
	all := roles()
	return slices.IndexFunc(all[:], func(r role) bool { return r.name == name })
}

// short returns the user part of an ID, by which scripts name a user.
func short[ID ~string](id ID) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(string(id), "sip:"), "@")
	return name
}

// site is a LAN. Devices hear one another directly only at the same one.
type site string

const nowhere site = "nowhere"

// unit is one agent: a device, or a user that a gateway hosts.
type unit struct {
	*sim.Client
	role
	index int
	// standard means that it uses the standard's timing, and so sends no records.
	standard bool
	// withoutGroup means that its configuration is from the mistaken fleet.
	withoutGroup bool

	// machine is the unit whose air, coverage, disk and clock it has: its gateway, or itself. That lists all such as its agents.
	machine *unit
	agents  []*unit
	// sites has the site of each of a machine's interfaces.
	sites   []site
	weather weather

	// status is the last that was read. events holds those since, and stale means that the core has had a step since.
	status api.Status
	events []api.Event
	stale  bool

	knows knowledge
	// unnamed holds when it first and last had each kind of standard message without a record.
	unnamed  map[unnamedKey]interval
	own      ownTruth
	bootedAt time.Duration
	// These are the start and the end of the disk's last failure, and whether the clock was ever set.
	diskFailedFrom, diskFailedUntil time.Duration
	clockStepped                    bool

	// lastRecord is the last record that it sent, and newestSealed the newest sealed frame that it has from each author.
	lastRecord   *packet
	newestSealed [roleCount]int
}

func (u *unit) userID() announce.UserID { return u.Config.User.ID }

// inRangeOf reports whether two agents hear each other without a relay.
func (u *unit) inRangeOf(other *unit) bool {
	return u.machine == other.machine ||
		slices.ContainsFunc(u.machine.sites, func(s site) bool { return s != nowhere && slices.Contains(other.machine.sites, s) })
}

// group returns nil unless the agent has the group, or is in the regroup.
func (u *unit) group(id announce.GroupID) *api.Group {
	if i := slices.IndexFunc(u.status.Groups, func(g api.Group) bool { return g.ID == id }); i >= 0 {
		return &u.status.Groups[i]
	}
	return nil
}

// start adds a device, unless it lacks the gateway or the system that it needs.
func (r *run) start(step Step) {
	index := roleIndex(step.Device)
	u := &unit{role: roles()[index], index: index, sites: []site{site(step.Word)}, unnamed: make(map[unnamedKey]interval)}
	u.machine = u
	system := r.fire
	switch {
	case u.host != "":
		u.machine = r.unit(u.host)
	case u.police:
		system = r.police
		u.sites = []site{nowhere}
	case u.name == "gw1" && r.script.with("span"):
		u.sites = []site{"A", "B"}
	}
	if u.machine == nil || system == nil || r.unit(u.name) != nil {
		return
	}
	u.standard = slices.Contains(r.script, Step{Verb: "standard", Device: u.machine.name})
	u.Client = system.NewClient(r.config(u, u.user))
	u.OnEvent = func(event api.Event) { r.noteEvent(u, event) }
	u.OnStep = func() { r.afterStep(u) }
	u.own.unsaved = []*ownState{{}}
	u.machine.agents = append(u.machine.agents, u)
	r.units = append(r.units, u)
	u.Boot()
	u.Cover()
}

// config returns what the device would be given for a user.
func (r *run) config(u *unit, user string) *groupcfg.Device {
	fleet := r.fleets.fire
	switch {
	case u.police:
		fleet = r.fleets.police
	case u.withoutGroup:
		fleet = r.fleets.withoutGroup
	}
	profile := func(name string) groupcfg.Profile {
		return fleet.Users[slices.IndexFunc(fleet.Users, func(p groupcfg.Profile) bool { return short(p.ID) == name })]
	}
	if u.host != "" {
		gateway := r.config(u.machine, u.host)
		i := slices.IndexFunc(gateway.Gateway.Users, func(h groupcfg.HostedUser) bool { return short(h.Profile.ID) == user })
		hosted := gateway.Gateway.Users[i]
		hosted.ServerToken = "token"
		return gateway.Hosted(hosted)
	}
	config := fleet.Device(profile(user))
	config.Interfaces = []string{"e0", "e1"}[:len(u.sites)]
	if u.standard {
		config.OffNetwork.Timing = emergency.Standard
	}
	server := *config.Server
	server.Token = groupcfg.Secret("token of " + user)
	config.Server = nil
	if r.hasServer {
		config.Server = &server
	}
	if u.relay && r.script.with("credentials") {
		config.Gateway.Credentials = []groupcfg.Credential{{User: profile("ana").ID, Token: "token"}}
	}
	return config
}

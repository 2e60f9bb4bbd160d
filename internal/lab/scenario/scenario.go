// Package scenario reads the files that describe drills. The built-in drills are such files.
package scenario

import (
	"embed"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/base/textfile"
	"github.com/mcue/mcue/internal/control/api"
)

// MaxDevices fits the ports of a Linux bridge.
const MaxDevices = 1000

// Name names a device, a group, a LAN or a system. It is safe in an ID, a file name and an interface name.
type Name string

// Scenario is a checked drill.
type Scenario struct {
	Name, About string
	Timing      emergency.Timing
	TFE1, TFE2  time.Duration
	// Loss is the share of datagrams that each device misses, until a step says otherwise.
	Loss    float64
	LANs    []LAN
	Systems []Name
	Groups  []Group
	Devices []Device
	Steps   []Step
}

// LAN is one multicast network.
type LAN struct {
	Name Name
	IPv6 bool
}

// Group is homed in System, if the scenario has systems.
type Group struct {
	Name, System          Name
	Sealed, Preconfigured bool
}

// Device is one user. Its first group is its emergency group.
type Device struct {
	Name, System Name
	Groups, LANs []Name
	// Coverage means that it can reach its system's server.
	Coverage bool
	Rights   []string
	Relay    bool
	// Host, if set, is the gateway that runs this user's client.
	Host Name
	// Late means that it is off until it joins.
	Late bool
}

// Verb says what a step does.
type Verb string

// The steps.
const (
	Alert     Verb = "alert"
	Cancel    Verb = "cancel"
	Respond   Verb = "respond"
	Join      Verb = "join"
	Leave     Verb = "leave"
	Move      Verb = "move"
	Restart   Verb = "restart"
	Partition Verb = "partition"
	Loss      Verb = "loss"
	Cut       Verb = "cut"
	Restore   Verb = "restore"
	Regroup   Verb = "regroup"
	Ungroup   Verb = "ungroup"
	Wait      Verb = "wait"
	Expect    Verb = "expect"
)

// Step has the fields that its verb needs.
type Step struct {
	Verb Verb
	// At is the earliest that it happens, from the first step that does something.
	At time.Duration
	// Who holds the devices that act, or that are looked at; for Cut and Restore, the systems.
	Who []Name
	// Others holds an alert's listeners, the device that is answered, or the groups to regroup.
	Others   []Name
	Group    Name
	Position announce.Location
	Share    float64
	// Span is how long to wait, or the longest to wait for a claim.
	Span  time.Duration
	Claim Claim
}

// Claim is what must hold on each of some devices. Zero fields are not checked.
type Claim struct {
	Text string
	// Throughout means that it must hold for all of the step's span, and not only come true within it.
	Throughout bool
	// Of is the device whose alert must be shown exactly once, and in State. Unheard means not at all.
	Of    Name
	State api.AlertState
	// The device's own alert, or its cancel, must have these on its roster, and these answers.
	ConfirmedBy, RespondedBy []Name
	Server                   ServerClaim
	Regrouped                *bool
	// MaxSent bounds the datagrams that it has sent.
	MaxSent int
}

// Unheard stands for the state of an alert that is not shown.
const Unheard api.AlertState = "unheard"

// ServerClaim is a device's standing with its server.
type ServerClaim string

// The standings. Accepted is about the own alert or its cancel, directly or through a gateway.
const (
	Affiliated ServerClaim = "affiliated"
	Away       ServerClaim = "away"
	Accepted   ServerClaim = "accepted"
)

// Device returns the index of a device, or -1.
func (s *Scenario) Device(name Name) int {
	return slices.IndexFunc(s.Devices, func(d Device) bool { return d.Name == name })
}

//go:embed drills/*.yaml
var builtIn embed.FS

// Default is the drill that runs when none is named.
const Default = "alert"

// BuiltIn returns the names of the drills that need no file.
func BuiltIn() (names []string) {
	files, _ := fs.ReadDir(builtIn, "drills") // It is embedded.
	for _, file := range files {
		names = append(names, strings.TrimSuffix(file.Name(), ".yaml"))
	}
	return names
}

// Source returns the text of a built-in drill, or of a file.
func Source(name string) (string, error) {
	if data, err := builtIn.ReadFile("drills/" + name + ".yaml"); err == nil {
		return string(data), nil
	}
	if _, err := os.Stat(name); err != nil && !strings.ContainsAny(name, "./") {
		line := fmt.Sprintf("there is no drill or file %q; %s", name, problem.Remedy(name, BuiltIn()))
		return "", &problem.Error{Lines: []string{line}}
	}
	var problems problem.List
	text, _ := textfile.Read(name, "", problem.Place{File: name}, &problems)
	return text, problems.Err()
}

// Parse checks a scenario. devices, unless zero, is how many it is to have: its first entry with a count makes up the number.
func Parse(name, text string, devices int) (*Scenario, error) {
	r := reader{
		Scenario: &Scenario{Name: strings.TrimSuffix(filepath.Base(name), filepath.Ext(name))},
		sets:     make(map[Name][]Name),
	}
	if root, ok := strictyaml.Parse(name, text, &r.problems); ok {
		r.read(root, devices)
	}
	return r.Scenario, r.problems.Err()
}

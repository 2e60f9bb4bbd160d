package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// node is an agent of either build, or a user that one hosts. Its commands are run by its own binary.
type node struct {
	*unit
	build build
	// as is the name of a hosted user.
	as string
	// steps counts its moves, so that each position is new.
	steps int
}

// hostedNode returns a hosted user. The released command line acts for them, also once their gateway is upgraded.
func (n *node) hostedNode(name string) *node {
	return &node{unit: n.hosted(name), build: oldBuild, as: name}
}

// command runs a command as the user would, requires exit code 0, and returns the output.
func (n *node) command(line string) string {
	n.t.Helper()
	args := append(strings.Fields(line), "--socket", n.Socket)
	if n.as != "" {
		args = append(args, "--as", n.as)
	}
	return n.build.run(n.t, args...)
}

// upgrade stops the agent, and starts the new binary on the same files.
func (n *node) upgrade() {
	n.t.Helper()
	n.Stop()
	n.build = newBuild
	n.Program = newBuild.program(n.t)
	n.start()
}

// expect waits for a status. Unlike await it shows the last one if it gives up, since a log rarely explains a mismatch.
func (n *node) expect(what string, holds func(api.Status) bool) {
	n.t.Helper()
	deadline := time.Now().Add(testenv.Patience)
	for status := n.status(); !holds(status); status = n.status() {
		if time.Now().After(deadline) {
			n.t.Fatalf("gave up waiting until the %s %s %s:\n%s", n.build, n.user, what, n.command("status --json"))
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (n *node) awaitLoggedOn() {
	n.t.Helper()
	n.expect("is logged on and affiliated", func(s api.Status) bool {
		affiliated := slices.ContainsFunc(s.Groups, func(g api.Group) bool { return g.Affiliation == "affiliated" })
		return affiliated && s.Server.State == api.ServerConnected
	})
}

func (n *node) expectOwn(what string, holds func(api.OwnAlert) bool) {
	n.t.Helper()
	n.expect(what, func(s api.Status) bool { return s.Alert != nil && holds(*s.Alert) })
}

// expectEntry waits until the node shows exactly one entry for a user, and that meets a condition.
func (n *node) expectEntry(from *node, what string, holds func(api.Heard) bool) {
	n.t.Helper()
	n.expect(fmt.Sprint("shows one entry for ", from.user, ", ", what), func(s api.Status) bool {
		entries := slices.DeleteFunc(s.Heard, func(h api.Heard) bool { return h.User != from.user })
		return len(entries) == 1 && holds(entries[0])
	})
}

func (n *node) events() []api.Event {
	n.t.Helper()
	events, err := n.Log(n.t.Context(), 0)
	testenv.Must(n.t, err)
	return events
}

// move takes the user about a kilometre north, and returns a test for the new position.
func (n *node) move() func(api.Heard) bool {
	n.t.Helper()
	n.steps++
	lat, lon := 48+float64(n.steps)/100, 11.5
	_, err := n.SetLocation(n.t.Context(), api.LocationRequest{Lat: &lat, Lon: &lon})
	testenv.Must(n.t, err)
	// The standard's coding rounds a position to a few metres.
	return func(h api.Heard) bool { return h.Location != nil && math.Abs(h.Location.Lat-lat) < 0.001 }
}

// listedIn reports whether the user is on a roster exactly once.
func (n *node) listedIn(roster []api.Confirmation) bool {
	others := func(c api.Confirmation) bool { return c.User != n.user }
	return len(slices.DeleteFunc(slices.Clone(roster), others)) == 1
}

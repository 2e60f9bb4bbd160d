package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// build is one of the two binaries that must work together.
type build string

const (
	// oldBuild is the last release, which the variable MCUE_RELEASED names.
	oldBuild build = "old"
	// newBuild is the code under test.
	newBuild build = "new"
)

func (b build) other() build {
	if b == oldBuild {
		return newBuild
	}
	return oldBuild
}

// program returns the path of the binary, or skips the test.
func (b build) program(t *testing.T) string {
	t.Helper()
	if b == newBuild {
		return nslan.Self
	}
	path := os.Getenv("MCUE_RELEASED")
	if path == "" {
		testenv.Skip(t, "MCUE_RELEASED does not name a binary of the last release; .ci/run shows how to build one")
	}
	return path
}

// run runs a command of this binary, requires exit code 0, and returns the output.
func (b build) run(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), b.program(t), args...)
	cmd.Args[0] = "mcue" // The test binary acts as mcue under this name.
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("the %s mcue %s: %v\n%s", b, strings.Join(args, " "), err, output)
	}
	return string(output)
}

const (
	// briefTFE1 lets a test outlast it.
	briefTFE1 = time.Second
	// ampleTFE1 is too long for a restart to lose an alert, however busy the machine.
	ampleTFE1 = time.Minute
)

// mixedBed is a LAN on which each process runs the binary that the test chooses.
type mixedBed struct {
	*bed
	sealed bool
	tfe1   time.Duration
}

// onOpenAndSealed runs a test twice in parallel, with an open group and with a sealed one.
func onOpenAndSealed(t *testing.T, name string, tfe1 time.Duration, test func(*mixedBed)) {
	for _, kind := range []string{"open", "sealed"} {
		t.Run(name+"/"+kind, func(t *testing.T) {
			oldBuild.program(t)
			test(&mixedBed{bed: newBed(t), sealed: kind == "sealed", tfe1: tfe1})
		})
	}
}

func (m *mixedBed) timers() string {
	return fmt.Sprintf("off_network: {tfe1: %v, tfe2: 200ms}\n", m.tfe1)
}

// misunderstood matches the warnings by which an agent says that it could not read a peer's message or a stored file.
var misunderstood = regexp.MustCompile(`.*\b(malformed|wrong-key|server-unreadable|documents-failed|state-damaged|state-lost)\b.*`)

// prepareNode makes a node on a new host, and fails the test at its end if that ever misunderstood something.
func (m *mixedBed) prepareNode(b build, name, settings string) *node {
	n := &node{unit: m.prepare(lantest.NewHost(m.t), name, settings), build: b}
	n.Program = b.program(m.t)
	n.port = m.plug(n.Host)
	m.t.Cleanup(func() {
		if line := misunderstood.FindString(n.LogText()); line != "" {
			m.t.Errorf("%s warned: %s", n.user, line)
		}
	})
	return n
}

// startOnAir runs a node from a device file that has no server.
func (m *mixedBed) startOnAir(b build, name string) *node {
	group := opsGroup
	if m.sealed {
		group = strings.Replace(group, "name: ops", "name: ops, key_file: key", 1)
	}
	n := m.prepareNode(b, name, group+m.timers())
	n.write("key", strings.Repeat("ab", 32))
	n.start()
	return n
}

// mixedFleet is a provisioned fleet and its server.
type mixedFleet struct {
	*mixedBed
	server  *agentproc.Server
	address net.IP
	dir     string
	domain  string
}

// crewFleet's server is the bed's first host. The desks have only the server, and "watch" is hosted by "gate".
const crewFleet = `organization: Fire
interfaces: [e0]
server:
  address: tls://198.18.0.2
  service_uri: sip:mcptt@x
  listen: ["tls://198.18.0.2"]
  xcap_root: https://198.18.0.2:8443/xcap
  xcap_listen: 198.18.0.2:8443
  metrics_listen: 127.0.0.1:9100
  report_period: 1s
defaults: {emergency_group: ops, implicit_affiliations: [ops]}
users:
  - {id: "sip:a@x", functional_aliases: ["sip:chief@x"]}
  - {id: "sip:b@x"}
  - {id: "sip:c@x"}
  - {id: "sip:field@x"}
  - {id: "sip:watch@x"}
  - {id: "sip:gate@x", gateway: {relay: true, users: ["sip:watch@x"]}}
  - {id: "sip:desk@x", rights: [cancel-others, regroup, no-off-network]}
  - {id: "sip:desk2@x", rights: [cancel-others, no-off-network]}
groups:
  - {id: "sip:ops@x", name: ops, members: all, l2_group_id: 00A1B2, sealed: %[1]t}
  - {id: "sip:ems@x", name: ems, members: all, l2_group_id: 00A1B3, sealed: %[1]t}
  - {id: "sip:aid@x", name: aid, members: all, l2_group_id: 00A1B4, sealed: %[1]t, preconfigured: true}
`

// startCrew provisions crewFleet with one binary, and starts its server with another.
func (m *mixedBed) startCrew(provisioner, server build) *mixedFleet {
	f := m.prepareFleet(server, filepath.Join(m.t.TempDir(), "x"), fmt.Sprintf(crewFleet, m.sealed)+m.timers())
	f.provision(provisioner)
	f.startServer(server)
	return f
}

// prepareFleet writes a fleet file to a new folder that is named after its domain, and gives its server a host.
func (m *mixedBed) prepareFleet(server build, dir, text string) *mixedFleet {
	file := filepath.Join(dir, "fleet.yaml")
	testenv.Must(m.t, os.Mkdir(dir, 0o700))
	testenv.Must(m.t, os.WriteFile(file, []byte(text), 0o600))
	host := lantest.NewHost(m.t)
	m.plug(host)
	f := &mixedFleet{
		mixedBed: m,
		server:   agentproc.NewServer(server.program(m.t), host, file),
		address:  nslan.Address(m.hosts).Addr().AsSlice(),
		dir:      dir,
		domain:   filepath.Base(dir),
	}
	m.t.Cleanup(func() {
		f.server.Kill()
		if log := f.server.LogText(); m.t.Failed() || strings.Contains(log, "DATA RACE") {
			m.t.Errorf("the log of the server of %s:\n%s", f.domain, log)
		}
	})
	return f
}

func (f *mixedFleet) provision(b build) {
	f.t.Helper()
	b.run(f.t, "provision", f.server.FleetFile, "--out", f.dir)
}

// startServer starts the server, with whatever store an earlier one has left.
func (f *mixedFleet) startServer(b build) {
	f.t.Helper()
	f.server.Program = b.program(f.t)
	testenv.Must(f.t, f.server.Start(f.t.Context()))
}

func (f *mixedFleet) prepareMember(b build, name string) *node {
	n := f.prepareNode(b, name, "")
	n.user = announce.UserID("sip:" + name + "@" + f.domain)
	n.Config = filepath.Join(f.dir, name+".bundle")
	return n
}

// join runs a user's bundle, and waits until the server has affiliated them.
func (f *mixedFleet) join(b build, name string) *node {
	f.t.Helper()
	n := f.prepareMember(b, name)
	n.start()
	n.awaitLoggedOn()
	return n
}

// joinOutOfCoverage runs a user's bundle on a host that has no route to the server.
func (f *mixedFleet) joinOutOfCoverage(b build, name string) *node {
	f.t.Helper()
	n := f.prepareMember(b, name)
	server := &net.IPNet{IP: f.address, Mask: net.CIDRMask(32, 32)}
	testenv.Must(f.t, n.Host.RouteAdd(&netlink.Route{Dst: server, Type: syscall.RTN_UNREACHABLE}))
	n.start()
	return n
}

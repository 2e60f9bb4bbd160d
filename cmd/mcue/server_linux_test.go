package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// testFleet's server is the bed's first host. Only the group "air" works off network.
const testFleet = `organization: Fire & <Rescue>
interfaces: [e0]
off_network: {tfe1: 1500ms, tfe2: 300ms}
server:
  address: tls://198.18.0.2
  service_uri: sip:mcptt@x
  listen: ["tls://198.18.0.2", "tcp://198.18.0.2", "udp://198.18.0.2"]
  xcap_root: https://198.18.0.2:8443/xcap
  xcap_listen: 198.18.0.2:8443
  metrics_listen: 127.0.0.1:9100
  report_period: 1s
defaults: {emergency_group: ops, implicit_affiliations: [ops]}
users:
  - {id: "sip:a@x", functional_aliases: ["sip:chief@x"], n2: 2}
  - id: sip:b@x
  - {id: "sip:boss@x", rights: [cancel-others, end-emergency, affiliate-others, recommend-affiliation]}
alert_areas:
  - {name: pit, held_by: server, enter: {type: Polygon, coordinates: [[[20,20],[21,20],[21,21]]]}}
groups:
  - {id: "sip:ops@x", name: ops, members: all}
  - {id: "sip:air@x", name: air, members: all, l2_group_id: 00A1B2}
  - {id: "sip:ems@x", name: ems, members: all}
  - {id: "sip:site@x", name: site, members: all, mandatory_area: {type: Polygon, coordinates: [[[10,10],[12,10],[12,12],[10,12]]]}}
`

// system is a bed with a server.
type system struct {
	*bed
	server  *agentproc.Server
	port    string
	bundles map[announce.UserID]string
}

// newSystem provisions testFleet, with some text replaced, and starts its server.
func newSystem(t *testing.T, replacements ...string) *system {
	s := &system{bed: newBed(t)}
	host := lantest.NewHost(t)
	s.port = s.plug(host)
	file, bundles, err := provision.WriteFleet(t.TempDir(), strings.NewReplacer(replacements...).Replace(testFleet))
	testenv.Must(t, err)
	s.server, s.bundles = agentproc.NewServer(nslan.Self, host, file), bundles
	t.Cleanup(func() {
		s.server.Kill()
		if log := s.server.LogText(); t.Failed() || strings.Contains(log, "DATA RACE") || strings.Contains(log, s.tokenOfA()) {
			t.Errorf("the server's log:\n%s", log)
		}
	})
	testenv.Must(t, s.server.Start(t.Context()))
	return s
}

func (s *system) tokenOfA() string {
	return string(provision.SecretsOf(s.server.FleetFile).Token("sip:a@x"))
}

// join starts a user's device from its bundle, and waits until it is affiliated.
func (s *system) join(name string) *unit {
	u := s.prepare(lantest.NewHost(s.t), name, "")
	u.Config, u.port = s.bundles[u.user], s.plug(u.Host)
	u.start().awaitAffiliation("ops", "affiliated")
	return u
}

func (s *system) reload(replacements ...string) {
	before := strings.Count(s.server.LogText(), "reloaded")
	fleet := strings.NewReplacer(replacements...).Replace(testenv.ReadFile(s.t, s.server.FleetFile))
	testenv.Must(s.t, os.WriteFile(s.server.FleetFile, []byte(fleet), 0o600))
	testenv.Must(s.t, s.server.Signal(syscall.SIGHUP))
	testenv.Eventually(s.t, "the server has reloaded", func() bool { return strings.Count(s.server.LogText(), "reloaded") > before })
}

func (s *system) get(path string) string {
	return webClient{t: s.t, host: s.server.Host}.do("GET http://127.0.0.1:9100" + path)
}

func (u *unit) awaitAffiliation(group, state string) {
	u.t.Helper()
	u.await("is "+state+" to "+group, func(s api.Status) bool {
		return slices.ContainsFunc(s.Groups, func(g api.Group) bool { return g.Name == group && g.Affiliation == state })
	})
}

func (u *unit) awaitServer(state api.ServerState) {
	u.t.Helper()
	u.await("has the server "+string(state), func(s api.Status) bool { return s.Server.State == state })
}

// cli runs a command as the user would, and requires its exit code and a pattern in its output.
func (u *unit) cli(command string, code int, pattern string) {
	u.t.Helper()
	cmd := exec.CommandContext(u.t.Context(), "mcue", append(strings.Fields(command), "--socket", u.Socket)...)
	if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != code || !regexp.MustCompile("(?s)"+pattern).Match(output) {
		u.t.Fatalf("%s: mcue %s: %v, want %d and %s\n%s", u.user, command, cmd.ProcessState, code, pattern, output)
	}
}

// alertThroughServer takes an alert with an alias through its life, on a group that has no other path.
func alertThroughServer(a, b, boss *unit) {
	a.t.Helper()
	a.cli("location set --lat 48.1173 --lon 11.5167", 0, "")
	a.cli("alias activate sip:chief@x", 0, "sip:chief@x: accepted")
	a.cli("alert --wait 20s", 0, "Accepted by the server")
	a.await("learns who has it", func(s api.Status) bool { return len(s.Alert.AcknowledgedBy) == 2 && s.Alert.Server.Receipt })
	b.cli("status", 0, `ALERT +sip:a@x as sip:chief@x, Fire & <Rescue>, on ops.*open at the server\s+at 48.1173\d, 11.516[67]\d`)
	a.cli("cancel --wait 20s", 0, "Accepted by the server")
	b.awaitHeard(a, api.Cancelled)

	a.cli("alert --wait 20s", 0, "")
	b.awaitHeard(a, api.Active)
	b.cli("cancel --user a", 1, "alert: refused: you are not allowed to cancel the alert of a")
	boss.awaitHeard(a, api.Active)
	boss.cli("cancel --user a --end-emergency", 0, "alert: accepted\ngroup emergency: accepted")
	a.await("is out of emergency", func(s api.Status) bool { return !s.Emergency })
	b.awaitHeard(a, api.Cancelled)
}

func TestAlertThroughTheServer(t *testing.T) {
	for _, transport := range []string{"tls", "tcp", "udp"} {
		t.Run(transport, func(t *testing.T) {
			s := newSystem(t, "address: tls", "address: "+transport)
			a := s.join("a")
			alertThroughServer(a, s.join("b"), s.join("boss"))
			metrics := s.get("/metrics")
			tokenLogged := strings.Contains(a.LogText(), s.tokenOfA())
			if !strings.Contains(metrics, "mcue_server_clients 3\n") || s.get("/healthz") != "200 ok\n" || tokenLogged {
				t.Errorf("the metrics or the health are wrong, or a token is logged:\n%s", metrics)
			}
		})
	}
}

func TestOwnCancelAndGroupEmergencyAreDecidedSeparately(t *testing.T) {
	a := newSystem(t).join("a")
	a.cli("alert --wait 20s", 0, "")
	a.cli("cancel --group ems", 1, "on another group")
	a.cli("cancel --group ems --end-emergency", 1, "group emergency: refused")
	a.cli("status", 0, "EMERGENCY")
	a.cli("cancel --end-emergency", 1, "cancelled.*Accepted by the server.*group emergency: refused")
}

func TestAffiliation(t *testing.T) {
	s := newSystem(t)
	a, b, boss := s.join("a"), s.join("b"), s.join("boss")
	a.cli("affiliate ems air", 1, "sip:ems@x: accepted\nsip:air@x: refused") // N2 is 2.
	b.cli("alert --group ems --wait 20s", 0, "")
	b.awaitAffiliation("ems", "affiliated")
	boss.cli("affiliate ems", 0, "accepted")
	boss.awaitHeard(b, api.Active)

	second := s.join("a")
	second.cli("affiliate ems", 0, "accepted")
	second.cli("deaffiliate ops", 0, "accepted")
	a.cli("deaffiliate ems --all-clients", 0, "your other clients: accepted")
	second.awaitAffiliation("ems", "none")
	a.awaitAffiliation("ops", "affiliated")

	a.cli("affiliate air --user b", 1, "refused")
	boss.cli("affiliate air --user b", 0, "sip:air@x: accepted")
	b.awaitAffiliation("air", "affiliated")
	for _, answer := range [][2]string{{"--decline", "affiliated"}, {"--accept", "none"}} {
		boss.cli("deaffiliate air --user b --ask", 0, "delivered")
		b.await("is asked", func(s api.Status) bool { return len(s.Server.Requests) == 1 })
		b.cli("affiliate "+answer[0], 0, "")
		b.awaitAffiliation("air", answer[1])
	}

	// What is wanted outlasts the agent, and a server that has lost its store.
	s.server.Kill()
	testenv.Must(t, os.RemoveAll(filepath.Join(filepath.Dir(s.server.FleetFile), "fleet.state")))
	second.awaitServer(api.ServerConnecting)
	second.cli("affiliate air", 0, "pending")
	second.Kill()
	testenv.Must(t, s.server.Start(t.Context()))
	second.start().awaitAffiliation("air", "affiliated")
	second.awaitAffiliation("ops", "none")
}

func TestAreasAtTheServer(t *testing.T) {
	s := newSystem(t)
	b := s.join("b")
	b.cli("affiliate site", 1, "refused")
	for _, step := range [][2]string{
		{"--lat 11 --lon 11", "affiliated"},
		{"--lat 13 --lon 11", "none"},
		{"--lat 11 --lon 11", "affiliated"},
	} {
		b.cli("location set "+step[0], 0, "")
		b.awaitAffiliation("site", step[1])
	}
	s.reload("[[10,10],[12,10],[12,12],[10,12]]", "[[1,1],[2,1],[2,2]]")
	b.awaitAffiliation("site", "none")

	b.cli("location set --lat 20.1 --lon 20.9", 0, "")
	b.await("raises an alert", func(s api.Status) bool { return s.Emergency })
	b.cli("location set --lat 30 --lon 30", 0, "")
	testenv.Eventually(t, "it is told that it has left", func() bool { return strings.Contains(b.LogText(), "area-left") })
	b.cli("status", 0, "EMERGENCY")
}

func TestDocumentsFollowTheFleetAndAreCached(t *testing.T) {
	s := newSystem(t)
	b := s.join("b")
	s.reload("groups:\n", "groups:\n  - {id: 'sip:new@x', name: new, members: all, l2_group_id: 00A1B9}\n")
	b.awaitAffiliation("new", "none")
	s.reload("  - id: sip:b@x\n", "")
	b.awaitServer(api.ServerRefused)
	b.Stop()
	s.server.Kill()
	b.start().cli("status", 0, "new  239.0.161.185")
}

func TestRefusedAlertStaysOnTheAir(t *testing.T) {
	s := newSystem(t, "report_period", "alert_path: fallback\n  report_period")
	a, b := s.join("a"), s.join("b")
	b.cli("affiliate air", 0, "")
	a.cli("alert --group air --wait 20s", 0, "Accepted by the server")
	a.cli("cancel --wait 20s", 0, "Accepted by the server")
	b.awaitHeard(a, api.Cancelled)

	s.reload("name: air,", "name: air, enabled: false,")
	a.cli("alert --group air --wait 20s", 0,
		`EMERGENCY.*received by 1 device.*REFUSED by the server: \w+ is disabled \(403, warning 115\)`)
}

func TestOneEmergencyOverTwoPathsAndOutages(t *testing.T) {
	s := newSystem(t, "emergency_group: ops, implicit_affiliations: [ops]", "emergency_group: air, implicit_affiliations: [ops, air]",
		"rights: [cancel-others,", "rights: [no-off-network,")
	a, b, dispatcher := s.join("a"), s.join("b"), s.join("boss")

	// Raised out of coverage, it reaches the server later; and what the server has confirmed outlasts kill -9.
	s.server.Kill()
	a.raise()
	b.awaitHeard(a, api.Active)
	testenv.Must(t, s.server.Start(t.Context()))
	a.await("is accepted", func(s api.Status) bool { return acceptedByServer(s.Alert.Server) })
	b.await("has it from the server", func(s api.Status) bool { return len(s.Heard) == 1 && s.Heard[0].OnServer })
	b.cli("status", 0, "ALERT .* open at the server")
	a.Kill()
	s.server.Kill()
	dispatcher.Kill()
	testenv.Must(t, os.RemoveAll(dispatcher.StateDir))
	testenv.Must(t, s.server.Start(t.Context()))
	dispatcher.start().awaitHeard(a, api.Lost)
	b.awaitHeard(a, api.Lost)

	// Cancelled out of coverage, with a restart before the server returns and a listener away until after.
	s.server.Kill()
	dispatcher.Stop()
	a.start().cancel()
	b.awaitHeard(a, api.Cancelled)
	a.Kill()
	testenv.Must(t, s.server.Start(t.Context()))
	a.start().await("has its cancel accepted", func(s api.Status) bool { return acceptedByServer(s.Alert.CancelServer) })
	dispatcher.start().awaitHeard(a, api.Cancelled)
	b.awaitHeard(a, api.Cancelled)
}

func TestSilentlyDeadConnectionIsReplaced(t *testing.T) {
	s := newSystem(t)
	a, b := s.join("a"), s.join("b")
	testenv.Must(t, s.Switch.LinkSetDown(nslan.Named(s.port)))
	a.raise()
	a.awaitServer(api.ServerConnecting)
	b.awaitServer(api.ServerConnecting) // It is idle, and has only its keep-alive to tell it.
	testenv.Must(t, s.Switch.LinkSetUp(nslan.Named(s.port)))
	b.awaitHeard(a, api.Active)
	a.awaitConfirmed()
}

func TestStuckClientDelaysNoOther(t *testing.T) {
	s := newSystem(t)
	a, b, stuck := s.join("a"), s.join("b"), s.join("boss")
	testenv.Must(t, stuck.Signal(syscall.SIGSTOP))
	a.raise()
	a.awaitConfirmed()
	a.cancel()
	b.awaitHeard(a, api.Cancelled)
	if strings.Contains(s.get("/metrics"), `result="failed"`) {
		t.Error("the others waited until the stuck client was given up")
	}
}

func TestServerCertificateIsVerified(t *testing.T) {
	s := newSystem(t)
	token := testenv.WriteFiles(t, "token", s.tokenOfA())
	a := s.start("a", opsGroup+fmt.Sprintf("server: {address: 198.18.0.2, service_uri: 'sip:mcptt@x', token_file: %q}", token))
	a.await("distrusts it", func(s api.Status) bool { return strings.Contains(fmt.Sprint(s.Warnings), "unknown authority") })
}

func TestGroupEmergencyOffNetwork(t *testing.T) {
	b := newBed(t)
	member, officer := b.start("a", opsGroup), b.prepare(lantest.NewHost(t), "b", opsGroup)
	b.plug(officer.Host)
	officer.rewrite("organization: Test", "organization: Test, rights: [end-emergency]")
	officer.start()
	const when, caller = "\x00\x65\x53\xf1\x00", "\x00\x07sip:c@x"
	b.stranger()(announce.Port, []byte("\x02\x12\x34\x03\x27\x10"+when+when+"\x00\x09sip:ops@x\x00\x05v=0\r\n"+caller+caller))
	for _, u := range []*unit{member, officer} {
		u.await("sees the group in emergency", func(s api.Status) bool { return s.Groups[0].InEmergency })
	}
	member.cli("cancel --end-emergency", 1, "refused.*end-emergency")
	officer.cli("cancel --end-emergency", 0, "off network: accepted")
	member.await("sees it ended", func(s api.Status) bool { return !s.Groups[0].InEmergency })
}

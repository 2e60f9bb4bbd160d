package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/doctor"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// examine requires exactly one problem, or for "" none, and returns its command.
func (u *unit) examine(flags string, want api.WarningCode) (command string) {
	u.t.Helper()
	var report doctor.Report
	testenv.Must(u.t, json.Unmarshal([]byte(u.run("doctor --json "+flags, min(len(want), 1), "")), &report))
	problems := slices.DeleteFunc(report.Checks, func(c doctor.Check) bool { return c.State != doctor.Problem })
	if want == "" && len(problems)+len(report.Warnings) == 0 {
		return ""
	}
	exactlyOne := len(problems) == 1 && len(report.Warnings) == 1
	if !exactlyOne || report.Warnings[0].Code != want || problems[0].Command == "" {
		u.t.Fatalf("want %s, and got %+v", want, problems)
	}
	return problems[0].Command
}

// awaitDoctor waits for the kernel to catch up: until doctor's first warning has a code, or for "" until it has none.
func (u *unit) awaitDoctor(code api.WarningCode) {
	u.t.Helper()
	want := `{"warnings":[]`
	if code != "" {
		want = `{"warnings":[{"code":"` + string(code)
	}
	testenv.Eventually(u.t, "doctor prints "+want, func() bool {
		cmd, _ := u.launch("doctor --json")
		_ = cmd.Wait() // Its findings are what counts.
		return strings.HasPrefix(fmt.Sprint(cmd.Stdout), want)
	})
}

// fault breaks something on a unit that is plugged in.
type fault func(*bed, *unit) error

func sysctlFault(name, value string) fault {
	return func(_ *bed, u *unit) error { return u.Host.Sysctl(name, value) }
}

func settingFault(line string) fault {
	return func(_ *bed, u *unit) error {
		u.rewrite("interfaces:", line+"\ninterfaces:")
		return nil
	}
}

func serverFault(certificateEnd time.Time) fault {
	return func(_ *bed, u *unit) error { return u.useServer(certificateEnd) }
}

func deleteInterface(_ *bed, u *unit) error   { return u.Host.LinkDel(nslan.Named("e0")) }
func takeInterfaceDown(_ *bed, u *unit) error { return u.Host.LinkSetDown(nslan.Named("e0")) }
func takeCarrierAway(b *bed, u *unit) error   { return b.Switch.LinkSetDown(nslan.Named(u.port)) }

func deleteAddress(_ *bed, u *unit) error {
	address, err := netlink.ParseAddr(nslan.Address(1).String())
	return errors.Join(err, u.Host.AddrDel(nslan.Named("e0"), address))
}

func keepAddressTentative(_ *bed, u *unit) error {
	return errors.Join(
		u.Host.Sysctl("ipv6/conf/e0/accept_dad", "1"),
		u.Host.Sysctl("ipv6/conf/e0/dad_transmits", "1000"),
		u.Host.LinkSetDown(nslan.Named("e0")),
		u.Host.LinkSetUp(nslan.Named("e0")),
	)
}

func routeElsewhere(_ *bed, u *unit) error {
	everywhere := &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}
	for name, metric := range map[string]int{"lo": 100, "e0": 600} {
		link, err := u.Host.LinkByName(name)
		testenv.Must(u.t, err)
		testenv.Must(u.t, u.Host.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Priority: metric, Dst: everywhere}))
	}
	return u.Host.Sysctl("ipv4/conf/e0/rp_filter", "1")
}

func occupyPort(_ *bed, u *unit) error {
	return u.Host.Do(func() error {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{Port: announce.Port})
		u.t.Cleanup(func() { _ = conn.Close() })
		return err
	})
}

func mountStateReadOnly(_ *bed, u *unit) error {
	u.t.Cleanup(func() { _ = unix.Unmount(u.StateDir, 0) })
	return errors.Join(os.Mkdir(u.StateDir, 0o700), unix.Mount("tmpfs", u.StateDir, "tmpfs", unix.MS_RDONLY, ""))
}

const localGPSD = "location: {gpsd: '127.0.0.1:2947'}"

func serveStaleFix(_ *bed, u *unit) error {
	u.rewrite("interfaces:", localGPSD+"\ninterfaces:")
	return u.serve("127.0.0.1:2947", nil, `{"class":"TPV","mode":2,"lat":48.1,"lon":11.5,"time":"2020-01-01T00:00:00Z"}`+"\n")
}

func TestDoctorFindsEachFault(t *testing.T) {
	for name, test := range map[string]struct {
		settings string
		cause    fault
		want     api.WarningCode
		// mends means that the command needs nothing filled in, and is run.
		mends bool
	}{
		"no interface":             {opsGroup, deleteInterface, "no-interface", false},
		"down":                     {opsGroup, takeInterfaceDown, "interface-down", true},
		"no carrier":               {opsGroup, takeCarrierAway, "no-carrier", false},
		"no address":               {opsGroup, deleteAddress, "no-address", false},
		"IPv6 off":                 {ops6, sysctlFault("ipv6/conf/e0/disable_ipv6", "1"), "no-address", true},
		"tentative":                {ops6, keepAddressTentative, "tentative-address", true},
		"strict rp_filter":         {opsGroup, sysctlFault("ipv4/conf/all/rp_filter", "1"), "rp-filter", true},
		"loose rp_filter":          {opsGroup, sysctlFault("ipv4/conf/e0/rp_filter", "2"), "rp-filter", true},
		"a better route elsewhere": {opsGroup, routeElsewhere, "rp-filter", true},
		"memberships":              {opsGroup, sysctlFault("ipv4/igmp_max_memberships", "0"), "membership-limit", true},
		"port in use":              {opsGroup, occupyPort, "port-in-use", false},
		"read-only state":          {opsGroup, mountStateReadOnly, "state-unwritable", false},
		"no gpsd":                  {opsGroup, settingFault(localGPSD), "gpsd-unreachable", false},
		"stale position":           {opsGroup, serveStaleFix, "stale-position", false},
		"no server":                {opsGroup, serverFault(time.Time{}), "server-unreachable", false},
		"expired":                  {opsGroup, serverFault(time.Now().Add(-time.Hour)), "certificate-expired", false},
		"untrusted":                {opsGroup, serverFault(time.Now().AddDate(1, 0, 0)), "certificate-untrusted", false},
		"no button":                {opsGroup, settingFault("button: {device: event9, key: 1}"), "no-button", false},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			u := b.prepare(lantest.NewHost(t), "a", test.settings)
			testenv.Must(t, u.Host.Sysctl("ipv6/conf/default/accept_dad", "0"))
			u.port = b.plug(u.Host)
			u.awaitDoctor("")
			testenv.Must(t, test.cause(b, u))
			u.awaitDoctor(test.want)
			command := u.examine("", test.want)
			if test.mends {
				testenv.Program(t, strings.Fields(command)[0])
				remedy := exec.CommandContext(t.Context(), "sh", "-c", command)
				testenv.Must(t, errors.Join(u.Host.Start(remedy), remedy.Wait()))
				u.awaitDoctor("")
			}
		})
	}
}

// serve listens on a unit's host, and sends a greeting to each client. The TLS configuration may be nil.
func (u *unit) serve(address string, config *tls.Config, greeting string) error {
	var listener net.Listener
	if err := u.Host.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(u.t.Context(), "tcp", address)
		return err
	}); err != nil {
		return err
	}
	if config != nil {
		listener = tls.NewListener(listener, config)
	}
	u.t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = io.Copy(io.Discard, io.MultiReader(io.TeeReader(strings.NewReader(greeting), conn), conn))
			_ = conn.Close()
		}
	}()
	return nil
}

// useServer gives a unit a server whose certificate expires at end. With the zero time, nothing listens there.
func (u *unit) useServer(end time.Time) error {
	u.write("token", "secret")
	u.rewrite("interfaces:", "server: {address: 'tls://127.0.0.1', service_uri: 'sip:mcptt@x', token_file: token}\ninterfaces:")
	public, private, _ := ed25519.GenerateKey(nil) // It does not fail.
	template := &x509.Certificate{NotAfter: end, IPAddresses: []net.IP{{127, 0, 0, 1}}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil || end.IsZero() {
		return err
	}
	config := &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}}
	return u.serve("127.0.0.1:5061", config, "\r\n")
}

func TestDoctorListensForAQuerier(t *testing.T) {
	b := newBed(t)
	u := b.laptop("a", opsGroup+"off_network: {both_ip_versions: true}")
	u.run("doctor", 0, "not checked +IGMP querier e0.*not checked +MLD querier e0.*not checked +agent")
	u.run("doctor --querier-wait 200ms", 1, "PROBLEM +IGMP querier e0 +no-querier.*PROBLEM +MLD querier e0 +no-querier")

	testenv.Must(t, b.Switch.Sysctl("ipv6/conf/br0/disable_ipv6", "0"))
	testenv.Must(t, b.Switch.AddAddress(nslan.Bridge, netip.MustParsePrefix("fe80::99/64")))
	// The intervals come first: a querier that starts before they are set times its next query by the default, 31 s.
	const intervals = "mcast_startup_query_interval 50 mcast_query_interval 100 mcast_query_response_interval 50"
	for _, settings := range []string{intervals, "mcast_querier 1"} {
		set := exec.CommandContext(t.Context(), testenv.Program(t, "ip"), strings.Fields("link set br0 type bridge "+settings)...)
		testenv.Must(t, errors.Join(b.Switch.Start(set), set.Wait()))
	}
	u.run("doctor --querier-wait 30s", 0, "fine +IGMP querier e0 .*fine +MLD querier e0 +fe80::")
}

func TestDoctorBesideARunningAgent(t *testing.T) {
	s := newSystem(t)
	u := s.join("a")
	config := u.Config
	u.Config = "/no/such/default"
	const findings = " is valid.*fine +ports e0.*the agent is logged on.*certificate of the server +valid until.*it runs as sip:a@x"
	u.run("doctor", 0, regexp.QuoteMeta(config)+findings)
	testenv.Must(t, u.Host.BlockOutput(true))
	u.cli("alert --group air", 0, "")
	u.examine("", "send-failed")
	testenv.Must(t, u.Signal(syscall.SIGSTOP))
	u.examine("--config "+config, "agent-hung")
}

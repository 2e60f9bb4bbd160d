package main

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

const (
	opsGroup = "groups: [{id: 'sip:ops@x', name: ops, l2_group_id: 00A1B2}]\n"
	ops6     = "groups: [{id: 'sip:ops@x', name: ops, l2_group_id: 00A1B2, ip_version: 6}]\n"
	// slowStandard leaves a test no repeat to be saved by; see unit.wantNoRepeatYet.
	slowStandard = "off_network: {timing: standard, tfe1: 60s, tfe2: 10s}\n"
)

var opsAddress = netip.MustParseAddr("239.0.161.178")

// bed is a LAN for one test.
type bed struct {
	*nslan.LAN
	t     *testing.T
	hosts int
}

func newBed(t *testing.T) *bed {
	t.Parallel()
	return &bed{LAN: lantest.New(t), t: t}
}

// plug gives a host the interface e0 with a new IPv4 address, and returns its port on the switch.
func (b *bed) plug(host *nslan.Host) string {
	b.hosts++
	port, err := b.Plug(host, "e0", nslan.Address(b.hosts))
	testenv.Must(b.t, err)
	return port
}

// unit is an agent process.
type unit struct {
	*agentproc.Device
	t    *testing.T
	user announce.UserID
	port string
}

// prepare makes a unit on a host, and does not start it.
func (b *bed) prepare(host *nslan.Host, name, settings string) *unit {
	dir, err := os.MkdirTemp("", "mcue") // A test's own folder can be too long for a socket.
	testenv.Must(b.t, err)
	u := &unit{t: b.t, user: announce.UserID("sip:" + name + "@x")}
	deviceFile := fmt.Sprintf("user: {id: %q, organization: Test}\ninterfaces: [e0]\n%s", u.user, settings)
	u.Device, err = agentproc.New(nslan.Self, host, dir, deviceFile)
	testenv.Must(b.t, err)
	b.t.Cleanup(func() {
		u.Kill()
		if log := u.LogText(); b.t.Failed() || strings.Contains(log, "DATA RACE") {
			b.t.Errorf("the log of %s ends:\n%s", name, log[max(0, len(log)-4000):])
		}
		_ = os.RemoveAll(dir)
	})
	return u
}

// start runs a unit on a new host that is plugged in.
func (b *bed) start(name, settings string) *unit {
	u := b.prepare(lantest.NewHost(b.t), name, settings)
	u.port = b.plug(u.Host)
	return u.start()
}

func (u *unit) start() *unit {
	u.t.Helper()
	testenv.Must(u.t, u.Start(u.t.Context()))
	return u
}

func (u *unit) status() api.Status {
	u.t.Helper()
	status, err := u.Status(u.t.Context())
	testenv.Must(u.t, err)
	return status
}

func (u *unit) raise() api.Result {
	u.t.Helper()
	result, err := u.Raise(u.t.Context(), api.AlertRequest{})
	testenv.Must(u.t, err)
	return result
}

func (u *unit) cancel() api.Result {
	u.t.Helper()
	result, err := u.Cancel(u.t.Context(), api.CancelRequest{})
	testenv.Must(u.t, err)
	return result
}

func (u *unit) await(what string, holds func(api.Status) bool) {
	u.t.Helper()
	testenv.Eventually(u.t, fmt.Sprint(u.user, " ", what), func() bool { return holds(u.status()) })
}

func (u *unit) awaitHeard(from *unit, state api.AlertState) {
	u.t.Helper()
	u.await(fmt.Sprint("shows ", from.user, " ", state), func(s api.Status) bool {
		return slices.ContainsFunc(s.Heard, func(h api.Heard) bool { return h.User == from.user && h.State == state })
	})
}

func (u *unit) awaitConfirmed() {
	u.t.Helper()
	u.await("has one device on its roster", func(s api.Status) bool { return len(s.Alert.AcknowledgedBy) == 1 })
}

// awaitWarnings waits until exactly these warnings stand.
func (u *unit) awaitWarnings(codes ...api.WarningCode) {
	u.t.Helper()
	u.await(fmt.Sprint("warns of ", codes), func(s api.Status) bool {
		return slices.EqualFunc(s.Warnings, codes, func(w api.Warning, code api.WarningCode) bool { return w.Code == code })
	})
}

// wantNoRepeatYet shows, under slowStandard, that what has just happened did not wait for TFE2.
func (u *unit) wantNoRepeatYet(since time.Time) {
	u.t.Helper()
	if time.Since(since) >= 10*time.Second {
		u.t.Error("it took a regular repeat to get the alert through")
	}
}

// exchange has each unit raise an alert that the other confirms, and cancel it.
func exchange(a, b *unit) {
	a.t.Helper()
	for _, pair := range [][2]*unit{{a, b}, {b, a}} {
		pair[0].raise()
		pair[0].awaitConfirmed()
		pair[0].cancel()
		pair[1].awaitHeard(pair[0], api.Cancelled)
	}
}

// stranger returns a function that sends to the ops group from a new host, which runs no agent.
func (b *bed) stranger() func(port uint16, payload []byte) {
	host := lantest.NewHost(b.t)
	b.plug(host)
	var conn *net.UDPConn
	testenv.Must(b.t, host.Do(func() error {
		e0, err := net.InterfaceByName("e0")
		if err == nil {
			conn, err = net.ListenUDP("udp4", nil)
		}
		if err != nil {
			return err
		}
		return ipv4.NewPacketConn(conn).SetMulticastInterface(e0)
	}))
	b.t.Cleanup(func() { _ = conn.Close() })
	return func(port uint16, payload []byte) {
		_, err := conn.WriteToUDPAddrPort(payload, netip.AddrPortFrom(opsAddress, port))
		testenv.Must(b.t, err)
	}
}

func encode(t *testing.T, m announce.Message) []byte {
	t.Helper()
	m.Group = "sip:ops@x"
	payload, err := m.Encode()
	testenv.Must(t, err)
	return payload
}

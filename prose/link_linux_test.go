package prose_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

func TestMain(m *testing.M) {
	lantest.Enter()
	m.Run()
}

type family struct {
	address func(n int) netip.Prefix
	group   func(prose.L2GroupID) netip.Addr
}

func eachFamily(t *testing.T, test func(*testing.T, family)) {
	t.Helper()
	linkLocal := func(n int) netip.Prefix { return netip.MustParsePrefix(fmt.Sprintf("fe80::%x/64", n+1)) }
	siteScope := func(id prose.L2GroupID) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("ff15::%x", uint32(id))) }
	for name, f := range map[string]family{
		"IPv4": {nslan.Address, prose.L2GroupID.IPv4}, "IPv6": {linkLocal, prose.L2GroupID.IPv6}, "IPv6 site scope": {linkLocal, siteScope},
	} {
		t.Run(name, func(t *testing.T) { test(t, f) })
	}
}

func plug(t *testing.T, network *nslan.LAN, host *nslan.Host, name string, addr netip.Prefix) prose.Interface {
	t.Helper()
	_, err := network.Plug(host, name, addr)
	testenv.Must(t, err)
	link, err := host.LinkByName(name)
	testenv.Must(t, err)
	return prose.Interface{Name: name, Index: link.Attrs().Index, Addrs: []netip.Addr{addr.Addr()}}
}

func open(t *testing.T, host *nslan.Host, groups []netip.Addr, on ...prose.Interface) *prose.Link {
	t.Helper()
	link := prose.NewLink()
	t.Cleanup(link.Close)
	testenv.Must(t, host.Do(func() error {
		for _, failure := range link.Reconcile(on, groups) {
			return failure.Err
		}
		return nil
	}))
	return link
}

func send(t *testing.T, link *prose.Link, group netip.Addr, text string) {
	t.Helper()
	for _, attempt := range link.Send(prose.Datagram{To: netip.AddrPortFrom(group, announce.Port), Payload: []byte(text)}) {
		testenv.Must(t, attempt.Err)
	}
}

// expect requires the next thing received to be the given text. To show that
// something does not arrive, a test sends it first and then expects something else.
func expect(t *testing.T, link *prose.Link, group netip.Addr, text string) {
	t.Helper()
	select {
	case batch := <-link.Inbox():
		defer batch.Release()
		if d := batch.Datagrams[0]; len(batch.Datagrams) != 1 || d.To.Addr() != group || string(d.Payload) != text {
			t.Fatalf("received %d, first %q on %v; want %q on %v", len(batch.Datagrams), d.Payload, d.To, text, group)
		}
	case <-time.After(testenv.Patience):
		t.Fatalf("%q never arrived on %v", text, group)
	}
}

// No host has a default route, and one socket could join only 20 groups.
func TestManyGroupsOnTwoInterfaces(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		groups := make([]netip.Addr, 256)
		for i := range groups {
			groups[i] = f.group(prose.L2GroupID(0x1000 + i))
		}
		left, right := lantest.New(t), lantest.New(t)
		a, b, c := lantest.NewHost(t), lantest.NewHost(t), lantest.NewHost(t)
		both := open(t, a, groups, plug(t, left, a, "e0", f.address(0)), plug(t, right, a, "e1", f.address(1)))
		onLeft := open(t, b, groups, plug(t, left, b, "e0", f.address(2)))
		onRight := open(t, c, groups, plug(t, right, c, "e0", f.address(3)))
		for i, group := range groups {
			send(t, both, group, "out")
			for _, peer := range []*prose.Link{onLeft, onRight} {
				expect(t, peer, group, "out")
				back := strings.Repeat("long", i+1) // up to a kilobyte
				send(t, peer, group, back)
				expect(t, both, group, back)
			}
		}
	})
}

func TestAgentsShareAHost(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		host, ops, fire := lantest.NewHost(t), f.group(0x1000), f.group(0x1001)
		e0, e1 := plug(t, lantest.New(t), host, "e0", f.address(0)), plug(t, lantest.New(t), host, "e1", f.address(1))
		first, second := open(t, host, []netip.Addr{ops}, e0), open(t, host, []netip.Addr{ops}, e0)

		send(t, open(t, host, []netip.Addr{fire}, e0), fire, "another group")
		send(t, open(t, host, []netip.Addr{ops}, e1), ops, "another interface")
		testenv.Must(t, host.Do(func() error {
			own := netip.AddrPortFrom(e0.Addrs[0].WithZone(fmt.Sprint(e0.Index)), announce.Port)
			conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(own))
			if err == nil {
				defer conn.Close()
				_, err = conn.Write([]byte("unicast"))
			}
			return err
		}))
		send(t, first, ops, "from the first")
		expect(t, second, ops, "from the first")
		send(t, second, ops, "from the second")
		expect(t, first, ops, "from the second")
	})
}

func TestHopLimitAndDSCP(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		network, a, b, group := lantest.New(t), lantest.NewHost(t), lantest.NewHost(t), f.group(0x1000)
		link := open(t, a, []netip.Addr{group}, plug(t, network, a, "e0", f.address(0)))
		tapped := plug(t, network, b, "e0", f.address(1))
		var tap *packet.Conn
		testenv.Must(t, b.Do(func() (err error) {
			tap, err = packet.Listen(&net.Interface{Index: tapped.Index}, packet.Datagram, unix.ETH_P_ALL, nil)
			return err
		}))
		defer tap.Close()
		testenv.Must(t, tap.SetReadDeadline(time.Now().Add(testenv.Patience)))

		for priority, want := range map[prose.PPPP]byte{0: 46, 1: 46, 4: 34, 8: 0} {
			link.Send(prose.Datagram{To: netip.AddrPortFrom(group, announce.Port), Priority: priority})
			var protocol, hops, dscp byte
			for ip := make([]byte, 1500); protocol != unix.IPPROTO_UDP; {
				_, _, err := tap.ReadFrom(ip)
				testenv.Must(t, err)
				protocol, hops, dscp = ip[9], ip[8], ip[1]>>2
				if ip[0]>>4 == 6 {
					protocol, hops, dscp = ip[6], ip[7], (ip[0]<<4|ip[1]>>4)>>2
				}
			}
			if hops != 255 || dscp != want {
				t.Errorf("PPPP %d: hop limit %d, DSCP %d; want 255, %d", priority, hops, dscp, want)
			}
		}
	})
}

// The two ports have a socket each, and a listener that read the standard's first would not know the alert's name.
func TestARecordIsDeliveredBeforeTheStandardMessageThatFollowsIt(t *testing.T) {
	network, a, b := lantest.New(t), lantest.NewHost(t), lantest.NewHost(t)
	groups := []netip.Addr{prose.L2GroupID(1).IPv4()}
	sender := open(t, a, groups, plug(t, network, a, "e0", nslan.Address(0)))
	receiver := open(t, b, groups, plug(t, network, b, "e0", nslan.Address(1)))
	for round := range 300 {
		for _, port := range []uint16{announce.CompanionPort, announce.Port} {
			sender.Send(prose.Datagram{To: netip.AddrPortFrom(groups[0], port), Payload: fmt.Append(nil, round, " ", port)})
		}
		expect(t, receiver, groups[0], fmt.Sprint(round, " ", announce.CompanionPort))
		expect(t, receiver, groups[0], fmt.Sprint(round, " ", announce.Port))
	}
}

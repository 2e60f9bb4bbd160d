package main

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// These are the ways in which multicast is known to fail in the field. No host has a default route unless it says so.

func TestBothFamiliesEndToEnd(t *testing.T) {
	for name, group := range map[string]string{"IPv4": opsGroup, "IPv6": ops6} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			exchange(b.start("a", group), b.start("b", group))
		})
	}
}

func TestLinkComesLateAndFlaps(t *testing.T) {
	b := newBed(t)
	listener, a := b.start("b", opsGroup), b.prepare(lantest.NewHost(t), "a", opsGroup+slowStandard).start()
	raised := time.Now()
	if result := a.raise(); result.Alert.Delivery != api.NotSent || result.Warnings[0].Code != "no-interface" {
		t.Errorf("without an interface: %v, %v", result.Alert.Delivery, result.Warnings)
	}
	port := nslan.Named(b.plug(a.Host))
	listener.awaitHeard(a, api.Active)

	// With no carrier the kernel accepts a send, and nothing arrives.
	before := strings.Count(a.LogText(), "no-carrier")
	testenv.Must(t, b.Switch.LinkSetDown(port))
	a.awaitWarnings("no-carrier")
	if result := a.cancel(); result.Alert.CancelDelivery != api.NotSent || result.Alert.State != api.Cancelling {
		t.Errorf("without carrier: %+v", result.Alert)
	}
	testenv.Must(t, b.Switch.LinkSetUp(port))
	listener.awaitHeard(a, api.Cancelled)
	a.wantNoRepeatYet(raised)
	a.awaitWarnings()
	a.Stop()
	if logged := strings.Count(a.LogText(), "no-carrier") - before; logged < 2 || logged > 3 { // The third clears one from plugging in.
		t.Errorf("no-carrier was logged %d times", logged)
	}
}

func TestInterfaceIsRecreated(t *testing.T) {
	b := newBed(t)
	a, other := b.start("a", opsGroup), b.start("b", opsGroup)
	for range 25 { // A socket that only joins again fails at the 21st.
		testenv.Must(t, other.Host.LinkDel(nslan.Named("e0")))
		b.plug(other.Host)
		exchange(a, other)
	}
}

func TestAddressGoesAndChanges(t *testing.T) {
	b := newBed(t)
	a, listener := b.start("a", opsGroup+slowStandard), b.start("b", opsGroup)
	old, err := netlink.ParseAddr(nslan.Address(1).String())
	testenv.Must(t, err)
	testenv.Must(t, a.Host.AddrDel(nslan.Named("e0"), old))
	a.awaitWarnings("no-address")
	raised := time.Now()
	a.raise()
	testenv.Must(t, a.Host.AddAddress("e0", nslan.Address(99)))
	listener.awaitHeard(a, api.Active)
	a.wantNoRepeatYet(raised)
	a.awaitWarnings()
}

func TestOnlyTheConfiguredInterfaceIsUsed(t *testing.T) {
	b := newBed(t)
	uplink := &bed{LAN: lantest.New(t), t: t, hosts: 100}
	a, listener, outsider := b.start("a", opsGroup), b.start("b", opsGroup), uplink.start("c", opsGroup)
	_, err := uplink.Plug(a.Host, "wan0", netip.MustParsePrefix("198.19.0.2/24"))
	testenv.Must(t, err)
	testenv.Must(t, a.Host.RouteAdd(&netlink.Route{Gw: net.IPv4(198, 19, 0, 1)}))
	outsider.raise()
	exchange(a, listener)
	if theirs, ours := outsider.status().Counters.Received, len(a.status().Heard); theirs != 0 || ours != 1 {
		t.Errorf("the other LAN received %d datagrams, and a heard %d users", theirs, ours)
	}
}

func TestDuplicateAddressDetection(t *testing.T) {
	b := newBed(t)
	listener, host := b.prepare(lantest.NewHost(t), "b", ops6), lantest.NewHost(t)
	taken := netip.MustParsePrefix("fe80::1/64")
	_, err := b.Plug(listener.Host, "e0", taken)
	testenv.Must(t, err)
	listener.start()
	testenv.Must(t, host.Sysctl("ipv6/conf/default/addr_gen_mode", "1"))
	b.plug(host)
	a := b.prepare(host, "a", ops6+slowStandard).start()
	a.awaitWarnings("no-address")
	add := func(prefix string) {
		addr, err := netlink.ParseAddr(prefix)
		testenv.Must(t, err)
		testenv.Must(t, host.AddrAdd(nslan.Named("e0"), addr))
	}

	add(taken.String())
	a.awaitWarnings("duplicate-address")
	add("fe80::2/64")
	raised := time.Now()
	a.raise()
	listener.awaitHeard(a, api.Active)
	a.wantNoRepeatYet(raised)
	a.awaitWarnings()
}

func TestFullSetOfGroups(t *testing.T) {
	b, groups := newBed(t), "groups:\n"
	for i := range 256 {
		groups += fmt.Sprintf("- {id: 'sip:g%d@x', name: g%[1]d, l2_group_id: %06X}\n", i, 0x1000+i)
	}
	a, other := b.start("a", groups), b.start("b", groups)
	for _, group := range []string{"g0", "g20", "g255"} {
		for _, u := range []*unit{a, other} {
			_, err := u.Select(t.Context(), api.SelectRequest{Group: group})
			testenv.Must(t, err)
		}
		exchange(a, other)
	}
	a.awaitWarnings()
}

func TestAgentsOnOneHostKeepToTheirGroups(t *testing.T) {
	b := newBed(t)
	a := b.start("a", opsGroup)
	twin := b.prepare(a.Host, "twin", opsGroup).start()
	police := b.prepare(a.Host, "police", "groups: [{id: 'sip:police@x', l2_group_id: 00A1B3}]").start()
	police.raise()
	exchange(a, twin)
	if s := police.status(); s.Counters.Received != 0 || len(a.status().Heard) != 1 {
		t.Errorf("the other group's agent received %d datagrams", s.Counters.Received)
	}
	a.awaitWarnings() // Its own datagrams would show as a clash of identity.
}

func TestReversePathFilterIsNamed(t *testing.T) {
	for _, mode := range []string{"0", "1", "2"} {
		t.Run("rp_filter="+mode, func(t *testing.T) {
			b := newBed(t)
			a, listener := b.start("a", opsGroup), b.prepare(lantest.NewHost(t), "b", opsGroup)
			_, err := b.Plug(listener.Host, "e0", netip.MustParsePrefix("198.19.0.1/24"))
			testenv.Must(t, err)
			testenv.Must(t, listener.Host.Sysctl("ipv4/conf/e0/rp_filter", mode))
			listener.start()
			a.raise()
			if mode == "0" {
				listener.awaitHeard(a, api.Active)
				return
			}
			listener.await("names the sysctl", func(s api.Status) bool {
				_, _ = listener.Reload(t.Context(), api.ReloadRequest{}) // It looks again at once, rather than in 20 s.
				const remedy = "sysctl net/ipv4/conf/e0/rp_filter=0"
				return len(s.Heard) == 0 && len(s.Warnings) == 1 && strings.Contains(s.Warnings[0].Message, remedy)
			})
		})
	}
}

func TestSnoopingWithoutAQuerier(t *testing.T) {
	ip, b := testenv.Program(t, "ip"), newBed(t)
	// The bridge takes itself for the querier, never asks again, and forgets a member after 2 s.
	const snooping = "link set " + nslan.Bridge + " type bridge mcast_snooping 1 mcast_querier 1" +
		" mcast_membership_interval 200 mcast_query_response_interval 10" +
		" mcast_query_interval 100000 mcast_startup_query_count 1 mcast_startup_query_interval 100000"
	testenv.Must(t, b.Switch.Do(exec.CommandContext(t.Context(), ip, strings.Fields(snooping)...).Run))
	forgotten, rejoining := b.start("b", opsGroup), b.start("c", opsGroup+"off_network: {rejoin: 1s}")
	send := b.stranger()

	probes := 0
	testenv.Eventually(t, "only the agent that joins again hears", func() bool {
		probes++
		user := announce.UserID(fmt.Sprint("sip:probe", probes, "@x"))
		send(announce.Port, encode(t, announce.Message{Type: announce.Alert, Originator: user}))
		time.Sleep(200 * time.Millisecond)
		heard := func(u *unit) bool {
			return slices.ContainsFunc(u.status().Heard, func(h api.Heard) bool { return h.User == user })
		}
		return heard(rejoining) && !heard(forgotten)
	})
}

func TestLossAndABlackoutAcrossTheCancel(t *testing.T) {
	b := newBed(t)
	a, listener := b.start("a", opsGroup+"off_network: {tfe2: 300ms}"), b.start("b", opsGroup)
	testenv.Must(t, a.Host.SetLoss(1))
	testenv.Must(t, listener.Host.SetLoss(0.4))
	a.raise()
	listener.await("has sent the ACK that is lost", func(s api.Status) bool { return s.Counters.Sent > 0 })
	if delivery := a.status().Alert.Delivery; delivery != api.Sent {
		t.Errorf("delivery is %v, with no ACK heard", delivery)
	}
	testenv.Must(t, a.Host.SetLoss(0.4))
	a.awaitConfirmed()

	testenv.Must(t, listener.Host.SetLoss(1))
	a.cancel()
	time.Sleep(3 * time.Second)
	listener.awaitHeard(a, api.Active)
	testenv.Must(t, listener.Host.SetLoss(0.4))
	listener.awaitHeard(a, api.Cancelled)
}

func TestFirewallAndBusyPortAreWarnedOfAndOutlasted(t *testing.T) {
	b := newBed(t)
	listener, a := b.start("b", opsGroup), b.prepare(lantest.NewHost(t), "a", opsGroup)
	b.plug(a.Host)
	var squatter *net.UDPConn
	testenv.Must(t, a.Host.Do(func() (err error) {
		squatter, err = net.ListenUDP("udp4", &net.UDPAddr{Port: announce.Port})
		return err
	}))
	testenv.Must(t, a.Host.BlockOutput(true))
	if result := a.start().raise(); result.Alert.Delivery != api.NotSent {
		t.Errorf("delivery is %v through a closed firewall", result.Alert.Delivery)
	}
	a.awaitWarnings("socket-failed", "send-failed")

	testenv.Must(t, a.Host.BlockOutput(false))
	listener.awaitHeard(a, api.Active) // Not being able to listen does not stop the alert.
	testenv.Must(t, squatter.Close())
	a.awaitConfirmed()
	a.awaitWarnings()
}

func TestLinkLocalAddressIsProbedClaimedAndGivenUp(t *testing.T) {
	b := newBed(t)
	listener, a := b.start("b", opsGroup), b.prepare(lantest.NewHost(t), "a", opsGroup+"off_network: {link_local: true}")
	_, err := b.Plug(a.Host, "e0")
	testenv.Must(t, err)
	claimed := func(s api.Status) string {
		i := slices.IndexFunc(s.Interfaces[0].Addresses, func(addr string) bool { return strings.HasPrefix(addr, "169.254.") })
		if i < 0 {
			return ""
		}
		return s.Interfaces[0].Addresses[i]
	}
	a.start().raise()
	listener.awaitHeard(a, api.Active)
	first := claimed(a.status())

	// The same device tries the same address first, and now finds it taken.
	a.Stop()
	testenv.Must(t, listener.Host.AddAddress("e0", netip.MustParsePrefix(first+"/16")))
	a.start().await("claims an address", func(s api.Status) bool { return claimed(s) != "" })
	if claimed(a.status()) == first {
		t.Errorf("it took %s, which is in use", first)
	}
	testenv.Must(t, a.Host.AddAddress("e0", nslan.Address(50)))
	a.await("gives way to a routable address", func(s api.Status) bool { return claimed(s) == "" && len(s.Warnings) == 0 })
}

func TestALinkThatReturnsGetsTheAlertAgainOnceItHasSettled(t *testing.T) {
	b := newBed(t)
	a := b.start("a", opsGroup+slowStandard)
	testenv.Must(t, b.Switch.LinkSetDown(nslan.Named(a.port)))
	a.awaitWarnings("no-carrier")
	raised := time.Now()
	a.raise()
	testenv.Must(t, b.Switch.LinkSetUp(nslan.Named(a.port)))
	a.await("has sent twice", func(s api.Status) bool { return s.Counters.Sent >= 2 })
	a.wantNoRepeatYet(raised)
}

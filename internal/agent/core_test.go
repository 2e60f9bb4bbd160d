package agent_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

func TestRepeatsAndOthersAcksDoNotAllocate(t *testing.T) {
	const runs = 200
	for name, keys := range map[string][]prose.Key{"open": nil, "sealed": {{1}}} {
		config := sealed(keys...)(0)
		peer, err := prose.NewChannel(config.Groups[0].Link(), prose.NewLedger(nil))
		testenv.Must(t, err)
		var traffic []prose.Datagram
		for n := range runs + 2 {
			m := announce.Message{Group: "sip:ops@SIM.invalid", Originator: "sip:Peer@Sim.invalid", Stamp: announce.Stamp{Alert: 1, Run: 1}}
			m.Sender, m.Location = announce.UserID(fmt.Sprint("sip:stranger", n, "@x")), config.Location.Fixed.Encode(500)
			for _, m.Type = range []announce.Type{announce.Alert, announce.AlertAck, announce.CancelAck} {
				datagrams, err := peer.Encode(m)
				testenv.Must(t, err)
				traffic = append(traffic, datagrams...)
			}
		}

		listener := sim.NewWorld(1).Add(config)
		step := func() {
			for _, d := range traffic[:3] {
				listener.Receive(d)
			}
			traffic = traffic[3:]
		}
		step()
		if allocations := testing.AllocsPerRun(runs, step); allocations != 0 {
			t.Errorf("%s: %v allocations for a repeat and two acknowledgements", name, allocations)
		}
		s := listener.Status()
		refused := s.Counters.Replayed + s.Counters.Malformed + s.Counters.OtherGroup
		if len(s.Heard) != 1 || s.Counters.Received != 3*(runs+2) || refused > 0 {
			t.Errorf("%s: the traffic was not handled: %+v", name, s.Counters)
		}
	}
}

// forgeries returns junk, and well-formed messages of every type from ever new users.
func forgeries(t *testing.T, victim *sim.Device) func() prose.Datagram {
	random, group := rand.New(rand.NewPCG(1, 1)), victim.Config.Groups[0]
	return func() prose.Datagram {
		stranger := announce.UserID(fmt.Sprint("sip:", random.Uint32(), "@forged"))
		m := announce.Message{Type: announce.Alert + announce.Type(random.IntN(9)), Group: group.ID, Originator: stranger, Sender: stranger}
		if m.Type != announce.Alert {
			m.Originator = victim.Config.User.ID
		}
		payload, err := m.Encode()
		testenv.Must(t, err)
		if random.IntN(3) == 0 {
			payload[random.IntN(len(payload))] = byte(random.Uint32())
		}
		port := map[bool]uint16{true: announce.Port, false: announce.CompanionPort}[m.Type.Standard()]
		return prose.Datagram{To: netip.AddrPortFrom(group.Address, port), Payload: payload}
	}
}

func TestFloodIsBoundedInEveryWay(t *testing.T) {
	const perSecond, seconds = 50_000, 6
	w := sim.NewWorld(1)
	victim, friend := w.Add(standard(0)), w.Add(standard(1))
	friend.Raise(nil)
	w.Run(time.Second)
	victim.Raise(nil)

	var alerts []time.Duration
	sent, events := 0, 0
	victim.OnEvent = func(api.Event) { events++ }
	w.OnSend = func(from *sim.Device, d prose.Datagram) {
		if v, _ := announce.Decode(d.Payload); from == victim {
			sent++
			if v.Type == announce.Alert {
				alerts = append(alerts, w.Now)
			}
		}
	}
	forge := forgeries(t, victim)
	for range perSecond * seconds {
		victim.Receive(forge())
		w.Run(time.Second / perSecond)
	}

	s := victim.Status()
	full := len(s.Heard) == emergency.MaxHeard && len(s.Alert.AcknowledgedBy) == emergency.MaxRoster
	if !full || s.Heard[0].User != friend.Config.User.ID || !s.Emergency {
		t.Errorf("%d alerts, the first from %s; %d on the roster", len(s.Heard), s.Heard[0].User, len(s.Alert.AcknowledgedBy))
	}
	if len(alerts) != 1 || alerts[0] != time.Second+emergency.DefaultTFE2 {
		t.Errorf("repeated its alert at %v", alerts)
	}
	if sent > 257+10*seconds || len(s.Warnings) > 45 || events > emergency.MaxRoster+2500 {
		t.Errorf("%d datagrams sent, %d warnings, %d events", sent, len(s.Warnings), events)
	}
}

func TestFlappingForgeryHidesNoRealEvent(t *testing.T) {
	w := sim.NewWorld(1)
	victim, friend := w.Add(standard(0)), w.Add(standard(1))
	told := false
	victim.OnEvent = func(e api.Event) { told = told || (e.Type == api.EventHeard && e.User == friend.Config.User.ID) }
	w.After(4*time.Second, func() { friend.Raise(nil) })
	group := victim.Config.Groups[0]
	for i := range 5000 {
		kind := []announce.Type{announce.Alert, announce.Cancel}[i%2]
		payload, err := announce.Message{Type: kind, Group: group.ID, Originator: "sip:f@x", Sender: "sip:f@x"}.Encode()
		testenv.Must(t, err)
		victim.Receive(prose.Datagram{To: netip.AddrPortFrom(group.Address, announce.Port), Payload: payload})
		w.Run(time.Millisecond)
	}
	if !told {
		t.Error("the real alert made no event within a second")
	}
}

func TestOldFixIsSentWithItsTime(t *testing.T) {
	w := sim.NewWorld(1)
	config := standard(0)
	config.Location.Fixed = nil
	a, b := w.Add(config), w.Add(standard(1))
	a.Do(func(c *agent.Core) { c.Fix(announce.Location{}, platform.ErrNoFix) })
	a.Raise(nil)
	w.Run(time.Second)
	if heard := b.Status().Heard; len(heard) != 1 || heard[0].Location != nil {
		t.Fatalf("without a fix: %+v", heard)
	}

	taken := a.Status().Time
	a.Do(func(c *agent.Core) { c.Fix(announce.Location{Lat: 49, Lon: 12, Time: taken}, nil) })
	w.Run(time.Minute)
	a.Do(func(c *agent.Core) { c.Fix(announce.Location{}, platform.ErrNoFix) })
	w.Run(time.Minute)
	at, warnings := b.Status().Heard[0].Location, a.Status().Warnings
	warned := len(warnings) == 1 && strings.Contains(warnings[0].Message, "no fix")
	if at.Lat != 49 || !at.Time.Equal(taken) || !warned {
		t.Errorf("heard at %+v; warnings %v", at, warnings)
	}
}

func TestRollCallThatWaitedInTheSocketIsNotAnswered(t *testing.T) {
	w := sim.NewWorld(1)
	a, b := w.Add(standard(0)), w.Add(sim.Config(1))
	raised := b.Status().Time
	a.Raise(nil)
	w.Run(time.Second)
	group := a.Config.Groups[0]
	payload, err := announce.Message{Type: announce.RollCall, Group: group.ID, Originator: a.Config.User.ID}.Encode()
	testenv.Must(t, err)
	for i, arrived := range []time.Time{raised, raised.Add(time.Second)} {
		b.Receive(prose.Datagram{To: netip.AddrPortFrom(group.Address, announce.CompanionPort), Payload: payload, Arrived: arrived})
		w.Run(time.Second)
		if sent := b.Status().Counters.Sent; sent != uint64(1+i) {
			t.Errorf("%d acknowledgements after roll call %d", sent, i)
		}
	}
}

func TestIdleCoreSetsNoTimer(t *testing.T) {
	w := sim.NewWorld(1)
	d := w.Add(sim.Config(0))
	d.Raise(nil)
	w.Run(time.Second)
	d.Cancel(nil)
	w.Run(time.Minute)
	d.Do(func(c *agent.Core) {
		if wait, ok := c.Settle(); ok {
			t.Errorf("it wants to wake in %v", wait)
		}
	})
}

package agent_test

import (
	"errors"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paulmach/orb"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/memlan"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

// standard keeps the traffic countable.
func standard(n int) *groupcfg.Device {
	config := sim.Config(n)
	config.OffNetwork.Timing = emergency.Standard
	return config
}

func sealed(keys ...prose.Key) func(int) *groupcfg.Device {
	return func(n int) *groupcfg.Device {
		config := standard(n)
		config.Groups[0].Keys = keys
		return config
	}
}

// withPair runs a test on two agents. The bubble also fails it if they leave a goroutine behind.
func withPair(t *testing.T, config func(int) *groupcfg.Device, test func(t *testing.T, a, b *device)) {
	synctest.Test(t, func(t *testing.T) {
		lan := memlan.New(0, 0)
		test(t, start(t, lan, config(0)), start(t, lan, config(1)))
	})
}

func TestStoppingIsNotCancelling(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, b *device) {
		a.moveTo(49)
		a.raise()
		a.restart()
		a.wantSent("across a restart", announce.Alert, announce.Alert)
		if s := a.status(); !s.Emergency || len(s.Alert.AcknowledgedBy) != 1 || s.Location.Lat != 49 {
			t.Errorf("resumed as %+v at %+v", s.Alert, s.Location)
		}
		a.stop()
		time.Sleep(time.Hour)
		b.restart()
		b.wantHeard("after an hour of silence and a restart", api.Lost)
	})
}

func TestFailingDiskHoldsNothingBack(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, b *device) {
		a.disk.set(syscall.ENOSPC, 0)
		if result := a.raise(); result.Saved || result.Alert.Delivery == api.NotSent {
			t.Errorf("saved %v, delivery %v", result.Saved, result.Alert.Delivery)
		}
		b.wantHeard("with a's disk full", api.Active)
		a.wantWarnings("with its disk full", "state-not-saved")
		if a.cancel().Saved {
			t.Error("the cancel is said to be saved")
		}
		b.wantHeard("after the cancel", api.Cancelled)

		a.disk.set(nil, 0)
		time.Sleep(11 * time.Second)
		a.wantWarnings("with room again")
		if stored, _ := a.disk.Load(); stored.Own.Machine.Alert == nil {
			t.Error("the state was not saved once it could be")
		}
	})
}

func TestOrderOfSendingAndSaving(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, _ *device) {
		a.disk.set(nil, time.Second)
		go func() { _, _ = a.Raise(t.Context(), api.AlertRequest{}) }()
		a.wantSent("before the alert is saved", announce.Alert)
		time.Sleep(3 * time.Second)

		go func() { _, _ = a.Cancel(t.Context(), api.CancelRequest{}) }()
		a.wantSent("before the cancel is saved")
		time.Sleep(time.Second)
		a.wantSent("once it is", announce.Cancel)
		time.Sleep(3 * time.Second)

		a.disk.set(nil, time.Minute)
		if a.raise().Saved || a.cancel().Saved {
			t.Error("a hung disk is said to have saved")
		}
		a.wantSent("with the disk hung", announce.Alert, announce.Cancel)
		a.disk.set(nil, 0)
		time.Sleep(time.Minute)
	})
}

func TestClockStepsChangeNoTimerAndNoAge(t *testing.T) {
	for _, step := range []time.Duration{time.Hour, -time.Hour, -30 * 365 * 24 * time.Hour} {
		withPair(t, standard, func(t *testing.T, a, b *device) {
			a.moveTo(49)
			a.raise()
			time.Sleep(time.Second)
			a.clock.Jump(step, 0)
			b.clock.Jump(step, 0)
			time.Sleep(10 * time.Second)
			a.wantSent("in 11 s", announce.Alert, announce.Alert, announce.Alert)
			b.wantHeard("after the step", api.Active)
			if s := a.status(); s.Time.Sub(s.Alert.RaisedAt) != 11*time.Second || s.Time.Sub(s.Location.Time) != 11*time.Second {
				t.Errorf("at %v: raised %v, position from %v", s.Time, s.Alert.RaisedAt, s.Location.Time)
			}

			a.stop()
			a.clock.Jump(step, 0)
			a.boot()
			a.wantSent("after a start at another time", announce.Alert)
		})
	}
}

func TestWakingSendsAtOnceAndAgesWhatWasHeard(t *testing.T) {
	withPair(t, standard, func(_ *testing.T, a, b *device) {
		b.raise()
		a.raise()
		b.stop()
		time.Sleep(time.Second)
		a.takeSent()
		a.clock.Jump(0, time.Hour)
		a.wantSent("on waking", announce.Alert)
		a.wantHeard("on waking", api.Lost)

		// A nap shorter than TFE2 leaves no timer due, and must still send.
		a.clock.Jump(0, time.Second)
		a.wantSent("after a nap", announce.Alert)
		time.Sleep(emergency.DefaultTFE2)
		a.wantSent("a TFE2 later", announce.Alert)
	})
}

func TestLiveAlertSurvivesAnyReload(t *testing.T) {
	for name, change := range map[string]func(*groupcfg.Device){
		"group removed": func(c *groupcfg.Device) {
			c.Groups = []groupcfg.Group{groupcfg.NewGroup("sip:other@sim.invalid", netip.MustParseAddr("239.9.9.9"))}
		},
		"address changed":  func(c *groupcfg.Device) { c.Groups[0].Address = netip.MustParseAddr("239.9.9.9") },
		"key replaced":     func(c *groupcfg.Device) { c.Groups[0].Keys = []prose.Key{{2}} },
		"key removed":      func(c *groupcfg.Device) { c.Groups[0].Keys = nil },
		"rights withdrawn": func(c *groupcfg.Device) { c.User.Rights = 0 },
	} {
		t.Run(name, func(t *testing.T) {
			config := sealed(prose.Key{1})
			withPair(t, config, func(t *testing.T, a, b *device) {
				a.raise()
				next := config(0)
				change(next)
				a.reload(next)
				time.Sleep(time.Minute)
				a.restart()
				time.Sleep(time.Minute)
				b.wantHeard("after the reload and a restart", api.Active)
				a.cancel()
				b.wantHeard("after the cancel", api.Cancelled)
				if acks := a.status().Alert.CancelAcknowledgedBy; len(acks) != 1 || b.journalled(api.EventHeardLost) > 0 {
					t.Errorf("cancel confirmed by %v; lost %d times", acks, b.journalled(api.EventHeardLost))
				}
			})
		})
	}
}

func TestRefusedReloadChangesNothing(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, b *device) {
		a.nextErr = errors.New("bad file")
		if _, err := a.Reload(t.Context(), api.ReloadRequest{}); err == nil {
			t.Error("it was accepted")
		}
		a.wantWarnings("after a bad file", "config-refused")
		a.raise()
		b.wantHeard("after a bad file", api.Active)
		a.nextErr = nil
		a.reload(standard(0))
		a.wantWarnings("after a good one")
	})
}

func TestKeyRotationLosesNoAlert(t *testing.T) {
	old, fresh := prose.Key{1}, prose.Key{2}
	withPair(t, sealed(old), func(t *testing.T, a, b *device) {
		a.raise()
		for _, keys := range [][]prose.Key{{old, fresh}, {fresh, old}, {fresh}} {
			for n, d := range []*device{a, b} {
				d.reload(sealed(keys...)(n))
				time.Sleep(time.Minute)
			}
		}
		if b.journalled(api.EventHeardLost) > 0 {
			t.Error("the alert was lost on the way")
		}
		b.reload(sealed(old)(1))
		time.Sleep(time.Minute)
		b.wantWarnings("with only the retired key", "wrong-key")
	})
}

func TestReplaysAfterARestartChangeNothing(t *testing.T) {
	withPair(t, sealed(prose.Key{1}), func(t *testing.T, a, b *device) {
		a.raise()
		a.cancel()
		recorded, attacker := a.takeSent(), a.lan.Plug()
		b.restart()
		attacker.Send(recorded[0])
		b.wantHeard("after a replayed alert", api.Cancelled)

		// A listener that never heard the first alert has no counter for it.
		a.restart()
		a.raise()
		late := start(t, a.lan, sealed(prose.Key{1})(2))
		time.Sleep(emergency.DefaultTFE2)
		for _, frame := range recorded {
			attacker.Send(frame)
		}
		late.wantHeard("after an old alert and its cancel", api.Active)
		if replayed := b.status().Counters.Replayed; replayed != 3 {
			t.Errorf("counted %d replays; want 3", replayed)
		}
	})
}

func TestClonedStateIsStillHeard(t *testing.T) {
	withPair(t, sealed(prose.Key{1}), func(t *testing.T, a, b *device) {
		a.raise()
		backup, _ := a.disk.Load()
		a.restart()
		a.restart()
		a.cancel()
		a.stop()
		testenv.Must(t, a.disk.SaveOwn(backup.Own))
		a.boot()
		time.Sleep(time.Second) // b holds the cancel, and says so.
		b.wantHeard("from an old copy of the state", api.Active)
	})
}

func TestMixedFleet(t *testing.T) {
	mixed := func(n int) *groupcfg.Device {
		config := sealed(prose.Key{1})(n)
		config.Groups[0].SendPlain = true
		return config
	}
	withPair(t, mixed, func(t *testing.T, a, b *device) {
		keyless := start(t, a.lan, standard(2))
		a.raise()
		keyless.raise()
		verified := map[announce.UserID]bool{}
		for _, ack := range a.status().Alert.AcknowledgedBy {
			verified[ack.User] = ack.Verified
		}
		if len(verified) != 2 || !verified[b.config.User.ID] || verified[keyless.config.User.ID] {
			t.Errorf("roster %v", verified)
		}
		heard := b.status().Heard
		verifiedFirst := len(heard) == 2 && heard[0].Verified && !heard[1].Verified
		if !verifiedFirst || len(keyless.status().Alert.AcknowledgedBy) != 2 {
			t.Errorf("b heard %+v", heard)
		}
	})
}

func TestAlertArea(t *testing.T) {
	inArea := func(n int) *groupcfg.Device {
		config := standard(n)
		config.User.CallFollowsAlert = true
		circle := groupcfg.Arc{Centre: orb.Point{12, 49}, Radius: 100, Included: 360}
		config.AlertAreas = []groupcfg.AlertArea{{Name: "tunnel", Enter: groupcfg.Area{Arcs: []groupcfg.Arc{circle}}}}
		return config
	}
	withPair(t, inArea, func(t *testing.T, a, b *device) {
		const inside, atTheEdge, outside = 49.0008, 49.001, 49.002
		if a.moveTo(atTheEdge).Emergency || !a.moveTo(inside).CallShouldFollow {
			t.Fatal("only entering should raise an alert")
		}
		b.wantHeard("after a entered", api.Active)
		a.cancel()
		a.restart()
		if a.moveTo(atTheEdge).Emergency || a.moveTo(inside).Emergency {
			t.Error("a restart, or wandering at the edge, raised it again")
		}
		a.moveTo(outside)
		a.moveTo(inside)
		if s := a.moveTo(outside); !s.Emergency || len(s.InsideAreas) != 0 || a.journalled(api.EventAreaLeft) != 2 {
			t.Errorf("after leaving: emergency %v, inside %v", s.Emergency, s.InsideAreas)
		}
	})
}

func TestMemberListAndRanking(t *testing.T) {
	listed := func(n int) *groupcfg.Device {
		config := standard(n)
		command := groupcfg.NewGroup("sip:command@sim.invalid", netip.MustParseAddr("239.9.9.9"))
		command.Priority, config.User.EmergencyGroup = 9, config.Groups[0].ID
		config.Groups = append(config.Groups, command)
		for member := range 5 {
			id := groupcfg.Identity{ID: sim.Config(member).User.ID, Priority: uint8(member)}
			config.Groups[0].Members = append(config.Groups[0].Members, groupcfg.Member{Identity: id})
		}
		return config
	}
	withPair(t, listed, func(t *testing.T, a, b *device) {
		c, d := start(t, a.lan, listed(2)), start(t, a.lan, listed(3))
		b.raise()
		d.raise()
		c.must(c.Raise(t.Context(), api.AlertRequest{Group: "sip:command@SIM.invalid"}))
		a.raise()
		s := a.status()
		var order []string
		for _, heard := range s.Heard {
			order = append(order, string(heard.User[4:9]))
		}
		if got := strings.Join(order, " "); got != "unit2 unit3 unit1" {
			t.Errorf("ranked %s; want the higher group, then the higher user", got)
		}
		if missing := s.Alert.NotConfirmed; len(missing) != 1 || missing[0].User != sim.Config(4).User.ID {
			t.Errorf("not confirmed: %v", missing)
		}
	})
}

func TestOtherTrafficIsCountedOrWarnedOf(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, _ *device) {
		stranger, to := a.lan.Plug(), netip.AddrPortFrom(a.config.Groups[0].Address, announce.Port)
		payloads := []string{"\x01\x00\x01g", "\x11\x00", "\x11\x00\x01g\x00\x01a\x00\x00", "\x15\x11\x00\x03g:x\x00\x07sip:d@x"}
		for _, payload := range payloads {
			stranger.Send(prose.Datagram{To: to, Payload: []byte(payload)})
			stranger.Send(prose.Datagram{To: to, Payload: []byte(payload)})
		}
		a.wantWarnings("after odd traffic", "malformed", "mcdata-alert")
		s := a.status()
		c := s.Counters
		counted := c.OtherMessages["GROUP CALL PROBE"] == 2 && c.Malformed == 2 && c.OtherGroup == 2
		if !counted || !strings.Contains(s.Warnings[1].Message, "sip:d@x") {
			t.Errorf("%+v\n%v", c, s.Warnings)
		}
		a.wantSent("in reply")
		time.Sleep(2 * time.Hour)
		a.wantWarnings("long after")
	})
}

func TestStuckWatcherDelaysNothing(t *testing.T) {
	withPair(t, standard, func(t *testing.T, a, b *device) {
		events, err := a.Events(t.Context())
		testenv.Must(t, err)
		const presses = 3000
		for range presses {
			a.raise()
			a.cancel()
		}
		b.wantHeard("after all that", api.Cancelled)
		received := 0
		for range events {
			received++
		}
		if received == 0 || received >= 3*presses {
			t.Errorf("the watcher was cut off after %d events", received)
		}
	})
}

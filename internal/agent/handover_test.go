package agent_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const relief announce.UserID = "sip:relief@sim.invalid"

func handedOver() *groupcfg.Device {
	config := sim.Config(0)
	config.User.ID = relief
	return config
}

func TestAReloadThatWouldMisattributeOrDisarmIsRefused(t *testing.T) {
	withoutRights := sim.Config(0)
	withoutRights.User.Rights = 0
	checkIn := func(d *device) { d.checkIn(api.CheckInRequest{WithinSeconds: 10}) }
	for name, c := range map[string]struct {
		begin func(*device)
		next  *groupcfg.Device
	}{
		"another user, in emergency":     {func(d *device) { d.raise() }, handedOver()},
		"another user, with a check-in":  {checkIn, handedOver()},
		"another user, with a countdown": {(*device).countDown, handedOver()},
		"no right, with a check-in":      {checkIn, withoutRights},
	} {
		t.Run(name, func(t *testing.T) {
			withPair(t, sim.Config, func(t *testing.T, a, b *device) {
				c.begin(a)
				a.next = c.next
				if _, err := a.Reload(t.Context(), api.ReloadRequest{}); err == nil {
					t.Error("it was accepted")
				}
				time.Sleep(11 * time.Second)
				if heard := b.status().Heard; len(heard) != 1 || heard[0].User != a.config.User.ID || heard[0].State != api.Active {
					t.Errorf("the listener shows %+v", heard)
				}
			})
		})
	}
}

func TestAPressAfterAHandoverIsTheNewUsers(t *testing.T) {
	withPair(t, sim.Config, func(t *testing.T, a, b *device) {
		b.raise()
		a.must(a.Respond(t.Context(), api.RespondRequest{User: string(b.config.User.ID)}))
		a.raise()
		a.cancel()
		a.reload(handedOver())
		if s := a.status(); s.Alert != nil || s.Heard[0].Response != nil {
			t.Errorf("the new user is shown the alert %+v and the answer %+v of the one before", s.Alert, s.Heard[0].Response)
		}
		a.raise()
		if heard := b.status().Heard; len(heard) != 2 || heard[0].User != relief || heard[1].State != api.Cancelled {
			t.Errorf("the listener shows %+v", heard)
		}
	})
}

func TestAnAlertFoundAtAStartUnderAnotherUserGoesOnInItsOwnName(t *testing.T) {
	withPair(t, sim.Config, func(t *testing.T, a, b *device) {
		a.raise()
		a.config = handedOver()
		a.restart()
		time.Sleep(time.Minute)
		b.wantHeard("after the start", api.Active)
		a.wantWarnings("after the start", "former-users-alert")

		a.raise()
		time.Sleep(time.Minute)
		if heard := b.status().Heard; len(heard) != 2 || heard[0].User != relief || heard[1].State != api.Lost {
			t.Errorf("after the new user's press the listener shows %+v", heard)
		}
	})
}

func TestATimerOutlastsAReloadThatLeavesNoEmergencyGroup(t *testing.T) {
	withPair(t, sim.Config, func(_ *testing.T, a, b *device) {
		a.checkIn(api.CheckInRequest{WithinSeconds: 10})
		next := sim.Config(0)
		next.Groups = append([]groupcfg.Group{groupcfg.NewGroup("sip:other@sim.invalid", next.Groups[0].Address.Next())}, next.Groups...)
		a.reload(next)
		time.Sleep(11 * time.Second)
		b.wantHeard("after the missed check-in", api.Active)
	})
}

// shiftStored moves the stored times forward, which is what a clock that has been set back makes of them.
func (d *device) shiftStored(by time.Duration) {
	stored, _ := d.disk.Load()
	stored.Own.Saved = stored.Own.Saved.Add(by)
	stored.Own.Timers.CheckIn.Due = stored.Own.Timers.CheckIn.Due.Add(by)
	testenv.Must(d.t, d.disk.MemoryStore.SaveOwn(stored.Own))
}

// crash stops the agent, and undoes its last save.
func (d *device) crash() {
	stored, _ := d.disk.Load()
	d.stop()
	testenv.Must(d.t, d.disk.MemoryStore.SaveOwn(stored.Own))
}

func TestAClockSetBackDoesNotDelayALoneWorker(t *testing.T) {
	for _, back := range []time.Duration{5 * time.Minute, 50 * 365 * 24 * time.Hour} {
		withPair(t, sim.Config, func(_ *testing.T, a, _ *device) {
			a.checkIn(api.CheckInRequest{WithinSeconds: 3600})
			time.Sleep(59 * time.Minute)
			a.crash()
			a.shiftStored(back)
			a.boot()
			a.wantEmergency("at the start", false)
			time.Sleep(time.Minute)
			a.wantEmergency("when the check-in was due", true)
		})
	}
}

func TestAClockThatIsPutRightLaterBringsAResumedCheckInForward(t *testing.T) {
	withPair(t, sim.Config, func(_ *testing.T, a, _ *device) {
		a.checkIn(api.CheckInRequest{WithinSeconds: 3600})
		a.restart() // The device was off for 50 minutes, and its clock stood still.
		a.clock.Jump(50*time.Minute, 0)
		time.Sleep(9 * time.Minute)
		a.wantEmergency("a minute before", false)
		time.Sleep(time.Minute + time.Second)
		a.wantEmergency("when the check-in was due", true)
	})
}

func TestACancelThatHasNotLeftIsUnfinished(t *testing.T) {
	p := newTwoPaths(t, groupcfg.BothPaths)
	unfinished := func() bool { return p.Snapshot().Own.Unfinished() }
	ignore := agent.Reply(func(api.Result, error) {})
	p.Raise(api.AlertRequest{}, ignore)
	p.pass(0)
	p.answerAll()
	p.Cancel(api.CancelRequest{}, ignore)
	p.pass(time.Minute)
	if !unfinished() {
		t.Error("nothing is unfinished, though the server has not answered the cancel")
	}
	p.answerAll()
	if unfinished() {
		t.Error("something is unfinished, though the server has answered the cancel")
	}
}

// offerHandover reloads another user's configuration, which must be put off.
func (d *device) offerHandover() {
	d.t.Helper()
	d.next = handedOver()
	if _, err := d.Reload(d.t.Context(), api.ReloadRequest{}); err == nil {
		d.t.Fatal("it was accepted")
	}
}

func (d *device) wantUser(when string, want announce.UserID) {
	d.t.Helper()
	if got := d.status().User; got != want {
		d.t.Errorf("%s the user is %s; want %s", when, got, want)
	}
}

func TestAHandoverThatWasPutOffFollowsTheCancel(t *testing.T) {
	for name, offer := range map[string]func(*device){
		"at a reload": (*device).offerHandover,
		"at a start": func(d *device) {
			stored, _ := d.disk.Load()
			d.refused = stored.Own.Admit(handedOver())
			d.restart()
		},
	} {
		t.Run(name, func(t *testing.T) {
			withPair(t, sim.Config, func(t *testing.T, a, b *device) {
				a.raise()
				offer(a)
				a.wantWarnings("during the alert", "config-refused")
				a.cancel()
				a.wantWarnings("after the cancel")
				a.raise()
				if heard := b.status().Heard; len(heard) != 2 || heard[0].User != relief || heard[1].State != api.Cancelled {
					t.Errorf("the listener shows %+v", heard)
				}
				if a.kept != relief {
					t.Errorf("it stored the configuration of %q", a.kept)
				}
			})
		})
	}
}

func TestAHandoverWaitsForTheTimerToo(t *testing.T) {
	withPair(t, sim.Config, func(_ *testing.T, a, _ *device) {
		a.checkIn(api.CheckInRequest{WithinSeconds: 60})
		a.raise()
		a.offerHandover()
		a.cancel()
		a.wantUser("while the timer runs", a.config.User.ID)
		a.checkIn(api.CheckInRequest{Stop: true})
		a.wantUser("once it is stopped", relief)
		a.wantWarnings("once it is stopped")
	})
}

func TestALaterReloadWithdrawsAHandover(t *testing.T) {
	withPair(t, sim.Config, func(_ *testing.T, a, _ *device) {
		a.raise()
		a.offerHandover()
		a.reload(sim.Config(0))
		a.cancel()
		a.wantUser("after the cancel", a.config.User.ID)
	})
}

func TestAPressWhileTheCancelIsBeingSavedIsTheNewUsers(t *testing.T) {
	withPair(t, sim.Config, func(t *testing.T, a, b *device) {
		a.raise()
		a.offerHandover()
		a.disk.set(nil, time.Second)
		go func() { _, _ = a.Cancel(t.Context(), api.CancelRequest{}) }()
		time.Sleep(time.Millisecond)
		a.Press()
		if heard := b.status().Heard; len(heard) != 2 || heard[0].User != relief || heard[1].State != api.Cancelled {
			t.Errorf("the listener shows %+v", heard)
		}
		a.disk.set(nil, 0)
		time.Sleep(time.Minute)
	})
}

func TestAHandoverThatLeavesOutAHostedUserDoesNotWait(t *testing.T) {
	hosting := func(n int) *groupcfg.Device {
		config := sim.Config(n)
		config.Gateway.Users = []groupcfg.HostedUser{{Profile: groupcfg.Profile{ID: "sip:wearable@sim.invalid"}}}
		return config
	}
	withPair(t, hosting, func(_ *testing.T, a, _ *device) {
		a.raise()
		a.offerHandover()
		a.cancel()
		a.wantUser("after the cancel", a.config.User.ID)
		a.wantWarnings("after the cancel", "config-refused")
	})
}

func TestAHandoverDoesNotHideThatAnotherHasCancelled(t *testing.T) {
	p := newTwoPaths(t, groupcfg.BothPaths)
	p.Raise(api.AlertRequest{}, func(api.Result, error) {})
	p.pass(0)
	p.answerAll()
	if p.OfferHandover(handedOver()) == nil {
		t.Fatal("it was accepted")
	}
	cancel := &mcxml.Info{CallingUser: peer, OriginatedBy: p.Status().User, CallingGroup: p.group.ID, Alert: mcxml.False}
	p.ServerSaid(mcxml.Body{Info: cancel})
	p.pass(time.Minute)
	says := func(w api.Warning) bool {
		return w.Code == "former-users-alert-cancelled" && strings.HasPrefix(w.Message, string(peer))
	}
	if s := p.Status(); s.User != relief || !slices.ContainsFunc(s.Warnings, says) {
		t.Errorf("the user is %s, and the warnings are %+v", s.User, s.Warnings)
	}
}

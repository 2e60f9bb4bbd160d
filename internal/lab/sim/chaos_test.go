package sim_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/prose"
)

var seeds = flag.Uint64("seeds", 90, "how many seeds the chaos tests run")

const longestDelay = 800 * time.Millisecond

// user is what one person has done, and what their device has told them.
type user struct {
	*sim.Device
	side  int // of a partition
	alert api.AlertID
	// presses counts raises and cancels, to tell a late reply from the latest.
	presses int
	// sure means that the latest press was confirmed as saved; then inEmergency must hold.
	sure, inEmergency bool
	sureSince         time.Duration
	// crashed excuses an alert that is left lost: only a running agent's own cancels are repeated on request.
	crashed bool
}

type chaos struct {
	*sim.World
	t     *testing.T
	users []*user
	byID  map[announce.UserID]*user
	loss  float64
	storm bool
}

// TestChaos puts devices through loss, duplication, reordering, partitions and
// crashes while their users raise and cancel. Each subtest is named for its seed.
func TestChaos(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			c := newChaos(t, seed)
			for range 150 {
				c.disturb()
				// Some steps are shorter than a write to disk, so that crashes fall inside one.
				c.Run([]time.Duration{5 * time.Millisecond, 300 * time.Millisecond, 4 * time.Second}[c.Random.IntN(3)])
				c.checkOwnStates()
			}
			c.heal()
			c.checkOwnStates()
			c.checkAgreement()
		})
	}
}

// newChaos makes an open, a sealed or a mixed group, by the seed.
func newChaos(t *testing.T, seed uint64) *chaos {
	c := &chaos{World: sim.NewWorld(seed), t: t, byID: make(map[announce.UserID]*user), storm: true}
	for n := range 6 {
		config := sim.Config(n)
		if seed%3 > 0 {
			config.Groups[0].Keys, config.Groups[0].SendPlain = []prose.Key{{1}}, seed%3 == 2
		}
		u := &user{Device: c.Add(config), sure: true}
		u.OnEvent = c.checkEvent
		c.users = append(c.users, u)
		c.byID[config.User.ID] = u
	}
	c.Air = func(from, to *sim.Device, deliver func(time.Duration)) {
		if !c.storm {
			deliver(0)
			return
		}
		for range 1 + c.Random.IntN(10)/9 {
			if c.users[from.Index].side == c.users[to.Index].side && c.Random.Float64() >= c.loss {
				deliver(time.Duration(c.Random.IntN(5)/4) * time.Duration(c.Random.Int64N(int64(longestDelay))))
			}
		}
	}
	return c
}

func (c *chaos) disturb() {
	u := c.users[c.Random.IntN(len(c.users))]
	switch action := c.Random.IntN(12); {
	case !u.Running():
		u.Boot()
	case action < 3:
		u.Raise(c.press(u, true))
	case action < 6:
		u.Cancel(c.press(u, false))
	case action < 7:
		u.Crash()
		u.crashed = true
	case action < 8:
		u.side = c.Random.IntN(2)
	case action < 9:
		c.loss = c.Random.Float64() * 0.7
	default: // The quiet steps make some partitions outlast TFE1.
	}
}

func (c *chaos) press(u *user, raise bool) func(api.Result, error) {
	u.presses++
	press := u.presses
	u.sure = u.sure && u.inEmergency == raise
	return func(result api.Result, err error) {
		if err != nil {
			c.t.Fatal(err)
		}
		if result.Saved && press == u.presses && !u.sure {
			u.sure, u.inEmergency, u.sureSince = true, raise, c.Now
		}
	}
}

// checkEvent requires that no listener is told of a cancel that the user did not give.
func (c *chaos) checkEvent(e api.Event) {
	u := c.byID[e.User]
	if e.Type == api.EventRaised {
		u.alert = e.ID
	}
	if e.Type != api.EventHeardCancelled {
		return
	}
	longLive := u.sure && u.inEmergency && c.Now-u.sureSince > longestDelay
	if longLive && (e.ID == "" || e.ID == u.alert) {
		c.t.Fatalf("at %v the alert of %s, live since %v, was shown cancelled", c.Now, e.User, u.sureSince)
	}
}

func (c *chaos) checkOwnStates() {
	for _, u := range c.users {
		if got := u.Status().Emergency; u.Running() && u.sure && got != u.inEmergency {
			c.t.Fatalf("at %v device %d has emergency %v, against its user's last press", c.Now, u.Index, got)
		}
	}
}

func (c *chaos) heal() {
	c.storm = false
	for _, u := range c.users {
		if !u.Running() {
			u.Boot()
		}
	}
	c.Run(4 * time.Minute)
}

func (c *chaos) checkAgreement() {
	for _, origin := range c.users {
		own := origin.Status()
		if own.Emergency && len(own.Alert.AcknowledgedBy) != len(c.users)-1 {
			c.t.Errorf("%s has the roster %v", own.User, own.Alert.AcknowledgedBy)
		}
		for _, listener := range c.users {
			states := listener.openStates(origin)
			var want []api.AlertState
			if own.Emergency && listener != origin {
				want = append(want, api.Active)
			}
			if !slices.Equal(states, want) {
				c.t.Errorf("device %d shows %s as %v; want %v", listener.Index, own.User, states, want)
			}
		}
	}
}

// openStates returns the states in which a device shows another user's alerts, leaving out those that are over or excused.
func (u *user) openStates(origin *user) (states []api.AlertState) {
	for _, heard := range u.Status().Heard {
		excused := heard.State == api.Lost && origin.crashed
		if heard.User == origin.Config.User.ID && heard.State != api.Cancelled && !excused {
			states = append(states, heard.State)
		}
	}
	return states
}

package gateway_test

import (
	"math/rand/v2"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/gateway"
	"github.com/mcue/mcue/internal/agent/onnetwork"
	"github.com/mcue/mcue/internal/lab/parttest"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/prose"
)

func relaying(enabled bool) *groupcfg.Device {
	device := sim.Config(0)
	device.Server = &groupcfg.Server{}
	device.Gateway.Relay = enabled
	return device
}

// newRelay returns one without coverage, so that it comes to owe all that it carries.
func newRelay(b *parttest.Bench) *gateway.Relay {
	r := gateway.New(gateway.Needs{
		Clock:    b.Clock,
		Random:   rand.New(rand.NewPCG(1, 1)),
		Settings: b.Settings,
		Server:   onnetwork.New(onnetwork.Needs{Clock: b.Clock, Settings: b.Settings}),
		Warnings: b.Warnings,
		Traffic:  b.Traffic,
	})
	r.Configure()
	return r
}

func alertOf(user int) *announce.View {
	device := sim.Config(user)
	return &announce.View{Type: announce.Alert, Group: []byte(device.Groups[0].ID), Originator: []byte(device.User.ID)}
}

func TestOnlyAnothersAlertThatBeganOnTheAirGoesUp(t *testing.T) {
	for name, test := range map[string]struct {
		user int
		hops prose.Hops
		owed int
	}{
		"heard from its user":        {user: 1, hops: prose.Direct, owed: 1},
		"announced for the server":   {user: 1, hops: prose.FromServer},
		"of the gateway's user, too": {user: 0, hops: prose.Direct},
	} {
		r := newRelay(parttest.New(relaying(true)))
		r.Hear(alertOf(test.user), test.hops)
		if owed := r.Owed(); len(owed) != test.owed {
			t.Errorf("%s: it owes %+v", name, owed)
		}
	}
}

func TestWhatIsOwedOutlastsTheEndOfRelayingAndARestart(t *testing.T) {
	b := parttest.New(relaying(true))
	before := newRelay(b)
	before.Hear(alertOf(1), prose.Direct)
	b.Configure(relaying(false))
	before.Configure()

	after := newRelay(b)
	after.Restore(before.Owed())
	if owed := after.Owed(); len(owed) != 1 || owed[0].User != sim.Config(1).User.ID {
		t.Errorf("it owes %+v", owed)
	}
}

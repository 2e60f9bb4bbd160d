package onnetwork_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/onnetwork"
	"github.com/mcue/mcue/internal/lab/parttest"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

// port counts the sessions that are opened.
type port struct {
	onnetwork.Port
	sessions int
}

func (p *port) Connect(account *mcclient.Account) {
	if account != nil {
		p.sessions++
	}
}

func withServer(server groupcfg.Server) *groupcfg.Device {
	device := sim.Config(0)
	device.Server = &server
	return device
}

func newSide(server groupcfg.Server) (*onnetwork.Side, *parttest.Bench, *port) {
	b, p := parttest.New(withServer(server)), &port{}
	side := onnetwork.New(onnetwork.Needs{
		Port: p, Clock: b.Clock, Random: rand.New(rand.NewPCG(1, 1)), Settings: b.Settings, Warnings: b.Warnings,
	})
	side.Configure(false)
	return side, b, p
}

func TestAnAlertStaysOffTheAirOnlyAsItsPathSays(t *testing.T) {
	for name, test := range map[string]struct {
		path                    groupcfg.AlertPath
		online, atFirst, atLast bool
	}{
		"both":                      {online: true},
		"fallback":                  {path: groupcfg.Fallback, online: true, atFirst: true},
		"fallback without coverage": {path: groupcfg.Fallback},
		"on network only":           {path: groupcfg.OnNetworkOnly, atFirst: true, atLast: true},
	} {
		side, b, _ := newSide(groupcfg.Server{AlertPath: test.path})
		side.SetOnline(test.online)
		side.ChoosePath()
		atFirst := side.KeepsOffAir()
		b.Pass(time.Second)
		if side.WaitedEnough() {
			side.FallBack()
		}
		if atFirst != test.atFirst || side.KeepsOffAir() != test.atLast {
			t.Errorf("%s: it is kept off the air at first: %v, and after a second: %v", name, atFirst, side.KeepsOffAir())
		}
	}
}

func TestOnlyAChangedAccountGetsANewSession(t *testing.T) {
	side, b, p := newSide(groupcfg.Server{Token: "old"})
	side.Configure(false)
	if p.sessions != 1 {
		t.Errorf("an unchanged reload leaves %d sessions opened", p.sessions)
	}
	b.Configure(withServer(groupcfg.Server{Token: "new"}))
	side.Configure(false)
	if p.sessions != 2 {
		t.Errorf("a new token leaves %d sessions opened", p.sessions)
	}
}

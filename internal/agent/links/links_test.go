package links_test

import (
	"errors"
	"net/netip"
	"slices"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/links"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/lab/parttest"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/prose"
)

// rig is the links of one device, whose sends succeed on each interface but those in failing.
type rig struct {
	*links.Links
	*parttest.Bench
	sent    []prose.Datagram
	failing []string
}

func newRig(device *groupcfg.Device) *rig {
	r := &rig{Bench: parttest.New(device)}
	r.Links = links.New(links.Needs{
		Send: r.send, Plan: func(multicast.Plan) {}, Clock: r.Clock, Settings: r.Settings, Warnings: r.Warnings, Traffic: r.Traffic,
	}, nil, nil)
	r.Open()
	return r
}

func (r *rig) send(d prose.Datagram) (attempts []prose.Attempt) {
	r.sent = append(r.sent, d)
	for _, name := range []string{"eth0", "wlan0"} {
		attempt := prose.Attempt{Interface: name}
		if slices.Contains(r.failing, name) {
			attempt.Err = errors.New("not permitted")
		}
		attempts = append(attempts, attempt)
	}
	return attempts
}

// transmit returns the datagrams of a message about the alert of another user.
func (r *rig) transmit(t announce.Type, hops prose.Hops) []prose.Datagram {
	r.sent = nil
	r.Transmit(announce.Message{Type: t, Group: sim.Config(0).Groups[0].ID, Originator: "sip:a@x", Sender: "sip:b@x"}, hops)
	return r.sent
}

func TestOnlyTheOwnAlertKeepsALinkThatAReloadHasReplaced(t *testing.T) {
	before, moved := sim.Config(0), sim.Config(0)
	moved.Groups[0].Address = netip.MustParseAddr("239.1.2.3")
	r := newRig(before)
	r.KeepForAlert(before.Groups[0].ID)
	r.Configure(moved)
	r.Open()

	if sent := r.transmit(announce.Alert, prose.Direct); len(sent) != 2 {
		t.Errorf("the alert goes to %+v", sent)
	}
	if sent := r.transmit(announce.AlertAck, prose.Direct); len(sent) != 1 {
		t.Errorf("a reply to another's alert goes to %+v", sent)
	}
	peer := newRig(before)
	for kind, want := range map[announce.Type]error{announce.AlertAck: nil, announce.Alert: prose.ErrOtherGroup} {
		if _, err := r.Receive(peer.transmit(kind, prose.Direct)[0], 1); !errors.Is(err, want) {
			t.Errorf("%v on the old link gives %v", kind, err)
		}
	}

	r.KeepForAlert(before.Groups[0].ID)
	if sent := r.transmit(announce.Alert, prose.Direct); len(sent) != 1 {
		t.Errorf("the next alert goes to %+v", sent)
	}
}

func TestASealedGroupSendsPlainOnlyTheServersUnverifiedAlert(t *testing.T) {
	device := sim.Config(0)
	device.Groups[0].Keys = []prose.Key{{1}}
	r := newRig(device)
	if sent := r.transmit(announce.Alert, prose.FromServer); len(sent) != 1 || sent[0].To.Port() != announce.Port {
		t.Errorf("the server's alert goes as %+v", sent)
	}
	leaked := slices.Concat(r.transmit(announce.Alert, prose.Direct), r.transmit(announce.AlertAck, prose.FromServer))
	if len(leaked) > 0 {
		t.Errorf("it sends %+v", leaked)
	}
}

func TestADatagramHasLeftIfOneInterfaceTookIt(t *testing.T) {
	r := newRig(sim.Config(0))
	for _, failing := range [][]string{{"eth0"}, {"eth0", "wlan0"}, nil} {
		r.failing = failing
		left := r.Emit(prose.Datagram{})
		if left != (len(failing) < 2) || len(r.Warnings.List()) != len(failing) {
			t.Errorf("with %v failing it has left: %v, with %v", failing, left, r.Warnings.List())
		}
	}
}

package hosting_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/device/hosting"
	"github.com/mcue/mcue/internal/lab/memlan"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

// site is a gateway between two LANs, for use inside a synctest bubble.
type site struct {
	*hosting.Gateway
	t   *testing.T
	lan *memlan.LAN
	// next is what a reload reads.
	next *groupcfg.Device
}

func hosted(users ...int) *groupcfg.Device {
	device := sim.Config(0)
	device.Interfaces, device.Gateway.Relay = []string{"a", "b"}, true
	for _, n := range users {
		user := sim.Config(n)
		device.Gateway.Users = append(device.Gateway.Users, groupcfg.HostedUser{
			Profile:  user.User,
			Groups:   user.Groups,
			APIToken: groupcfg.Secret(fmt.Sprint("token", n)),
		})
	}
	return device
}

func withSite(t *testing.T, device *groupcfg.Device, test func(*testing.T, *site)) {
	synctest.Test(t, func(t *testing.T) {
		s := &site{t: t, lan: memlan.New(0, 0)}
		ctx, stop := context.WithCancel(t.Context())
		s.Gateway = hosting.New(ctx, hosting.Options{
			Home: func(context.Context, announce.UserID) (storage.Store, platform.Clock) {
				return new(storage.MemoryStore), new(memlan.Clock)
			},
			Options: agent.Options{
				Device:  device,
				Network: s.lan.PlugInto([]memlan.Link{{Name: "a"}, {Name: "b"}}),
				Store:   new(storage.MemoryStore),
				Clock:   new(memlan.Clock),
				Log:     slog.New(slog.DiscardHandler),
				Reload:  func() (*groupcfg.Device, error) { return s.next, nil },
			},
		})
		var running sync.WaitGroup
		running.Go(s.Run)
		defer running.Wait()
		defer stop()
		synctest.Wait()
		test(t, s)
	})
}

func (s *site) status(a api.Agent) api.Status {
	time.Sleep(time.Second)
	status, err := a.Status(s.t.Context())
	testenv.Must(s.t, err)
	return status
}

func (s *site) reload(device *groupcfg.Device) {
	s.next = device
	_, err := s.Own.Reload(s.t.Context(), api.ReloadRequest{})
	testenv.Must(s.t, err)
}

// radio is another maker's device: it has MONP, and nothing else.
func (s *site) radio(lan string) *memlan.Port {
	port := s.lan.PlugInto([]memlan.Link{{Name: lan}})
	port.Configure(multicast.Plan{Groups: []netip.Addr{sim.Config(0).Groups[0].Address}})
	return port
}

func heardBy(port *memlan.Port) (datagrams []prose.Datagram) {
	for time.Sleep(time.Second); len(port.Inbox()) > 0; {
		datagrams = append(datagrams, (<-port.Inbox()).Datagrams...)
	}
	return datagrams
}

func encode(t *testing.T, keys []prose.Key, m announce.Message) prose.Datagram {
	link := sim.Config(0).Groups[0].Link()
	link.Keys, m.Group, m.Originator = keys, link.ID, "sip:radio@other"
	channel, err := prose.NewChannel(link, prose.NewLedger(nil))
	testenv.Must(t, err)
	datagrams, err := channel.Encode(m)
	testenv.Must(t, err)
	return datagrams[0]
}

func copiesOf(d prose.Datagram, heard []prose.Datagram) int {
	differs := func(other prose.Datagram) bool { return other.To != d.To || !bytes.Equal(other.Payload, d.Payload) }
	return len(slices.DeleteFunc(heard, differs))
}

func TestOtherMakersDevicesAreRelayedByteForByte(t *testing.T) {
	withSite(t, hosted(), func(t *testing.T, s *site) {
		near, far := s.radio("a"), s.radio("b")
		for _, leg := range []struct {
			from, to *memlan.Port
			announce.Message
		}{
			{near, far, announce.Message{Type: announce.Alert, Location: []byte("in no format of ours")}},
			{near, far, announce.Message{Type: announce.Alert, Location: []byte("in no format of ours")}},
			{far, near, announce.Message{Type: announce.AlertAck, Sender: "sip:far@other"}},
			{near, far, announce.Message{Type: announce.Cancel, Sender: "sip:radio@other"}},
			{far, near, announce.Message{Type: announce.CancelAck, Sender: "sip:far@other"}},
		} {
			d := encode(t, nil, leg.Message)
			leg.from.Send(d)
			if across, back := copiesOf(d, heardBy(leg.to)), copiesOf(d, heardBy(leg.from)); across != 1 || back != 0 {
				t.Errorf("%v: %d across and %d back", leg.Type, across, back)
			}
		}
	})
}

func TestRelayNeitherSealsNorUnseals(t *testing.T) {
	device, keys := hosted(), []prose.Key{prose.NewKey()}
	device.Groups[0].Keys = keys
	withSite(t, device, func(t *testing.T, s *site) {
		near, far := s.radio("a"), s.radio("b")
		plain := encode(t, nil, announce.Message{Type: announce.Alert})
		near.Send(plain)
		if heard := heardBy(far); len(heard) != 1 || copiesOf(plain, heard) != 1 {
			t.Errorf("an unverified alert became %v", heard)
		}
		sealed := encode(t, keys, announce.Message{Type: announce.Alert, Stamp: announce.Stamp{Alert: 1, Run: 1}})
		near.Send(sealed)
		near.Send(sealed)
		heard := heardBy(far)
		readable := func(d prose.Datagram) bool { return bytes.Contains(d.Payload, []byte("radio@other")) }
		if slices.ContainsFunc(heard, readable) || copiesOf(sealed, heard) != 1 {
			t.Errorf("a sealed alert and its replay became %v", heard)
		}
	})
}

func TestHostedUsersAreEachTheirOwn(t *testing.T) {
	withSite(t, hosted(1, 2), func(t *testing.T, s *site) {
		first, second, far := s.ByToken("token1"), s.ByToken("token2"), s.radio("b")
		_, err := first.Raise(t.Context(), api.AlertRequest{})
		testenv.Must(t, err)
		status := s.status(first)
		if status.User != sim.Config(1).User.ID || len(status.Alert.AcknowledgedBy) != 2 || len(status.Heard) != 0 {
			t.Errorf("the originator: %+v", status)
		}
		for _, other := range []api.Agent{second, s.Own} {
			if status := s.status(other); status.Emergency || len(status.Heard) != 1 {
				t.Errorf("a listener: %+v", status)
			}
		}
		if slices.ContainsFunc(heardBy(far), func(d prose.Datagram) bool { return d.Hops != prose.Direct }) {
			t.Error("the gateway relayed what it had sent itself")
		}
		if s.ByToken("") != nil || s.ByToken("token") != nil {
			t.Error("a token that is nobody's was taken")
		}
	})
}

func TestReloadChangesTheHostedUsersButEndsNoEmergency(t *testing.T) {
	withSite(t, hosted(1, 2, 3), func(t *testing.T, s *site) {
		inEmergency, idle, staying := s.ByToken("token1"), s.ByToken("token2"), s.ByToken("token3")
		_, err := inEmergency.Raise(t.Context(), api.AlertRequest{})
		testenv.Must(t, err)
		s.reload(hosted(3, 4))
		if _, err := idle.Status(t.Context()); err == nil {
			t.Error("a user who has gone still answers")
		}
		if s.ByToken("token1") != nil || s.ByToken("token2") != nil || s.ByToken("token3") != staying {
			t.Error("the users are not those of the file")
		}
		time.Sleep(time.Minute)
		if heard := s.status(s.ByToken("token4")).Heard; len(heard) != 1 || heard[0].State != api.Active {
			t.Errorf("the new user hears %+v", heard)
		}
		if found, _, err := s.Find(string(sim.Config(1).User.ID)); err != nil || found != inEmergency {
			t.Errorf("nobody could cancel the alert: %v", err)
		}
	})
}

func TestNoTokenActsForAUserWhoHasNone(t *testing.T) {
	device := hosted(1)
	device.Gateway.Users[0].APIToken = ""
	withSite(t, device, func(t *testing.T, s *site) {
		if s.ByToken("") != nil {
			t.Error("a request with no token acts for the user")
		}
	})
}

func TestAUserWhoIsLeftOutGoesOnceTheirCancelIsOver(t *testing.T) {
	withSite(t, hosted(1), func(t *testing.T, s *site) {
		guest := s.Hosted()[0]
		_, raiseErr := guest.Raise(t.Context(), api.AlertRequest{})
		_, cancelErr := guest.Cancel(t.Context(), api.CancelRequest{})
		testenv.Must(t, errors.Join(raiseErr, cancelErr))
		s.reload(hosted())
		if len(s.Hosted()) != 1 {
			t.Fatal("the user has gone while their cancel is still being repeated")
		}
		time.Sleep(5 * time.Minute)
		if _, err := guest.Status(t.Context()); err == nil || len(s.Hosted()) != 0 {
			t.Error("the user's agent still runs")
		}
	})
}

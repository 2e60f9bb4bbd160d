// Package probe is a tester's presence on a real network: listening, pinging, and running an exercise.
// It needs no agent, and can share a host with one.
package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// Station has joined a device's groups. It is not safe for concurrent use.
type Station struct {
	// Warnings is what is wrong with the interfaces.
	Warnings []api.Warning

	device   *groupcfg.Device
	network  multicast.Port
	channels []channel
	// ready means that some interface could send when the station joined.
	ready bool
}

// channel is one way of reaching a group. A group has two if it is used in both IP versions.
type channel struct {
	*prose.Channel
	group *groupcfg.Group
}

// Join joins the groups of a device, and returns once the sockets are open.
func Join(ctx context.Context, network multicast.Port, device *groupcfg.Device) (*Station, error) {
	s := &Station{device: device, network: network}
	ledger := prose.NewLedger(nil)
	for i := range device.Groups {
		for _, link := range device.OffNetwork.Links(&device.Groups[i]) {
			opened, err := prose.NewChannel(link, ledger)
			if err != nil {
				return nil, err
			}
			s.channels = append(s.channels, channel{opened, &device.Groups[i]})
		}
	}
	network.Configure(multicast.VisitorPlan(device))
	select {
	case report := <-network.Reports():
		s.Warnings = report.Warnings
		s.ready = slices.ContainsFunc(report.Interfaces, func(i api.Interface) bool { return i.State == "ready" })
		return s, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

var errNotReady = errors.New(`nothing can be sent, since no interface is ready; "mcue doctor" says more`)

// send reports whether the message left on any interface.
func (s *Station) send(m announce.Message) (left bool) {
	for _, ch := range s.channels {
		if ch.group.ID != m.Group {
			continue
		}
		datagrams, _ := ch.Encode(m) // It fails only for a bad ID, and the device file has none.
		for _, d := range datagrams {
			attempts := s.network.Send(d)
			if slices.ContainsFunc(attempts, func(a prose.Attempt) bool { return a.Err == nil }) {
				left = true
			}
		}
	}
	return left
}

// Await gives the next few datagrams to a function, which must keep nothing of them. It returns
// sooner if ctx ends, or at a deadline that is not zero.
func (s *Station) Await(ctx context.Context, deadline time.Time, take func(prose.Datagram)) {
	var due <-chan time.Time
	if !deadline.IsZero() {
		due = time.After(time.Until(deadline))
	}
	select {
	case batch := <-s.network.Inbox():
		defer batch.Release()
		for _, d := range batch.Datagrams {
			take(d)
		}
	case report := <-s.network.Reports():
		s.Warnings = report.Warnings
	case <-due:
	case <-ctx.Done():
	}
}

// RealAlert is an emergency that was heard during a test. Its fields are empty if the message did not show them.
type RealAlert struct {
	User  announce.UserID
	Group announce.GroupID
}

func (a RealAlert) String() string {
	return fmt.Sprintf("REAL ALERT from %s on %s", cmp.Or(a.User, "an unknown user"), cmp.Or(a.Group, "an unknown group"))
}

// read returns a datagram's message if it is about this station's own test on a group, or else any real alert in it.
func (s *Station) read(d prose.Datagram, on *groupcfg.Group) (*announce.View, *RealAlert) {
	for _, ch := range s.channels {
		v, err := ch.Decode(d)
		if alert, ok := errors.AsType[*announce.MCDataAlert](err); ok {
			return nil, &RealAlert{alert.Originator, alert.Group}
		}
		switch {
		case v != nil && v.Type == announce.Alert: // It may be for a regroup, which has another group's address.
			return nil, &RealAlert{announce.UserID(v.Originator), announce.GroupID(v.Group)}
		case err == nil && ch.group.ID == on.ID && s.isOwnTest(v, on):
			return v, nil
		}
	}
	return nil, nil
}

// isOwnTest reports whether a message belongs to a ping or an exercise of this station.
// On a group with a key, only a sealed message counts, and that is one with a stamp.
func (s *Station) isOwnTest(v *announce.View, on *groupcfg.Group) bool {
	credible := on.Security() == emergency.Open || !v.Stamp.IsZero()
	return credible && v.Type.Test() && s.isOwnUser(announce.UserID(v.Originator))
}

func (s *Station) isOwnUser(user announce.UserID) bool {
	return user.Canonical() == s.device.User.ID.Canonical()
}

// others returns the members of a group but for this user, if the device has the list.
func (s *Station) others(g *groupcfg.Group) (users []announce.UserID) {
	for _, member := range g.Members {
		if !s.isOwnUser(member.ID) {
			users = append(users, member.ID)
		}
	}
	return users
}

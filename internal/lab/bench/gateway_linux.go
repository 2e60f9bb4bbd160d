package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/sim"
)

// bareForwarder copies what it hears on e0 to e1.
func bareForwarder() error {
	in, err := join()
	if err != nil {
		return err
	}
	out, err := joinOn("e1")
	if err != nil {
		return err
	}
	fmt.Println("ready")
	for payload := make([]byte, 2048); ; {
		n, from, err := in.ReadFromUDPAddrPort(payload)
		if err != nil {
			return err
		}
		if from.Addr().Unmap() == nslan.Address(0).Addr() { // Go's sockets hear every interface.
			_, _ = out.WriteToUDP(payload[:n], groupAddress())
		}
	}
}

// crossing is what lies between a sender and a listener.
type crossing int

const (
	sameLAN crossing = iota
	byForwarder
	byGateway
	crossings
)

// path is a sender, a listener, and how long each alert took between them.
type path struct {
	from, to neighbour
	samples  []time.Duration
}

func (b *bench) newPath(ctx context.Context, way crossing) (*path, error) {
	_, near, err := b.network(2)
	if err != nil {
		return nil, err
	}
	listener := near[1]
	if way != sameLAN {
		listener, err = b.beyond(ctx, near[1], way)
		if err != nil {
			return nil, err
		}
	}
	from, fromErr := b.neighbour(near[0])
	to, toErr := b.neighbour(listener)
	return &path{from: from, to: to}, errors.Join(fromErr, toErr)
}

// sample sends one alert along the path.
func (p *path) sample() error {
	payload := message(announce.Alert, 0, 0)
	sent := time.Now()
	if _, err := p.from.WriteToUDP(payload, groupAddress()); err != nil {
		return err
	}
	took, err := p.to.alertAfter(sent)
	p.samples = append(p.samples, took)
	return err
}

// relay times an alert from a sender on one LAN to a socket on the same LAN, and to one beyond a bare forwarder or a gateway.
func (b *bench) relay(ctx context.Context) error {
	const alerts = 500
	var paths [crossings]*path
	for way := range crossings {
		p, err := b.newPath(ctx, way)
		if err != nil {
			return err
		}
		paths[way] = p
	}
	for range alerts {
		for _, p := range paths {
			time.Sleep(15 * time.Millisecond) // Each alert finds the process asleep, and stays within the relay's allowance.
			if err := p.sample(); err != nil {
				return err
			}
		}
	}
	header("Sender to a socket", "Same LAN", "Through a bare forwarder", "Through mcue", "The hop adds", "Ratio to bare")
	for _, p := range []float64{50, 99} {
		direct := percentile(paths[sameLAN].samples, p)
		bare := percentile(paths[byForwarder].samples, p)
		ours := percentile(paths[byGateway].samples, p)
		row(fmt.Sprint("p", p), show(direct), show(bare), show(ours), show(ours-direct), ratio(ours, bare))
	}
	return nil
}

// beyond joins a host to a second LAN, has it pass alerts on, and returns another host there.
func (b *bench) beyond(ctx context.Context, gateway *nslan.Host, way crossing) (*nslan.Host, error) {
	network, far, err := b.network(3)
	if err == nil {
		_, err = network.Plug(gateway, "e1", nslan.Address(3))
	}
	switch {
	case err != nil:
		return nil, err
	case way == byGateway:
		_, err = b.agent(ctx, gateway, fmt.Sprintf(`user: {id: 'sip:gateway@x', organization: Sim}
interfaces: [e0, e1]
groups: [{id: %q, l2_group_id: 00A1B2}]
gateway: {relay: true}`, sim.Config(0).Groups[0].ID))
	default:
		_, err = b.startBare(gateway, "forwarder", "")
	}
	return far[2], err
}

// hosted compares gateways whose users are each logged on over TLS, and have each heard and confirmed an alert on both paths.
func (b *bench) hosted(ctx context.Context) error {
	header("Hosted users", "Resident", "Against 1", "Peak", "Against 1")
	var first [2]int
	for _, users := range []int{1, 100} {
		gateway, err := b.hosting(ctx, users)
		if err != nil {
			return err
		}
		if err := alertHostedUsers(ctx, gateway, users); err != nil {
			return err
		}
		time.Sleep(20 * time.Second) // Some repeats follow.
		cells := []string{fmt.Sprint(users)}
		for i, field := range []string{"VmRSS", "VmHWM"} {
			kilobytes := memory(gateway.PID(), field)
			first[i] = cmp.Or(first[i], kilobytes)
			cells = append(cells, megabytes(kilobytes), ratio(float64(kilobytes), float64(first[i])))
		}
		row(cells...)
		b.cleanUp()
	}
	return nil
}

// hosting starts a server, and a gateway that hosts some users.
func (b *bench) hosting(ctx context.Context, users int) (*agentproc.Device, error) {
	_, hosts, err := b.network(2)
	if err != nil {
		return nil, err
	}
	ids := make([]string, users)
	for n := range ids {
		ids[n] = fmt.Sprintf(`"sip:user%d@x"`, n)
	}
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return nil, err
	}
	fleet, bundles, err := provision.WriteFleet(dir, fmt.Sprintf(`organization: Sim
interfaces: [e0]
server: {address: "tls://%[1]v", listen: ["tls://%[1]v"], service_uri: "sip:mcptt@x"}
defaults: {implicit_affiliations: [ops]}
groups: [{id: "sip:ops@x", name: ops, l2_group_id: 00A1B2, sealed: true, members: all}]
users: [{id: "sip:gateway@x", gateway: {relay: true, users: [%s]}}, {id: %s}]
`, nslan.Address(0).Addr(), strings.Join(ids, ", "), strings.Join(ids, "}, {id: ")))
	if err != nil {
		return nil, err
	}
	server := agentproc.NewServer(b.mcue, hosts[0], fleet)
	b.cleanUps = append(b.cleanUps, server.Kill)
	bundle, err := os.ReadFile(bundles["sip:gateway@x"])
	err = errors.Join(err, server.Start(ctx))
	if err != nil {
		return nil, err
	}
	return b.agent(ctx, hosts[1], string(bundle))
}

// alertHostedUsers has a gateway raise an alert, and waits until all its users have heard and confirmed that.
func alertHostedUsers(ctx context.Context, gateway *agentproc.Device, users int) error {
	await := func(user string, holds func(api.Status) bool) error {
		for end := time.Now().Add(patience); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
			if status, err := gateway.As(user).Status(ctx); err != nil || holds(status) {
				return err
			}
		}
		return fmt.Errorf("gave up waiting for %q", user)
	}
	everyone := func(holds func(api.Status) bool) (err error) {
		for n := 0; n < users && err == nil; n++ {
			err = await(fmt.Sprint("user", n), holds)
		}
		return err
	}
	if err := everyone(func(s api.Status) bool { return s.Groups[0].Affiliation == "affiliated" }); err != nil {
		return err
	}
	if _, err := gateway.Raise(ctx, api.AlertRequest{}); err != nil {
		return err
	}
	if err := everyone(func(s api.Status) bool { return len(s.Heard) == 1 && s.Heard[0].OnServer }); err != nil {
		return err
	}
	return await("", func(s api.Status) bool { return len(s.Alert.AcknowledgedBy) == users })
}

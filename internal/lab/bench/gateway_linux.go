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

// relay times an alert from a sender on one LAN to a socket on the same LAN, and to one beyond a bare forwarder or a gateway.
func (b *bench) relay(ctx context.Context) error {
	const alerts = 500
	type path struct {
		from, to neighbour
		samples  []time.Duration
	}
	var paths [3]path
	for i := range paths {
		_, near, err := b.network(2)
		if err != nil {
			return err
		}
		listener := near[1]
		if i > 0 {
			if listener, err = b.beyond(ctx, near[1], i == 2); err != nil {
				return err
			}
		}
		if paths[i].from, err = b.neighbour(near[0]); err != nil {
			return err
		}
		if paths[i].to, err = b.neighbour(listener); err != nil {
			return err
		}
	}
	for range alerts {
		for i := range paths {
			time.Sleep(15 * time.Millisecond) // It finds the process asleep, and stays within the relay's allowance.
			p, payload, sent := &paths[i], message(announce.Alert, 0, 0), time.Now()
			if _, err := p.from.WriteToUDP(payload, groupAddress()); err != nil {
				return err
			}
			took, err := p.to.alertAfter(sent)
			if err != nil {
				return err
			}
			p.samples = append(p.samples, took)
		}
	}
	header("Sender to a socket", "Same LAN", "Through a bare forwarder", "Through mcue", "The hop adds", "Ratio to bare")
	for _, p := range []float64{50, 99} {
		direct, bare, ours := percentile(paths[0].samples, p), percentile(paths[1].samples, p), percentile(paths[2].samples, p)
		row(fmt.Sprint("p", p), show(direct), show(bare), show(ours), show(ours-direct), ratio(ours, bare))
	}
	return nil
}

// beyond joins a host to a second LAN, has it pass alerts on, and returns another host there.
func (b *bench) beyond(ctx context.Context, gateway *nslan.Host, ours bool) (*nslan.Host, error) {
	network, far, err := b.network(3)
	if err == nil {
		_, err = network.Plug(gateway, "e1", nslan.Address(3))
	}
	switch {
	case err != nil:
		return nil, err
	case ours:
		_, err = b.agent(ctx, gateway, fmt.Sprintf("user: {id: 'sip:gateway@x', organization: Sim}\ninterfaces: [e0, e1]\ngroups: [{id: %q, l2_group_id: 00A1B2}]\ngateway: {relay: true}", sim.Config(0).Groups[0].ID))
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
		cells := []string{fmt.Sprint(users)}
		for i, field := range []string{"VmRSS", "VmHWM"} {
			kilobytes := procSum(fmt.Sprintf("/proc/%d/status", gateway.PID()), field)
			first[i] = cmp.Or(first[i], kilobytes)
			cells = append(cells, megabytes(gateway.PID(), field), ratio(float64(kilobytes), float64(first[i])))
		}
		row(cells...)
		b.cleanUp()
	}
	return nil
}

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
	if err = errors.Join(err, server.Start(ctx)); err != nil {
		return nil, err
	}
	gateway, err := b.agent(ctx, hosts[1], string(bundle))
	if err != nil {
		return nil, err
	}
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
	if err = everyone(func(s api.Status) bool { return s.Groups[0].Affiliation == "affiliated" }); err == nil {
		_, err = gateway.Raise(ctx, api.AlertRequest{})
	}
	if err == nil {
		err = errors.Join(everyone(func(s api.Status) bool { return len(s.Heard) == 1 && s.Heard[0].OnServer }),
			await("", func(s api.Status) bool { return len(s.Alert.AcknowledgedBy) == users }))
	}
	time.Sleep(20 * time.Second) // Some repeats follow.
	return gateway, err
}

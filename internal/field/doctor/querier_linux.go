package doctor

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/platform"
)

// queryProtocol is IGMP (RFC 3376 4.1) or MLD (RFC 3810 5.1).
type queryProtocol struct {
	name, network string
	queryType     byte
	inUse         func(netip.Addr) bool
}

// querier listens for a query, which is the only sign of a querier.
// Without one, a switch that snoops forgets the members after about 260 s.
func querier(ctx context.Context, state platform.Interface, plan multicast.Plan, wait time.Duration) []Check {
	protocols := []queryProtocol{
		{name: "IGMP", network: "ip4:2", queryType: 0x11, inUse: netip.Addr.Is4},
		{name: "MLD", network: "ip6:58", queryType: 130, inUse: netip.Addr.Is6},
	}
	protocols = slices.DeleteFunc(protocols, func(p queryProtocol) bool { return !slices.ContainsFunc(plan.Groups, p.inUse) })
	checks := make([]Check, len(protocols))
	var listening sync.WaitGroup
	for i, protocol := range protocols {
		listening.Go(func() { checks[i] = protocol.check(ctx, state.Name, wait) })
	}
	listening.Wait()
	return checks
}

func (q queryProtocol) check(ctx context.Context, name string, wait time.Duration) Check {
	t := topic{q.name + " querier", name}
	if wait <= 0 {
		return t.skipped("queries come every 125 s; --querier-wait 130s listens for one")
	}
	from, err := q.await(ctx, name, wait)
	switch {
	case err == nil:
		return t.fine("%v sends queries", from)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return t.problem("no-querier", "ip link set BRIDGE type bridge mcast_querier 1",
			"no %s query came on %s in %v: if a switch snoops, it stops passing alerts after about 260 s; "+
				"have the switch query, or set off_network.rejoin", q.name, name, wait)
	case errors.Is(err, fs.ErrPermission):
		return t.skipped("listening for a query needs root, or CAP_NET_RAW")
	default:
		return t.skipped("%v", cmp.Or(ctx.Err(), err))
	}
}

// await returns the sender of the first query on the named interface.
func (q queryProtocol) await(ctx context.Context, name string, wait time.Duration) (net.Addr, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), name) })
		return errors.Join(controlErr, err)
	}}
	conn, err := config.ListenPacket(ctx, q.network, "")
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
		return nil, err
	}
	data := make([]byte, 1500)
	for {
		n, from, err := conn.ReadFrom(data)
		if err != nil {
			return nil, err
		}
		if n > 0 && data[0] == q.queryType {
			return from, nil
		}
	}
}

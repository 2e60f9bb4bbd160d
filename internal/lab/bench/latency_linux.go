package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/sim"
)

// neighbour is a socket on the group that knows, from the kernel, when each datagram reached it.
type neighbour struct{ *net.UDPConn }

func (b *bench) neighbour(host *nslan.Host) (neighbour, error) {
	return b.neighbourOn(host, announce.Port)
}

func (b *bench) neighbourOn(host *nslan.Host, port int) (n neighbour, err error) {
	err = host.Do(func() (err error) {
		n.UDPConn, err = joinPort("e0", port)
		return err
	})
	if err != nil {
		return n, err
	}
	b.cleanUps = append(b.cleanUps, func() { _ = n.Close() })
	return n, n.setOption(unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
}

func (n neighbour) setOption(level, option, value int) error {
	raw, err := n.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) })
	return errors.Join(controlErr, err)
}

// alertAfter returns how long after a moment the next ALERT of device 0 arrived.
func (n neighbour) alertAfter(moment time.Time) (time.Duration, error) {
	payload, control := make([]byte, 2048), make([]byte, 64)
	first := sim.Config(0).User.ID
	_ = n.SetReadDeadline(time.Now().Add(patience))
	for {
		size, controlSize, _, _, err := n.ReadMsgUDPAddrPort(payload, control)
		if err != nil {
			return 0, err
		}
		messages, err := unix.ParseSocketControlMessage(control[:controlSize])
		if err != nil || len(messages) == 0 {
			return 0, errors.New("no timestamp")
		}
		arrived := time.Unix((*unix.Timespec)(unsafe.Pointer(&messages[0].Data[0])).Unix())
		v, err := announce.Decode(payload[:size])
		if err != nil {
			v, _, _ = new(announce.CompanionDecoder).Decode(payload[:size]) // A datagram of neither kind has no type, and is passed over.
		}
		if v.Type == announce.Alert && announce.UserID(v.Originator) == first && arrived.After(moment) {
			return arrived.Sub(moment), nil
		}
	}
}

// latency takes turns between the agent and a bare handler on one host, with the same client.
func (b *bench) latency(ctx context.Context) error {
	const presses = 500
	_, hosts, err := b.network(2)
	if err != nil {
		return err
	}
	listener, err := b.neighbour(hosts[1])
	if err != nil {
		return err
	}
	recordListener, err := b.neighbourOn(hosts[1], announce.CompanionPort)
	if err != nil {
		return err
	}
	agents, err := b.agents(ctx, hosts[:1], "")
	if err != nil {
		return err
	}
	socket := filepath.Join(b.dir, "bare.sock")
	if _, err := b.startBare(hosts[0], "handler", socket); err != nil {
		return err
	}

	var samples [2][]time.Duration
	var records []time.Duration
	clients := []*api.Client{api.NewClient(socket), agents[0].Client}
	for range presses {
		var pressed time.Time
		for i, client := range clients {
			time.Sleep(10 * time.Millisecond) // A press finds the process asleep.
			pressed = time.Now()
			if _, err := client.Raise(ctx, api.AlertRequest{}); err != nil {
				return err
			}
			took, err := listener.alertAfter(pressed)
			if err != nil {
				return err
			}
			samples[i] = append(samples[i], took)
		}
		took, err := recordListener.alertAfter(pressed)
		if err != nil {
			return err
		}
		records = append(records, took)
		if _, err := agents[0].Cancel(ctx, api.CancelRequest{}); err != nil {
			return err
		}
	}
	header("Press to a neighbour's socket", "Bare handler", "mcue's record", "Ratio", "The standard's ALERT", "Ratio")
	for _, p := range []float64{50, 99} {
		bare, record, standard := percentile(samples[0], p), percentile(records, p), percentile(samples[1], p)
		row(fmt.Sprint("p", p), show(bare), show(record), ratio(record, bare), show(standard), ratio(standard, bare))
	}
	return nil
}

// recovery times the first ALERT after each kind of outage, from the start of the repair.
func (b *bench) recovery(ctx context.Context) error {
	const rounds = 20
	network, hosts, err := b.network(2)
	if err != nil {
		return err
	}
	listener, err := b.neighbour(hosts[1])
	if err != nil {
		return err
	}
	// With the standard timing there is no burst under way that could arrive by luck.
	agents, err := b.agents(ctx, hosts[:1], "off_network: {timing: standard, tfe2: 10s}")
	if err != nil {
		return err
	}
	if _, err := agents[0].Raise(ctx, api.AlertRequest{}); err != nil {
		return err
	}
	host := hosts[0]
	e0, port := nslan.Named("e0"), nslan.Named("p1")
	address, err := netlink.ParseAddr(nslan.Address(0).String())
	if err != nil {
		return err
	}

	header("Repair", "Median", "Worst", "Worst against a 5 s TFE2")
	for _, fault := range []struct {
		name          string
		cause, repair func() error
	}{
		{
			"carrier returns",
			func() error { return network.Switch.LinkSetDown(port) },
			func() error { return network.Switch.LinkSetUp(port) },
		},
		{"interface set up", func() error { return host.LinkSetDown(e0) }, func() error { return host.LinkSetUp(e0) }},
		{"address assigned", func() error { return host.AddrDel(e0, address) }, func() error { return host.AddrAdd(e0, address) }},
		{"interface re-created", func() error { return host.LinkDel(nslan.Named("e0")) }, func() error {
			_, err := network.Plug(host, "e0", nslan.Address(0))
			return err
		}},
	} {
		var samples []time.Duration
		for range rounds {
			caused := fault.cause()
			time.Sleep(200 * time.Millisecond)
			repaired := time.Now()
			if err := errors.Join(caused, fault.repair()); err != nil {
				return err
			}
			took, err := listener.alertAfter(repaired)
			if err != nil {
				return err
			}
			samples = append(samples, took)
		}
		worst := percentile(samples, 100)
		row(fault.name, show(percentile(samples, 50)), show(worst), fmt.Sprintf("%.4f", worst.Seconds()/5))
	}
	return nil
}

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// throughput saturates first a bare reader and then an agent. The sender uses
// segmentation offload, since one that makes a system call a datagram saturates neither.
func (b *bench) throughput(ctx context.Context) error {
	const segments, length = 64, 3 * time.Second
	_, hosts, err := b.network(2)
	if err != nil {
		return err
	}
	sender, err := b.neighbour(hosts[1])
	if err != nil {
		return err
	}
	measure := func(payload []byte, count func() (uint64, error)) (float64, error) {
		before, err := count()
		err = errors.Join(err, sender.setOption(unix.IPPROTO_UDP, unix.UDP_SEGMENT, len(payload)))
		train, group := bytes.Repeat(payload, segments), groupAddress().AddrPort()
		for end := time.Now().Add(length); err == nil && time.Now().Before(end); {
			_, err = sender.WriteToUDPAddrPort(train, group)
		}
		after, countErr := count()
		return float64(after-before) / length.Seconds(), errors.Join(err, countErr)
	}

	header("Datagrams a second", "Bare read loop", "mcue", "Ratio")
	for _, t := range []announce.Type{announce.Alert, announce.AlertAck} {
		reader, err := b.startBare(hosts[0], "reader", "")
		if err != nil {
			return err
		}
		bare, err := measure(message(t, 1, 2), func() (uint64, error) {
			reader.prompt()
			line, _ := reader.read()
			return strconv.ParseUint(strings.TrimSpace(line), 10, 64)
		})
		reader.stop()
		if err != nil {
			return err
		}
		agents, err := b.agents(ctx, hosts[:1], "")
		if err != nil {
			return err
		}
		ours, err := measure(message(t, 1, 2), func() (uint64, error) {
			status, err := agents[0].Status(ctx)
			return status.Counters.Received, err
		})
		agents[0].Kill()
		if err != nil {
			return err
		}
		name := map[announce.Type]string{announce.Alert: "repeats", announce.AlertAck: "others' ACKs"}[t]
		row(name, fmt.Sprintf("%.0f", bare), fmt.Sprintf("%.0f", ours), ratio(ours, bare))
	}
	return nil
}

// flood compares an alerting agent in quiet with one under 50,000 junk and forged datagrams a second.
func (b *bench) flood(ctx context.Context) error {
	const length, tfe2 = 20 * time.Second, 200 * time.Millisecond
	header("Sent to it a second", "Handled a second", "Latest repeat", "Peak memory", "Replies a second")
	for _, perSecond := range []int{0, 50_000} {
		_, hosts, err := b.network(3)
		if err != nil {
			return err
		}
		agents, err := b.agents(ctx, hosts[:1], fmt.Sprintf("off_network: {timing: standard, tfe2: %v}", tfe2))
		attacker, attackerErr := b.neighbour(hosts[1])
		listener, listenerErr := b.neighbour(hosts[2])
		if err := errors.Join(err, attackerErr, listenerErr); err != nil {
			return err
		}
		if _, err := agents[0].Raise(ctx, api.AlertRequest{}); err != nil {
			return err
		}
		go attack(attacker, perSecond, length)

		var latest time.Duration
		alerts, began := 0, time.Now()
		for last := began; time.Since(began) < length; alerts++ {
			gap, err := listener.alertAfter(last)
			if err != nil {
				return err
			}
			latest = max(latest, gap-tfe2)
			last = last.Add(gap)
		}
		peak := megabytes(memory(agents[0].PID(), "VmHWM"))
		status, err := agents[0].Status(ctx)
		if err != nil {
			return err
		}
		rate := func(count uint64) string { return fmt.Sprintf("%.0f", float64(count)/length.Seconds()) }
		row(fmt.Sprint(perSecond), rate(status.Counters.Received), show(latest)+" late", peak, rate(status.Counters.Sent-uint64(alerts)))
		b.cleanUp()
	}
	return nil
}

// attack sends random bytes, alerts and acknowledgements from ever new users, and cancels of device 0's alert.
func attack(from neighbour, perSecond int, length time.Duration) {
	const tick = time.Millisecond
	group, junk := groupAddress().AddrPort(), make([]byte, 100)
	random := rand.NewChaCha8([32]byte{})
	for began, sent := time.Now(), 0; time.Since(began) < length; time.Sleep(tick) {
		for ; float64(sent) < time.Since(began).Seconds()*float64(perSecond); sent++ {
			payload := junk
			switch sent % 4 {
			case 0:
				_, _ = random.Read(junk)
			case 1:
				payload = message(announce.Alert, sent, sent)
			case 2:
				payload = message(announce.AlertAck, 0, sent)
			case 3:
				payload = message(announce.Cancel, 0, 0)
			}
			_, _ = from.WriteToUDPAddrPort(payload, group) // A loss shows in what the agent handled.
		}
	}
}

// idle watches the threads of an agent, and of a bare reader, for waking up, and then reads their memory.
func (b *bench) idle(ctx context.Context) error {
	const length, look = 130 * time.Second, 250 * time.Millisecond
	_, hosts, err := b.network(2)
	if err != nil {
		return err
	}
	reader, err := b.startBare(hosts[0], "reader", "")
	if err != nil {
		return err
	}
	agents, err := b.agents(ctx, hosts[1:], "")
	if err != nil {
		return err
	}
	agents[0].Close()
	time.Sleep(5 * time.Second)

	pids := []int{reader.Process.Pid, agents[0].PID()}
	var switches [2]int
	var woke [2][]string
	for began := time.Now(); time.Since(began) < length && ctx.Err() == nil; time.Sleep(look) {
		for i, pid := range pids {
			now := procSum(fmt.Sprintf("/proc/%d/task/*/status", pid), "voluntary_ctxt_switches")
			if switches[i] != 0 && now != switches[i] {
				woke[i] = append(woke[i], fmt.Sprintf("%.0f", time.Since(began).Seconds()))
			}
			switches[i] = now
		}
	}
	header("Idle for 130 s", "Resident", "Private", "Woke at second")
	for i, name := range []string{"bare read loop", "mcue"} {
		row(name, megabytes(memory(pids[i], "VmRSS")), megabytes(privateMemory(pids[i])), strings.Join(woke[i], ", "))
	}
	return nil
}

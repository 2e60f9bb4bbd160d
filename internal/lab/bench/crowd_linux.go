package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/lab/nslan"
)

const crowdSize, crowdAlerting, crowdRounds = 250, 5, 9

// crowd times five alerts at once until every roster is complete. Bare sockets
// and agents take turns, each with a new process for every device.
func (b *bench) crowd(ctx context.Context) error {
	_, hosts, err := b.network(crowdSize)
	if err != nil {
		return err
	}
	var bare, ours [crowdRounds]time.Duration
	for round := range crowdRounds {
		bare[round], err = b.bareCrowd(hosts)
		if err != nil {
			return err
		}
		ours[round], err = b.agentCrowd(ctx, hosts)
		if err != nil {
			return err
		}
	}
	header("Until every roster is complete", "Bare sockets", "mcue", "Ratio")
	for _, rank := range []struct {
		name string
		p    float64
	}{{"median", 50}, {"slowest", 100}} {
		bare, ours := percentile(bare[:], rank.p), percentile(ours[:], rank.p)
		row(fmt.Sprint(rank.name, " of ", crowdRounds), show(bare), show(ours), ratio(ours, bare))
	}
	return nil
}

func (b *bench) agentCrowd(ctx context.Context, hosts []*nslan.Host) (time.Duration, error) {
	agents, err := b.agents(ctx, hosts, "")
	if err != nil {
		return 0, err
	}
	for _, agent := range agents {
		defer agent.Kill()
	}
	time.Sleep(time.Second)
	return alertTogether(ctx, agents[:crowdAlerting])
}

func (b *bench) bareCrowd(hosts []*nslan.Host) (_ time.Duration, err error) {
	members := make([]*bareProcess, len(hosts))
	for n, host := range hosts {
		members[n], err = b.startBare(host, "member", strconv.Itoa(n))
		if err != nil {
			return 0, err
		}
		defer members[n].stop()
	}
	time.Sleep(time.Second)
	began := time.Now()
	for _, member := range members[:crowdAlerting] {
		member.prompt()
	}
	for _, member := range members[:crowdAlerting] {
		if _, err := member.read(); err != nil {
			return 0, err
		}
	}
	return time.Since(began), nil
}

// alertTogether presses every button at once, and times the last roster to be complete.
func alertTogether(ctx context.Context, originators []*agentproc.Device) (time.Duration, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	streams := make([]<-chan api.Event, len(originators))
	errs := make([]error, 2*len(originators))
	for i, agent := range originators {
		var err error
		streams[i], err = agent.Events(ctx)
		if err != nil {
			return 0, err
		}
	}
	var complete, pressing sync.WaitGroup
	began := time.Now()
	for i, agent := range originators {
		pressing.Go(func() { _, errs[2*i] = agent.Raise(ctx, api.AlertRequest{}) })
		complete.Go(func() { _, errs[2*i+1] = awaitEvents(streams[i], api.EventAcknowledged, crowdSize-1) })
	}
	complete.Wait()
	took := time.Since(began)
	pressing.Wait()
	return took, errors.Join(errs...)
}

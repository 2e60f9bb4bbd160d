package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/lab/sim"
)

const (
	lossDevices = 100
	lossSeeds   = 200
)

func timings() []emergency.Timing { return []emergency.Timing{emergency.Standard, emergency.Resilient} }

// trials is several trials, pooled.
type trials struct {
	sim.Trial
}

func (t *trials) add(trial sim.Trial) {
	t.Heard = append(t.Heard, trial.Heard...)
	t.Confirmed = append(t.Confirmed, trial.Confirmed...)
	t.CancelHeard = append(t.CancelHeard, trial.CancelHeard...)
	t.Acks += trial.Acks
	t.OpeningAlerts = max(t.OpeningAlerts, trial.OpeningAlerts)
	t.SteadyPerTFE2 = max(t.SteadyPerTFE2, trial.SteadyPerTFE2)
}

func simulate(seeds uint64, timing emergency.Timing, air func(*sim.World) sim.Air) (t trials) {
	for seed := range seeds {
		t.add(sim.RunTrial(seed, lossDevices, timing, air))
	}
	return t
}

// shareBy returns the percentage of the samples that are within a limit.
func shareBy(samples []time.Duration, limit time.Duration) float64 {
	late := slices.DeleteFunc(slices.Clone(samples), func(d time.Duration) bool { return d <= limit })
	return 100 * (1 - float64(len(late))/float64(len(samples)))
}

func (t *trials) cells() []string {
	cancel := show(percentile(t.CancelHeard, 99))
	if missed := 100 - shareBy(t.CancelHeard, sim.Never-1); missed >= 1 {
		cancel = fmt.Sprintf("never, for %.0f%%", missed)
	}
	return []string{
		show(percentile(t.Heard, 99)), cancel,
		fmt.Sprintf("%.2f%%", shareBy(t.Confirmed, 3*time.Second)), fmt.Sprintf("%.3f%%", shareBy(t.Confirmed, 30*time.Second)),
		fmt.Sprintf("%.2f", float64(t.Acks)/float64(len(t.Heard))),
	}
}

func lossColumns() []string {
	return []string{"Link", "Timing", "Alert heard, p99", "Cancel heard, p99", "Roster at 3 s", "Roster at 30 s", "ACKs per member"}
}

// loss compares the two timings on simulated links of several kinds.
func (b *bench) loss(context.Context) error {
	header(append(lossColumns(), "ALERTs in 5 s", "Datagrams per TFE2")...)
	for _, link := range []struct {
		name string
		air  func(*sim.World) sim.Air
	}{
		{"no loss", sim.Independent(0)},
		{"10% loss", sim.Independent(0.1)},
		{"30% loss", sim.Independent(0.3)},
		{"50% loss", sim.Independent(0.5)},
		{"30% in 200 ms fades", sim.Bursty(0.3, 200*time.Millisecond)},
		{"3 s blackout", sim.Blackout(3 * time.Second)},
	} {
		for _, timing := range timings() {
			t := simulate(lossSeeds, timing, link.air)
			traffic := []string{fmt.Sprint(t.OpeningAlerts), fmt.Sprintf("%.1f", t.SteadyPerTFE2)}
			row(slices.Concat([]string{link.name, timing.String()}, t.cells(), traffic)...)
		}
	}
	if b.chart == "" {
		return nil
	}
	var curves [2][]time.Duration
	for i, timing := range timings() {
		for percent := 0; percent <= chartMostLoss; percent += chartStep {
			t := simulate(lossSeeds/2, timing, sim.Independent(float64(percent)/100))
			curves[i] = append(curves[i], percentile(t.Heard, 99))
		}
	}
	return os.WriteFile(b.chart, drawChart(curves), 0o644)
}

// realLoss repeats the headline case with processes, real sockets and the kernel's own random drops.
func (b *bench) realLoss(ctx context.Context) error {
	const runs = 5
	header(lossColumns()...)
	for _, timing := range timings() {
		var t trials
		for range runs {
			trial, err := b.realTrial(ctx, timing)
			b.cleanUp()
			if err != nil {
				return err
			}
			t.add(trial)
		}
		row(append([]string{"30% loss", timing.String()}, t.cells()...)...)
	}
	return nil
}

func (b *bench) realTrial(ctx context.Context, timing emergency.Timing) (trial sim.Trial, err error) {
	_, hosts, err := b.network(lossDevices)
	if err != nil {
		return trial, err
	}
	for _, host := range hosts {
		if err := host.SetLoss(0.3); err != nil {
			return trial, err
		}
	}
	devices, err := b.agents(ctx, hosts, fmt.Sprintf("off_network: {timing: %v}", timing))
	if err != nil {
		return trial, err
	}
	if _, err := devices[0].Raise(ctx, api.AlertRequest{}); err != nil {
		return trial, err
	}
	time.Sleep(30 * time.Second)
	for _, device := range devices[1:] {
		status, err := device.Status(ctx)
		if err != nil {
			return trial, err
		}
		trial.Acks += int(status.Counters.Sent)
	}
	cancelled, err := devices[0].Cancel(ctx, api.CancelRequest{})
	if err != nil {
		return trial, err
	}
	time.Sleep(5 * time.Second)
	err = readTrial(ctx, &trial, cancelled.Alert, devices[1:])
	return trial, err
}

// readTrial fills in each listener's times, from its status and from the originator's alert.
func readTrial(ctx context.Context, trial *sim.Trial, own *api.OwnAlert, listeners []*agentproc.Device) error {
	for _, device := range listeners {
		status, err := device.Status(ctx)
		if err != nil {
			return err
		}
		heard, confirmed, cancelHeard := sim.Never, sim.Never, sim.Never
		for _, alert := range status.Heard {
			heard = alert.FirstHeardAt.Sub(own.RaisedAt)
			if alert.State == api.Cancelled {
				cancelHeard = alert.EndedAt.Sub(own.CancelledAt)
			}
		}
		if i := slices.IndexFunc(own.AcknowledgedBy, func(c api.Confirmation) bool { return c.User == status.User }); i >= 0 {
			confirmed = own.AcknowledgedBy[i].At.Sub(own.RaisedAt)
		}
		trial.Heard = append(trial.Heard, heard)
		trial.Confirmed = append(trial.Confirmed, confirmed)
		trial.CancelHeard = append(trial.CancelHeard, cancelHeard)
	}
	return nil
}

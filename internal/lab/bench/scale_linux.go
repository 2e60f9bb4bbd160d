package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
)

// scale shows how a device's work grows with the size of its group.
func (*bench) scale(context.Context) error {
	header("Devices", "Roster", "Complete after", "Datagrams heard per device", "Time per datagram heard", "Against 250")
	var baseline float64
	for _, size := range []int{250, 500, 1000, 2000} {
		w := sim.NewWorld(1)
		for n := range size {
			w.Add(sim.Config(n))
		}
		var last time.Duration
		w.Devices[0].OnEvent = func(api.Event) { last = w.Now }
		began := time.Now()
		w.Devices[0].Raise(nil)
		w.Run(10 * time.Second)
		took := time.Since(began)
		heard := 0
		for _, device := range w.Devices {
			heard += device.Received
		}
		each := float64(took) / float64(heard)
		baseline = cmp.Or(baseline, each)
		roster := w.Devices[0].Status().Alert.AcknowledgedBy
		row(fmt.Sprint(size), fmt.Sprint(len(roster)), show(last), fmt.Sprint(heard/size),
			fmt.Sprintf("%.0f ns", each), ratio(each, baseline))
	}
	return nil
}

// provision times the whole command, for fleets with a group for every 25 users and one for all.
func (b *bench) provision(ctx context.Context) error {
	header("Users", "Median of 3", "Against 500")
	var baseline time.Duration
	for _, users := range []int{500, 5000} {
		var times []time.Duration
		for range 3 {
			took, err := b.timeProvision(ctx, users)
			if err != nil {
				return err
			}
			times = append(times, took)
		}
		baseline = cmp.Or(baseline, percentile(times, 50))
		row(fmt.Sprint(users), show(percentile(times, 50)), ratio(percentile(times, 50), baseline))
	}
	return nil
}

func (b *bench) timeProvision(ctx context.Context, users int) (time.Duration, error) {
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return 0, err
	}
	fleet, roster := crewedFleet(users)
	fleetFile := filepath.Join(dir, "fleet.yaml")
	err = errors.Join(
		os.WriteFile(fleetFile, []byte(fleet), 0o600),
		os.WriteFile(filepath.Join(dir, "roster.csv"), []byte(roster), 0o600))
	if err != nil {
		return 0, err
	}
	began := time.Now()
	output, err := exec.CommandContext(ctx, b.mcue, "provision", fleetFile, "--out", dir).CombinedOutput()
	if err != nil {
		return 0, fmt.Errorf("%w: %s", err, output)
	}
	return time.Since(began), nil
}

// crewedFleet returns the text of a fleet file and of its roster.
func crewedFleet(users int) (fleet, roster string) {
	const crewSize = 25
	const crew = "- {id: 'sip:crew%d@x', name: crew%[1]d, l2_group_id: %X, sealed: true, may_list_members: members}\n"
	fleet = `organization: Sim
interfaces: [e0]
roster: roster.csv
defaults: {emergency_group: all}
groups:
- {id: 'sip:all@x', name: all, l2_group_id: 100000, members: all, sealed: true}
`
	roster = "id,groups\n"
	for n := range users {
		roster += fmt.Sprintf("sip:unit%d@x,crew%d\n", n, n/crewSize)
		if n%crewSize == 0 {
			fleet += fmt.Sprintf(crew, n/crewSize, 0x200000+n)
		}
	}
	return fleet, roster
}

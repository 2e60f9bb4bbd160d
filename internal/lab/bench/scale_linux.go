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
		took, heard := time.Since(began), 0
		for _, device := range w.Devices {
			heard += device.Received
		}
		each := float64(took) / float64(heard)
		baseline = cmp.Or(baseline, each)
		row(fmt.Sprint(size), fmt.Sprint(len(w.Devices[0].Status().Alert.AcknowledgedBy)), show(last), fmt.Sprint(heard/size), fmt.Sprintf("%.0f ns", each), ratio(each, baseline))
	}
	return nil
}

// provision times the whole command, for fleets with a group for every 25 users and one for all.
func (b *bench) provision(ctx context.Context) error {
	header("Users", "Median of 3", "Against 500")
	var baseline time.Duration
	for _, users := range []int{500, 5000} {
		fleet, roster := "organization: Sim\ninterfaces: [e0]\nroster: roster.csv\ndefaults: {emergency_group: all}\ngroups:\n", "id,groups\n"
		fleet += "- {id: 'sip:all@x', name: all, l2_group_id: 100000, members: all, sealed: true}\n"
		for n := range users {
			if roster += fmt.Sprintf("sip:unit%d@x,crew%d\n", n, n/25); n%25 == 0 {
				fleet += fmt.Sprintf("- {id: 'sip:crew%d@x', name: crew%[1]d, l2_group_id: %X, sealed: true, may_list_members: members}\n", n/25, 0x200000+n)
			}
		}
		var times []time.Duration
		for range 3 {
			dir, err := os.MkdirTemp(b.dir, "")
			if err != nil {
				return err
			}
			if err := errors.Join(os.WriteFile(filepath.Join(dir, "fleet.yaml"), []byte(fleet), 0o600), os.WriteFile(filepath.Join(dir, "roster.csv"), []byte(roster), 0o600)); err != nil {
				return err
			}
			began := time.Now()
			if output, err := exec.CommandContext(ctx, b.mcue, "provision", filepath.Join(dir, "fleet.yaml"), "--out", dir).CombinedOutput(); err != nil {
				return fmt.Errorf("%w: %s", err, output)
			}
			times = append(times, time.Since(began))
		}
		baseline = cmp.Or(baseline, percentile(times, 50))
		row(fmt.Sprint(users), show(percentile(times, 50)), ratio(percentile(times, 50), baseline))
	}
	return nil
}

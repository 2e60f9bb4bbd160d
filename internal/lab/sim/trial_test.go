package sim_test

import (
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/prose"
)

// Wi-Fi loses 30 to 40% of multicast while it scans.
func TestOnlyResilientTimingMendsLoss(t *testing.T) {
	for name, air := range map[string]func(*sim.World) sim.Air{
		"40% loss":     sim.Independent(0.4),
		"fades":        sim.Bursty(0.4, 200*time.Millisecond),
		"3 s blackout": sim.Blackout(3 * time.Second),
	} {
		resilient := sim.RunTrial(1, 50, emergency.Resilient, air)
		if slices.Contains(slices.Concat(resilient.Heard, resilient.Confirmed, resilient.CancelHeard), sim.Never) {
			t.Errorf("%s: someone was missed: %+v", name, resilient)
		}
		if resilient.OpeningAlerts > 10 || resilient.SteadyPerTFE2 > 3 || resilient.Acks > 2*49 {
			t.Errorf("%s: %d opening ALERTs, %v datagrams each TFE2, %d ACKs",
				name, resilient.OpeningAlerts, resilient.SteadyPerTFE2, resilient.Acks)
		}
		if standard := sim.RunTrial(1, 50, emergency.Standard, air); !slices.Contains(standard.CancelHeard, sim.Never) {
			t.Errorf("%s: the standard timing lost no cancel, so the LAN is too kind", name)
		}
	}
}

// An unread default socket buffer holds 256 small datagrams.
func TestAcknowledgementsOfALargeGroupAreSpread(t *testing.T) {
	const devices, buffer, unread = 600, 256, 30 * time.Millisecond
	w := sim.NewWorld(1)
	for n := range devices {
		w.Add(sim.Config(n))
	}
	var acks []time.Duration
	w.OnSend = func(_ *sim.Device, d prose.Datagram) {
		if v, _ := announce.Decode(d.Payload); v.Type == announce.AlertAck {
			acks = append(acks, w.Now)
		}
	}
	w.Devices[0].Raise(nil)
	w.Run(3 * time.Second)
	if roster := w.Devices[0].Status().Alert.AcknowledgedBy; len(roster) != devices-1 || len(acks) != devices-1 {
		t.Fatalf("%d on the roster after %d ACKs; want one from each of %d", len(roster), len(acks), devices-1)
	}
	for i := buffer; i < len(acks); i++ {
		if took := acks[i] - acks[i-buffer]; took < unread {
			t.Fatalf("%d ACKs came within %v", buffer, took)
		}
	}
}

package sim

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// The course of a trial: the alert, its cancel after AlertFor, and the end after as long again.
const (
	AlertFor = time.Minute
	// settledAfter is when the opening is over, and steady traffic is counted.
	settledAfter = 30 * time.Second
)

// Never stands for the time of what did not happen.
const Never = time.Duration(1<<63 - 1)

// Trial is what happened in one alert and cancel. The slices have an entry for each listener.
type Trial struct {
	Heard, Confirmed []time.Duration // since the press
	CancelHeard      []time.Duration // since the cancel
	// Acks counts ALERT ACKs sent by all, and OpeningAlerts the ALERTs of the first 5 s.
	Acks, OpeningAlerts int
	// SteadyPerTFE2 is the originator's datagrams in each TFE2 after 30 s.
	SteadyPerTFE2 float64
}

// RunTrial has the first of some devices raise an alert, and cancel it.
func RunTrial(seed uint64, devices int, timing emergency.Timing, air func(*World) Air) Trial {
	w := NewWorld(seed)
	w.Air = air(w)
	never := func() []time.Duration { return slices.Repeat([]time.Duration{Never}, devices-1) }
	trial := Trial{Heard: never(), Confirmed: never(), CancelHeard: never()}
	listener := make(map[announce.UserID]int)
	for n := range devices {
		config := Config(n)
		config.OffNetwork.Timing = timing
		listener[config.User.ID] = n - 1
		w.Add(config).OnEvent = func(e api.Event) {
			switch e.Type {
			case api.EventHeard:
				trial.Heard[n-1] = min(trial.Heard[n-1], w.Now)
			case api.EventAcknowledged:
				trial.Confirmed[listener[e.User]] = w.Now
			case api.EventHeardCancelled:
				trial.CancelHeard[n-1] = min(trial.CancelHeard[n-1], w.Now-AlertFor)
			default:
			}
		}
	}

	origin := w.Devices[0]
	steady := 0
	w.OnSend = func(from *Device, d prose.Datagram) {
		v, _ := announce.Decode(d.Payload)
		switch {
		case v.Type == announce.AlertAck:
			trial.Acks++
		case v.Type == announce.Alert && w.Now < 5*time.Second:
			trial.OpeningAlerts++
		case from == origin && settledAfter <= w.Now && w.Now < AlertFor:
			steady++
		}
	}
	origin.Raise(nil)
	w.Run(AlertFor)
	origin.Cancel(nil)
	w.Run(AlertFor)
	trial.SteadyPerTFE2 = float64(steady) * emergency.DefaultTFE2.Seconds() / (AlertFor - settledAfter).Seconds()
	return trial
}

// Independent loses each datagram at each receiver with the same chance.
func Independent(loss float64) func(*World) Air {
	return func(w *World) Air {
		return func(_, _ *Device, deliver func(time.Duration)) {
			if w.Random.Float64() >= loss {
				deliver(0)
			}
		}
	}
}

// Bursty makes each receiver deaf for a share of the time, in fades of exponential length with the given mean.
func Bursty(loss float64, fade time.Duration) func(*World) Air {
	type channel struct {
		deaf  bool
		until time.Duration
	}
	return func(w *World) Air {
		mean := map[bool]float64{true: float64(fade), false: float64(fade) * (1 - loss) / loss}
		channels := make(map[*Device]*channel)
		return func(_, to *Device, deliver func(time.Duration)) {
			c := channels[to]
			if c == nil {
				c = &channel{deaf: w.Random.Float64() >= loss} // The loop turns it over at once.
				channels[to] = c
			}
			for c.until <= w.Now {
				c.deaf = !c.deaf
				c.until += time.Duration(w.Random.ExpFloat64() * mean[c.deaf])
			}
			if !c.deaf {
				deliver(0)
			}
		}
	}
}

// Blackout loses everything for a while from the press, and again from the cancel.
func Blackout(length time.Duration) func(*World) Air {
	return func(w *World) Air {
		return func(_, _ *Device, deliver func(time.Duration)) {
			if w.Now%AlertFor >= length {
				deliver(0)
			}
		}
	}
}

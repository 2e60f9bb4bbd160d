// Package debrief is the result of a drill, and its forms: text, JSON, CSV and a page.
package debrief

import (
	"slices"
	"time"

	"github.com/mcue/mcue/internal/control/api"
)

// Live is the network of an exercise with real agents.
const Live = "live"

// Result is the outcome of a drill. Times are in milliseconds.
type Result struct {
	Passed bool `json:"passed"`
	// Network is "namespaces", "memory" or "live".
	Network string `json:"network"`
	Devices int    `json:"devices"`
	// The counts are of the listeners, over all alerts.
	Heard              int `json:"heard"`
	Acknowledged       int `json:"acknowledged"`
	CancelHeard        int `json:"cancel_heard"`
	CancelAcknowledged int `json:"cancel_acknowledged"`

	// Abandoned is the reason why the drill was stopped early, or empty.
	Abandoned string `json:"abandoned,omitzero"`

	Scenario string    `json:"scenario"`
	About    string    `json:"about"`
	Began    time.Time `json:"began"`
	Duration float64   `json:"duration_ms"`
	Loss     float64   `json:"loss"`
	Timing   string    `json:"timing"`
	TFE1     string    `json:"tfe1"`
	TFE2     string    `json:"tfe2"`

	Alerts    []Alert    `json:"alerts"`
	Listeners []Listener `json:"listeners"`
	Checks    []Check    `json:"checks"`
	Steps     []Moment   `json:"steps"`
	Timelines []Timeline `json:"timelines"`
}

// Alert has its times from the beginning of the drill. Cancelled is nil if it was not.
type Alert struct {
	By        string   `json:"by"`
	Group     string   `json:"group"`
	Raised    float64  `json:"raised_ms"`
	Cancelled *float64 `json:"cancelled_ms"`
}

// Listener is one device's part in one alert. Its times run from that alert or from its cancel, and nil means never.
type Listener struct {
	// Alert counts from 1.
	Alert              int      `json:"alert"`
	Name               string   `json:"name"`
	Joined             *float64 `json:"joined_ms,omitzero"`
	Heard              *float64 `json:"heard_ms"`
	Acknowledged       *float64 `json:"acknowledged_ms"`
	CancelHeard        *float64 `json:"cancel_heard_ms"`
	CancelAcknowledged *float64 `json:"cancel_acknowledged_ms"`
	// Missed means that something it should have heard or confirmed is nil.
	Missed bool `json:"missed"`
}

// Check is something that a drill requires, beyond every listener hearing and confirming.
type Check struct {
	Claim    string   `json:"claim"`
	Held     bool     `json:"held"`
	FailedOn []string `json:"failed_on"`
}

// Timeline is what one device showed.
type Timeline struct {
	Device  string   `json:"device"`
	Moments []Moment `json:"events"`
}

// Moment is something that happened, timed from the beginning of the drill.
type Moment struct {
	At   float64       `json:"at_ms"`
	Type api.EventType `json:"type,omitzero"`
	What string        `json:"what"`
}

// Milliseconds keeps a duration to the microsecond.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Conclude fills in the counts and the verdict, and leaves no list nil.
// A drill with no listener and no check has shown nothing, and fails.
func (r Result) Conclude() Result {
	r.Alerts = append([]Alert{}, r.Alerts...)
	r.Listeners = append([]Listener{}, r.Listeners...)
	r.Checks = append([]Check{}, r.Checks...)
	r.Steps = append([]Moment{}, r.Steps...)
	r.Timelines = append([]Timeline{}, r.Timelines...)

	showedSomething := len(r.Listeners)+len(r.Checks) > 0
	checkFailed := slices.ContainsFunc(r.Checks, func(c Check) bool { return !c.Held })
	r.Passed = r.Abandoned == "" && showedSomething && !checkFailed
	for i := range r.Listeners {
		l := &r.Listeners[i]
		count := func(moment *float64, total *int, due bool) {
			if moment != nil {
				*total++
			}
			l.Missed = l.Missed || (moment == nil && due)
		}
		cancelled := r.Alerts[l.Alert-1].Cancelled != nil
		count(l.Heard, &r.Heard, true)
		count(l.Acknowledged, &r.Acknowledged, true)
		count(l.CancelHeard, &r.CancelHeard, cancelled)
		count(l.CancelAcknowledged, &r.CancelAcknowledged, cancelled)
		r.Passed = r.Passed && !l.Missed
	}
	return r
}

func (r Result) listenersOf(alert int) []Listener {
	return slices.DeleteFunc(slices.Clone(r.Listeners), func(l Listener) bool { return l.Alert != alert })
}

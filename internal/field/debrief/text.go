package debrief

import (
	"fmt"
	"strings"

	"github.com/mcue/mcue/internal/control/display"
)

// Verdict returns the result in one sentence.
func (r Result) Verdict() string {
	word := "PASSED"
	if !r.Passed {
		word = "FAILED"
	}
	if r.Network == Live {
		word = "EXERCISE " + word
	}
	if r.Abandoned != "" {
		return "EXERCISE ABANDONED: " + r.Abandoned + "."
	}
	listeners, due := display.Count(len(r.Listeners), "listener"), 0
	if len(r.Alerts) > 1 {
		listeners += fmt.Sprintf(" to %d alerts", len(r.Alerts))
	}
	for _, l := range r.Listeners {
		if r.Alerts[l.Alert-1].Cancelled != nil {
			due++
		}
	}
	verdict := fmt.Sprintf("%s: of %s, %d heard the alert and %d confirmed it", word, listeners, r.Heard, r.Acknowledged)
	switch {
	case len(r.Listeners) == 0:
		return word + ": there were no listeners."
	case due == 0:
		return verdict + "."
	case due < len(r.Listeners):
		return fmt.Sprintf("%s; of the %d whose alert was cancelled, %d heard that and %d confirmed it.", verdict, due, r.CancelHeard, r.CancelAcknowledged)
	}
	return fmt.Sprintf("%s; %d heard the cancel and %d confirmed it.", verdict, r.CancelHeard, r.CancelAcknowledged)
}

// cells returns a listener's four times in words.
func (r Result) cells(l Listener) []string {
	cell := func(ms *float64, never string) string {
		if ms == nil {
			return never
		}
		return fmt.Sprintf("%6.1f ms", *ms)
	}
	missed := "MISSED"
	if r.Network == Live { // Only a confirmation shows that a device has heard.
		missed = "unknown"
	}
	cells := []string{cell(l.Heard, missed), cell(l.Acknowledged, "NOT CONFIRMED"), cell(l.CancelHeard, missed), cell(l.CancelAcknowledged, "NOT CONFIRMED")}
	if r.Alerts[l.Alert-1].Cancelled == nil {
		cells[2], cells[3] = "-", "-"
	}
	return cells
}

// Print writes the tables and the verdict. Of a large drill it shows the first few, those who joined late, and all who were missed.
func (r Result) Print(p *display.Printer) {
	const shown = 12
	for n, alert := range r.Alerts {
		if len(r.Alerts) > 1 {
			p.Linef(display.Plain, "The alert of %s on %s, at %.3f s:", alert.By, alert.Group, alert.Raised/1000)
		}
		rows, listeners := []display.Row{{Style: display.Quiet, Cells: []string{"DEVICE", "ALERT HEARD", "CONFIRMED", "CANCEL HEARD", "CONFIRMED", ""}}}, r.listenersOf(n+1)
		for i, l := range listeners {
			row := display.Row{Cells: append([]string{l.Name}, r.cells(l)...)}
			if l.Joined != nil {
				row.Cells = append(row.Cells, fmt.Sprintf("switched on at %.0f ms", *l.Joined))
			}
			if l.Missed {
				row.Style = display.Alarm
			}
			if i < shown || l.Joined != nil || l.Missed {
				rows = append(rows, row)
			}
		}
		p.Table("", rows)
		if hidden := len(listeners) + 1 - len(rows); hidden > 0 {
			p.Linef(display.Quiet, "and %d more, who missed nothing; --json lists all", hidden)
		}
		p.Blank()
	}
	for _, check := range r.Checks {
		if check.Held {
			p.Linef(display.Plain, "yes  %s", check.Claim)
		} else {
			p.Linef(display.Alarm, "NO   %s", check.failure(shown))
		}
	}
	p.Linef(map[bool]display.Style{true: display.Good, false: display.Alarm}[r.Passed], "%s", r.Verdict())
}

// failure names the first few devices that a claim did not hold on.
func (c Check) failure(most int) string {
	if len(c.FailedOn) == 0 {
		return c.Claim
	}
	return c.Claim + "; this failed on " + strings.Join(c.FailedOn[:min(len(c.FailedOn), most)], ", ")
}

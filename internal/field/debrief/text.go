package debrief

import (
	"fmt"
	"strings"

	"github.com/mcue/mcue/internal/control/display"
)

// notDue stands for the time of a cancel that was never made.
const notDue = "-"

// mostShown is how many devices a terminal is shown, where a large drill has more.
const mostShown = 12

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
	listeners := display.Count(len(r.Listeners), "listener")
	if len(r.Alerts) > 1 {
		listeners += fmt.Sprintf(" to %d alerts", len(r.Alerts))
	}
	due := 0 // These listeners should have heard a cancel.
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
		return fmt.Sprintf("%s; of the %d whose alert was cancelled, %d heard that and %d confirmed it.",
			verdict, due, r.CancelHeard, r.CancelAcknowledged)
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
	cells := []string{
		cell(l.Heard, missed), cell(l.Acknowledged, "NOT CONFIRMED"),
		cell(l.CancelHeard, missed), cell(l.CancelAcknowledged, "NOT CONFIRMED"),
	}
	if r.Alerts[l.Alert-1].Cancelled == nil {
		cells[2], cells[3] = notDue, notDue
	}
	return cells
}

// Print writes the tables and the verdict.
func (r Result) Print(p *display.Printer) {
	for n, alert := range r.Alerts {
		if len(r.Alerts) > 1 {
			p.Linef(display.Plain, "The alert of %s on %s, at %s:", alert.By, alert.Group, seconds(alert.Raised))
		}
		r.printListeners(p, r.listenersOf(n+1))
		p.Blank()
	}
	for _, check := range r.Checks {
		if check.Held {
			p.Linef(display.Plain, "yes  %s", check.Claim)
		} else {
			p.Linef(display.Alarm, "NO   %s", check.failure(mostShown))
		}
	}
	style := display.Alarm
	if r.Passed {
		style = display.Good
	}
	p.Linef(style, "%s", r.Verdict())
}

// printListeners shows the first few, those who joined late, and all who were missed.
func (r Result) printListeners(p *display.Printer, listeners []Listener) {
	heading := []string{"DEVICE", "ALERT HEARD", "CONFIRMED", "CANCEL HEARD", "CONFIRMED", ""}
	rows := []display.Row{{Style: display.Quiet, Cells: heading}}
	for i, l := range listeners {
		row := display.Row{Cells: append([]string{l.Name}, r.cells(l)...)}
		if l.Joined != nil {
			row.Cells = append(row.Cells, fmt.Sprintf("switched on at %.0f ms", *l.Joined))
		}
		if l.Missed {
			row.Style = display.Alarm
		}
		if i < mostShown || l.Joined != nil || l.Missed {
			rows = append(rows, row)
		}
	}
	p.Table("", rows)
	if hidden := len(listeners) + 1 - len(rows); hidden > 0 {
		p.Linef(display.Quiet, "and %d more, who missed nothing; --json lists all", hidden)
	}
}

// failure names the first few devices that a claim did not hold on.
func (c Check) failure(most int) string {
	if len(c.FailedOn) == 0 {
		return c.Claim
	}
	return c.Claim + "; this failed on " + strings.Join(c.FailedOn[:min(len(c.FailedOn), most)], ", ")
}

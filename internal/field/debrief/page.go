package debrief

import (
	_ "embed"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

//go:embed page.css
var style string

func seconds(ms float64) string { return fmt.Sprintf("%.3f s", ms/1000) }

func section(title string, content ...node) node {
	return element("section", nil, append([]node{line("h2", "", title)}, content...)...)
}

// page is one file, with no script and nothing from outside.
func (r Result) page() ([]byte, error) {
	return document("mcue drill: "+r.Scenario, style,
		line("h1", "", "Drill: "+r.Scenario),
		line("p", "quiet", r.About),
		line("p", "verdict "+map[bool]string{true: "good", false: "bad"}[r.Passed], r.Verdict()),
		section("Who was missed", r.missed()),
		r.checks(),
		section("Time to hear", append(r.chart(), r.alertTables()...)...),
		section("Timelines", append([]node{
			line("p", "quiet", "From 0 to "+seconds(r.Duration)+". Red is an alert, a ring a lost one, green a cancel, and blue anything else. Open a line for its events."),
		}, each(r.Timelines, r.timeline)...)...),
		section("Steps", momentTable(r.Steps)),
		section("Settings", r.settings()))
}

func narrowTable(rows []node) node { return element("table", attributes{"class": "narrow"}, rows...) }

func pair(class, label, value string) node {
	return element("tr", nil, line("td", class, label), line("td", "", value))
}

func momentTable(moments []Moment) node {
	return narrowTable(each(moments, func(m Moment) node { return pair("", seconds(m.At), m.What) }))
}

// timesTable says whose alert each line is about, if it mixes several.
func (r Result) timesTable(listeners []Listener, mixed bool) node {
	heads := each([]string{"Device", "Alert heard", "Confirmed", "Cancel heard", "Confirmed"}, func(head string) node { return line("th", "", head) })
	return element("table", attributes{"class": "times"}, element("thead", nil, element("tr", nil, heads...)), element("tbody", nil, each(listeners, func(l Listener) node {
		remark := ""
		if mixed {
			remark += " alert of " + r.Alerts[l.Alert-1].By
		}
		if l.Joined != nil {
			remark += " on at " + seconds(*l.Joined)
		}
		cells := each(r.cells(l), func(cell string) node {
			return line("td", map[bool]string{true: "bad"}[cell != "-" && !strings.HasSuffix(cell, " ms")], cell)
		})
		return element("tr", nil, append([]node{element("th", nil, text(l.Name), line("small", "quiet", remark))}, cells...)...)
	})...))
}

func (r Result) missed() node {
	missed := slices.DeleteFunc(slices.Clone(r.Listeners), func(l Listener) bool { return !l.Missed })
	switch {
	case len(r.Listeners) == 0:
		return line("p", "", "There were no listeners.")
	case len(missed) == 0:
		return line("p", "", "Nobody.")
	}
	return r.timesTable(missed, len(r.Alerts) > 1)
}

func (r Result) checks() node {
	if len(r.Checks) == 0 {
		return nil
	}
	return section("What had to hold", narrowTable(each(r.Checks, func(c Check) node {
		if c.Held {
			return pair("good", "held", c.Claim)
		}
		return pair("bad", "DID NOT HOLD", c.failure(len(c.FailedOn)))
	})))
}

func (r Result) alertTables() (nodes []node) {
	for i, alert := range r.Alerts {
		nodes = append(nodes, line("h3", "", fmt.Sprintf("The alert of %s on %s, at %s", alert.By, alert.Group, seconds(alert.Raised))), r.timesTable(r.listenersOf(i+1), false))
	}
	return nodes
}

func (r Result) timeline(t Timeline) node {
	dots := each(t.Moments, func(m Moment) node {
		along := fmt.Sprintf("%.2f%%", 1+98*min(m.At/max(r.Duration, 1), 1))
		return element("circle", attributes{"class": string(m.Type), "cx": along, "cy": "50%", "r": "5"}, line("title", "", seconds(m.At)+": "+m.What))
	})
	axis := element("line", attributes{"x1": "1%", "x2": "99%", "y1": "50%", "y2": "50%"})
	return element("details", nil,
		element("summary", nil, line("strong", "", t.Device), element("svg", attributes{"aria-hidden": "true"}, append([]node{axis}, dots...)...)),
		momentTable(t.Moments))
}

func (r Result) settings() node {
	rows := []node{
		pair("", "Began", r.Began.Format("2006-01-02 15:04:05 MST")), pair("", "Network", r.Network), pair("", "Devices", strconv.Itoa(r.Devices)),
		pair("", "Timing", fmt.Sprintf("%s, TFE1 %s, TFE2 %s", r.Timing, r.TFE1, r.TFE2)),
	}
	if r.Network != Live {
		rows = append(rows, pair("", "Loss", fmt.Sprintf("%.0f%%", 100*r.Loss)))
	}
	return narrowTable(rows)
}

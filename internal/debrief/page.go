package debrief

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"math"
	"slices"
	"strings"

	"github.com/mcue/mcue/internal/plaintext"
)

//go:embed page.html
var pageSource string

// The chart's plot, in the units of its viewBox. Its time runs from 0.1 ms to 100 s, by powers of ten.
const (
	plotLeft, plotWidth = 50.0, 630.0
	plotTop, plotHeight = 10.0, 200.0
	firstPower, powers  = -1.0, 6.0
)

type pageView struct {
	Result
	Curves []curve
	Ticks  []tick
	Tables []alertTable
	Missed []row
}

// curve is the share of listeners who have heard, or confirmed, by each time.
type curve struct {
	Class, Label, Path string
}

type tick struct {
	X     float64
	Label string
}

type alertTable struct {
	Alert
	Rows []row
}

type row struct {
	Listener
	Cells []string
	// Of says whose alert it is about, where a table mixes several.
	Of string
}

func plotX(ms float64) float64 {
	return math.Round(plotLeft + plotWidth*min(max(math.Log10(ms)-firstPower, 0), powers)/powers)
}

func (r Result) curve(class, label string, timeOf func(Listener) *float64) curve {
	var times []float64
	for _, l := range r.Listeners {
		if ms := timeOf(l); ms != nil {
			times = append(times, *ms)
		}
	}
	slices.Sort(times)
	path := fmt.Sprint("M", plotLeft, " ", plotTop+plotHeight)
	for i, ms := range times {
		path += fmt.Sprintf("H%vV%.1f", plotX(ms), plotTop+plotHeight*(1-float64(i+1)/float64(len(r.Listeners))))
	}
	label = fmt.Sprintf("%s: %d of %d", label, len(times), len(r.Listeners))
	if len(times) > 0 {
		label += fmt.Sprintf(", median %.1f ms, last %.1f ms", times[(len(times)-1)/2], times[len(times)-1])
	}
	return curve{class, label, fmt.Sprint(path, "H", plotLeft+plotWidth)}
}

// page is one file, with no script and nothing from outside.
func (r Result) page() ([]byte, error) {
	view := pageView{Result: r, Curves: []curve{
		r.curve("heard", "Heard", func(l Listener) *float64 { return l.Heard }),
		r.curve("confirmed", "Confirmed", func(l Listener) *float64 { return l.Acknowledged }),
	}}
	for i, label := range []string{"0.1 ms", "1 ms", "10 ms", "100 ms", "1 s", "10 s", "100 s"} {
		view.Ticks = append(view.Ticks, tick{plotX(math.Pow(10, firstPower+float64(i))), label})
	}
	for _, alert := range r.Alerts {
		view.Tables = append(view.Tables, alertTable{Alert: alert})
	}
	for _, l := range r.Listeners {
		table, line := &view.Tables[l.Alert-1], row{Listener: l, Cells: r.cells(l)}
		if table.Rows = append(table.Rows, line); l.Missed {
			if len(r.Alerts) > 1 {
				line.Of = table.By
			}
			view.Missed = append(view.Missed, line)
		}
	}
	page, err := template.New("").Funcs(template.FuncMap{
		"text":    plaintext.Line,
		"seconds": func(ms float64) string { return fmt.Sprintf("%.3f s", ms/1000) },
		"lacking": func(cell string) bool { return cell != "-" && !strings.HasSuffix(cell, " ms") },
		"percent": func(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) },
		"along":   func(ms float64) string { return fmt.Sprintf("%.2f%%", 1+98*min(ms/max(r.Duration, 1), 1)) },
	}).Parse(pageSource)
	var out bytes.Buffer
	if err == nil {
		err = page.Execute(&out, view)
	}
	return out.Bytes(), err
}

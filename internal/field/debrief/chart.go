package debrief

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// The plot, in the units of its viewBox. Its time runs from 0.1 ms to 100 s, by powers of ten.
const (
	plotLeft, plotWidth = 50.0, 630.0
	plotTop, plotHeight = 10.0, 200.0
	firstPower, powers  = -1.0, 6.0
)

func plotX(ms float64) float64 {
	return math.Round(plotLeft + plotWidth*min(max(math.Log10(ms)-firstPower, 0), powers)/powers)
}

func plotY(share float64) float64 { return math.Round(plotTop + plotHeight*(1-share)) }

// chart shows the share of listeners who had heard, and confirmed, by each time.
type chart struct {
	Rules            []rule
	Heard, Confirmed curve
}

type point struct{ X, Y float64 }

// rule is a line of the grid, with its label. Anchor is SVG's text-anchor.
type rule struct {
	From, To, LabelAt point
	Label, Anchor     string
}

// curve is an SVG path, and what the legend says of it.
type curve struct{ Path, Summary string }

// Chart lays out the chart of the times to hear.
func (v pageView) Chart() chart {
	c := chart{
		Heard:     v.curve(func(l Listener) *float64 { return l.Heard }),
		Confirmed: v.curve(func(l Listener) *float64 { return l.Acknowledged }),
	}
	for i, label := range []string{"0.1 ms", "1 ms", "10 ms", "100 ms", "1 s", "10 s", "100 s"} {
		x := plotX(math.Pow(10, firstPower+float64(i)))
		c.Rules = append(c.Rules, rule{
			From:    point{x, plotY(0)},
			To:      point{x, plotY(1)},
			LabelAt: point{x, plotY(0) + 18},
			Label:   label,
			Anchor:  "middle",
		})
	}
	for _, share := range []float64{0, 0.5, 1} {
		y := plotY(share)
		c.Rules = append(c.Rules, rule{
			From:    point{plotLeft, y},
			To:      point{plotLeft + plotWidth, y},
			LabelAt: point{plotLeft - 6, y + 4},
			Label:   percent(share),
			Anchor:  "end",
		})
	}
	return c
}

// curve rises by a step for each listener, at the time that a function picks.
func (r Result) curve(timeOf func(Listener) *float64) curve {
	var times []float64
	for _, l := range r.Listeners {
		if ms := timeOf(l); ms != nil {
			times = append(times, *ms)
		}
	}
	slices.Sort(times)
	steps := []string{fmt.Sprint("M", plotLeft, " ", plotY(0))}
	for i, ms := range times {
		steps = append(steps, fmt.Sprint("H", plotX(ms), "V", plotY(float64(i+1)/float64(len(r.Listeners)))))
	}
	summary := fmt.Sprintf("%d of %d", len(times), len(r.Listeners))
	if len(times) > 0 {
		summary += fmt.Sprintf(", median %.1f ms, last %.1f ms", times[(len(times)-1)/2], times[len(times)-1])
	}
	return curve{Path: fmt.Sprint(strings.Join(steps, ""), "H", plotLeft+plotWidth), Summary: summary}
}

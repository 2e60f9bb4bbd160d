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
func (r Result) chart() []node {
	plot := element("svg", attributes{"viewBox": "0 0 710 235", "role": "img", "aria-label": "The share of listeners who had heard and confirmed the alert, against time"})
	rule := func(x1, y1, x2, y2 float64) {
		plot.AppendChild(element("line", attributes{"x1": fmt.Sprint(x1), "y1": fmt.Sprint(y1), "x2": fmt.Sprint(x2), "y2": fmt.Sprint(y2)}))
	}
	label := func(x, y float64, anchor, words string) {
		plot.AppendChild(element("text", attributes{"x": fmt.Sprint(x), "y": fmt.Sprint(y), "text-anchor": anchor}, text(words)))
	}
	for i, words := range []string{"0.1 ms", "1 ms", "10 ms", "100 ms", "1 s", "10 s", "100 s"} {
		x := plotX(math.Pow(10, firstPower+float64(i)))
		rule(x, plotY(0), x, plotY(1))
		label(x, plotY(0)+18, "middle", words)
	}
	for _, share := range []float64{0, 0.5, 1} {
		rule(plotLeft, plotY(share), plotLeft+plotWidth, plotY(share))
		label(plotLeft-6, plotY(share)+4, "end", fmt.Sprintf("%.0f%%", 100*share))
	}

	legend := element("ul", attributes{"class": "legend"})
	draw := func(name string, timeOf func(Listener) *float64) {
		path, summary := r.curve(timeOf)
		plot.AppendChild(element("path", attributes{"class": strings.ToLower(name), "d": path}))
		legend.AppendChild(line("li", strings.ToLower(name), name+": "+summary))
	}
	draw("Heard", func(l Listener) *float64 { return l.Heard })
	draw("Confirmed", func(l Listener) *float64 { return l.Acknowledged })
	if r.Network == Live {
		return []node{plot, legend, line("p", "quiet", "Each time to hear includes the way back of its confirmation, since the devices share no clock.")}
	}
	return []node{plot, legend}
}

func (r Result) curve(timeOf func(Listener) *float64) (path, summary string) {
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
	if summary = fmt.Sprintf("%d of %d", len(times), len(r.Listeners)); len(times) > 0 {
		summary += fmt.Sprintf(", median %.1f ms, last %.1f ms", times[(len(times)-1)/2], times[len(times)-1])
	}
	return fmt.Sprint(strings.Join(steps, ""), "H", plotLeft+plotWidth), summary
}

package main

import (
	"bytes"
	"fmt"
	"math"
	"time"
)

// The chart's range of loss, in percent.
const chartStep, chartMostLoss = 5, 50

// drawChart plots the standard and the resilient curve on a logarithmic axis, as SVG.
func drawChart(curves [2][]time.Duration) []byte {
	const left, right, top, bottom = 70.0, 560.0, 60.0, 330.0
	x := func(percent int) float64 { return left + (right-left)*float64(percent)/chartMostLoss }
	y := func(d time.Duration) float64 { return bottom - (bottom-top)*min(math.Log10(d.Seconds()*1000), 5)/5 }
	var svg bytes.Buffer
	text := func(x, y float64, anchor, colour, words string) {
		fmt.Fprintf(&svg, `<text x="%.0f" y="%.0f" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, anchor, colour, words)
	}

	svg.WriteString(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 660 385" font-family="sans-serif" font-size="13">` + "\n")
	svg.WriteString(`<rect width="660" height="385" fill="#fff"/>` + "\n")
	text(left, 24, "start", "#111", `<tspan font-weight="bold">Time until 99 in 100 listeners have heard the alert</tspan>`)
	text(left, 42, "start", "#555", fmt.Sprintf("%d devices, %d simulated runs for each point", lossDevices, lossSeeds/2))
	for i, label := range []string{"1 ms", "10 ms", "100 ms", "1 s", "10 s", "100 s"} {
		level := bottom - (bottom-top)*float64(i)/5
		fmt.Fprintf(&svg, `<path d="M%.0f %.0fH%.0f" stroke="#ddd"/>`+"\n", left, level, right)
		text(left-8, level+4, "end", "#555", label)
	}
	for percent := 0; percent <= chartMostLoss; percent += 2 * chartStep {
		text(x(percent), bottom+20, "middle", "#555", fmt.Sprintf("%d%%", percent))
	}
	text((left+right)/2, bottom+42, "middle", "#555", "datagrams lost at each receiver")
	fmt.Fprintf(&svg, `<path d="M%.0f %.0fH%.0f" stroke="#555" stroke-dasharray="4 4"/>`+"\n", left, y(300*time.Millisecond), right)
	text(x(6), y(300*time.Millisecond)-6, "start", "#555", "300 ms")

	for i, colour := range []string{"#c2410c", "#1d4ed8"} {
		fmt.Fprintf(&svg, `<polyline fill="none" stroke="%s" stroke-width="2.5" points="`, colour)
		for step, d := range curves[i] {
			fmt.Fprintf(&svg, "%.0f,%.0f ", x(step*chartStep), y(d))
		}
		svg.WriteString(`"/>` + "\n")
		text(right+8, y(curves[i][len(curves[i])-1])+4, "start", colour, timings()[i].String())
	}
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}

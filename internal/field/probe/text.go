package probe

import (
	"fmt"
	"time"

	"github.com/mcue/mcue/internal/control/display"
)

// Print writes the round as one line.
func (r Round) Print(p *display.Printer) {
	style := display.Plain
	text := display.Count(len(r.Answers), "agent") + " answered"
	switch {
	case !r.Sent:
		style = display.Alarm
		text = "NOT SENT: no link works"
	case len(r.Silent) > 0:
		style = display.Caution
		text += fmt.Sprintf("; %d did not", len(r.Silent))
	}
	if at := r.Location; at != nil {
		text += fmt.Sprintf(", at %.5f, %.5f", at.Lat, at.Lon)
	}
	p.Linef(style, "%s  ping %d: %s", r.Time.Format(time.TimeOnly), r.Number, text)
}

const nobodyRemedy = `If one is running near by, compare "mcue check" on both: ` +
	`the group's ID, address and key must be the same, and the users must differ.`

// Print writes a table of the agents, and how many are in range.
func (s Survey) Print(p *display.Printer) {
	rows := []display.Row{{Style: display.Quiet, Cells: []string{"AGENT", "ANSWERED", "LOSS", "BEST", "MEAN", "WORST", ""}}}
	for _, reach := range s.Agents {
		rows = append(rows, reach.row(s.Pings))
	}
	if len(s.Agents) > 0 {
		p.Blank()
		p.Table("", rows)
	}
	p.Blank()
	p.Linef(display.Plain, "%s in range on %s. Only mcue answers a ping.", display.Count(s.InRange(), "agent"), s.Group)
	if s.InRange() == 0 {
		p.Linef(display.Caution, "%s", nobodyRemedy)
	}
}

func (r Reach) row(pings int) display.Row {
	row := display.Row{Cells: []string{
		string(r.User),
		fmt.Sprintf("%d of %d", r.Answers, pings),
		fmt.Sprintf("%.0f%%", 100*r.Loss),
	}}
	if r.Answers == 0 {
		row.Style = display.Alarm
		row.Cells = append(row.Cells, "-", "-", "-")
		return row
	}
	if r.Loss > 0 {
		row.Style = display.Caution
	}
	for _, ms := range []float64{r.Best, r.Mean, r.Worst} {
		row.Cells = append(row.Cells, fmt.Sprintf("%.1f ms", ms))
	}
	if r.Gateways > 0 {
		row.Cells = append(row.Cells, "through "+display.Count(r.Gateways, "gateway"))
	}
	return row
}

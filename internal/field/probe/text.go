package probe

import (
	"fmt"
	"time"

	"github.com/mcue/mcue/internal/control/display"
)

// Print writes one line.
func (r Round) Print(p *display.Printer) {
	style, text := display.Plain, display.Count(len(r.Answers), "agent")+" answered"
	if len(r.Silent) > 0 {
		style, text = display.Caution, fmt.Sprintf("%s; %d did not", text, len(r.Silent))
	}
	if !r.Sent {
		style, text = display.Alarm, "NOT SENT: no link works"
	}
	if at := r.Location; at != nil {
		text += fmt.Sprintf(", at %.5f, %.5f", at.Lat, at.Lon)
	}
	p.Linef(style, "%s  ping %d: %s", r.Time.Format(time.TimeOnly), r.Number, text)
}

const nobodyRemedy = `If one is running near by, compare "mcue check" on both: the group's ID, address and key must be the same, and the users must differ.`

// Print writes a table.
func (s Survey) Print(p *display.Printer) {
	rows := []display.Row{{Style: display.Quiet, Cells: []string{"AGENT", "ANSWERED", "LOSS", "BEST", "MEAN", "WORST", ""}}}
	for _, r := range s.Agents {
		row := display.Row{Style: display.Alarm, Cells: []string{string(r.User), fmt.Sprintf("%d of %d", r.Answers, s.Pings), fmt.Sprintf("%.0f%%", 100*r.Loss), "-", "-", "-"}}
		if r.Answers > 0 {
			for i, ms := range []float64{r.Best, r.Mean, r.Worst} {
				row.Cells[3+i] = fmt.Sprintf("%.1f ms", ms)
			}
			row.Style = map[bool]display.Style{true: display.Caution}[r.Loss > 0]
		}
		if r.Gateways > 0 {
			row.Cells = append(row.Cells, "through "+display.Count(r.Gateways, "gateway"))
		}
		rows = append(rows, row)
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

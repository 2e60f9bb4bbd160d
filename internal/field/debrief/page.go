package debrief

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"strings"

	"github.com/mcue/mcue/internal/base/safetext"
)

var (
	//go:embed page.html
	pageTemplate string
	//go:embed page.css
	pageStyle string
)

// page is one file, with no script and nothing from outside.
// The template is parsed here and not at start-up, so that an agent never pays for it.
func (r Result) page() ([]byte, error) {
	page, err := template.New("page").Funcs(template.FuncMap{
		"style":   func() template.CSS { return template.CSS(pageStyle) },
		"safe":    safetext.Line,
		"seconds": seconds,
		"percent": percent,
		"failure": func(c Check) string { return c.failure(len(c.FailedOn)) },
		"lacking": func(cell string) bool { return cell != notDue && !strings.HasSuffix(cell, " ms") },
	}).Parse(pageTemplate)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = page.Execute(&out, pageView{r})
	return out.Bytes(), err
}

func seconds(ms float64) string { return fmt.Sprintf("%.3f s", ms/1000) }

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

// pageView adds to a result what page.html derives from it.
type pageView struct{ Result }

// timesRow is one listener in a table of times.
type timesRow struct {
	Name, Remark string
	Cells        []string
}

// Live reports whether the drill was an exercise with real agents.
func (v pageView) Live() bool { return v.Network == Live }

// Missed returns the listeners who missed something. If there were several alerts, each row says whose it is about.
func (v pageView) Missed() (rows []timesRow) {
	for _, l := range v.Listeners {
		if !l.Missed {
			continue
		}
		row := v.row(l)
		if len(v.Alerts) > 1 {
			row.Remark = " alert of " + v.Alerts[l.Alert-1].By + row.Remark
		}
		rows = append(rows, row)
	}
	return rows
}

// RowsOf returns the listeners to the alert with this index, from 0.
func (v pageView) RowsOf(index int) (rows []timesRow) {
	for _, l := range v.listenersOf(index + 1) {
		rows = append(rows, v.row(l))
	}
	return rows
}

func (v pageView) row(l Listener) timesRow {
	row := timesRow{Name: l.Name, Cells: v.cells(l)}
	if l.Joined != nil {
		row.Remark = " on at " + seconds(*l.Joined)
	}
	return row
}

// Along places a moment on a timeline, which runs from 1% to 99% of its width.
func (v pageView) Along(m Moment) string {
	return fmt.Sprintf("%.2f%%", 1+98*min(m.At/max(v.Duration, 1), 1))
}

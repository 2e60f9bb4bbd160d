package debrief

import (
	"bytes"
	"encoding/csv"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/mcue/mcue/internal/base/safetext"
)

// Format returns the function that writes a report of the kind that a file's name ends in, or nil.
func Format(file string) func(Result) ([]byte, error) {
	switch strings.ToLower(filepath.Ext(file)) {
	case ".html", ".htm":
		return Result.page
	case ".json":
		return safetext.JSON[Result]
	case ".csv":
		return Result.table
	}
	return nil
}

// table has a line for each listener to each alert. An empty time means never.
func (r Result) table() ([]byte, error) {
	lines := [][]string{{
		"drill", "alert", "by", "group", "device", "missed",
		"heard_ms", "confirmed_ms", "cancel_heard_ms", "cancel_confirmed_ms",
	}}
	for _, l := range r.Listeners {
		alert := r.Alerts[l.Alert-1]
		missed := "no"
		if l.Missed {
			missed = "yes"
		}
		line := []string{r.Scenario, strconv.Itoa(l.Alert), alert.By, alert.Group, l.Name, missed}
		for i, cell := range line {
			line[i] = safetext.Cell(cell)
		}
		for _, ms := range []*float64{l.Heard, l.Acknowledged, l.CancelHeard, l.CancelAcknowledged} {
			cell := ""
			if ms != nil {
				cell = strconv.FormatFloat(*ms, 'f', 3, 64)
			}
			line = append(line, cell)
		}
		lines = append(lines, line)
	}
	var out bytes.Buffer
	err := csv.NewWriter(&out).WriteAll(lines)
	return out.Bytes(), err
}

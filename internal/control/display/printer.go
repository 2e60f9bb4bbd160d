// Package display writes what the agent knows for a person to read at a glance.
package display

import (
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"golang.org/x/term"

	"github.com/mcue/mcue/internal/base/safetext"
)

// Style is how a line stands out on a terminal, as SGR parameters.
type Style string

// The styles. The words of a line always say as much as its colour.
const (
	Plain   Style = ""
	Alarm   Style = "1;31"
	Caution Style = "33"
	Good    Style = "32"
	Quiet   Style = "2"
)

// Printer writes lines. It is the only way that text reaches a person, and it
// lets no text start an escape sequence or a line of its own.
type Printer struct {
	out    io.Writer
	colour bool
}

// New returns a printer that uses colour only on a terminal, and not with NO_COLOR set.
func New(out io.Writer) *Printer {
	file, isFile := out.(*os.File)
	isTerminal := isFile && term.IsTerminal(int(file.Fd()))
	colourWanted := os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
	return &Printer{out: out, colour: isTerminal && colourWanted}
}

// Linef writes one line.
func (p *Printer) Linef(style Style, format string, args ...any) {
	line := strings.TrimRight(safetext.Line(fmt.Sprintf(format, args...)), " ")
	if p.colour && style != Plain {
		line = "\x1b[" + string(style) + "m" + line + "\x1b[0m"
	}
	_, _ = fmt.Fprintln(p.out, line) // A closed pipe ends the process anyway.
}

// Blank writes an empty line.
func (p *Printer) Blank() { p.Linef(Plain, "") }

// Row is one line of a table.
type Row struct {
	Style Style
	Cells []string
}

// Table writes rows with their columns aligned, after an indent.
func (p *Printer) Table(indent string, rows []Row) {
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row.Cells {
			_, _ = io.WriteString(columns, safetext.Line(cell)+"\t") // A builder does not fail.
		}
		_, _ = io.WriteString(columns, "\n")
	}
	_ = columns.Flush()
	for i, line := range strings.Split(aligned.String(), "\n")[:len(rows)] {
		p.Linef(rows[i].Style, "%s%s", indent, line)
	}
}

// JSON writes a value as one line.
func JSON[T any](out io.Writer, value T) error {
	data, err := safetext.JSON(value)
	if err == nil {
		_, err = out.Write(data)
	}
	return err
}

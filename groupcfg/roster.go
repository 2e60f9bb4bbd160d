package groupcfg

import (
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/base/textfile"
)

// roster reads a CSV file of users. Its columns are the keys of a user in the fleet file.
func (l *loader) roster(named strictyaml.Node) []strictyaml.Map {
	var encoding string
	if !named.IsText() {
		m := named.Map("file", "encoding")
		named = m.Get("file").Require("name the CSV file")
		encoding = m.Get("encoding").Text()
	}
	path := named.Path()
	text, ok := textfile.Read(path, encoding, named.Place, &l.List)
	if !ok {
		return nil
	}
	table, ok := findTable(text)
	if !ok {
		l.Errorf(problem.Place{File: path}, `has no header row with a column "id"; add one, such as: id,name,groups`)
		return nil
	}
	l.checkColumns(problem.Place{File: path, Line: table.headerLine}, table.columns)

	var records []strictyaml.Map
	for {
		row, err := table.rows.Read()
		if parse, ok := errors.AsType[*csv.ParseError](err); ok {
			at := problem.Place{File: path, Line: table.headerLine + parse.StartLine}
			l.Errorf(at, "%v; put the cell in quotes, and double any quote inside it", parse.Err)
			continue
		}
		if errors.Is(err, io.EOF) {
			if len(records) == 0 {
				named.Warnf("empty-roster", "%s lists no user", path)
			}
			return records
		}
		line, _ := table.rows.FieldPos(0)
		at := problem.Place{File: path, Line: table.headerLine + line}
		if cells := l.cells(at, table.columns, row); len(cells) > 0 {
			records = append(records, strictyaml.Record(at, cells, &l.List))
		}
	}
}

// table is a CSV file whose header has been found. rows counts its lines from the one after the header.
type table struct {
	columns    []string
	headerLine int
	rows       *csv.Reader
}

// findTable passes over a title, notes and a "sep=" line to the header row, which also shows the delimiter.
func findTable(text string) (table, bool) {
	const longestPreamble = 50
	for line := 1; line <= longestPreamble && text != ""; line++ {
		var header string
		header, text, _ = strings.Cut(text, "\n")
		for _, delimiter := range ",;\t|" {
			columns, _ := newCSVReader(header, delimiter).Read()
			for i, name := range columns {
				columns[i] = columnKey(name)
			}
			if slices.Contains(columns, "id") {
				return table{columns, line, newCSVReader(text, delimiter)}, true
			}
		}
	}
	return table{}, false
}

// columnKey turns a heading such as "Emergency group" into the key emergency_group.
func columnKey(heading string) string {
	words := strings.FieldsFunc(strings.ToLower(heading), func(r rune) bool { return r == '-' || isPadding(r) })
	return strings.Join(words, "_")
}

func newCSVReader(text string, delimiter rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma = delimiter
	reader.FieldsPerRecord = -1
	reader.TrimLeadingSpace = delimiter != '\t' // Trimming would swallow the tab of an empty cell.
	return reader
}

func isPadding(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' }

// checkColumns lets a roster have columns for other purposes, but not a misspelt one of ours.
func (l *loader) checkColumns(at problem.Place, columns []string) {
	known := fleetUserKeys()
	for i, name := range columns {
		at.Key = name
		if name == "" {
			continue
		}
		if slices.Contains(known, name) {
			if slices.Index(columns, name) < i {
				l.Errorf(at, "there are two such columns; keep one")
			}
			continue
		}
		if meant := problem.Closest(name, known); meant != "" && !slices.Contains(columns, meant) {
			l.Errorf(at, "unknown column; did you mean %q?", meant)
		} else {
			l.Warnf(at, "column-ignored", "the column is not used")
		}
	}
}

// cells returns the filled cells of a row by column, with lists split. An empty row or a repeated header has none.
func (l *loader) cells(at problem.Place, columns, row []string) map[string][]string {
	lists := []string{"groups", "rights", "implicit_affiliations", "functional_aliases", "interfaces"}
	known := fleetUserKeys()
	cells := make(map[string][]string)
	for i, cell := range row {
		cell = strings.TrimFunc(cell, isPadding)
		if cell == "" {
			continue
		}
		switch {
		case i >= len(columns):
			l.Errorf(at, "has more cells than the header has columns; put quotes round a cell that holds the delimiter")
			return nil
		case columns[i] == "id" && strings.EqualFold(cell, "id"):
			return nil
		case slices.Contains(lists, columns[i]):
			items := strings.FieldsFunc(cell, func(r rune) bool { return strings.ContainsRune(",;|\n", r) })
			cells[columns[i]] = slices.DeleteFunc(items, func(item string) bool { return strings.TrimSpace(item) == "" })
		case slices.Contains(known, columns[i]):
			cells[columns[i]] = []string{strings.Join(strings.Fields(cell), " ")}
		}
	}
	return cells
}

// Package safetext keeps text from the network from acting on a terminal or a log.
package safetext

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
)

// acts reports whether a character can do more than show itself: move the
// cursor, start an escape sequence or a line, or reorder what follows.
func acts(r rune) bool {
	const zwnj, zwj = '\u200c', '\u200d' // These joiners are part of ordinary spelling in several scripts.
	return unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp) && r != zwnj && r != zwj
}

// Line returns text as one line, with each character that could act written as an escape.
func Line(text string) string {
	var out strings.Builder
	for _, r := range text {
		if acts(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// JSON returns value as one line of JSON. It also escapes the characters that
// JSON may leave bare but a terminal would obey, such as U+009B.
func JSON[T any](value T) ([]byte, error) {
	data, err := json.Marshal(value)
	if err != nil || !bytes.ContainsFunc(data, acts) {
		return append(data, '\n'), err
	}
	var out bytes.Buffer
	for _, r := range string(data) {
		if !acts(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return append(out.Bytes(), '\n'), nil
}

// formula matches where a spreadsheet would start a formula. That may be after a semicolon too,
// since some spreadsheets split a line there whatever the file's delimiter is.
var formula = regexp.MustCompile(`(^|;)([\s"]*[=+@-])`)

// Cell returns text for a CSV file, with an apostrophe before whatever a spreadsheet would run.
func Cell(text string) string { return formula.ReplaceAllString(Line(text), "$1'$2") }

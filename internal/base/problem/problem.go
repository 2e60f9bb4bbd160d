// Package problem gathers what is wrong with a set of files, so that the user sees it all at once.
package problem

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Place is where in a file something stands. Line and Key may be unset.
type Place struct {
	File string
	Line int
	Key  string
}

func (p Place) String() string {
	text := p.File
	if p.Line > 0 {
		text += fmt.Sprint(":", p.Line)
	}
	if p.Key != "" {
		text += ": " + p.Key
	}
	return text
}

// Problem is an error, or with a Code a warning. Its message names the remedy.
type Problem struct {
	Place
	Code, Message string
}

func (p Problem) String() string { return p.Place.String() + ": " + p.Message }

// maxKept is more than anyone reads, and bounds what a bad file can cost.
const maxKept = 100

// List gathers problems. The zero value is empty.
type List struct {
	errors, Warnings []Problem
	// omitted counts the errors past maxKept.
	omitted int
}

// Errorf records an error, unless the same one is there already.
func (l *List) Errorf(at Place, format string, args ...any) {
	if l.Full() {
		l.omitted++
		return
	}
	p := Problem{Place: at, Message: fmt.Sprintf(format, args...)}
	if !slices.Contains(l.errors, p) {
		l.errors = append(l.errors, p)
	}
}

// Warnf records a warning under a stable code, unless the same one is there already.
func (l *List) Warnf(at Place, code, format string, args ...any) {
	p := Problem{Place: at, Code: code, Message: fmt.Sprintf(format, args...)}
	if len(l.Warnings) < maxKept && !slices.Contains(l.Warnings, p) {
		l.Warnings = append(l.Warnings, p)
	}
}

// Count returns the number of errors so far.
func (l *List) Count() int { return len(l.errors) + l.omitted }

// Full reports whether further errors are only counted, and so not worth a suggestion.
func (l *List) Full() bool { return len(l.errors) >= maxKept }

// Err returns the errors as an [*Error], or nil.
func (l *List) Err() error {
	if len(l.errors) == 0 {
		return nil
	}
	sorted := slices.Clone(l.errors)
	slices.SortStableFunc(sorted, func(a, b Problem) int { return cmp.Or(cmp.Compare(a.File, b.File), a.Line-b.Line) })
	e := &Error{}
	for _, p := range sorted {
		e.Lines = append(e.Lines, p.String())
	}
	if l.omitted > 0 {
		e.Lines = append(e.Lines, fmt.Sprintf("and %d more", l.omitted))
	}
	return e
}

// Error is one line for each problem.
type Error struct{ Lines []string }

func (e *Error) Error() string { return strings.Join(e.Lines, "\n") }

// Closest returns the candidate that word is most likely a slip for, or "".
// That is the one fewest edits away, if it is near enough, or else the first that begins with word.
func Closest(word string, candidates []string) string {
	const longestSlip = 300
	if len(word) > longestSlip {
		return ""
	}
	word = strings.ToLower(word)
	mostEdits := max(2, len(word)/3)
	best, least := "", mostEdits+1
	for _, candidate := range candidates {
		distance := levenshtein.ComputeDistance(word, strings.ToLower(candidate))
		if distance < least && distance < len(word) {
			best, least = candidate, distance
		}
	}
	if best == "" && len(word) >= 3 {
		if i := slices.IndexFunc(candidates, func(c string) bool { return strings.HasPrefix(strings.ToLower(c), word) }); i >= 0 {
			return candidates[i]
		}
	}
	return best
}

// Remedy tells the user what to write in place of word.
func Remedy(word string, candidates []string) string {
	const mostListed = 40
	switch closest := Closest(word, candidates); {
	case closest != "":
		return fmt.Sprintf("did you mean %q?", closest)
	case len(candidates) == 0 || len(candidates) > mostListed:
		return "check the spelling, or add it"
	default:
		return "use one of: " + strings.Join(candidates, ", ")
	}
}

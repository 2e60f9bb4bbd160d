package strictyaml

import (
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/unicode/norm"

	"github.com/mcue/mcue/internal/base/problem"
)

// Node is a value, or the place where one is absent. Its readers report what is
// wrong and return the zero value, or the given default, so that reading goes on.
type Node struct {
	problem.Place
	problems *problem.List
	// raw is nil if the value is absent.
	raw *yaml.Node
	// excused means that the value is absent through an error that has been reported already.
	excused bool
}

// child returns the node under a key, or under an index in brackets. It follows an alias, and takes null as absent.
func (n Node) child(key string, raw *yaml.Node) Node {
	c := Node{Place: n.Place, problems: n.problems, raw: raw}
	c.Key = strings.TrimPrefix(n.Key+"."+key, ".")
	if strings.HasPrefix(key, "[") {
		c.Key = n.Key + key
	}
	if raw == nil {
		return c
	}
	c.Line = raw.Line
	if raw.Alias != nil {
		c.raw = raw.Alias
	}
	if c.raw.Tag == "!!null" {
		c.raw = nil
	}
	return c
}

// Errorf reports an error at this node.
func (n Node) Errorf(format string, args ...any) { n.problems.Errorf(n.Place, format, args...) }

// Warnf reports a warning at this node.
func (n Node) Warnf(code, format string, args ...any) {
	n.problems.Warnf(n.Place, code, format, args...)
}

// Present reports whether there is a value.
func (n Node) Present() bool { return n.raw != nil }

// IsText reports whether there is a single value, rather than a list or a mapping.
func (n Node) IsText() bool { return n.Present() && n.raw.Kind == yaml.ScalarNode }

// IsList reports whether the value is written as a list.
func (n Node) IsList() bool { return n.Present() && n.raw.Kind == yaml.SequenceNode }

// Require reports an absent value, with the remedy.
func (n Node) Require(remedy string) Node {
	if !n.Present() && !n.excused {
		n.Errorf("is missing; %s", remedy)
	}
	return n
}

// requireSingle is like [Node.IsText], but reports a list or a mapping as an error.
func (n Node) requireSingle() bool {
	if n.Present() && !n.IsText() {
		n.Errorf("must be a single value, not a list or a mapping")
	}
	return n.IsText()
}

func (n Node) scalar() string {
	if !n.requireSingle() {
		return ""
	}
	return strings.TrimSpace(n.raw.Value)
}

// Text returns the value as written, without padding, and with accents composed.
func (n Node) Text() string { return norm.NFC.String(n.scalar()) }

// Path returns a path, taken as relative to the file that names it.
func (n Node) Path() string {
	path := n.scalar()
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(n.File), strings.ReplaceAll(path, `\`, "/"))
}

// Choice returns the index of the value among the choices, in any letter case. It returns 0 if the value is absent or wrong.
func (n Node) Choice(choices ...string) int {
	if !n.requireSingle() {
		return 0
	}
	i := slices.IndexFunc(choices, func(choice string) bool { return strings.EqualFold(choice, n.Text()) })
	if i < 0 {
		n.Errorf("%q is not known; %s", n.Text(), problem.Remedy(n.Text(), choices))
	}
	return max(i, 0)
}

// read converts a value that is present, and reports one that does not convert.
func read[T any](n Node, absent T, want string, convert func(string) (T, bool)) T {
	if !n.requireSingle() {
		return absent
	}
	value, ok := convert(strings.ToLower(n.Text()))
	if !ok {
		n.Errorf("%q will not do; write %s", n.Text(), want)
		return absent
	}
	return value
}

// Bool returns a truth value.
func (n Node) Bool(absent bool) bool {
	return read(n, absent, "true or false", func(text string) (bool, bool) {
		yes := slices.Contains([]string{"true", "yes", "on", "y", "1"}, text)
		return yes, yes || slices.Contains([]string{"false", "no", "off", "n", "0"}, text)
	})
}

// Int returns a whole number in a range. It is decimal even with a leading zero.
func (n Node) Int(low, high, absent int) int {
	return read(n, absent, fmt.Sprintf("a whole number from %d to %d", low, high), func(text string) (int, bool) {
		// A spreadsheet may write 20 as 20.0, 20,00 or 2.0E+01. But 1.000 could be a thousand.
		value, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
		grouped := strings.HasSuffix(text, ".000") || strings.HasSuffix(text, ",000")
		whole := err == nil && !grouped && value == math.Trunc(value)
		return int(value), whole && float64(low) <= value && value <= float64(high)
	})
}

// Float returns a finite number, or nil.
func (n Node) Float() *float64 {
	return read(n, nil, "a number with a decimal point and no unit, such as 0.5", func(text string) (*float64, bool) {
		value, err := strconv.ParseFloat(text, 64)
		return &value, err == nil && !math.IsNaN(value) && !math.IsInf(value, 0)
	})
}

// Duration returns a time in a range. It needs a unit.
func (n Node) Duration(low, high, absent time.Duration) time.Duration {
	want := fmt.Sprintf("a time with its unit, from %v to %gs", low, high.Seconds())
	return read(n, absent, want, func(text string) (time.Duration, bool) {
		value, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
		return value, err == nil && low <= value && value <= high
	})
}

// List returns the items that are not empty. Any value other than a list counts as a list of one.
func (n Node) List() []Node {
	if !n.Present() {
		return nil
	}
	if !n.IsList() {
		return []Node{n}
	}
	var items []Node
	for i, raw := range n.raw.Content {
		if item := n.child(fmt.Sprintf("[%d]", i), raw); item.Present() {
			items = append(items, item)
		}
	}
	return items
}

// JSON returns the value as JSON, for a format that is embedded in the file.
func (n Node) JSON() ([]byte, error) {
	var value any
	if err := n.raw.Decode(&value); err != nil {
		return nil, err
	}
	return json.Marshal(value)
}

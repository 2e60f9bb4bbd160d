// Package strictyaml reads YAML by walking it, rather than by filling structs.
// So every value is taken as written, whatever type YAML would give it, every
// error has its line and key, and one error hides no other.
package strictyaml

import (
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/textfile"
)

const maxDepth = 64

// Parse returns the document in text. If there is none, it has reported why.
func Parse(file, text string, problems *problem.List) (root Node, ok bool) {
	root = Node{Place: problem.Place{File: file}, problems: problems}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var document yaml.Node
	err := decoder.Decode(&document)
	if errors.Is(err, io.EOF) {
		root.Errorf("is empty")
		return root, false
	}
	if err != nil {
		root.syntaxError(err, text)
		return root, false
	}
	if hasAnotherDocument(decoder) {
		root.Errorf(`holds a second document, which would be ignored; remove the "---"`)
		return root, false
	}

	expanded := measure(document.Content[0], 1, make(map[*yaml.Node]extent))
	if expanded.depth > maxDepth {
		root.Errorf("is nested deeper than the limit of %d", maxDepth)
		return root, false
	}
	if expanded.size > textfile.MaxSize {
		root.Errorf("grows past the limit of 8 MiB when its aliases are expanded")
		return root, false
	}
	return root.child("", document.Content[0]), true
}

// hasAnotherDocument reports whether anything follows, other than the empty document that a final "---" makes.
func hasAnotherDocument(decoder *yaml.Decoder) bool {
	var next yaml.Node
	if err := decoder.Decode(&next); errors.Is(err, io.EOF) {
		return false
	}
	return len(next.Content) == 0 || next.Content[0].Tag != "!!null"
}

var syntaxLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

func (n Node) syntaxError(err error, text string) {
	message := err.Error()
	if match := syntaxLine.FindStringSubmatch(message); match != nil {
		n.Line, _ = strconv.Atoi(match[1])
		message = message[len(match[0]):]
	}
	remedy := `check the indentation, and put quotes round text that holds ": " or " #"`
	if strings.HasPrefix(message, "did not find expected") { // The parser names the line where the block began.
		message += ", in the block that begins here"
	}
	if strings.Contains(text, "\n\t") {
		remedy = "indent with spaces, not tabs"
	}
	n.Errorf("not valid YAML: %s; %s", message, remedy)
}

// extent is how large and how deep a node would be with its aliases expanded.
type extent struct{ size, depth int }

// measure returns a node's extent without expanding it. known holds the extent of each anchor that has been met.
func measure(node *yaml.Node, level int, known map[*yaml.Node]extent) extent {
	if node.Alias != nil {
		node = node.Alias
	}
	if measured, ok := known[node]; ok {
		return measured
	}
	if level > maxDepth {
		return extent{depth: 1}
	}
	if node.Anchor != "" {
		known[node] = extent{depth: maxDepth} // An alias to its own ancestor finds this, and so is too deep.
	}
	total := extent{size: 1 + len(node.Value), depth: 1}
	for _, child := range node.Content {
		part := measure(child, level+1, known)
		total.size = min(total.size+part.size, textfile.MaxSize+1)
		total.depth = max(total.depth, part.depth+1)
	}
	if node.Anchor != "" {
		known[node] = total
	}
	return total
}

// Record makes a mapping of one row of a table, so that it is read and checked like YAML. Each cell is a list of texts.
func Record(at problem.Place, cells map[string][]string, problems *problem.List) Map {
	m := Map{
		Node:   Node{Place: at, problems: problems, raw: &yaml.Node{Kind: yaml.MappingNode}},
		values: make(map[string]Node),
	}
	for key, texts := range cells {
		raw := &yaml.Node{Kind: yaml.SequenceNode, Line: at.Line}
		for _, text := range texts {
			raw.Content = append(raw.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: text, Line: at.Line})
		}
		if len(texts) == 1 {
			raw = raw.Content[0]
		}
		m.values[key] = m.child(key, raw)
	}
	return m
}

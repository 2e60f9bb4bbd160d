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
	var document, second yaml.Node
	err := decoder.Decode(&document)
	switch {
	case errors.Is(err, io.EOF):
		root.Errorf("is empty")
	case err != nil:
		root.syntaxError(err, text)
	case !errors.Is(decoder.Decode(&second), io.EOF) && (len(second.Content) == 0 || second.Content[0].Tag != "!!null"):
		root.Errorf(`holds a second document, which would be ignored; remove the "---"`)
	default:
		if size, depth := measure(document.Content[0], 1, map[*yaml.Node][2]int{}); depth > maxDepth {
			root.Errorf("is nested deeper than the limit of %d", maxDepth)
		} else if size > textfile.MaxSize {
			root.Errorf("grows past the limit of 8 MiB when its aliases are expanded")
		} else {
			return root.child("", document.Content[0]), true
		}
	}
	return root, false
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

// measure returns the size and depth of a node as if its aliases were expanded, without expanding them.
func measure(node *yaml.Node, level int, known map[*yaml.Node][2]int) (size, depth int) {
	if node.Alias != nil {
		node = node.Alias
	}
	if measured, ok := known[node]; ok {
		return measured[0], measured[1]
	}
	if level > maxDepth {
		return 0, 1
	}
	if node.Anchor != "" {
		known[node] = [2]int{0, maxDepth} // what an alias to its own ancestor finds
	}
	size = 1 + len(node.Value)
	for _, child := range node.Content {
		childSize, childDepth := measure(child, level+1, known)
		size, depth = min(size+childSize, textfile.MaxSize+1), max(depth, childDepth)
	}
	if node.Anchor != "" {
		known[node] = [2]int{size, depth + 1}
	}
	return size, depth + 1
}

// Record makes a mapping of one row of a table, so that it is read and checked like YAML. Each cell is a list of texts.
func Record(at problem.Place, cells map[string][]string, problems *problem.List) Map {
	m := Map{Node: Node{Place: at, problems: problems, raw: &yaml.Node{Kind: yaml.MappingNode}}, values: make(map[string]Node)}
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

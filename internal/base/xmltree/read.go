// Package xmltree reads XML into a small tree, within limits, and writes such a tree.
// Elements are matched by namespace, never by prefix; text stays text.
package xmltree

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const maxDepth = 64

// Space is an XML namespace.
type Space string

// Own is mcue's namespace. It holds what others' schemas have no element for, at their extension points.
const Own Space = "https://github.com/mcue/mcue/xml/1"

// Element is an XML element. Its methods accept nil, which stands for an absent element.
type Element struct {
	Space    Space
	Name     string
	Attrs    []xml.Attr
	Children []*Element
	// Line is where the element starts, if it was read.
	Line int

	text string
}

// Parse reads a document that is already UTF-8. It expands no entity but the predefined ones.
// Its errors are [*xml.SyntaxError].
func Parse(document string) (*Element, error) {
	decoder := xml.NewDecoder(strings.NewReader(document))
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	top := &Element{}
	// open holds the elements that have not ended yet, outermost first, and texts the text so far of each.
	open, texts := []*Element{top}, [][]byte{nil}
	for {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			if len(top.Children) != 1 {
				return nil, &xml.SyntaxError{Line: line, Msg: "a document has exactly one root element"}
			}
			return top.Children[0], nil
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, syntax
		}
		if err != nil {
			return nil, &xml.SyntaxError{Line: line, Msg: err.Error()}
		}

		last := len(open) - 1
		switch token := token.(type) {
		case xml.StartElement:
			if len(open) > maxDepth {
				return nil, &xml.SyntaxError{Line: line, Msg: fmt.Sprintf("nested deeper than the limit of %d", maxDepth)}
			}
			e := &Element{Space: Space(token.Name.Space), Name: token.Name.Local, Attrs: token.Attr, Line: line}
			open[last].Children = append(open[last].Children, e)
			open, texts = append(open, e), append(texts, nil)
		case xml.CharData:
			texts[last] = append(texts[last], token...)
		case xml.EndElement:
			open[last].text = strings.TrimSpace(string(texts[last]))
			open, texts = open[:last], texts[:last]
		case xml.Directive:
			if strings.Contains(string(token), "<!ENTITY") {
				return nil, &xml.SyntaxError{Line: line, Msg: "entities are not expanded; write their text in place"}
			}
		}
	}
}

// Is reports whether e is present and has the given name.
func (e *Element) Is(space Space, name string) bool {
	return e != nil && e.Space == space && e.Name == name
}

// All returns every element at the end of a path of children in one namespace.
func (e *Element) All(space Space, path ...string) []*Element {
	if e == nil {
		return nil
	}
	if len(path) == 0 {
		return []*Element{e}
	}
	var found []*Element
	for _, child := range e.Children {
		if child.Is(space, path[0]) {
			found = append(found, child.All(space, path[1:]...)...)
		}
	}
	return found
}

// First returns the first element of [Element.All], or nil.
func (e *Element) First(space Space, path ...string) *Element {
	if found := e.All(space, path...); len(found) > 0 {
		return found[0]
	}
	return nil
}

// Text returns the element's own text, without padding.
func (e *Element) Text() string {
	if e == nil {
		return ""
	}
	return e.text
}

// Attr returns the attribute of that name and no namespace, without padding.
func (e *Element) Attr(name string) string {
	if e == nil {
		return ""
	}
	if i := slices.IndexFunc(e.Attrs, func(a xml.Attr) bool { return a.Name == xml.Name{Local: name} }); i >= 0 {
		return strings.TrimSpace(e.Attrs[i].Value)
	}
	return ""
}

// Bool reads an xs:boolean, in any letter case. ok is false if the element is absent or holds something else.
func (e *Element) Bool() (value, ok bool) {
	switch strings.ToLower(e.Text()) {
	case "true", "1":
		return true, true
	case "false", "0":
		return false, true
	}
	return false, false
}

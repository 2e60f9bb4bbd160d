package xmltree

import (
	"bytes"
	"encoding/xml"
	"maps"
	"slices"
	"strings"
)

// New returns an element with the children that are not nil.
func (s Space) New(name string, children ...*Element) *Element {
	return (&Element{Space: s, Name: name}).Add(children...)
}

// Text returns an element that holds text, or nil if the text is empty.
func (s Space) Text(name, text string) *Element {
	if text == "" {
		return nil
	}
	return &Element{Space: s, Name: name, text: text}
}

// Bool returns an element that holds an xs:boolean.
func (s Space) Bool(name string, value bool) *Element {
	if value {
		return s.Text(name, "true")
	}
	return s.Text(name, "false")
}

// Add appends the children that are not nil.
func (e *Element) Add(children ...*Element) *Element {
	for _, child := range children {
		if child != nil {
			e.Children = append(e.Children, child)
		}
	}
	return e
}

// With sets an attribute, unless the value is empty or the element absent.
func (e *Element) With(name, value string) *Element {
	if e != nil && value != "" {
		e.Attrs = append(e.Attrs, xml.Attr{Name: xml.Name{Local: name}, Value: value})
	}
	return e
}

// If returns the element, or nil if it is not wanted.
func (e *Element) If(wanted bool) *Element {
	if !wanted {
		return nil
	}
	return e
}

// UnlessEmpty returns the element, or nil if it has no children.
func (e *Element) UnlessEmpty() *Element { return e.If(len(e.Children) > 0) }

// Document writes e as an indented UTF-8 document. e's namespace is the default one, and prefixes names every other.
func (e *Element) Document(prefixes map[Space]string) []byte { return e.document(prefixes, "\n") }

// Compact is like [Element.Document], without the white space.
func (e *Element) Compact(prefixes map[Space]string) []byte { return e.document(prefixes, "") }

func (e *Element) document(prefixes map[Space]string, newline string) []byte {
	root := *e
	root.Attrs = nil
	root.With("xmlns", string(e.Space))
	for _, space := range slices.Sorted(maps.Keys(prefixes)) {
		root.With("xmlns:"+prefixes[space], string(space))
	}
	root.Attrs = append(root.Attrs, e.Attrs...)
	out := bytes.NewBufferString(strings.TrimSpace(xml.Header))
	root.write(out, prefixes, newline)
	out.WriteString(newline)
	return out.Bytes()
}

// write starts the element after lead, which is a new line and an indent, or nothing.
func (e *Element) write(out *bytes.Buffer, prefixes map[Space]string, lead string) {
	name := strings.TrimPrefix(prefixes[e.Space]+":"+e.Name, ":")
	out.WriteString(lead + "<" + name)
	for _, attr := range e.Attrs {
		out.WriteString(" " + attr.Name.Local + `="`)
		_ = xml.EscapeText(out, []byte(attr.Value)) // A buffer does not fail.
		out.WriteString(`"`)
	}
	switch {
	case len(e.Children) > 0:
		out.WriteString(">")
		inner := lead
		if lead != "" {
			inner += "  "
		}
		for _, child := range e.Children {
			child.write(out, prefixes, inner)
		}
		out.WriteString(lead + "</" + name + ">")
	case e.text != "":
		out.WriteString(">")
		_ = xml.EscapeText(out, []byte(e.text))
		out.WriteString("</" + name + ">")
	default:
		out.WriteString("/>")
	}
}

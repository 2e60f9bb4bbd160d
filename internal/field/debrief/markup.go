package debrief

import (
	"bytes"
	"maps"
	"slices"

	"golang.org/x/net/html"

	"github.com/mcue/mcue/internal/base/safetext"
)

// A page is built as a tree, so no text can become markup.
type node = *html.Node

type attributes map[string]string

// element leaves out the children that are nil.
func element(tag string, with attributes, children ...node) node {
	e := &html.Node{Type: html.ElementNode, Data: tag}
	for _, key := range slices.Sorted(maps.Keys(with)) {
		e.Attr = append(e.Attr, html.Attribute{Key: key, Val: with[key]})
	}
	for _, child := range children {
		if child != nil {
			e.AppendChild(child)
		}
	}
	return e
}

func text(words string) node { return &html.Node{Type: html.TextNode, Data: safetext.Line(words)} }

// line is an element that holds only text. Its class may be empty.
func line(tag, class, words string) node {
	if class == "" {
		return element(tag, nil, text(words))
	}
	return element(tag, attributes{"class": class}, text(words))
}

func each[T any](items []T, build func(T) node) (nodes []node) {
	for _, item := range items {
		nodes = append(nodes, build(item))
	}
	return nodes
}

func document(title, style string, body ...node) ([]byte, error) {
	var out bytes.Buffer
	out.WriteString("<!doctype html>\n")
	err := html.Render(&out, element("html", attributes{"lang": "en"},
		element("head", nil,
			element("meta", attributes{"charset": "utf-8"}),
			element("meta", attributes{"name": "viewport", "content": "width=device-width, initial-scale=1"}),
			element("meta", attributes{"http-equiv": "Content-Security-Policy", "content": "default-src 'none'; style-src 'unsafe-inline'"}),
			line("title", "", title),
			element("style", nil, &html.Node{Type: html.RawNode, Data: style})),
		element("body", nil, body...)))
	return out.Bytes(), err
}

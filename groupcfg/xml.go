package groupcfg

import (
	"encoding/xml"
	"errors"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/base/xmltree"
)

// The namespaces of TS 24.481 and TS 24.484, and of what they build on.
const (
	nsList      xmltree.Space = "urn:oma:xml:poc:list-service"
	nsGroup     xmltree.Space = "urn:3gpp:ns:mcpttGroupInfo:1.0"
	nsProfile   xmltree.Space = "urn:3gpp:mcptt:user-profile:1.0"
	nsResources xmltree.Space = "urn:ietf:params:xml:ns:resource-lists"
	nsPolicy    xmltree.Space = "urn:ietf:params:xml:ns:common-policy"
	nsXDM       xmltree.Space = "urn:oma:xml:xdm:extensions"
	nsOwn                     = xmltree.Own
)

// xmlFile reads values out of one document, and reports the bad ones.
type xmlFile struct {
	*loader
	path string
}

func (l *loader) parseXML(path, text string) (xmlFile, *xmltree.Element) {
	root, err := xmltree.Parse(text)
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		l.Errorf(problem.Place{File: path, Line: syntax.Line}, "not valid XML: %s", syntax.Msg)
	}
	return xmlFile{l, path}, root
}

// document reads a group document or a user profile that stands alone.
func (l *loader) document(path, text string) ([]Group, *Profile) {
	x, root := l.parseXML(path, text)
	switch {
	case root.Is(nsList, "group"):
		groups := x.groups(root)
		for i := range groups {
			l.reviewGroup(x.at(root), &groups[i])
		}
		return groups, nil
	case root.Is(nsProfile, "mcptt-user-profile"):
		return nil, x.profile(root)
	case root != nil:
		x.wrongRoot(root, "a TS 24.481 group document or a TS 24.484 user profile")
	}
	return nil, nil
}

// namedDocument reads a document that the YAML names, and returns a nil root if it is not of the wanted kind.
func (l *loader) namedDocument(named strictyaml.Node, space xmltree.Space, name, wanted string) (xmlFile, *xmltree.Element) {
	text, ok := l.readNamed(named)
	if !ok {
		return xmlFile{}, nil
	}
	x, root := l.parseXML(named.Path(), text)
	if root != nil && !root.Is(space, name) {
		x.wrongRoot(root, wanted+", in namespace "+string(space))
		return x, nil
	}
	return x, root
}

func (l *loader) groupFile(named strictyaml.Node) []Group {
	if x, root := l.namedDocument(named, nsList, "group", "a TS 24.481 group document"); root != nil {
		return x.groups(root)
	}
	return nil
}

func (l *loader) profileFile(named strictyaml.Node) *Profile {
	if x, root := l.namedDocument(named, nsProfile, "mcptt-user-profile", "a TS 24.484 user profile"); root != nil {
		return x.profile(root)
	}
	return nil
}

func (x xmlFile) wrongRoot(root *xmltree.Element, wanted string) {
	x.Errorf(x.at(root), "is in namespace %q; this should be %s", root.Space, wanted)
}

func (x xmlFile) at(e *xmltree.Element) problem.Place {
	if e == nil {
		return problem.Place{File: x.path}
	}
	return problem.Place{File: x.path, Line: e.Line, Key: e.Name}
}

func (x xmlFile) text(e *xmltree.Element) string {
	return x.checkText(x.at(e), norm.NFC.String(strings.Join(strings.Fields(e.Text()), " ")))
}

// uri checks an ID found in e.
func (x xmlFile) uri(e *xmltree.Element, text string) string {
	return x.checkURI(x.at(e), norm.NFC.String(text))
}

// flag reads a boolean that is false when absent.
func (x xmlFile) flag(e *xmltree.Element) bool {
	value, ok := e.Bool()
	if e != nil && !ok {
		x.Errorf(x.at(e), "%q will not do; write true or false", e.Text())
	}
	return value
}

// number reads a whole number that is zero when absent.
func (x xmlFile) number(e *xmltree.Element, most int) int {
	if e == nil {
		return 0
	}
	value, err := strconv.Atoi(e.Text())
	if err != nil || value < 0 || value > most {
		x.Errorf(x.at(e), "%q will not do; write a whole number from 0 to %d", e.Text(), most)
		return 0
	}
	return value
}

// numberElement leaves out a zero.
func numberElement[N ~int | ~uint8 | ~uint16](space xmltree.Space, name string, value N) *xmltree.Element {
	return space.Text(name, strconv.Itoa(int(value))).If(value != 0)
}

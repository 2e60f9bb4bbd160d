package groupcfg

import (
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/prose"
)

// This file reads and checks the kinds of value that recur throughout the files.

// overlay sets a field from a value that is present, and otherwise leaves it as it is.
func overlay[T any](field *T, n strictyaml.Node, read func(strictyaml.Node) T) {
	if n.Present() {
		*field = read(n)
	}
}

// each turns the reader of an item into that of a list.
func each[T any](read func(strictyaml.Node) T) func(strictyaml.Node) []T {
	return func(n strictyaml.Node) []T {
		var list []T
		for _, item := range n.List() {
			list = append(list, read(item))
		}
		return list
	}
}

// checkText returns a name, or "" if it is too long or holds a control character.
func (l *loader) checkText(at problem.Place, text string) string {
	switch {
	case len(text) > MaxText:
		l.Errorf(at, "is %d bytes long; shorten it to the limit of %d", len(text), MaxText)
		return ""
	case strings.ContainsFunc(text, unicode.IsControl):
		l.Errorf(at, "%q holds a control character; remove it", text)
		return ""
	}
	return text
}

// checkURI returns an ID, or "" if it is unusable.
func (l *loader) checkURI(at problem.Place, text string) string {
	before := l.Count()
	text = l.checkText(at, text)
	if l.Count() > before {
		return ""
	}
	invisible := func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }
	if strings.ContainsFunc(text, invisible) || strings.ContainsAny(text, `<>"`) {
		l.Errorf(at, "%+q is not a URI; remove the spaces, quotes, angle brackets and invisible characters", text)
		return ""
	}
	if !hasURIShape(text) {
		example := "sip:name@fire.example"
		if strings.Contains(text, "@") && !strings.Contains(text, ":") {
			example = "sip:" + text
		}
		l.Errorf(at, "%q is not a URI; write it like %s", text, example)
		return ""
	}
	return text
}

// hasURIShape reports whether text is a scheme, a colon and an address that neither begins nor ends with "@".
func hasURIShape(text string) bool {
	const schemeLetters = "abcdefghijklmnopqrstuvwxyz0123456789+-."
	scheme, address, _ := strings.Cut(text, ":")
	soundScheme := scheme != "" && strings.Trim(strings.ToLower(scheme), schemeLetters) == ""
	soundAddress := address != "" && !strings.HasPrefix(address, "@") && !strings.HasSuffix(address, "@")
	return soundScheme && soundAddress
}

func (l *loader) text(n strictyaml.Node) string { return l.checkText(n.Place, n.Text()) }

// uri reads an ID, and returns "" if it is absent or wrong.
func uri[ID ~string](l *loader, n strictyaml.Node) ID {
	text := n.Text() // This reports a list or a mapping.
	if !n.IsText() {
		return ""
	}
	return ID(l.checkURI(n.Place, text))
}

func uris[ID ~string](l *loader, n strictyaml.Node) []ID {
	var ids []ID
	for _, item := range n.List() {
		ids = append(ids, uri[ID](l, item))
	}
	return ids
}

// groupID resolves a reference to a group, and returns "" if it is absent or wrong.
func (l *loader) groupID(at problem.Place, reference string, groups groupIndex) announce.GroupID {
	if reference == "" {
		return ""
	}
	if g := groups.lookUp(reference); g != nil {
		return g.ID
	}
	if l.Full() { // The error is only counted, so the search for a suggestion is spared.
		l.Errorf(at, "no such group")
		return ""
	}
	_, err := groups.find(reference)
	l.Errorf(at, "%v", err)
	return ""
}

// hex24 reads a layer-2 ID or a relay service code.
func (l *loader) hex24(at problem.Place, text string) *prose.L2GroupID {
	id, err := prose.ParseL2GroupID(text)
	if err != nil {
		l.Errorf(at, "%q is not 24 bits of hexadecimal; write six digits, such as 00A1B2", text)
		return nil
	}
	return &id
}

func parseMulticast(text string) (netip.Addr, error) {
	const linkLocalScope = 2 // This is the narrowest IPv6 scope that leaves the device (RFC 4291 2.7).
	addr, err := netip.ParseAddr(text)
	addr = addr.Unmap()
	switch {
	case err != nil || addr.Zone() != "":
		return netip.Addr{}, fmt.Errorf("%q is not an IP address; write one like 239.255.0.1, with no port", text)
	case !addr.IsMulticast():
		return netip.Addr{}, fmt.Errorf("%v is not a multicast address; use one in 239.0.0.0/8 or ff12::/16", addr)
	case addr.Is6() && addr.As16()[1]&0x0f < linkLocalScope:
		return netip.Addr{}, fmt.Errorf("%v never leaves the device; use one in ff12::/16", addr)
	}
	return addr, nil
}

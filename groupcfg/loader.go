package groupcfg

import (
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/base/textfile"
)

// maxDepth is the limit on nesting in any file.
const maxDepth = 64

// loader reads a file and all that it names, and gathers the problems.
type loader struct {
	problem.List
	// onNetwork means that there is a server, so that a group need not work off network.
	onNetwork bool
	// named is the size of the documents and areas that the file names, each as often as it is named.
	named int
}

// readNamed reads a document or an area. Together they have the limit of one file, so that naming one many times expands nothing past it.
func (l *loader) readNamed(n strictyaml.Node) (text string, ok bool) {
	if l.named > textfile.MaxSize {
		return "", false
	}
	text, ok = textfile.Read(n.Path(), "", n.Place, &l.List)
	if l.named += len(text); l.named > textfile.MaxSize {
		n.Errorf("takes the documents and areas named in this file past the limit of 8 MiB in all; simplify them")
		return "", false
	}
	return text, ok
}

// Config is a checked configuration file. Exactly one of its parts is set, by what the file is.
type Config struct {
	Device *Device
	Fleet  *Fleet
	// Bundle has a sound signature, but whether to trust its signer is the caller's decision.
	Bundle *Bundle
	// Groups is a TS 24.481 group document, and Profile a TS 24.484 user profile.
	Groups  []Group
	Profile *Profile

	Warnings []Warning
}

// Load reads a device file, a fleet file, a bundle or a 3GPP document, telling them apart by content.
func Load(path string) (*Config, error) {
	l := &loader{}
	config := l.load(path)
	if err := l.Err(); err != nil {
		return nil, err
	}
	if config.Warnings = warningsOf(&l.List); config.Device != nil {
		config.Device.Warnings = config.Warnings
	} else if config.Bundle != nil {
		config.Warnings = config.Bundle.Device.Warnings
	}
	return config, nil
}

func (l *loader) load(path string) *Config {
	config, file := &Config{}, problem.Place{File: path}
	data, err := textfile.ReadBytes(path)
	if err != nil {
		l.Errorf(file, "cannot read it: %v", err)
		return config
	}
	if strings.HasSuffix(path, BundleSuffix) || looksLikeBundle(data) {
		if config.Bundle, err = OpenBundle(data); err != nil {
			l.Errorf(file, "%v", err)
		}
		return config
	}

	text, ok := textfile.Decode(path, data, "", &l.List)
	if !ok {
		return config
	}
	if strings.HasPrefix(strings.TrimSpace(text), "<") {
		config.Groups, config.Profile = l.document(path, text)
		return config
	}
	switch root, ok := strictyaml.Parse(path, text, &l.List); {
	case !ok:
	case root.Peek("roster").Present() || root.Peek("users").IsList():
		config.Fleet = l.fleet(root)
	default:
		config.Device = l.device(root)
	}
	return config
}

// checkText refuses what would not stay a plain, bounded name.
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
	scheme, rest, _ := strings.Cut(text, ":")
	notSchemeLetter := func(r rune) bool { return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyz0123456789+-.", r) }
	switch invisible := func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }; {
	case l.Count() > before:
	case strings.ContainsFunc(text, invisible) || strings.ContainsAny(text, `<>"`):
		l.Errorf(at, "%+q is not a URI; remove the spaces, quotes, angle brackets and invisible characters", text)
	case scheme == "" || rest == "" || strings.HasSuffix(rest, "@") || strings.HasPrefix(rest, "@") || strings.ContainsFunc(strings.ToLower(scheme), notSchemeLetter):
		example := "sip:name@fire.example"
		if strings.Contains(text, "@") && !strings.Contains(text, ":") {
			example = "sip:" + text
		}
		l.Errorf(at, "%q is not a URI; write it like %s", text, example)
	default:
		return text
	}
	return ""
}

func (l *loader) text(n strictyaml.Node) string { return l.checkText(n.Place, n.Text()) }

func uri[ID ~string](l *loader, n strictyaml.Node) ID {
	if text := n.Text(); n.IsText() {
		return ID(l.checkURI(n.Place, text))
	}
	return ""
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
	if g := groups.lookUp(reference); g != nil && reference != "" {
		return g.ID
	}
	if l.Full() && reference != "" {
		l.Errorf(at, "no such group")
	} else if _, err := groups.find(reference); reference != "" {
		l.Errorf(at, "%v", err)
	}
	return ""
}

func parseMulticast(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	switch addr = addr.Unmap(); {
	case err != nil || addr.Zone() != "":
		return netip.Addr{}, fmt.Errorf("%q is not an IP address; write one like 239.255.0.1, with no port", text)
	case !addr.IsMulticast():
		return netip.Addr{}, fmt.Errorf("%v is not a multicast address; use one in 239.0.0.0/8 or ff12::/16", addr)
	case addr.Is6() && addr.As16()[1]&0x0f < 2:
		return netip.Addr{}, fmt.Errorf("%v never leaves the device; use one in ff12::/16", addr)
	}
	return addr, nil
}

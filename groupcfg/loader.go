package groupcfg

import (
	"strings"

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
	// namedBytes is the size of the documents and areas that the file names, each as often as it is named.
	namedBytes int
}

// pastNamedLimit reports whether the named documents and areas have passed the limit of one file together.
// They share that limit, so that naming one many times expands nothing past it.
func (l *loader) pastNamedLimit() bool { return l.namedBytes > textfile.MaxSize }

// readNamed reads a document or an area that the file names.
func (l *loader) readNamed(n strictyaml.Node) (text string, ok bool) {
	if l.pastNamedLimit() {
		return "", false
	}
	text, ok = textfile.Read(n.Path(), "", n.Place, &l.List)
	l.namedBytes += len(text)
	if l.pastNamedLimit() {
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
	config.Warnings = warningsOf(&l.List)
	if config.Device != nil {
		config.Device.Warnings = config.Warnings
	} else if config.Bundle != nil {
		config.Warnings = config.Bundle.Device.Warnings
	}
	return config, nil
}

func (l *loader) load(path string) *Config {
	config := &Config{}
	file := problem.Place{File: path}
	data, err := textfile.ReadBytes(path)
	if err != nil {
		l.Errorf(file, "cannot read it: %v", err)
		return config
	}
	if strings.HasSuffix(path, BundleSuffix) || looksLikeBundle(data) {
		config.Bundle, err = OpenBundle(data)
		if err != nil {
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
	root, ok := strictyaml.Parse(path, text, &l.List)
	if !ok {
		return config
	}
	if root.Peek("roster").Present() || root.Peek("users").IsList() {
		config.Fleet = l.fleet(root)
	} else {
		config.Device = l.device(root)
	}
	return config
}

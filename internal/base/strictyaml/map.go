package strictyaml

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mcue/mcue/internal/base/problem"
)

// Map is a mapping whose keys have been checked.
type Map struct {
	Node
	values map[string]Node
}

// Map reads a mapping that may have the given keys, in any letter case. Any other key is an error that suggests the right one.
func (n Node) Map(keys ...string) Map {
	m := Map{n, make(map[string]Node)}
	if !n.Present() {
		return m
	}
	if n.raw.Kind != yaml.MappingNode {
		n.Errorf(`must be a mapping, with keys such as "%s: ..."`, keys[0])
		m.excused = true
		return m
	}
	m.add(n.raw, keys)
	return m
}

// add takes the keys of a mapping that are not set yet, and then those of its "<<" merges.
func (m Map) add(mapping *yaml.Node, keys []string) {
	var merges []Node
	seen := make(map[string]int) // This holds the line of each key.
	for pair := range slices.Chunk(mapping.Content, 2) {
		key := strings.ToLower(strings.TrimSpace(pair[0].Value))
		value := m.child(key, pair[1])
		value.Line = pair[0].Line
		switch {
		case pair[0].Tag == "!!merge":
			merges = value.List()
		case !slices.Contains(keys, key):
			m.refuseKey(key, value, keys)
		case seen[key] > 0:
			value.Errorf("is already set on line %d; keep one", seen[key])
		default:
			seen[key] = value.Line
			if !m.values[key].Present() {
				m.values[key] = value
			}
		}
	}
	for _, merge := range merges {
		if merge.raw.Kind == yaml.MappingNode {
			m.add(merge.raw, keys)
		} else {
			merge.Errorf("can merge only a mapping")
		}
	}
}

// refuseKey reports an unknown key. The key that was probably meant is then not reported as missing too.
func (m Map) refuseKey(key string, value Node, keys []string) {
	if m.problems.Full() {
		value.Errorf("unknown key")
		return
	}
	value.Errorf("unknown key; %s", problem.Remedy(key, keys))
	if meant := problem.Closest(key, keys); !m.values[meant].Present() {
		m.values[meant] = Node{Place: value.Place, problems: m.problems, excused: true}
	}
}

// Blank reports whether a key is written with no value, which otherwise counts as absent.
func (m Map) Blank(key string) bool {
	value, written := m.values[key]
	return written && !value.Present() && !value.excused
}

// Get returns the value of a key.
func (m Map) Get(key string) Node {
	if value, ok := m.values[key]; ok {
		return value
	}
	absent := m.child(key, nil)
	absent.excused = m.excused
	return absent
}

// Peek returns the value of a key without checking anything, for telling what kind of file this is.
func (n Node) Peek(key string) Node {
	if n.Present() && n.raw.Kind == yaml.MappingNode {
		for pair := range slices.Chunk(n.raw.Content, 2) {
			if strings.EqualFold(strings.TrimSpace(pair[0].Value), key) {
				return n.child(key, pair[1])
			}
		}
	}
	return n.child(key, nil)
}

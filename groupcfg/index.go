package groupcfg

import (
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/problem"
)

// groupIndex finds groups by whatever people call them.
type groupIndex struct {
	groups []Group
	byKey  map[string]*Group
}

// nameKey ignores letter case and spacing. A key begins with its kind, so that it also reads well in an error.
func nameKey(name string) string {
	return "name " + strings.ToLower(norm.NFC.String(strings.Join(strings.Fields(name), " ")))
}

func idKey(id announce.GroupID) string { return "id " + string(id.Canonical()) }

// keys returns all that the group can be found by.
func (g *Group) keys() []string {
	keys := []string{idKey(g.ID)}
	for _, alias := range g.Aliases {
		keys = append(keys, idKey(alias))
	}
	if g.Name != "" {
		keys = append(keys, nameKey(g.Name))
	}
	return keys
}

func indexGroups(groups []Group) groupIndex {
	index := groupIndex{groups, make(map[string]*Group)}
	for i := range groups {
		for _, key := range groups[i].keys() {
			index.byKey[key] = &groups[i]
		}
	}
	return index
}

// lookUp returns the group with that ID, alias or name, or nil.
func (x groupIndex) lookUp(reference string) *Group {
	if g := x.byKey[idKey(announce.GroupID(strings.TrimSpace(reference)))]; g != nil {
		return g
	}
	return x.byKey[nameKey(reference)]
}

// find is like lookUp, with an error that suggests what was meant.
func (x groupIndex) find(reference string) (*Group, error) {
	if g := x.lookUp(reference); g != nil {
		return g, nil
	}
	known := make([]string, len(x.groups))
	for i, g := range x.groups {
		known[i] = g.Label()
		if strings.Contains(reference, ":") { // The user has tried an ID, so IDs are suggested.
			known[i] = string(g.ID)
		}
	}
	return nil, fmt.Errorf("there is no group %q; %s", reference, problem.Remedy(reference, known))
}

package groupcfg

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
)

// Roster is a CSV file of users, read apart from the fleet file that names it.
type Roster struct {
	Users    []RosterUser
	Warnings []Warning
}

// RosterUser is one row of a [Roster]. The defaults of a fleet file are not applied to it.
type RosterUser struct {
	ID   announce.UserID
	Name string
	// Groups holds names or IDs, as they are written. Only a fleet file can resolve them.
	Groups []string
	// Rights holds the rights that the row grants, and after "no-" those that it withdraws.
	Rights []string
	// Priority is nil if the cell is empty.
	Priority *uint8
}

// IsRoster reports whether text has the header row of a roster, which is one with a column "id".
func IsRoster(text string) bool {
	_, found := findTable(text)
	return found
}

// LoadRoster reads a roster as a fleet file would, and checks all but whether its groups exist.
// The encoding, which may be empty, names the code page of a file that is not Unicode.
func LoadRoster(path, encoding string) (*Roster, error) {
	l := &loader{}
	roster := &Roster{}
	firstLine := make(map[announce.UserID]int)
	for _, row := range l.roster(l.rosterEntry(path, encoding)) {
		user := l.rosterUser(row)
		if line, listed := firstLine[user.ID.Canonical()]; listed {
			row.Get("id").Errorf("%s is already listed at %s:%d; keep one", user.ID, row.File, line)
		} else if user.ID != "" {
			firstLine[user.ID.Canonical()] = row.Line
			roster.Users = append(roster.Users, user)
		}
	}
	if err := l.Err(); err != nil {
		return nil, err
	}
	roster.Warnings = warningsOf(&l.List)
	return roster, nil
}

// rosterEntry returns the entry by which a fleet file in the same folder would name a roster.
func (l *loader) rosterEntry(path, encoding string) strictyaml.Node {
	text := fmt.Sprintf("%q", filepath.Base(path)) // Go's quoting is also YAML's.
	if encoding != "" {
		text = fmt.Sprintf("{file: %s, encoding: %q}", text, encoding)
	}
	entry, _ := strictyaml.Parse(path, text, &l.List) // It reports its own failure.
	entry.Place = problem.Place{File: path}
	return entry
}

// rosterUser checks every cell of a row, including those that a [RosterUser] does not keep.
func (l *loader) rosterUser(row strictyaml.Map) RosterUser {
	row.Get("id").Require("give the user's MC service ID, such as sip:engine1@fire.example")
	var profile Profile
	l.overlayProfile(&profile, row, groupsNamedIn(row))
	l.text(row.Get("participant_type"))
	l.interfaces(row.Get("interfaces"), "")

	user := RosterUser{
		ID:     profile.ID,
		Name:   profile.Name,
		Groups: each(l.text)(row.Get("groups")),
		Rights: each(strictyaml.Node.Text)(row.Get("rights")),
	}
	if priority := row.Get("priority"); priority.Present() {
		user.Priority = new(uint8(priority.Int(0, math.MaxUint8, 0)))
	}
	return user
}

// groupsNamedIn stands in for the groups of a fleet, so that each group which a row's profile names is found.
func groupsNamedIn(row strictyaml.Map) groupIndex {
	references := slices.Concat(
		row.Get("emergency_group").List(),
		row.Get("selected_group").List(),
		row.Get("implicit_affiliations").List(),
	)
	var groups []Group
	for _, reference := range references {
		groups = append(groups, Group{ID: announce.GroupID(reference.Text())})
	}
	return indexGroups(groups)
}

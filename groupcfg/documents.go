package groupcfg

import (
	"cmp"
	"errors"
	"slices"

	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/textfile"
)

// ParseDocument reads a group document or a user profile that did not come from a file. name stands for it in errors.
func ParseDocument(name string, data []byte) ([]Group, *Profile, error) {
	var l loader
	text, ok := textfile.Decode(name, data, "", &l.List)
	if !ok {
		return nil, nil, l.Err()
	}
	groups, profile := l.document(name, text)
	return groups, profile, l.Err()
}

// WithDocuments returns the device as a server's documents amend it. They add
// groups and replace those of the same ID, but take none away and hold no keys:
// what was provisioned on the device goes on working off network.
func (d *Device) WithDocuments(profile *Profile, groups []Group) (*Device, error) {
	next := *d
	if profile != nil {
		if profile.ID.Canonical() != d.User.ID.Canonical() {
			return nil, errors.New("the profile is that of another user")
		}
		next.User = *profile
		next.User.ID, next.User.CallFollowsAlert = d.User.ID, d.User.CallFollowsAlert || profile.CallFollowsAlert
	}
	next.Groups = slices.Clone(d.Groups)
	for _, g := range groups {
		g = g.ForMember(d.User.ID)
		i := slices.IndexFunc(next.Groups, func(own Group) bool { return own.ID.Canonical() == g.ID.Canonical() })
		if i < 0 {
			next.Groups = append(next.Groups, g)
			continue
		}
		own := next.Groups[i]
		if g.ID, g.Keys, g.SendPlain = own.ID, own.Keys, own.SendPlain; !g.Address.IsValid() {
			g.Address, g.L2GroupID = own.Address, own.L2GroupID
		}
		next.Groups[i] = g
	}
	if len(next.Groups) > MaxGroups {
		return nil, errors.New("the documents give the device more than 256 groups")
	}

	index := indexGroups(next.Groups)
	if g := cmp.Or(index.lookUp(string(next.User.EmergencyGroup)), index.lookUp(string(d.User.EmergencyGroup))); g != nil {
		next.User.EmergencyGroup = g.ID
	}
	// A group that the server adds must not leave the button without one.
	if next.User.SelectedGroup = cmp.Or(next.User.SelectedGroup, d.User.SelectedGroup); next.User.SelectedGroup == "" && d.SoleGroup() != nil {
		next.User.SelectedGroup = d.SoleGroup().ID
	}
	var l loader
	l.review(problem.Place{File: "the server's documents"}, &next)
	next.Warnings = warningsOf(&l.List)
	for _, w := range d.Warnings {
		if !slices.Contains([]string{"cannot-alert", "cannot-cancel", "no-emergency-group", "no-organization", "area-without-position", "swapped-coordinates"}, w.Code) {
			next.Warnings = append(next.Warnings, w)
		}
	}
	return &next, nil
}

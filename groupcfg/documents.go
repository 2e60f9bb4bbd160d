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
		next.User.ID = d.User.ID
		next.User.CallFollowsAlert = d.User.CallFollowsAlert || profile.CallFollowsAlert
	}
	next.Groups = d.amendedGroups(groups)
	if len(next.Groups) > MaxGroups {
		return nil, errors.New("the documents give the device more than 256 groups")
	}

	index := indexGroups(next.Groups)
	if g := cmp.Or(index.lookUp(string(next.User.EmergencyGroup)), index.lookUp(string(d.User.EmergencyGroup))); g != nil {
		next.User.EmergencyGroup = g.ID
	}
	next.User.SelectedGroup = cmp.Or(next.User.SelectedGroup, d.User.SelectedGroup)
	// A device's sole group needed no selecting. It is selected now, so that an added group does not leave the button without one.
	if sole := d.SoleGroup(); sole != nil && next.User.SelectedGroup == "" {
		next.User.SelectedGroup = sole.ID
	}

	var l loader
	l.review(problem.Place{File: "the server's documents"}, &next)
	next.Warnings = warningsOf(&l.List)
	for _, w := range d.Warnings {
		if !fromReview(w) {
			next.Warnings = append(next.Warnings, w)
		}
	}
	return &next, nil
}

// amendedGroups returns the device's groups with a server's added, or put in the place of those of the same ID.
// A group that is replaced keeps its keys, and its address if the server gives none.
func (d *Device) amendedGroups(served []Group) []Group {
	groups := slices.Clone(d.Groups)
	for _, g := range served {
		g = g.ForMember(d.User.ID)
		i := slices.IndexFunc(groups, func(own Group) bool { return own.ID.Canonical() == g.ID.Canonical() })
		if i < 0 {
			groups = append(groups, g)
			continue
		}
		own := groups[i]
		g.ID = own.ID
		g.Keys, g.SendPlain = own.Keys, own.SendPlain
		if !g.Address.IsValid() {
			g.Address, g.L2GroupID = own.Address, own.L2GroupID
		}
		groups[i] = g
	}
	return groups
}

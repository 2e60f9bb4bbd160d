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
	var l loader
	next.Groups = d.amendedGroups(groups, &l.List)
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

	d.reviewAlertGroup(&next, &l.List)

	l.review(inDocuments(), &next)
	next.Warnings = warningsOf(&l.List)
	for _, w := range d.Warnings {
		if !fromReview(w) {
			next.Warnings = append(next.Warnings, w)
		}
	}
	return &next, nil
}

func inDocuments() problem.Place { return problem.Place{File: "the server's documents"} }

// reviewAlertGroup warns if the documents send the alerts of a device that works off network to a group that was not
// provisioned. Colleagues who have not had the same documents do not listen there.
func (d *Device) reviewAlertGroup(next *Device, problems *problem.List) {
	offNetwork := slices.ContainsFunc(d.Groups, func(g Group) bool { return g.Address.IsValid() })
	target := string(cmp.Or(next.User.EmergencyGroup, next.User.SelectedGroup))
	isAdded := indexGroups(next.Groups).lookUp(target) != nil && indexGroups(d.Groups).lookUp(target) == nil
	if offNetwork && isAdded {
		problems.Warnf(inDocuments(), "not-provisioned",
			"they send alerts to %s, which was not provisioned, so colleagues off network may miss them; provision it again", target)
	}
}

// amendedGroups returns the device's groups with a server's added, or put in the place of those of the same ID.
// A group that is replaced keeps its keys and its address, which colleagues out of coverage go on using.
func (d *Device) amendedGroups(served []Group, problems *problem.List) []Group {
	usesKeys := slices.ContainsFunc(d.Groups, func(g Group) bool { return len(g.Keys) > 0 })
	groups := slices.Clone(d.Groups)
	for _, g := range served {
		g = g.ForMember(d.User.ID)
		i := slices.IndexFunc(groups, func(own Group) bool { return own.ID.Canonical() == g.ID.Canonical() })
		if i >= 0 {
			groups[i] = g.inPlaceOf(groups[i], problems)
			continue
		}
		groups = append(groups, g)
		if usesKeys && g.Address.IsValid() {
			problems.Warnf(inDocuments(), "not-provisioned",
				"they add %s, and hold no key; if that group has one, this device cannot hear it off network; provision it again", g.ID)
		}
	}
	return groups
}

func (g *Group) inPlaceOf(own Group, problems *problem.List) Group {
	next := *g
	next.ID = own.ID
	next.Keys, next.SendPlain = own.Keys, own.SendPlain
	if !own.Address.IsValid() {
		return next
	}
	next.Address, next.L2GroupID = own.Address, own.L2GroupID
	if g.Address.IsValid() && g.Address != own.Address {
		problems.Warnf(inDocuments(), "not-provisioned",
			"they move %s to %v, but this device stays on %v as it was provisioned; provision it again", own.ID, g.Address, own.Address)
	}
	return next
}

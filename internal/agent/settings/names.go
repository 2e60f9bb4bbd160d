package settings

import (
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
)

// This file turns the names that a person types into IDs. Its errors are for that person.

// IsURI reports whether a text has the form of an ID.
func IsURI(text string) bool { return strings.Contains(text, ":") && len(text) <= groupcfg.MaxText }

// FindGroup returns the ID of a configured group. It leaves an empty reference empty.
func (s *InForce) FindGroup(reference string) (announce.GroupID, error) {
	if reference == "" {
		return "", nil
	}
	group, err := s.device.Group(reference)
	if err != nil {
		return "", api.Refusalf(api.CodeUnknownGroup, "%v", err)
	}
	return group.ID, nil
}

// FindAnyGroup also takes the whole ID of a group that is not configured, since the server may know it.
func (s *InForce) FindAnyGroup(reference string) (announce.GroupID, error) {
	group, err := s.FindGroup(reference)
	if err != nil && IsURI(reference) {
		return announce.GroupID(reference), nil
	}
	return group, err
}

// FindAnyGroups is [InForce.FindAnyGroup] for a list, which must not be empty.
func (s *InForce) FindAnyGroups(references []string) ([]announce.GroupID, error) {
	if len(references) == 0 || len(references) > groupcfg.MaxGroups || slices.Contains(references, "") {
		return nil, api.Refusalf(api.CodeInvalid, "name from 1 to %d groups", groupcfg.MaxGroups)
	}
	var groups []announce.GroupID
	for _, reference := range references {
		group, err := s.FindAnyGroup(reference)
		if err != nil {
			return nil, err
		}
		groups = append(groups, group)
	}
	return groups, nil
}

// WholeID takes a bare name, such as engine1, for an ID in the user's own domain. Only the server can say whether that exists.
func (s *InForce) WholeID(name string) string {
	if name == "" || strings.ContainsAny(name, ":@ ") {
		return name
	}
	return "sip:" + name + "@" + groupcfg.Domain(string(s.User()))
}

// RegroupDomain returns the domain of the regroups that this user makes. It needs a server to be configured.
func (s *InForce) RegroupDomain() string {
	if user := string(s.User()); strings.Contains(user, "@") {
		return groupcfg.Domain(user)
	}
	return groupcfg.Domain(s.device.Server.ServiceURI)
}

// RegroupID takes an ID as it is, and makes one of a plain name.
func (s *InForce) RegroupID(reference string) announce.GroupID {
	if reference == "" || strings.Contains(reference, ":") {
		return announce.GroupID(reference)
	}
	return announce.GroupID("sip:" + reference + "@" + s.RegroupDomain())
}

// FindTemplate returns the preconfigured group to regroup from. If none is named, the device must have exactly one.
func (s *InForce) FindTemplate(reference string) (announce.GroupID, error) {
	if reference != "" {
		return s.FindAnyGroup(reference)
	}
	templates := slices.DeleteFunc(slices.Clone(s.provisioned.Groups), func(g groupcfg.Group) bool { return !g.Preconfigured })
	switch len(templates) {
	case 0:
		return "", api.Refusalf(api.CodeInvalid,
			"this device has no preconfigured group to regroup from; give the fleet one, with preconfigured: true")
	case 1:
		return templates[0].ID, nil
	}
	return "", api.Refusalf(api.CodeInvalid, "this device has %d preconfigured groups; name the one to use with --from", len(templates))
}

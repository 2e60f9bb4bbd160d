package api

import (
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/uri"
)

// DescribeGroups returns groups as status and check show them. target is the one that an alert goes to.
func DescribeGroups(groups []groupcfg.Group, target announce.GroupID) []Group {
	described := make([]Group, len(groups))
	for i, g := range groups {
		d := Group{
			ID:             g.ID,
			Name:           g.Name,
			Services:       []string{},
			Keys:           []string{},
			Sealed:         len(g.Keys) > 0,
			SendPlain:      g.SendPlain,
			EmergencyGroup: g.ID == target,
			Affiliation:    AffiliationNone,
			Preconfigured:  g.Preconfigured,
		}
		if g.L2GroupID != nil {
			d.L2GroupID = g.L2GroupID.String()
		}
		if g.Address.IsValid() {
			d.Multicast = g.Address.String()
		}
		for _, service := range g.Services {
			d.Services = append(d.Services, service.String())
		}
		for _, key := range g.Keys {
			d.Keys = append(d.Keys, key.String())
		}
		described[i] = d
	}
	return described
}

// DescribeWarnings returns a configuration's warnings as status and check show them.
func DescribeWarnings(warnings []groupcfg.Warning) []Warning {
	described := make([]Warning, len(warnings))
	for i, w := range warnings {
		described[i] = Warning{WarningCode(w.Code), w.Message}
	}
	return described
}

// DescribeLocation returns a position as the status shows it, or nil for nil.
func DescribeLocation(at *announce.Location) *Location {
	if at == nil {
		return nil
	}
	return new(Location(*at))
}

// IsCalled reports whether a person may mean a user by a word: their name, or their ID without its scheme or its domain.
func IsCalled(user announce.UserID, name, word string) bool {
	if word == "" {
		return false
	}
	_, withoutScheme, _ := strings.Cut(string(user), ":")
	known := []string{withoutScheme, uri.UserPart(user), name}
	return slices.ContainsFunc(known, func(form string) bool { return strings.EqualFold(form, word) })
}

package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

// rosterSummary is what check says of a roster.
type rosterSummary struct {
	Kind   string `json:"kind"`
	Roster struct {
		Users []rosterUser `json:"users"`
		// Groups holds each name or ID that stands in the column "groups".
		Groups []string `json:"groups"`
	} `json:"roster"`
	Warnings []api.Warning `json:"warnings"`
}

type rosterUser struct {
	ID       announce.UserID `json:"id"`
	Name     string          `json:"name"`
	Groups   []string        `json:"groups"`
	Rights   []string        `json:"rights"`
	Priority *uint8          `json:"priority,omitzero"`
}

func checkRoster(out *output, path, encoding string) error {
	roster, err := groupcfg.LoadRoster(path, encoding)
	if err != nil {
		return err
	}
	summary := summariseRoster(roster)
	return show(out, summary, func(p *display.Printer) {
		summary.print(p)
		out.stderr().Warnings(summary.Warnings)
	})
}

func summariseRoster(roster *groupcfg.Roster) rosterSummary {
	summary := rosterSummary{Kind: "roster", Warnings: api.DescribeWarnings(roster.Warnings)}
	summary.Roster.Users = []rosterUser{}
	groups := make(map[string]bool)
	for _, user := range roster.Users {
		summary.Roster.Users = append(summary.Roster.Users, rosterUser{
			ID:       user.ID,
			Name:     user.Name,
			Groups:   orEmpty(user.Groups),
			Rights:   orEmpty(user.Rights),
			Priority: user.Priority,
		})
		for _, group := range user.Groups {
			groups[group] = true
		}
	}
	summary.Roster.Groups = orEmpty(slices.Sorted(maps.Keys(groups)))
	return summary
}

func (s rosterSummary) print(p *display.Printer) {
	var facts factTable
	facts.add("File", "a valid roster")
	facts.add("Users", fmt.Sprintf("%d, which --json lists", len(s.Roster.Users)))
	facts.add("Groups", commaList(s.Roster.Groups))
	facts.add("Not checked", "whether the groups exist; checking the fleet file that names this roster does that")
	p.Table("", facts)
}

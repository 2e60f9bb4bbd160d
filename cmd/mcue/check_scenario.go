package main

import (
	"fmt"

	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/textfile"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/lab/scenario"
)

// scenarioSummary is what check says of a drill's scenario.
type scenarioSummary struct {
	Kind     string        `json:"kind"`
	Scenario scenarioFacts `json:"scenario"`
	Warnings []api.Warning `json:"warnings"`
}

type scenarioFacts struct {
	About   string          `json:"about"`
	Timing  string          `json:"timing"`
	TFE1    string          `json:"tfe1"`
	TFE2    string          `json:"tfe2"`
	Loss    float64         `json:"loss"`
	Devices []scenario.Name `json:"devices"`
	Groups  []scenario.Name `json:"groups"`
	LANs    []scenario.Name `json:"lans"`
	Systems []scenario.Name `json:"systems"`
	Steps   []scenario.Verb `json:"steps"`
	// Claims holds the label of each "expect" step.
	Claims []string `json:"claims"`
}

func checkScenario(out *output, path string) error {
	var problems problem.List
	text, _ := textfile.Read(path, "", problem.Place{File: path}, &problems)
	if err := problems.Err(); err != nil {
		return err
	}
	parsed, err := scenario.Parse(path, text, 0)
	if err != nil {
		return err
	}
	summary := scenarioSummary{Kind: "scenario", Scenario: factsOf(parsed), Warnings: []api.Warning{}}
	for _, warning := range problems.Warnings {
		summary.Warnings = append(summary.Warnings, api.Warning{Code: api.WarningCode(warning.Code), Message: warning.String()})
	}
	return show(out, summary, func(p *display.Printer) {
		summary.Scenario.print(p)
		out.stderr().Warnings(summary.Warnings)
	})
}

func factsOf(s *scenario.Scenario) scenarioFacts {
	facts := scenarioFacts{
		About:   s.About,
		Timing:  s.Timing.String(),
		TFE1:    s.TFE1.String(),
		TFE2:    s.TFE2.String(),
		Loss:    s.Loss,
		Systems: orEmpty(s.Systems),
		Steps:   []scenario.Verb{},
		Claims:  []string{},
	}
	for _, device := range s.Devices {
		facts.Devices = append(facts.Devices, device.Name)
	}
	for _, group := range s.Groups {
		facts.Groups = append(facts.Groups, group.Name)
	}
	for _, lan := range s.LANs {
		facts.LANs = append(facts.LANs, lan.Name)
	}
	for _, step := range s.Steps {
		facts.Steps = append(facts.Steps, step.Verb)
		if step.Verb == scenario.Expect {
			facts.Claims = append(facts.Claims, step.Claim.Text)
		}
	}
	return facts
}

func (s scenarioFacts) print(p *display.Printer) {
	var facts factTable
	facts.add("File", "a valid scenario")
	facts.add("About", s.About)
	facts.add("Timing", fmt.Sprintf("%s, TFE1 %s, TFE2 %s", s.Timing, s.TFE1, s.TFE2))
	facts.add("Loss", fmt.Sprintf("%.0f%%", 100*s.Loss))
	facts.add("Devices", fmt.Sprintf("%d, which --json lists", len(s.Devices)))
	facts.add("Groups", commaList(s.Groups))
	facts.add("LANs", commaList(s.LANs))
	facts.add("Systems", commaList(s.Systems))
	facts.add("Steps", fmt.Sprintf("%d, with %s", len(s.Steps), display.Count(len(s.Claims), "claim")))
	p.Table("", facts)
}

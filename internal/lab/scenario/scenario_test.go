package scenario_test

import (
	"regexp"
	"slices"
	"testing"

	"github.com/mcue/mcue/internal/lab/scenario"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestBuiltInDrillsAreScenarioFiles(t *testing.T) {
	if names := scenario.BuiltIn(); !slices.Equal(names, []string{"alert", "coverage-loss", "gateway", "mutual-aid"}) {
		t.Fatal(names)
	}
	for _, name := range scenario.BuiltIn() {
		text, err := scenario.Source(name)
		testenv.Must(t, err)
		if s, err := scenario.Parse(name, text, 20); err != nil || len(s.Devices) != 20 || s.About == "" {
			t.Errorf("%s with 20 devices: %v", name, err)
		}
	}
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	const pair = "devices: [engine, medic]\nsteps:\n"
	for text, want := range map[string]string{
		"steps: [{alert: a}]":                                   "list the devices",
		"devices: [a]\nsteps: [{alert: a}]":                     "from 2 to 1000",
		"devices: [a, a]\nsteps: [{alert: a}]":                  "there twice",
		"devices: [a, ../b]\nsteps: [{alert: a}]":               "will not do as a name",
		"loss: 30\n" + pair + "- alert: engine":                 `:1:.*share from 0 to 1`,
		"tfe1: 1s\n" + pair + "- alert: engine":                 "twice tfe2",
		pair + "- alert: engin":                                 `:3:.*no device "engin".*engine`,
		pair + "- alarm: engine":                                "nothing to do",
		pair + "- {expect: x, on: all, confirmed_by: none}":     "no other device",
		pair + "- wait: 1s":                                     "could not fail",
		pair + "- {expect: x, on: all}":                         "checks nothing",
		pair + "- leave: engine\n- alert: engine":               `:4:.*off by now`,
		pair + "- alert: engine\n- join: engine":                "on already",
		pair + "- {expect: x, on: all, max_sent: 1, colour: 1}": "colour",
	} {
		if _, err := scenario.Parse("s.yaml", text, 0); err == nil || !regexp.MustCompile(want).MatchString(err.Error()) {
			t.Errorf("%q: %v; want %s", text, err, want)
		}
	}
}

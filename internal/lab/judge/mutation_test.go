//go:build manual

package judge_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/mcue/mcue/internal/lab/testenv"
)

// This file builds the judge on a changed product. The changes go into an overlay, so the tree stays as it is.

// TestRules takes out each rule of the alert record in turn, and fails unless the judge notices. It builds the judge anew for each:
//
//	go test -tags manual -run TestRules -v ./internal/lab/judge
func TestRules(t *testing.T) {
	if found := mutate("nothing").judged(t); found != "" {
		t.Fatalf("the unchanged product fails: %s", found)
	}
	for _, rule := range rules() {
		for _, m := range rule.mutations {
			t.Run(rule.name+"/"+m.name, func(t *testing.T) {
				t.Parallel()
				found := m.judged(t)
				if found == "" {
					t.Fatal("the judge does not notice")
				}
				t.Log(found)
			})
		}
	}
}

// overlay returns the path of a file for the go command's flag of that name.
func (m mutation) overlay(t *testing.T) string {
	t.Helper()
	replace := make(map[string]string)
	for path, source := range m.sources(t) {
		replace[path] = filepath.Join(t.TempDir(), filepath.Base(path))
		testenv.Must(t, os.WriteFile(replace[path], []byte(source), 0o600))
	}
	text, err := json.Marshal(map[string]any{"Replace": replace})
	testenv.Must(t, err)
	path := filepath.Join(t.TempDir(), "overlay.json")
	testenv.Must(t, os.WriteFile(path, text, 0o600))
	return path
}

// judged returns what the judge finds in the changed product, which is empty if that passes.
func (m mutation) judged(t *testing.T) string {
	t.Helper()
	findingPath := filepath.Join(t.TempDir(), "finding.txt")
	// Most of the time goes into building, so that is done without optimisation and symbols.
	command := exec.CommandContext(t.Context(), "go", "test", "-overlay", m.overlay(t), "-tags", "manual",
		"-vet=off", "-gcflags=github.com/mcue/mcue/...=-N -l -dwarf=false", "-ldflags=-s -w",
		"-count=1", "-timeout=2m", "-run=^TestFirstFinding$", ".",
		"-finding", findingPath, "-scripts", *scripts,
		"-seeds", strconv.FormatUint(*seeds, 10), "-first-seed", strconv.FormatUint(*firstSeed, 10),
	)
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("the judge did not run to its end: %v\n%s", err, output)
	}
	return testenv.ReadFile(t, findingPath)
}

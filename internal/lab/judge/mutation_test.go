//go:build manual

package judge_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/mcue/mcue/internal/lab/testenv"
)

// This file builds the judge on a changed product. The changes go into an overlay, so the tree stays as it is.

// mutation takes one rule out. It has several edits where one mechanism would cover for another.
type mutation struct {
	name  string
	edits []edit
}

// edit replaces a text that occurs once in a file. The path is from the root of the module.
type edit struct{ file, old, new string }

func mutate(name string, edits ...edit) mutation { return mutation{name, edits} }

// sources returns the changed files by their absolute paths.
func (m mutation) sources(t *testing.T) map[string]string {
	t.Helper()
	sources := make(map[string]string)
	for _, e := range m.edits {
		path, err := filepath.Abs(filepath.Join("..", "..", "..", e.file))
		testenv.Must(t, err)
		if sources[path] == "" {
			sources[path] = testenv.ReadFile(t, path)
		}
		if n := strings.Count(sources[path], e.old); n != 1 {
			t.Fatalf("%s has this text %d times, and must have it once:\n%s", e.file, n, e.old)
		}
		sources[path] = strings.Replace(sources[path], e.old, e.new, 1)
	}
	return sources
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

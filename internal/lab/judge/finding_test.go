//go:build manual

package judge_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcue/mcue/internal/lab/judge"
	"github.com/mcue/mcue/internal/lab/testenv"
)

var finding = flag.String("finding", "", "the file in which TestFirstFinding writes the first violation")

// TestFirstFinding is the part of [TestRules] that runs on the changed product.
func TestFirstFinding(t *testing.T) {
	if *finding == "" {
		t.Skip("only TestRules runs this")
	}
	testenv.Must(t, os.WriteFile(*finding, []byte(firstFinding(t)), 0o600))
}

// firstFinding plays the kept scripts, and then the seeds in order. It returns nothing if no property is broken.
func firstFinding(t *testing.T) string {
	t.Helper()
	j := newJudge(t)
	for _, path := range testenv.Glob(t, *scripts) {
		script, err := judge.Parse(testenv.ReadFile(t, path))
		testenv.Must(t, err)
		if v := j.Play(script, nil).Violation; breaksProperty(v) {
			return fmt.Sprintf("%s in the script %s", v.Kind, filepath.Base(path))
		}
	}
	for n := range *seeds {
		seed := *firstSeed + n
		script := judge.Generate(seed)
		if v := j.Play(script, nil).Violation; breaksProperty(v) {
			return fmt.Sprintf("%s in seed %d, which shrinks to\n%v", v.Kind, seed, j.Shrink(script, v.Kind))
		}
	}
	return ""
}

// breaksProperty leaves out a core that panics or never rests, since it takes no judge to notice those.
func breaksProperty(v *judge.Violation) bool {
	return v != nil && v.Kind != judge.Panic && v.Kind != judge.Runaway
}

package judge_test

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mcue/mcue/internal/lab/judge"
	"github.com/mcue/mcue/internal/lab/testenv"
)

var (
	seeds     = flag.Uint64("seeds", 300, "how many seeds to run")
	firstSeed = flag.Uint64("first-seed", 0, "the first of them")
	count     = flag.Bool("count", false, "run every seed and count the failures by kind, instead of stopping at the first")
	trace     = flag.Bool("story", false, "with each failure, print all that happened in the shrunk script")
	scripts   = flag.String("scripts", "../../../testdata/judge/*.txt", "the scripts to replay")
)

func newJudge(t *testing.T) *judge.Judge {
	t.Helper()
	j, err := judge.New(t.TempDir())
	testenv.Must(t, err)
	return j
}

// report fails the test with a script that fails.
func report(t *testing.T, j *judge.Judge, title string, script judge.Script, v *judge.Violation) {
	t.Helper()
	t.Errorf("%s: %v\n%v", title, v, script)
	if *trace {
		j.Play(script, os.Stdout)
	}
}

func TestScripts(t *testing.T) {
	j := newJudge(t)
	for _, path := range testenv.Glob(t, *scripts) {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			script, err := judge.Parse(testenv.ReadFile(t, path))
			testenv.Must(t, err)
			if v := j.Play(script, nil).Violation; v != nil {
				report(t, j, filepath.Base(path), script, v)
			}
		})
	}
}

// tally gathers the outcomes of many seeds.
type tally struct {
	mu       sync.Mutex
	runs     int
	failed   map[judge.Kind][]uint64
	exempted map[judge.Exemption]int
}

// add reports whether any seed has failed so far.
func (t *tally) add(seed uint64, outcome judge.Outcome) (failed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.runs++
	if v := outcome.Violation; v != nil {
		t.failed[v.Kind] = append(t.failed[v.Kind], seed)
	}
	for exemption := range outcome.Exempted {
		t.exempted[exemption]++
	}
	return len(t.failed) > 0
}

func playSeeds(j *judge.Judge) *tally {
	// A run keeps little and allocates much, so at the default the collector would take a third of the time.
	defer debug.SetGCPercent(debug.SetGCPercent(1600))
	all := &tally{failed: make(map[judge.Kind][]uint64), exempted: make(map[judge.Exemption]int)}
	var taken atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := taken.Add(1); n <= *seeds; n = taken.Add(1) {
				seed := *firstSeed + n - 1
				failed := all.add(seed, j.Play(judge.Generate(seed), nil))
				if failed && !*count {
					return
				}
			}
		})
	}
	workers.Wait()
	return all
}

func TestSeeds(t *testing.T) {
	j := newJudge(t)
	all := playSeeds(j)
	t.Logf("%d runs", all.runs)
	for _, exemption := range slices.Sorted(maps.Keys(all.exempted)) {
		t.Logf("exemption %-28s used in %d", exemption, all.exempted[exemption])
	}
	kinds := slices.Sorted(maps.Keys(all.failed))
	for _, kind := range kinds {
		failed := all.failed[kind]
		slices.Sort(failed)
		t.Errorf("%-22s in %d, first in the seeds %v", kind, len(failed), failed[:min(len(failed), 8)])
	}
	for _, kind := range kinds {
		seed := all.failed[kind][0]
		script := j.Shrink(judge.Generate(seed), kind)
		report(t, j, fmt.Sprintf("seed %d, shrunk", seed), script, j.Play(script, nil).Violation)
	}
}

func TestScriptSurvivesAsText(t *testing.T) {
	for seed := range uint64(200) {
		script := judge.Generate(seed)
		read, err := judge.Parse(script.String())
		testenv.Must(t, err)
		if !slices.Equal(read, script) {
			t.Fatalf("seed %d reads back as\n%v", seed, read)
		}
	}
}

func TestParseRefusesMistakes(t *testing.T) {
	for _, line := range []string{"rise ana", "raise", "raise nobody", "raise ana now", "wait soon", "go ana Z", "loss ana most"} {
		if _, err := judge.Parse(line); err == nil {
			t.Errorf("%q is accepted", line)
		}
	}
}

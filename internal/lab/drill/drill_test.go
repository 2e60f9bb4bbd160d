package drill_test

import (
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/lab/drill"
	"github.com/mcue/mcue/internal/lab/scenario"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func play(t *testing.T, s *scenario.Scenario, seed uint64) debrief.Result {
	t.Helper()
	field, err := drill.InMemory(s, seed)
	testenv.Must(t, err)
	defer field.Close()
	result, err := drill.Run(t.Context(), s, field, func(time.Duration, string) {})
	testenv.Must(t, err)
	return result
}

func parse(t *testing.T, text string) *scenario.Scenario {
	t.Helper()
	s, err := scenario.Parse(t.Name(), text, 0)
	testenv.Must(t, err)
	return s
}

// TestScenarios plays testdata/scenarios. Those without a server run on a simulated clock, with and without loss.
func TestScenarios(t *testing.T) {
	files := testenv.Glob(t, "../../../testdata/scenarios/*.yaml")
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			s := parse(t, testenv.ReadFile(t, file))
			pass := func(t *testing.T) {
				if result := play(t, s, 1); !result.Passed {
					var text strings.Builder
					result.Print(display.New(&text))
					t.Errorf("at a loss of %v:\n%s", s.Loss, &text)
				}
			}
			if len(s.Systems) > 0 {
				pass(t)
				return
			}
			for _, s.Loss = range []float64{0, 0.02} {
				synctest.Test(t, pass)
			}
		})
	}
}

func TestADrillCanFail(t *testing.T) {
	const apart = "lans: [a, b]\ndevices: [engine, medic, {name: ladder, lans: b}]\n" +
		"steps:\n  - {alert: engine, heard_by: medic}\n  - wait: 1s\n"
	for name, step := range map[string]string{
		"unheard":     "{expect: x, on: ladder, alert_of: engine}",
		"state":       "{expect: x, on: medic, alert_of: engine, state: cancelled}",
		"throughout":  "{leave: engine}\n  - {expect: x, on: medic, alert_of: engine, for: 1m}",
		"unconfirmed": "{expect: x, on: engine, confirmed_by: all}",
		"all on all":  "{expect: x, on: all, confirmed_by: all}",
		"unanswered":  "{expect: x, on: engine, responded_by: medic}",
		"traffic":     "{expect: x, on: engine, max_sent: 1}",
		"off":         "{leave: medic}\n  - {expect: x, on: medic, alert_of: engine}",
	} {
		synctest.Test(t, func(t *testing.T) {
			if result := play(t, parse(t, apart+"  - "+step), 1); result.Passed || result.Checks[0].Held || result.Heard != 1 {
				t.Errorf("%s: %+v", name, result)
			}
		})
	}
}

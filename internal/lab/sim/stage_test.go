package sim_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// stage has several MC systems and their devices, and writes down what passes between them.
type stage struct {
	*sim.Backbone
	t       *testing.T
	out     *strings.Builder
	hidden  []string
	systems map[groupcfg.SystemName]*sim.System
	// texts holds the fleet file of each system.
	texts map[*sim.System]string
	units map[string]*unit
	// apart keeps the devices from hearing one another off network.
	apart bool
}

type unit struct {
	*sim.Client
	stage *stage
	name  string
}

func newStage(t *testing.T, out *strings.Builder, seed uint64) *stage {
	s := &stage{
		Backbone: sim.NewBackbone(sim.NewWorld(seed)), t: t, out: out, apart: true,
		systems: make(map[groupcfg.SystemName]*sim.System), texts: make(map[*sim.System]string), units: make(map[string]*unit),
	}
	s.Watch = s.watch
	s.Air = func(_, _ *sim.Device, deliver func(time.Duration)) {
		if !s.apart {
			deliver(0)
		}
	}
	return s
}

func (s *stage) named(name string) *sim.System { return s.systems[groupcfg.SystemName(name)] }

func (s *stage) say(format string, args ...any) {
	line := strings.NewReplacer("sip:", "", "@fire", "", "@police", "", "@ems", "").Replace(fmt.Sprintf(format, args...))
	if !slices.ContainsFunc(s.hidden, func(word string) bool { return strings.Contains(line, word) }) {
		fmt.Fprintf(s.out, "  %s\n", strings.TrimSpace(line))
	}
}

func (s *stage) load(text string) *groupcfg.Fleet {
	fleet, err := sim.LoadFleet(testenv.WriteFiles(s.t, "fleet.yaml", text))
	testenv.Must(s.t, err)
	return fleet
}

// watch writes a client's request or notice as it arrives, and a partner's request with its verdict.
func (s *stage) watch(m sim.Message) (arrived func()) {
	what := describe(m.Body)
	switch {
	case m.Client == nil && m.Verdict != nil && what != "":
		s.say("%s → %s: %s%s", m.To.Name, m.From.Name, what, describeVerdict(*m.Verdict))
	case m.Client == nil:
	case m.Verdict != nil && !m.Verdict.OK():
		s.say("%s → %s: %v", m.From.Name, short(m.User), *m.Verdict)
	case m.Verdict != nil || what == "":
	case m.To != nil:
		return func() { s.say("%s → %s: %s", short(m.User), m.To.Name, what) }
	case m.Body.Presence == nil:
		return func() { s.say("%s → %s: %s", m.From.Name, short(m.User), what) }
	}
	return nil
}

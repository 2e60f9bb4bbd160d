package judge

import (
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
)

// maxSteps is many times the steps that all the cores of a run take. It ends a loop that takes no simulated time.
const maxSteps = 500_000

// Judge plays scripts. It is safe for concurrent use.
type Judge struct {
	fleets map[variant]fleets
	forms  map[Verb]form
}

// New reads the fleets once, for all runs. It writes their files in dir.
func New(dir string) (*Judge, error) {
	j := &Judge{fleets: make(map[variant]fleets), forms: grammar()}
	for _, v := range []variant{{false, false}, {false, true}, {true, false}, {true, true}} {
		loaded, err := loadFleets(dir, v)
		if err != nil {
			return nil, err
		}
		j.fleets[v] = loaded
	}
	return j, nil
}

// Outcome is how a run ended.
type Outcome struct {
	// Violation is nil if the run passed.
	Violation *Violation
	// Exempted holds the exemptions without which a check would have failed.
	Exempted map[Exemption]bool
}

// run is one playing of a script.
type run struct {
	script Script
	variant
	fleets    fleets
	tfe1      time.Duration
	hasServer bool
	trace     io.Writer

	world *sim.World
	// police is nil without a partner. A run without a server has a system all the same, which no device is given.
	fire, police           *sim.System
	fireKnows, policeKnows knowledge
	// groupLeftOut means that the server has the mistaken fleet, and groupWasLeftOut that it or a device has ever had it.
	groupLeftOut, groupWasLeftOut bool
	units                         []*unit
	air                           air
	// longestDelay is the longest that any step so far has held anything back.
	longestDelay time.Duration
	steps        int

	truth
	exempted map[Exemption]bool
}

// Play runs a script until its first violation. If trace is not nil, all that happens is written there.
func (j *Judge) Play(script Script, trace io.Writer) (outcome Outcome) {
	r := &run{
		script:    script,
		variant:   variant{sealed: script.with("sealed"), longTimers: script.with("long-timers")},
		hasServer: script.with("server"),
		trace:     trace,
		world:     sim.NewWorld(script.seed()),
		truth:     newTruth(),
		exempted:  make(map[Exemption]bool),
	}
	r.fleets = j.fleets[r.variant]
	r.tfe1, _ = r.timers()
	outcome.Exempted = r.exempted
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *Violation:
			outcome.Violation = cause
		default:
			outcome.Violation = &Violation{Panic, r.world.Now, fmt.Sprintf("%v\n%s", cause, debug.Stack())}
		}
	}()
	r.begin()
	for _, step := range script {
		f, u := j.forms[step.Verb], r.unit(step.Device)
		if f.play == nil || (f.device && u == nil) {
			continue
		}
		if trace != nil {
			r.say("> %s", f.format(step))
		}
		f.play(r, u, step)
		r.lookAtAll()
	}
	return outcome
}

// begin starts the systems and the cast, and gives them time to log on.
func (r *run) begin() {
	r.air = newAir(r.fleets, rand.New(rand.NewPCG(r.script.seed(), 1)))
	r.world.Carry = r.transmit
	backbone := sim.NewBackbone(r.world)
	backbone.SkipXML = !r.script.with("xml")
	backbone.Watch = r.watchSIP
	r.fire = backbone.AddSystem(r.fleets.fire)
	if r.hasServer && r.script.with("partner") {
		r.police = backbone.AddSystem(r.fleets.police)
	}
	for _, step := range r.script {
		if step.Verb == "start" {
			r.start(step)
		}
	}
	r.world.Run(time.Second)
}

// unit returns nil for a device that was not started.
func (r *run) unit(name string) *unit {
	if i := slices.IndexFunc(r.units, func(u *unit) bool { return u.name == name }); i >= 0 {
		return r.units[i]
	}
	return nil
}

func (r *run) wait(_ *unit, step Step) { r.world.Run(max(step.Span, 0)) }

// noteEvent keeps an event for the next look, unless it says nothing about an alert.
func (r *run) noteEvent(u *unit, event api.Event) {
	r.traceEvent(u, event)
	switch event.Type {
	case api.EventWarning, api.EventWarningCleared, api.EventHeardMoved, api.EventServerConnected, api.EventServerLost:
	default:
		u.events = append(u.events, event)
	}
}

// afterStep reads a status only after an event, since that is costly. A change without one is seen at the end of the script's step.
func (r *run) afterStep(u *unit) {
	r.steps++
	if r.steps > maxSteps {
		r.fail(Runaway, "the cores have taken %d steps, the last by %s", r.steps, u.name)
	}
	u.stale = true
	if len(u.events) > 0 {
		r.look(u)
	}
}

// look reads what an agent shows, and judges it.
func (r *run) look(u *unit) {
	if !u.stale || !u.Running() {
		return
	}
	u.status = u.Peek()
	u.stale = false
	r.followOwn(u)
	for _, event := range u.events {
		r.judgeEvent(u, event)
	}
	u.events = u.events[:0]
	r.judgeReplies(u)
	r.judgeView(u)
}

func (r *run) lookAtAll() {
	for _, u := range r.units {
		r.look(u)
		r.judgeFreshness(u)
	}
}

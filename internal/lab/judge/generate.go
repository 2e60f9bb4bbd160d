package judge

import (
	"math/rand/v2"
	"slices"
	"time"
)

// actionsPerRun does not count the settings, the waits, or the settling at the end.
const actionsPerRun = 50

// generator writes one script. It knows nothing of how the script will play.
type generator struct {
	random *rand.Rand
	script Script
	// devices holds the cast. The raisers are few, so that their alerts follow one another closely.
	devices, raisers []string
	// raised holds the raisers that have pressed since they last cancelled, and remedies the steps that would undo the faults in force.
	raised   map[string]bool
	remedies []Step
}

// Generate returns the script of a seed. Each seed has a part of the cast and a part of the faults,
// since a few kinds that come often meet in more ways than all kinds that come seldom.
func Generate(seed uint64) Script {
	g := &generator{random: rand.New(rand.NewPCG(seed, 2)), script: Script{{Verb: "seed", Number: seed}}, raised: make(map[string]bool)}
	g.chooseSettings(seed)
	g.chooseCast()
	faults := g.chooseFaults()
	for range actionsPerRun {
		switch n := g.random.IntN(100); {
		case n < 40:
			g.act()
		case n < 40+8*min(len(g.remedies), 5):
			i := g.random.IntN(len(g.remedies))
			g.add(g.remedies[i])
			g.remedies = slices.Delete(g.remedies, i, i+1)
		default:
			pick(g, faults...)()
		}
		g.pause()
	}
	if g.chance(30) {
		g.add(Step{Verb: "mend"})
	}
	g.add(Step{Verb: "settle"})
	if g.chance(20) {
		g.add(Step{Verb: "mend"})
		g.add(Step{Verb: "settle"})
	}
	return g.script
}

func pick[T any](g *generator, choices ...T) T { return choices[g.random.IntN(len(choices))] }

func (g *generator) chance(percent int) bool { return g.random.IntN(100) < percent }

func (g *generator) add(step Step) { g.script = append(g.script, step) }

func (g *generator) has(device string) bool { return slices.Contains(g.devices, device) }

func (g *generator) maybeWith(setting string, percent int) {
	if g.chance(percent) {
		g.add(Step{Verb: "with", Word: setting})
	}
}

func (g *generator) chooseSettings(seed uint64) {
	g.maybeWith("server", 85)
	g.maybeWith("sealed", 50)
	g.maybeWith("long-timers", 40)
	if g.script.with("server") {
		g.maybeWith("partner", 15)
	}
	if seed%20 == 0 {
		g.add(Step{Verb: "with", Word: "xml"})
	}
}

func (g *generator) maybeStart(device string, percent int, sites ...string) {
	if g.chance(percent) {
		g.devices = append(g.devices, device)
		g.add(Step{Verb: "start", Device: device, Word: pick(g, sites...)})
	}
}

func (g *generator) chooseCast() {
	const away = string(nowhere)
	g.maybeStart("gw1", 55, "A")
	if g.has("gw1") {
		g.maybeStart("gw2", 35, "B", "B", "A")
		g.maybeStart("wear", 20, "A")
		g.maybeStart("wear2", 5, "A")
		g.maybeWith("span", 15)
		g.maybeWith("credentials", 10)
	}
	g.maybeStart("ana", 100, "A", "A", "B", away)
	g.maybeStart("ben", 100, "A", "A", "B", away)
	g.maybeStart("ana2", 20, "A", "B", away)
	if g.script.with("server") {
		g.maybeStart("dispatch", 65, away, away, away, "A")
		g.maybeStart("cal", 15, "A", "B")
	}
	if g.script.with("partner") {
		g.maybeStart("car", 80, away)
		g.maybeStart("cop", 40, away)
	}
	g.raisers = []string{"ana", "ana", "ana", pick(g, g.devices...)}
	for _, device := range []string{"ana2", "wear", "car"} {
		if g.has(device) {
			g.raisers = append(g.raisers, device, device)
		}
	}
	standard := pick(g, 0, 0, 0, 0, 0, 0, 30, 100)
	for _, device := range g.devices {
		if g.chance(standard) {
			g.add(Step{Verb: "standard", Device: device})
		}
	}
}

// act adds something that a person does about an alert.
func (g *generator) act() {
	device := pick(g, g.raisers...)
	user := roles()[roleIndex(device)].user
	if g.chance(5) {
		user = "bob"
	}
	switch n := g.random.IntN(100); {
	case n < 18:
		g.add(Step{Verb: "answer", Device: pick(g, g.devices...), Word: user})
	case n < 30 && g.has("dispatch"):
		g.add(Step{Verb: "cancel-other", Device: "dispatch", Word: user})
	case n < 32:
		g.add(Step{Verb: "cancel-other", Device: pick(g, g.devices...), Word: user})
	case n < 36:
		g.add(Step{Verb: "walk", Device: device})
	case n < 48 || !g.raised[device]:
		g.raised[device] = true
		g.add(Step{Verb: "raise", Device: device})
	default:
		g.raised[device] = false
		g.add(Step{Verb: "cancel", Device: device})
	}
}

// pause lets time pass: often less than a write or a round trip, and sometimes more than TFE1.
func (g *generator) pause() {
	const ms = time.Millisecond
	var span time.Duration
	switch n := g.random.IntN(100); {
	case n < 35:
		return
	case n < 60:
		span = pick(g, 3*ms, 7*ms, 12*ms, 25*ms)
	case n < 88:
		span = pick(g, 100*ms, 300*ms, 600*ms)
	case n < 97:
		span = pick(g, 1100*ms, 2200*ms)
	default:
		span = pick(g, 4500*ms, 7000*ms, 11000*ms)
	}
	g.add(Step{Verb: "wait", Span: span})
}

package judge

import "time"

// chooseFaults returns the kinds of fault of one script. Each adds a step when it is called.
func (g *generator) chooseFaults() []func() {
	server, partner := g.script.with("server"), g.script.with("partner")
	faults := []func(){g.move}
	for _, kind := range []struct {
		possible bool
		percent  int
		add      func()
	}{
		{true, 50, g.move},
		{server, 90, g.loseCoverage},
		{server, 50, g.loseCoverage},
		{server, 40, g.delaySIP},
		{true, 50, g.disturbAir},
		{true, 60, g.crash},
		{true, 20, g.wipe},
		{true, 30, g.failWrites},
		{true, 20, g.reload},
		{true, 20, g.handOver},
		{true, 15, g.stepClock},
		{server, 25, g.crashServer},
		{server, 15, g.reloadServer},
		{g.has("dispatch"), 10, g.regroup},
		{g.has("dispatch") && (g.has("cal") || g.has("cop")), 90, g.regroup},
		{partner, 80, g.cutLink},
	} {
		if kind.possible && g.chance(kind.percent) {
			faults = append(faults, kind.add)
		}
	}
	return faults
}

// victim favours the two devices that every script has.
func (g *generator) victim() string {
	return pick(g, "ana", "ben", pick(g, g.devices...), pick(g, g.devices...))
}

func (g *generator) delay() time.Duration {
	return pick(g, 30*time.Millisecond, 300*time.Millisecond, time.Second, 2500*time.Millisecond)
}

// fault adds a step, and keeps its remedy for later.
func (g *generator) fault(step, remedy Step) {
	g.add(step)
	remedy.Device = step.Device
	g.remedies = append(g.remedies, remedy)
}

func (g *generator) move() {
	device := g.victim()
	g.add(Step{Verb: "go", Device: device, Word: pick(g, "A", "A", "B", string(nowhere))})
	if g.chance(20) {
		g.add(Step{Verb: "relink", Device: device})
	}
}

func (g *generator) loseCoverage() {
	step := Step{Verb: "uncover", Device: g.victim(), Span: pick(g, 0, 0, 1800*time.Millisecond)}
	// Some stay without, and so depend on a gateway to the end.
	if g.chance(25) {
		g.add(step)
	} else {
		g.fault(step, Step{Verb: "cover"})
	}
}

func (g *generator) delaySIP() {
	g.fault(Step{Verb: "delay-sip", Device: pick(g, g.devices...), Span: g.delay()}, Step{Verb: "clear"})
}

func (g *generator) disturbAir() {
	step := Step{Verb: pick[Verb](g, "loss", "delay-air", "reorder", "duplicate"), Device: g.victim()}
	if step.Verb == "loss" {
		step.Number = pick[uint64](g, 30, 60, 100)
	} else {
		step.Span = g.delay()
	}
	g.fault(step, Step{Verb: "clear"})
	if g.chance(12) {
		g.add(Step{Verb: "split", Device: step.Device})
	}
}

func (g *generator) crash() {
	step := Step{Verb: "crash", Device: g.victim()}
	if g.chance(40) {
		g.add(step)
		g.add(Step{Verb: "boot", Device: step.Device})
	} else {
		g.fault(step, Step{Verb: "boot"})
	}
}

func (g *generator) wipe() { g.add(Step{Verb: "wipe", Device: g.victim()}) }

func (g *generator) failWrites() {
	g.fault(Step{Verb: "disk", Device: g.victim(), Word: "fails"}, Step{Verb: "disk", Word: "works"})
}

func (g *generator) reload() {
	g.fault(Step{Verb: "reload", Device: g.victim(), Word: pick(g, "full", "without-group")}, Step{Verb: "reload", Word: "full"})
}

func (g *generator) handOver() {
	device := pick(g, "ana", "ana", "ben")
	g.fault(Step{Verb: "hand-over", Device: device, Word: pick(g, "bob", "bob", "ana", "ben")}, Step{Verb: "hand-over", Word: device})
}

func (g *generator) stepClock() {
	g.add(Step{Verb: "step-clock", Device: g.victim(), Span: pick(g, -time.Hour, -5*time.Second, 5*time.Second, time.Hour)})
}

func (g *generator) crashServer() {
	name := "fire"
	if g.script.with("partner") && g.chance(50) {
		name = "police"
	}
	g.fault(Step{Verb: "crash-server", Word: name}, Step{Verb: "boot-server", Word: name})
}

func (g *generator) reloadServer() {
	g.fault(Step{Verb: "reload-server", Word: pick(g, "full", "without-group")}, Step{Verb: "reload-server", Word: "full"})
}

func (g *generator) regroup() {
	other := "rescue"
	if g.has("cop") && g.chance(70) {
		other = "patrol"
	}
	step := Step{Verb: "regroup", Device: "dispatch", Word: other}
	if g.chance(40) {
		g.add(step)
	} else {
		g.fault(step, Step{Verb: "ungroup"})
	}
}

func (g *generator) cutLink() {
	g.fault(Step{Verb: "link", Word: "cut"}, Step{Verb: "link", Word: "joined"})
}

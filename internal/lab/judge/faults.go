package judge

import (
	"errors"
	"time"

	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/lab/sim"
)

// This file has the steps that befall machines and servers. One that names a hosted user befalls their gateway.

var errDiskFull = errors.New("no space left on device")

// goTo moves a machine, unnoticed by it. Gateways stay where they are, and the partner's devices out of range.
func (r *run) goTo(u *unit, step Step) {
	if !u.machine.relay && !u.police {
		u.sites[0] = site(step.Word)
	}
}

// relink tells a machine that its link has come back.
func (r *run) relink(u *unit, _ Step) {
	for _, a := range u.machine.agents {
		a.Do(func(c *agent.Core) { c.NetworkChanged(multicast.Report{Reconnected: a.Joined}) })
	}
}

// uncover takes a machine's coverage away. The step's span is how long that goes unnoticed.
func (r *run) uncover(u *unit, step Step) {
	r.longestDelay = max(r.longestDelay, step.Span)
	for _, a := range u.machine.agents {
		a.Uncover(max(step.Span, 0))
	}
}

func (r *run) cover(u *unit, _ Step) {
	for _, a := range u.machine.agents {
		a.Cover()
	}
}

func (r *run) delaySIP(u *unit, step Step) {
	r.longestDelay = max(r.longestDelay, step.Span)
	for _, a := range u.machine.agents {
		a.Delay = max(step.Span, 0)
	}
}

func (r *run) disturbAir(u *unit, step Step) {
	w, span := &u.machine.weather, max(step.Span, 0)
	switch step.Verb {
	case "delay-air":
		w.delay = span
	case "reorder":
		w.reorder = span
	case "duplicate":
		w.duplicate = span
	case "loss":
		w.lossPercent = step.Number
	case "split":
		w.split = true
	}
	r.longestDelay = max(r.longestDelay, w.delay+w.reorder+w.duplicate)
}

// clear ends all delay and loss at a machine. What is on its way stays late.
func (r *run) clear(u *unit, _ Step) {
	u.machine.weather = weather{}
	r.delaySIP(u, Step{})
}

func (r *run) crash(u *unit, _ Step) {
	for _, a := range u.machine.agents {
		if !a.Running() {
			continue
		}
		if a.own.alert != nil {
			a.own.alert.silentSince = r.world.Now
		}
		a.Crash()
		r.forgetView(a, func(s *sighting) bool { return r.mayBeUnsaved(a, s.changedAt) })
	}
}

// awaitsRetry reports whether a write may have failed, and not been made good. An agent tries again after 10 s.
func (r *run) awaitsRetry(u *unit) bool {
	const retry = 10*time.Second + saveTime
	return u.DiskError != nil || (u.diskFailedUntil > 0 && r.world.Now < u.diskFailedUntil+retry)
}

// mayBeUnsaved reports whether a change to the alerts heard may not be on the disk yet. An agent gathers those for 3 s.
func (r *run) mayBeUnsaved(u *unit, changedAt time.Duration) bool {
	const gathering = 3*time.Second + saveTime
	if r.awaitsRetry(u) {
		return changedAt+gathering >= u.diskFailedFrom
	}
	return changedAt+gathering >= r.world.Now
}

func (r *run) boot(u *unit, _ Step) {
	for _, a := range u.machine.agents {
		if !a.Running() {
			a.own.restarted = true
			a.bootedAt = r.world.Now
			a.own.pressedAt = a.own.unsaved[0].pressedAt // What it sends as it starts may know of no later press.
			a.Boot()
		}
	}
}

// wipe starts a machine afresh, with an empty disk.
func (r *run) wipe(u *unit, step Step) {
	r.crash(u, step)
	for _, a := range u.machine.agents {
		a.Stored = storage.Stored{}
		a.own.unsaved = []*ownState{{}}
		for _, known := range r.alerts {
			known.seen[a.index] = sighting{}
			known.endStored = known.endStored && known.origin != a
		}
	}
	r.boot(u, step)
}

func (r *run) setDisk(u *unit, step Step) {
	now := r.world.Now
	for _, a := range u.machine.agents {
		switch failing := a.DiskError != nil; {
		case step.Word == "fails" && !failing:
			if !r.awaitsRetry(a) {
				a.diskFailedFrom = now
			}
			a.DiskError = errDiskFull
		case step.Word == "works" && failing:
			a.DiskError = nil
			a.diskFailedUntil = now
		}
	}
}

func (r *run) reload(u *unit, step Step) {
	if !u.Running() {
		return
	}
	r.groupWasLeftOut = r.groupWasLeftOut || step.Word != "full"
	for _, a := range u.machine.agents {
		a.withoutGroup = step.Word != "full"
		a.Reload(r.config(a, a.user))
	}
}

func (r *run) stepClock(u *unit, step Step) {
	for _, a := range u.machine.agents {
		a.Skew += step.Span
		a.clockStepped = true
		a.Do(func(*agent.Core) {})
	}
}

// system returns nil for one that the run does not have.
func (r *run) system(name string) *sim.System {
	if name == "police" {
		return r.police
	}
	return r.fire
}

func (r *run) crashServer(_ *unit, step Step) {
	if s := r.system(step.Word); s != nil && s.Core() != nil {
		s.Crash()
	}
}

func (r *run) bootServer(_ *unit, step Step) {
	if s := r.system(step.Word); s != nil && s.Core() == nil {
		s.Boot()
	}
}

func (r *run) reloadServer(_ *unit, step Step) {
	r.groupLeftOut = step.Word != "full"
	if r.groupLeftOut {
		r.groupWasLeftOut = true
		r.fire.Reload(r.fleets.withoutGroup)
	} else {
		r.fire.Reload(r.fleets.fire)
	}
}

func (r *run) setLink(_ *unit, step Step) {
	if up := step.Word == "joined"; r.police != nil && up != r.fire.Linked(r.police) {
		r.fire.SetLink(r.police, up)
	}
}

// mend starts every machine, and gives it coverage.
func (r *run) mend(_ *unit, step Step) {
	for _, u := range r.units {
		r.boot(u, step)
		r.cover(u, step)
	}
}

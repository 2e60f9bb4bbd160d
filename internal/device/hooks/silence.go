package hooks

import (
	"slices"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
)

// This file keeps hooks from giving away a user whose alert or countdown is silent.

// offer queues a run if the hook is for it, unless that would give a silent user away.
func (w *worker) offer(input Input) {
	switch {
	case !slices.Contains(w.On, input.Hook):
	case !input.Silent || w.WhenSilent:
		w.enqueue(input)
	case input.Hook == groupcfg.OnHeard || input.Hook == groupcfg.OnLost:
		w.withhold(input)
	}
}

// withhold keeps the latest run of each kind about another user's alert, for when the silence is over.
func (w *worker) withhold(input Input) {
	outdated := func(kept Input) bool { return kept.Hook == input.Hook && sameAlert(kept.Event, input.Event) }
	w.withheld = slices.DeleteFunc(w.withheld, outdated)
	w.withheld = append(w.withheld, input)
	if len(w.withheld) > maxQueued {
		i := leastImportant(w.withheld)
		w.withheld = slices.Delete(w.withheld, i, i+1)
	}
}

// sameAlert takes an event without an ID to be about any alert of its user.
func sameAlert(a, b api.Event) bool {
	unnamed := a.ID == "" || b.ID == ""
	return a.User.Canonical() == b.User.Canonical() && (unnamed || a.ID == b.ID)
}

// followSilence runs what was withheld once the silence is over, for the alerts that are still open.
func (w *worker) followSilence(event api.Event) {
	if event.Type == api.EventHeardCancelled || event.Type == api.EventHeardReplaced {
		w.withheld = slices.DeleteFunc(w.withheld, func(kept Input) bool { return sameAlert(kept.Event, event) })
	}
	// The event that ends a silence may itself still be silent.
	endsSilence := event.Type == api.EventCountdownAborted || event.Type == api.EventCancelling
	if event.Silent && !endsSilence {
		return
	}
	for _, input := range w.withheld {
		input.Silent = false
		w.enqueue(input)
	}
	w.withheld = nil
}

package hooks

import (
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
)

// triggersLocked returns the hooks that an event runs, and whether it is about the device's own user.
// It lists the events of real alerts one by one, so that no other event, such as an exercise, can sound an alarm.
// An alert that is replaced runs no hook: its user is still in emergency, and the later alert runs "heard".
func (r *Runner) triggersLocked(event api.Event) (triggers []groupcfg.Trigger, own bool) {
	switch event.Type {
	case api.EventRaised, api.EventResumed:
		if event.CancelledBy != "" { // Only the cancel resumes, and the user is not in emergency.
			r.confirmed = true
			return nil, true
		}
		r.confirmed = false
		if r.callFollows {
			return []groupcfg.Trigger{groupcfg.OnAlert, groupcfg.OnCall}, true
		}
		return []groupcfg.Trigger{groupcfg.OnAlert}, true
	case api.EventAcknowledged, api.EventResponded, api.EventServerAccepted, api.EventRelayed:
		if r.confirmed {
			return nil, true
		}
		r.confirmed = true
		return []groupcfg.Trigger{groupcfg.OnConfirmed}, true
	case api.EventCancelledByOther: // The event that follows it runs "cancelled".
		return []groupcfg.Trigger{groupcfg.OnCancelledByOther}, true
	case api.EventCancelling:
		r.confirmed = true
		return []groupcfg.Trigger{groupcfg.OnCancelled}, true
	case api.EventCountdown:
		return []groupcfg.Trigger{groupcfg.OnCountdown}, true
	case api.EventCountdownAborted:
		return []groupcfg.Trigger{groupcfg.OnAborted}, true
	case api.EventHeard:
		return []groupcfg.Trigger{groupcfg.OnHeard}, false
	case api.EventHeardCancelled:
		return []groupcfg.Trigger{groupcfg.OnCancelled}, false
	case api.EventHeardLost:
		return []groupcfg.Trigger{groupcfg.OnLost}, false
	default:
		return nil, false
	}
}

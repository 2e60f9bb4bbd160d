package drill

import (
	"slices"
	"time"

	"github.com/mcue/mcue/internal/base/uri"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/debrief"
)

// result is read from the devices' journals, so it is what their users were shown.
func (r *run) result() debrief.Result {
	result := debrief.Result{
		Scenario: r.Name,
		About:    r.About,
		Network:  r.field.Name(),
		Began:    r.began,
		Duration: debrief.Milliseconds(max(r.since(time.Now()), 0)),
		Devices:  len(r.Devices),
		Loss:     r.Loss,
		Timing:   r.Timing.String(),
		TFE1:     r.TFE1.String(),
		TFE2:     r.TFE2.String(),
		Checks:   r.checks,
		Steps:    r.story,
	}
	for i, a := range r.alerts {
		until := time.Now()
		if next := slices.IndexFunc(r.alerts[i+1:], func(b *alert) bool { return b.step.Who[0] == a.step.Who[0] }); next >= 0 {
			until = r.alerts[i+1+next].raised
		}
		r.addAlert(&result, a, until)
	}
	for n, journal := range r.journals {
		result.Timelines = append(result.Timelines, debrief.Timeline{Device: string(r.Devices[n].Name), Moments: r.moments(journal)})
	}
	return result.Conclude()
}

// addAlert adds an alert and its listeners. It lasted until its originator's next, or until now.
func (r *run) addAlert(result *debrief.Result, a *alert, until time.Time) {
	from := a.step.Who[0]
	firsts := episodeOf(r.journals[r.Device(from)], a.raised, until).firsts
	after := func(from, moment time.Time) *float64 {
		if from.IsZero() || moment.IsZero() {
			return nil
		}
		return new(debrief.Milliseconds(moment.Sub(from)))
	}
	originator := r.userID(from)
	own := firsts(r.journals[r.Device(from)])
	cancelled := own[eventKey{api.EventCancelling, originator}]
	result.Alerts = append(result.Alerts, debrief.Alert{
		By:        string(from),
		Group:     string(a.step.Group),
		Raised:    debrief.Milliseconds(r.since(a.raised)),
		Cancelled: after(r.began, cancelled),
	})
	for _, name := range a.step.Others {
		user := r.userID(name)
		theirs := firsts(r.journals[r.Device(name)])
		result.Listeners = append(result.Listeners, debrief.Listener{
			Alert:              len(result.Alerts),
			Name:               string(name),
			Joined:             after(a.raised, theirs[eventKey{api.EventStarted, user}]),
			Heard:              after(a.raised, theirs[eventKey{api.EventHeard, originator}]),
			Acknowledged:       after(a.raised, own[eventKey{api.EventAcknowledged, user}]),
			CancelHeard:        after(cancelled, theirs[eventKey{api.EventHeardCancelled, originator}]),
			CancelAcknowledged: after(cancelled, own[eventKey{api.EventCancelAcknowledged, user}]),
		})
	}
}

// moments leaves out the confirmations, which are in the listeners' rows.
func (r *run) moments(journal []api.Event) []debrief.Moment {
	moments := []debrief.Moment{}
	for _, e := range journal {
		if what := debrief.Phrase(e, uri.UserPart(e.User)); what != "" && !r.began.IsZero() && !e.Time.Before(r.began) {
			moments = append(moments, debrief.Moment{At: debrief.Milliseconds(e.Time.Sub(r.began)), Type: e.Type, What: what})
		}
	}
	return moments
}

package display

import (
	"fmt"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/control/api"
)

// LiveEvent writes an event as it happens. The status gives group names and the own position.
// For a cancel it must be newer than the event, since it tells whether that user has another alert open.
func (p *Printer) LiveEvent(e api.Event, s api.Status) {
	style, text := describe(e, s)
	if e.Type == api.EventHeardCancelled && s.HasOpenAlert(e.User) {
		style = Caution
		text += "; " + anotherOpen
	}
	p.Linef(style, "%s  %s", e.Time.Local().Format(time.TimeOnly), text)
}

// Journal writes past events, each with its age. Distances would be from where the device is now, so there are none.
func (p *Printer) Journal(events []api.Event, s api.Status) {
	s.Location = nil
	rows := make([]Row, len(events))
	several := usersWithSeveralAlerts(events)
	for i, e := range events {
		style, text := describe(e, s)
		if several[e.User.Canonical()] && isAboutHeard(e) {
			text += tag(e.ID)
		}
		rows[i] = Row{style, []string{e.Time.Local().Format(time.DateTime), ago(e.Time, s.Time), text}}
	}
	p.Table("", rows)
}

// describe returns the line for an event. It tries each topic in turn, and a topic gives no text for
// an event that is not its own.
func describe(e api.Event, s api.Status) (Style, string) {
	w := wording{
		Event: e,
		user:  string(e.User) + unverified(s.Groups, e.Group, e.Verified),
		group: groupLabel(s.Groups, e.Group),
		where: place(e.Location, s.Location, e.Time),
	}
	for _, try := range []func() (Style, string){w.ownAlert, w.ownCancel, w.heard, w.precaution, w.server, w.agent} {
		if style, text := try(); text != "" {
			return style, text
		}
	}
	return Plain, fmt.Sprintf("%s %s %s", e.Type, e.User, e.Message) // The event is from a later release.
}

// wording is an event, with the phrases that its line may need.
type wording struct {
	api.Event
	// user is marked if the event is not verified.
	user  string
	group string
	where string
}

func (w wording) ownAlert() (Style, string) {
	switch w.Type {
	case api.EventRaised:
		return Alarm, "EMERGENCY: you raised an alert on " + w.group
	case api.EventResumed:
		if w.Message != "" {
			return Alarm, fmt.Sprintf("your alert on %s GOES ON: %s", w.group, w.Message)
		}
		return Caution, "resumed announcing on " + w.group + " after a restart"
	case api.EventAcknowledged:
		return Plain, w.user + " received your alert"
	case api.EventResponded:
		return Good, w.user + " is COMING" + quoted(w.Note)
	case api.EventServerAccepted:
		return Plain, "the server accepted your alert"
	case api.EventRelayed:
		return Plain, fmt.Sprintf("the server accepted your alert, says the gateway %s", w.User)
	default:
		return Plain, ""
	}
}

// ownCancel calls a cancel the user's only if they made it.
func (w wording) ownCancel() (Style, string) {
	switch w.Type {
	case api.EventCancelledByOther:
		return Alarm, fmt.Sprintf("ALERT ENDED: %s cancelled your alert on %s. %s", w.User, w.group, raiseAgain(w.Silent))
	case api.EventCancelling:
		if w.CancelledByOther() {
			return Caution, fmt.Sprintf("telling %s that your alert was cancelled by %s", w.group, w.CancelledBy)
		}
		return Good, "you cancelled your alert on " + w.group
	case api.EventCancelled:
		if w.CancelledByOther() {
			return Quiet, fmt.Sprintf("finished announcing the cancel by %s", w.CancelledBy)
		}
		return Quiet, "finished announcing your cancel"
	// The remaining events do not name the originator, so they cannot tell whose cancel it was.
	case api.EventCancelAcknowledged:
		return Plain, w.user + " received the cancel"
	case api.EventCancelRelayed:
		return Plain, fmt.Sprintf("the server accepted the cancel, says the gateway %s", w.User)
	case api.EventServerCancelAccepted:
		return Plain, "the server accepted the cancel"
	default:
		return Plain, ""
	}
}

// heard words the events of others' alerts.
func (w wording) heard() (Style, string) {
	switch w.Type {
	case api.EventHeard:
		from := w.user
		if w.Organization != "" {
			from += ", " + w.Organization + ","
		}
		if w.Again {
			return Alarm, fmt.Sprintf("ALERT from %s on %s is heard again: %s", from, w.group, w.where)
		}
		return Alarm, fmt.Sprintf("ALERT from %s on %s: %s", from, w.group, w.where)
	case api.EventHeardVerified:
		return Alarm, fmt.Sprintf("the alert of %s on %s is now verified: %s", w.user, w.group, w.where)
	case api.EventHeardMoved:
		return Plain, fmt.Sprintf("%s is now %s", w.user, w.where)
	case api.EventHeardCancelled:
		if w.CancelledByOther() {
			return Good, fmt.Sprintf("the alert of %s on %s is cancelled, by %s", w.user, w.group, w.CancelledBy)
		}
		return Good, fmt.Sprintf("the alert of %s on %s is cancelled", w.user, w.group)
	case api.EventHeardReplaced:
		return Caution, fmt.Sprintf("an earlier alert of %s on %s is replaced by their later one", w.user, w.group)
	case api.EventHeardLost:
		return Caution, fmt.Sprintf("LOST the alert of %s on %s, which is NOT cancelled: %s", w.user, w.group, w.where)
	case api.EventResponding:
		return Plain, fmt.Sprintf("you answered %s%s", w.User, quoted(w.Note))
	case api.EventResponseDelivered:
		return Good, w.user + " received your answer"
	case api.EventDismissed:
		return Quiet, fmt.Sprintf("you dismissed the alert of %s", w.User)
	default:
		return Plain, ""
	}
}

// precaution words the events of timers, alert areas and exercises.
func (w wording) precaution() (Style, string) {
	switch w.Type {
	case api.EventCountdown:
		return Alarm, fmt.Sprintf(`an alert will be raised in %s; "mcue cancel" aborts that`, until(w.Due, w.Time))
	case api.EventCountdownAborted:
		return Good, "you aborted the countdown"
	case api.EventCheckedIn:
		if w.Due.IsZero() {
			return Quiet, "you checked in; no timer is running"
		}
		return Quiet, "you checked in; the next is due within " + until(w.Due, w.Time)
	case api.EventAreaEntered:
		return Alarm, "you entered the alert area " + w.Area
	case api.EventAreaLeft:
		return Caution, "you left the alert area " + w.Area + "; that cancels no alert"
	case api.EventExercise:
		return Caution, fmt.Sprintf("EXERCISE by %s on %s; it is not an emergency", w.User, w.group)
	case api.EventExerciseEnded:
		return Quiet, strings.TrimSuffix(fmt.Sprintf("the EXERCISE by %s has ended: %s", w.User, w.Message), ": ")
	default:
		return Plain, ""
	}
}

// server words the events of the server and its groups.
func (w wording) server() (Style, string) {
	switch w.Type {
	case api.EventServerConnected:
		return Quiet, "connected to the server"
	case api.EventServerLost:
		return Caution, "lost the server: " + w.Message
	case api.EventAffiliated:
		return Quiet, "affiliated to " + w.group
	case api.EventDeaffiliated:
		return Caution, "no longer affiliated to " + w.group
	case api.EventAffiliationAsked:
		return Caution, fmt.Sprintf(`%s asks you to change your groups; "mcue status" shows how`, w.User)
	case api.EventAffiliationAskExpired:
		return Quiet, fmt.Sprintf("the request of %s has lapsed", w.User)
	case api.EventRegroupAccepted:
		return Plain, "the server accepted your regroup " + w.group
	case api.EventRegrouped:
		return Caution, "REGROUPED into " + strings.TrimSuffix(w.group+" by "+string(w.User), " by ")
	case api.EventRegroupEnded:
		return Caution, "no longer in the regroup " + w.group
	case api.EventGroupEmergency:
		return Alarm, w.group + " is IN EMERGENCY"
	case api.EventGroupEmergencyEnded:
		return Plain, w.group + " is no longer known to be in emergency"
	default:
		return Plain, ""
	}
}

// agent words the events of the agent itself.
func (w wording) agent() (Style, string) {
	switch w.Type {
	case api.EventWarning:
		return Caution, fmt.Sprintf("warning (%s): %s", w.Code, w.Message)
	case api.EventWarningCleared:
		return Quiet, fmt.Sprintf("cleared (%s): %s", w.Code, w.Message)
	case api.EventStarted:
		return Quiet, fmt.Sprintf("agent started as %s", w.User)
	case api.EventReloaded:
		return Quiet, "configuration reloaded"
	case api.EventStopped:
		return Quiet, "agent stopped; that cancels no alert"
	default:
		return Plain, ""
	}
}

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
		style, text = Caution, text+"; "+anotherOpen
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

func describe(e api.Event, s api.Status) (Style, string) {
	group, where := groupLabel(s.Groups, e.Group), place(e.Location, s.Location, e.Time)
	user := string(e.User) + unverified(s.Groups, e.Group, e.Verified)
	switch e.Type {
	case api.EventRaised:
		return Alarm, "EMERGENCY: you raised an alert on " + group
	case api.EventResumed:
		if e.Message != "" {
			return Alarm, fmt.Sprintf("your alert on %s GOES ON: %s", group, e.Message)
		}
		return Caution, "resumed announcing on " + group + " after a restart"
	case api.EventAcknowledged:
		return Plain, user + " received your alert"
	case api.EventResponded:
		return Good, user + " is COMING" + quoted(e.Note)
	case api.EventCancelledByOther, api.EventCancelling, api.EventCancelAcknowledged, api.EventCancelled,
		api.EventServerCancelAccepted, api.EventCancelRelayed:
		return describeOwnCancel(e, user, group)
	case api.EventHeard, api.EventHeardVerified, api.EventHeardMoved, api.EventHeardCancelled, api.EventHeardReplaced, api.EventHeardLost:
		return describeHeard(e, user, group, where)
	case api.EventResponding:
		return Plain, fmt.Sprintf("you answered %s%s", e.User, quoted(e.Note))
	case api.EventResponseDelivered:
		return Good, user + " received your answer"
	case api.EventDismissed:
		return Quiet, fmt.Sprintf("you dismissed the alert of %s", e.User)
	case api.EventAreaEntered:
		return Alarm, "you entered the alert area " + e.Area
	case api.EventAreaLeft:
		return Caution, "you left the alert area " + e.Area + "; that cancels no alert"
	case api.EventWarning:
		return Caution, fmt.Sprintf("warning (%s): %s", e.Code, e.Message)
	case api.EventWarningCleared:
		return Quiet, fmt.Sprintf("cleared (%s): %s", e.Code, e.Message)
	case api.EventStarted:
		return Quiet, fmt.Sprintf("agent started as %s", e.User)
	case api.EventReloaded:
		return Quiet, "configuration reloaded"
	case api.EventStopped:
		return Quiet, "agent stopped; that cancels no alert"
	default:
		return describeRoutine(e, group)
	}
}

func describeHeard(e api.Event, user, group, where string) (Style, string) {
	switch e.Type {
	case api.EventHeard:
		if e.Organization != "" {
			user += ", " + e.Organization + ","
		}
		if e.Again {
			return Alarm, fmt.Sprintf("ALERT from %s on %s is heard again: %s", user, group, where)
		}
		return Alarm, fmt.Sprintf("ALERT from %s on %s: %s", user, group, where)
	case api.EventHeardVerified:
		return Alarm, fmt.Sprintf("the alert of %s on %s is now verified: %s", user, group, where)
	case api.EventHeardMoved:
		return Plain, fmt.Sprintf("%s is now %s", user, where)
	case api.EventHeardCancelled:
		if e.CancelledByOther() {
			return Good, fmt.Sprintf("the alert of %s on %s is cancelled, by %s", user, group, e.CancelledBy)
		}
		return Good, fmt.Sprintf("the alert of %s on %s is cancelled", user, group)
	case api.EventHeardReplaced:
		return Caution, fmt.Sprintf("an earlier alert of %s on %s is replaced by their later one", user, group)
	default: // It is lost.
		return Caution, fmt.Sprintf("LOST the alert of %s on %s, which is NOT cancelled: %s", user, group, where)
	}
}

// describeOwnCancel calls a cancel the user's only if they made it.
func describeOwnCancel(e api.Event, user, group string) (Style, string) {
	switch {
	case e.Type == api.EventCancelledByOther:
		return Alarm, fmt.Sprintf("ALERT ENDED: %s cancelled your alert on %s. %s", e.User, group, raiseAgain(e.Silent))
	case e.Type == api.EventCancelling && e.CancelledByOther():
		return Caution, fmt.Sprintf("telling %s that your alert was cancelled by %s", group, e.CancelledBy)
	case e.Type == api.EventCancelling:
		return Good, "you cancelled your alert on " + group
	case e.Type == api.EventCancelled && e.CancelledByOther():
		return Quiet, fmt.Sprintf("finished announcing the cancel by %s", e.CancelledBy)
	case e.Type == api.EventCancelled:
		return Quiet, "finished announcing your cancel"
	// The remaining events do not name the originator, so they cannot tell whose cancel it was.
	case e.Type == api.EventCancelAcknowledged:
		return Plain, user + " received the cancel"
	case e.Type == api.EventCancelRelayed:
		return Plain, fmt.Sprintf("the server accepted the cancel, says the gateway %s", e.User)
	default:
		return Plain, "the server accepted the cancel"
	}
}

func describeRoutine(e api.Event, group string) (Style, string) {
	switch e.Type {
	case api.EventExercise:
		return Caution, fmt.Sprintf("EXERCISE by %s on %s; it is not an emergency", e.User, group)
	case api.EventExerciseEnded:
		return Quiet, strings.TrimSuffix(fmt.Sprintf("the EXERCISE by %s has ended: %s", e.User, e.Message), ": ")
	case api.EventCountdown:
		return Alarm, fmt.Sprintf(`an alert will be raised in %s; "mcue cancel" aborts that`, until(e.Due, e.Time))
	case api.EventCountdownAborted:
		return Good, "you aborted the countdown"
	case api.EventCheckedIn:
		if e.Due.IsZero() {
			return Quiet, "you checked in; no timer is running"
		}
		return Quiet, "you checked in; the next is due within " + until(e.Due, e.Time)
	default:
		return describeOnNetwork(e, group)
	}
}

func describeOnNetwork(e api.Event, group string) (Style, string) {
	switch e.Type {
	case api.EventServerConnected:
		return Quiet, "connected to the server"
	case api.EventServerLost:
		return Caution, "lost the server: " + e.Message
	case api.EventServerAccepted:
		return Plain, "the server accepted your alert"
	case api.EventRelayed:
		return Plain, fmt.Sprintf("the server accepted your alert, says the gateway %s", e.User)
	case api.EventAffiliated:
		return Quiet, "affiliated to " + group
	case api.EventDeaffiliated:
		return Caution, "no longer affiliated to " + group
	case api.EventAffiliationAsked:
		return Caution, fmt.Sprintf(`%s asks you to change your groups; "mcue status" shows how`, e.User)
	case api.EventAffiliationAskExpired:
		return Quiet, fmt.Sprintf("the request of %s has lapsed", e.User)
	case api.EventRegroupAccepted:
		return Plain, "the server accepted your regroup " + group
	case api.EventRegrouped:
		return Caution, "REGROUPED into " + strings.TrimSuffix(group+" by "+string(e.User), " by ")
	case api.EventRegroupEnded:
		return Caution, "no longer in the regroup " + group
	case api.EventGroupEmergency:
		return Alarm, group + " is IN EMERGENCY"
	case api.EventGroupEmergencyEnded:
		return Plain, group + " is no longer known to be in emergency"
	default: // from a later release
		return Plain, fmt.Sprintf("%s %s %s", e.Type, e.User, e.Message)
	}
}

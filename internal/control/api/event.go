package api

import (
	"time"

	"github.com/mcue/mcue/announce"
)

// EventType is the stable name of a kind of event.
type EventType string

// The events. The root package says what each means. Those about alerts have the names that package emergency gives them.
const (
	EventRaised             EventType = "raised"
	EventResumed            EventType = "resumed"
	EventAcknowledged       EventType = "acknowledged"
	EventResponded          EventType = "responded"
	EventCancelling         EventType = "cancelling"
	EventCancelAcknowledged EventType = "cancel-acknowledged"
	EventCancelled          EventType = "cancelled"
	EventRelayed            EventType = "relayed"
	EventCancelRelayed      EventType = "cancel-relayed"

	EventExercise      EventType = "exercise"
	EventExerciseEnded EventType = "exercise-ended"

	EventCountdown        EventType = "countdown"
	EventCountdownAborted EventType = "countdown-aborted"
	EventCheckedIn        EventType = "checked-in"

	EventHeard             EventType = "heard"
	EventHeardVerified     EventType = "heard-verified"
	EventHeardMoved        EventType = "heard-moved"
	EventHeardCancelled    EventType = "heard-cancelled"
	EventHeardLost         EventType = "heard-lost"
	EventHeardReplaced     EventType = "heard-replaced"
	EventResponding        EventType = "responding"
	EventResponseDelivered EventType = "response-delivered"
	EventDismissed         EventType = "dismissed"

	EventServerConnected       EventType = "server-connected"
	EventServerLost            EventType = "server-lost"
	EventServerAccepted        EventType = "server-accepted"
	EventServerCancelAccepted  EventType = "server-cancel-accepted"
	EventCancelledByOther      EventType = "cancelled-by-other"
	EventAffiliated            EventType = "affiliated"
	EventDeaffiliated          EventType = "deaffiliated"
	EventAffiliationAsked      EventType = "affiliation-asked"
	EventAffiliationAskExpired EventType = "affiliation-ask-expired"
	EventRegroupAccepted       EventType = "regroup-accepted"
	EventRegrouped             EventType = "regrouped"
	EventRegroupEnded          EventType = "regroup-ended"
	EventGroupEmergency        EventType = "group-emergency"
	EventGroupEmergencyEnded   EventType = "group-emergency-ended"

	EventAreaEntered    EventType = "area-entered"
	EventAreaLeft       EventType = "area-left"
	EventWarning        EventType = "warning"
	EventWarningCleared EventType = "warning-cleared"
	EventStarted        EventType = "started"
	EventReloaded       EventType = "reloaded"
	EventStopped        EventType = "stopped"
)

// Event is one thing that happened. The journal stores it under the same field names.
type Event struct {
	Time time.Time `json:"time"`
	Type EventType `json:"type"`

	// ID is that of the alert which the event is about, unless that is anonymous.
	ID AlertID `json:"id,omitzero"`
	// CancelledBy is who cancelled that alert.
	CancelledBy announce.UserID `json:"cancelled_by,omitzero"`
	// Again means that the alert was lost, and is heard once more. It is no new emergency.
	Again bool `json:"again,omitzero"`

	User         announce.UserID  `json:"user,omitzero"`
	Group        announce.GroupID `json:"group,omitzero"`
	Organization string           `json:"organization,omitzero"`
	Location     *Location        `json:"location,omitzero"`
	Verified     bool             `json:"verified,omitzero"`
	Note         string           `json:"note,omitzero"`
	Area         string           `json:"area,omitzero"`
	// Due is when a timer will raise an alert.
	Due time.Time `json:"due,omitzero"`
	// Silent is what [Status.Silent] was at the time.
	Silent bool `json:"silent,omitzero"`

	// Code is set for a warning. Message is its text, or the reason for another event.
	Code    WarningCode `json:"code,omitzero"`
	Message string      `json:"message,omitzero"`
}

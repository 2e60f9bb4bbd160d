package mcue

import "github.com/mcue/mcue/internal/control/api"

// Event is one thing that happened. Beyond Time and Type, a field is set only where it applies.
//
//	Time         time.Time
//	Type         EventType
//	ID           AlertID     // the alert that it is about
//	User         UserID      // who acknowledged, responded or asked, else the user in emergency
//	Group        GroupID
//	Organization string
//	Location     *Location
//	Verified     bool
//	Again        bool        // with EventHeard: the alert was lost, and is no new emergency
//	CancelledBy  UserID
//	Note         string      // what a responder wrote
//	Area         string      // the name of an alert area
//	Due          time.Time   // when a timer will raise an alert
//	Silent       bool        // show and sound nothing that would give the user away
//	Code         WarningCode
//	Message      string
//
// Its method is:
//
//	CancelledByOther() bool // whether someone other than its originator has cancelled the alert
type Event = api.Event

// EventType is the stable name of a kind of event. It is a string.
type EventType = api.EventType

// The events of the user's own alert.
const (
	EventRaised               EventType = "raised"
	EventResumed              EventType = "resumed"                // It goes on after a restart, or under a new ID.
	EventAcknowledged         EventType = "acknowledged"           // A device has it.
	EventResponded            EventType = "responded"              // A person is coming.
	EventServerAccepted       EventType = "server-accepted"        // The server has it.
	EventRelayed              EventType = "relayed"                // A gateway says that the server has it.
	EventCancelledByOther     EventType = "cancelled-by-other"     // Someone else has cancelled it. Tell the user.
	EventCancelling           EventType = "cancelling"             // It is cancelled, and the agent starts to say so.
	EventCancelAcknowledged   EventType = "cancel-acknowledged"    // A device has the cancel.
	EventServerCancelAccepted EventType = "server-cancel-accepted" // The server has the cancel.
	EventCancelRelayed        EventType = "cancel-relayed"         // A gateway says that the server has the cancel.
	EventCancelled            EventType = "cancelled"              // The agent has finished repeating the cancel.
)

// The events of other users' alerts.
const (
	EventHeard             EventType = "heard"
	EventHeardVerified     EventType = "heard-verified"     // An alert that was unverified is now verified.
	EventHeardMoved        EventType = "heard-moved"        // It has a new position. The journal leaves these out.
	EventHeardLost         EventType = "heard-lost"         // It is no longer heard, and is NOT cancelled.
	EventHeardReplaced     EventType = "heard-replaced"     // A later alert of the same user takes its place.
	EventHeardCancelled    EventType = "heard-cancelled"    // Its user may have another open: see HasOpenAlert.
	EventResponding        EventType = "responding"         // This user has answered it.
	EventResponseDelivered EventType = "response-delivered" // That answer has arrived.
	EventDismissed         EventType = "dismissed"          // This user has taken it out of view.
)

// The events of timers, alert areas and exercises.
const (
	EventCountdown        EventType = "countdown" // An alert will be raised at Due, unless the user acts.
	EventCountdownAborted EventType = "countdown-aborted"
	EventCheckedIn        EventType = "checked-in"
	EventAreaEntered      EventType = "area-entered"
	EventAreaLeft         EventType = "area-left" // Leaving cancels no alert.
	EventExercise         EventType = "exercise"  // A tester has begun a live drill. It is no emergency.
	EventExerciseEnded    EventType = "exercise-ended"
)

// The events of the server and its groups.
const (
	EventServerConnected       EventType = "server-connected"
	EventServerLost            EventType = "server-lost"
	EventAffiliated            EventType = "affiliated"
	EventDeaffiliated          EventType = "deaffiliated"
	EventAffiliationAsked      EventType = "affiliation-asked" // An Ask waits for Agent.Decide.
	EventAffiliationAskExpired EventType = "affiliation-ask-expired"
	EventRegroupAccepted       EventType = "regroup-accepted" // The server has accepted this user's regroup.
	EventRegrouped             EventType = "regrouped"        // This user has been put in a regroup.
	EventRegroupEnded          EventType = "regroup-ended"
	EventGroupEmergency        EventType = "group-emergency" // A group has an in-progress emergency.
	EventGroupEmergencyEnded   EventType = "group-emergency-ended"
)

// The events of the agent itself.
const (
	EventStarted        EventType = "started"
	EventReloaded       EventType = "reloaded"
	EventStopped        EventType = "stopped" // Stopping cancels no alert.
	EventWarning        EventType = "warning"
	EventWarningCleared EventType = "warning-cleared"
)

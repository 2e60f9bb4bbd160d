package debrief

import "github.com/mcue/mcue/internal/control/api"

// Phrase returns the words for an event in a timeline, or "" if it has no place there. It calls the event's user by the name given.
func Phrase(e api.Event, user string) string {
	switch {
	case e.Type == api.EventCancelling && e.CancelledByOther(): // The event before it has said who cancelled.
		return ""
	case e.Type == api.EventHeard && e.Again:
		return "hears " + user + " again"
	case e.Type == api.EventResumed && e.Message != "":
		return "keeps its alert going: " + e.Message
	}
	return map[api.EventType]string{
		api.EventStarted:              "starts",
		api.EventRaised:               "raises an alert",
		api.EventCancelling:           "cancels",
		api.EventCancelledByOther:     "has its alert cancelled by " + user,
		api.EventHeardReplaced:        "drops an earlier alert of " + user,
		api.EventHeard:                "hears " + user,
		api.EventHeardCancelled:       "hears the cancel of " + user,
		api.EventHeardLost:            "loses " + user,
		api.EventResponding:           "answers " + user,
		api.EventResponded:            "is answered by " + user,
		api.EventServerConnected:      "reaches the server",
		api.EventServerLost:           "loses the server",
		api.EventServerAccepted:       "has its alert accepted",
		api.EventServerCancelAccepted: "has its cancel accepted",
		api.EventRelayed:              "has its alert accepted, through " + user,
		api.EventCancelRelayed:        "has its cancel accepted, through " + user,
		api.EventRegrouped:            "is regrouped",
		api.EventRegroupEnded:         "leaves the regroup",
	}[e.Type]
}

package display

import (
	"fmt"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// anotherOpen keeps the cancel of one alert from reading as an all-clear.
const anotherOpen = "they have another alert that is NOT cancelled"

// tag tells one alert of a user from their others. The start of the ID is enough for that.
func tag(id api.AlertID) string {
	if id == "" {
		return ""
	}
	return fmt.Sprintf(" [alert %.6s]", id)
}

// isAboutHeard reports whether an event's user is the originator of another's alert.
func isAboutHeard(e api.Event) bool {
	switch e.Type {
	case api.EventHeard, api.EventHeardVerified, api.EventHeardCancelled, api.EventHeardLost, api.EventHeardReplaced,
		api.EventResponding, api.EventResponseDelivered, api.EventDismissed:
		return true
	default:
		return false
	}
}

// usersWithSeveralAlerts returns, by canonical ID, the other users of whom the events name more than one alert.
func usersWithSeveralAlerts(events []api.Event) map[announce.UserID]bool {
	latest := make(map[announce.UserID]api.AlertID)
	several := make(map[announce.UserID]bool)
	for _, e := range events {
		if e.ID == "" || !isAboutHeard(e) {
			continue
		}
		user := e.User.Canonical()
		if before, known := latest[user]; known && before != e.ID {
			several[user] = true
		}
		latest[user] = e.ID
	}
	return several
}

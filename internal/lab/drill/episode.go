package drill

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// episode picks the events of one alert out of the journals.
type episode struct {
	// An episode lasts from the raise until the originator's next.
	from, until time.Time
	// ids holds the alert's ID, and any that it went on under.
	ids []api.AlertID
}

type eventKey struct {
	kind api.EventType
	user announce.UserID
}

// episodeOf reads the IDs from the originator's journal.
func episodeOf(journal []api.Event, from, until time.Time) episode {
	p := episode{from: from, until: until}
	for _, e := range journal {
		begins := e.Type == api.EventRaised || e.Type == api.EventResumed
		if begins && e.ID != "" && p.spans(e.Time) {
			p.ids = append(p.ids, e.ID)
		}
	}
	return p
}

func (p episode) spans(moment time.Time) bool {
	return !moment.Before(p.from) && moment.Before(p.until)
}

// holds goes by the ID where there is one, since the cancel of one alert may arrive during the next.
func (p episode) holds(e api.Event) bool {
	if e.ID == "" || len(p.ids) == 0 {
		return p.spans(e.Time)
	}
	return slices.Contains(p.ids, e.ID)
}

// firsts returns when each kind of event first happened, for each user.
func (p episode) firsts(journal []api.Event) map[eventKey]time.Time {
	found := make(map[eventKey]time.Time)
	for _, e := range slices.Backward(journal) {
		if p.holds(e) {
			found[eventKey{e.Type, e.User}] = e.Time
		}
	}
	return found
}

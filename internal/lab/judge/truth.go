package judge

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// truth is what people really did.
type truth struct {
	raises  []*raise
	alerts  []*alert
	byID    map[api.AlertID]*alert
	answers map[string]*answer
}

func newTruth() truth {
	return truth{byID: make(map[api.AlertID]*alert), answers: make(map[string]*answer)}
}

// raise is one emergency of one person on one device. It has a latitude of its own, which tells it from others where no ID does.
type raise struct {
	number int
	origin *unit
	user   announce.UserID
	group  announce.GroupID
	// names has an alert for each ID that it has had, oldest first.
	names []*alert
}

// latitudeStep is far more than any encoding of a position rounds by.
const latitudeStep = 0.01

func latitudeOf(number int) float64 { return float64(number) * latitudeStep }

func (r *raise) latest() *alert { return r.names[len(r.names)-1] }

// alert is a raise under one ID. That is empty if the product gives none.
type alert struct {
	*raise
	id    api.AlertID
	since time.Duration
	// follows is the alert that its device had ended last, if it surely knew that at the raise.
	follows *alert
	// silentSince is when its device last stopped holding it.
	silentSince time.Duration
	// pressesAgain counts the presses after the first.
	pressesAgain int
	cancels      []*cancel
	// superseded means that its device has gone on under a new ID.
	superseded bool
	// endStored means that its device has ended it, and would know that after a restart.
	endStored bool
	// accepted means that its device has shown that a server has it.
	accepted bool
	// toldServer means that a client of its user may have raised it at the server.
	toldServer bool

	// reached and cancelReached hold the users to one of whose devices it, or its cancel, has come.
	reached, cancelReached userSet
	seen                   [roleCount]sighting
}

func (a *alert) String() string {
	return fmt.Sprintf("raise %d (%s on %s, id %q)", a.number, short(a.user), a.origin.name, a.id)
}

// live reports whether its device is running, and in emergency under this ID.
func (a *alert) live() bool { return a.origin.Running() && a.origin.own.alert == a }

// ended reports whether anyone may rightly show it as over.
func (a *alert) ended() bool { return a.superseded || len(a.cancels) > 0 }

// outranks reports whether a press came too late for all who have cancelled the alert to have heard it.
func (a *alert) outranks(pressedAt time.Duration) bool {
	return !a.superseded && !slices.ContainsFunc(a.cancels, func(c *cancel) bool { return c.own || c.heardUpTo >= pressedAt })
}

// cancel is a person's cancel of an alert that was in their view.
type cancel struct {
	by  announce.UserID
	own bool
	// heardUpTo is the latest moment at the alert's device of which the person can have had word.
	heardUpTo time.Duration
	// lastHeard is when their device last had an ALERT of that user which named nothing.
	lastHeard time.Duration
	// unnamed means that they saw it without its ID, and accepted that the server has said yes.
	unnamed, accepted bool
}

// answer is a person's "I am coming". Its note is unique.
type answer struct {
	by announce.UserID
	// to holds the alerts that were open in their view, and shownFor those whose device has shown the answer.
	to, shownFor []*alert
	unnamed      bool
}

// sighting is what one agent has made of one alert.
type sighting struct {
	// state is empty while the alert is not in view. over outlasts the view: the agent has shown that it ended.
	state     api.AlertState
	over      bool
	changedAt time.Duration
	// sounded is for the latest time that it came into view. returns counts the times that it did so after it was over.
	sounded bool
	returns int
	// returnedAt is the time of the latest return. A restart may undo that one, if it was not stored.
	returnedAt time.Duration
	// mayResound means that the agent may have forgotten that it sounded.
	mayResound bool
	// outlived means that the agent has had the record of the next alert from the same device, and cannot have forgotten that.
	outlived bool
	// These stay set once the agent has shown the alert without its ID, as held by the server, and as over.
	anonymous, onServer, heardOver bool
}

func (s *sighting) open() bool { return s.state == api.Active || s.state == api.Lost }

type userSet []announce.UserID

func (s *userSet) add(user announce.UserID) {
	if !slices.Contains(*s, user) {
		*s = append(*s, user)
	}
}

// raiseAt returns nil if no raise was at a latitude.
func (t *truth) raiseAt(latitude float64) *raise {
	number := int(math.Round(latitude / latitudeStep))
	if number < 1 || number > len(t.raises) {
		return nil
	}
	return t.raises[number-1]
}

// attribute returns the alert that an agent shows. It is nil only for an anonymous one without a position.
func (r *run) attribute(u *unit, id api.AlertID, user announce.UserID, at *api.Location) *alert {
	if id == "" && at == nil {
		return nil
	}
	a := r.byID[id]
	if id == "" && r.raiseAt(at.Lat) != nil {
		a = r.raiseAt(at.Lat).latest()
	}
	switch {
	case a == nil:
		r.fail(Phantom, "%s shows an alert of %s with id %q, which nobody raised", u.name, short(user), id)
	case a.user != user:
		r.fail(WrongUser, "%s shows %v in the name of %s", u.name, a, short(user))
	}
	return a
}

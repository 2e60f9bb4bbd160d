package agent

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/control/api"
)

// order keeps a command from acting on an emergency that began after it was given.
// Commands that have waited for a stalled agent arrive late, and in any order.
type order struct {
	clock *timeline.Timeline
	// waited is how long ago the command of this step was given. It is zero for any other input.
	waited time.Duration
	// lastCall is when help was last called for, and lastSafe when the user last said that they were well.
	lastCall, lastSafe time.Time
}

// asOf runs something that counts as of an earlier time.
func (o *order) asOf(given time.Time, run func()) {
	before := o.waited
	o.waited = o.clock.Now().Sub(given)
	run()
	o.waited = before
}

func (o *order) given() time.Time { return o.clock.Now().Add(-o.waited) }

// noteCall is for every call for help that is taken, whoever or whatever has made it.
func (o *order) noteCall() {
	if o.given().After(o.lastCall) {
		o.lastCall = o.given()
	}
}

// admitSafe is for a cancel or a check-in, which ends no call for help that came after it.
func (o *order) admitSafe() error {
	if o.given().Before(o.lastCall) {
		return api.Refusalf(api.CodeConflict, "help was called for after this command was given; if you are safe, give it again")
	}
	if o.given().After(o.lastSafe) {
		o.lastSafe = o.given()
	}
	return nil
}

// admitCountdown refuses one that the user has aborted already. An alert is never refused for being late.
func (o *order) admitCountdown() error {
	if o.given().Before(o.lastSafe) {
		return api.Refusalf(api.CodeConflict, "the user has cancelled or checked in since this countdown was asked for")
	}
	return nil
}

// admitAbout refuses a command about a user who has an alert that its giver cannot have seen.
func (o *order) admitAbout(user announce.UserID, heard []emergency.HeardAlert) error {
	unseen := func(alert emergency.HeardAlert) bool {
		return alert.User.Canonical() == user.Canonical() && alert.FirstHeard.After(o.given())
	}
	if slices.ContainsFunc(heard, unseen) {
		return api.Refusalf(api.CodeConflict, "%s has raised an alert since this command was given; look at that, and give it again", user)
	}
	return nil
}

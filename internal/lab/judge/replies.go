package judge

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// This file judges confirmations, answers and acceptances.

// ownShown returns the alert that an agent shows as its own, which may have ended, or nil.
func (r *run) ownShown(u *unit) *alert {
	switch shown := u.status.Alert; {
	case shown == nil:
		return nil
	case u.own.alert != nil:
		return u.own.alert
	case shown.ID != "":
		return r.byID[shown.ID]
	case u.status.Location != nil:
		return r.raiseAt(u.status.Location.Lat).latest()
	}
	return nil
}

// judgeReplies judges what a user is shown of the replies to their own alert.
func (r *run) judgeReplies(u *unit) {
	a, shown := r.ownShown(u), u.status.Alert
	if a == nil {
		return
	}
	r.judgeRosters(u, a, shown)
	for _, c := range shown.AcknowledgedBy {
		if !slices.Contains(a.reached, c.User) && !r.excusesConfirmation(u, a, announce.AlertAck, c.User) {
			r.fail(FalseConfirmation, "%s shows that %s has %v", u.name, short(c.User), a)
		}
	}
	for _, c := range shown.CancelAcknowledgedBy {
		if !slices.Contains(a.cancelReached, c.User) && !r.excusesConfirmation(u, a, announce.CancelAck, c.User) {
			r.fail(FalseConfirmation, "%s shows that %s has the cancel of %v", u.name, short(c.User), a)
		}
	}
	for _, c := range shown.Responses {
		given := r.judgeAnswer(u, a, c.User, c.Note)
		if !slices.Contains(given.shownFor, a) {
			given.shownFor = append(given.shownFor, a)
		}
	}
	if shown.Server != nil && shown.Server.State == api.DecisionAccepted {
		a.accepted = true
		serverKnows := max(r.fireKnows.word[u.index], r.policeKnows.word[u.index]) >= a.since
		if !serverKnows && !r.excusesAcceptance(u, a) {
			r.fail(FalseAcceptance, "%s shows that the server has %v", u.name, a)
		}
	}
}

// judgeRosters judges that the replies to one alert only add up. A restart may lose those that were not saved.
func (r *run) judgeRosters(u *unit, a *alert, shown *api.OwnAlert) {
	before := u.own.shown
	u.own.shown = shown
	if before == nil || before.ID != shown.ID {
		return
	}
	keeps := func(what string, was, is []api.Confirmation) {
		for _, old := range was {
			if !slices.ContainsFunc(is, func(c api.Confirmation) bool { return c.User == old.User }) {
				r.fail(ReplyLost, "%s no longer shows the %s from %s for %v", u.name, what, short(old.User), a)
			}
		}
	}
	keeps("confirmation", before.AcknowledgedBy, shown.AcknowledgedBy)
	keeps("confirmation of the cancel", before.CancelAcknowledgedBy, shown.CancelAcknowledgedBy)
	keeps("answer", before.Responses, shown.Responses)
}

// judgeAnswer judges an answer that an agent shows with an alert, and returns it.
func (r *run) judgeAnswer(u *unit, a *alert, by announce.UserID, note string) *answer {
	given := r.answers[note]
	switch {
	case given == nil || given.by != by:
		r.fail(FalseAnswer, "%s shows %q from %s, who did not say that", u.name, note, short(by))
	case !slices.Contains(given.to, a) && !r.excusesAnswer(u, a, given):
		r.fail(FalseAnswer, "%s shows %q from %s for %v; it was for %v", u.name, note, short(by), a, given.to)
	}
	return given
}

// judgeResponse judges what a person is shown of their own answer.
func (r *run) judgeResponse(u *unit, a *alert, response *api.Response) {
	given := r.judgeAnswer(u, a, u.status.User, response.Note)
	if response.Delivered && !slices.Contains(given.shownFor, a) && !r.excusesAnswer(u, a, given) {
		r.fail(FalseReceipt, "%s shows %q as delivered for %v", u.name, response.Note, a)
	}
}

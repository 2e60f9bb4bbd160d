package mcclient

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// Cancel has the cancel of the user's own alert sent, now or once there is a server.
// With endEmergency set it also asks to end the group's emergency, and calls endEmergency with the outcome.
func (c *Client) Cancel(cancel emergency.Record, endEmergency func(Outcome)) {
	a := &c.alert
	for _, d := range c.former {
		d.cancel(cancel)
	}
	owed := a.debt.cancel(cancel)
	c.effects.Save = true
	if a.id == 0 { // The device has restarted since the raise.
		a.group, a.id = cancel.Group, cancel.ID
	}
	if a.id == cancel.ID {
		a.active = false
		a.retryAt, a.cancelRetryAt = time.Time{}, time.Time{}
		if owed {
			a.cancel = Delivery{Result: Pending}
		}
	}

	if endEmergency == nil {
		return
	}
	if c.online && owed && !a.active {
		a.endEmergency = endEmergency
		return
	}
	// No cancel is about to leave, so the request to end the emergency goes by itself.
	c.CancelOther(cancel.Group, "", Seen{}, true, func(outcomes []Outcome) { endEmergency(outcomes[0]) })
}

// CancelledByServer is for an alert that has ended on the server's own word, and so needs no cancel.
func (c *Client) CancelledByServer() {
	a := &c.alert
	a.active = false
	a.cancel = Delivery{Result: Accepted}
	a.told = announce.Record{}
	a.debt.Alerts = slices.DeleteFunc(slices.Clone(a.debt.Alerts), func(r emergency.Record) bool {
		return r.ID == a.id || (!c.keepsRecords && sameID(r.Group, a.group))
	})
	c.effects.Save = true
}

// tellEnd gives the outcome to whoever asked to end the group's emergency, if anyone is waiting.
func (a *alertSync) tellEnd(outcome Outcome) {
	if tell := a.endEmergency; tell != nil {
		a.endEmergency = nil
		tell(outcome)
	}
}

// endsLatest reports whether a cancel is that of the user's latest alert, rather than of an earlier one.
// After a restart the latest is not known, and any cancel counts.
func (a *alertSync) endsLatest(cancel emergency.Record) bool {
	if a.active {
		return false
	}
	return a.id == 0 || (a.id == cancel.ID && sameID(a.group, cancel.Group))
}

func (c *Client) sendCancel(cancel emergency.Record) {
	a := &c.alert
	info := cancelInfo(c.now, c.id, cancel)
	if a.endEmergency != nil && a.endsLatest(cancel) {
		info.Emergency = mcxml.False
	}
	raise := a.raises
	a.busy = true
	c.request(Message, mcxml.Body{Info: info}, func(verdict mcxml.Verdict) {
		a.busy = false
		outcome, end := splitVerdict(verdict, mcxml.Matter{Act: "cancel your alert", User: cancel.User, Group: cancel.Group})
		switch {
		case raise != a.raises: // A new alert has taken over.
		case verdict.Passing():
			a.cancelRetryAt = a.cancel.postpone(c.now, verdict)
		default:
			a.debt.settle(cancel, c.keepsRecords || keepsRecords(verdict))
			c.effects.Save = true
			if a.endsLatest(cancel) {
				a.noteTold(c.now, announce.Record{})
				a.cancel.Result, a.cancel.Reason = outcome.Result, outcome.Reason
				c.tell(Notice{Kind: CancelDecided, Group: cancel.Group})
			}
		}
		if info.Emergency != mcxml.Absent || !c.online {
			a.tellEnd(end)
		}
	})
}

// What the two parts of a cancel are called in outcomes.
const (
	SubjectAlert     = "alert"
	SubjectEmergency = "group emergency"
)

// splitVerdict returns separate outcomes for the alert and for the group's emergency.
// A server that allows only one part answers 200, with a body that names the part which stays as it was.
func splitVerdict(verdict mcxml.Verdict, ofAlert mcxml.Matter) (cancel, end Outcome) {
	ofEmergency := mcxml.Matter{Act: "end the emergency of {group}", Group: ofAlert.Group}
	cancel = outcomeOf(SubjectAlert, ofAlert, verdict)
	end = outcomeOf(SubjectEmergency, ofEmergency, verdict)
	if verdict.Info == nil || !verdict.OK() {
		return cancel, end
	}
	const reason = "the server did not allow that part"
	if verdict.Info.Alert == mcxml.True {
		cancel.Result, cancel.Reason = Refused, reason
	}
	if verdict.Info.Emergency == mcxml.True {
		end.Result, end.Reason = Refused, reason
	}
	return cancel, end
}

// Seen says which alerts of another user a cancel means. The zero value means whatever that user has open.
type Seen struct {
	Records []announce.Record
	// HeardAgo is the time since an alert that has no ID was last heard.
	HeardAgo time.Duration
}

// CancelOther asks the server to cancel another user's alert, if user is set, and to end the group's emergency, if asked.
func (c *Client) CancelOther(group announce.GroupID, user announce.UserID, seen Seen, endEmergency bool, done Done) {
	info := &mcxml.Info{RequestURI: string(group), OriginatedBy: user, ClientID: c.id}
	info.Records, info.HeardAgo = seen.Records, seen.HeardAgo
	if user != "" {
		info.Alert = mcxml.False
	}
	if endEmergency {
		info.Emergency = mcxml.False
	}
	c.request(Message, mcxml.Body{Info: info}, func(verdict mcxml.Verdict) {
		var outcomes []Outcome
		cancel, end := splitVerdict(verdict, mcxml.Matter{Act: "cancel the alert of {user}", User: user, Group: group})
		if user != "" {
			outcomes = append(outcomes, cancel)
		}
		if user != "" && cancel.Result == Accepted {
			c.tellOwnCancelOf(Notice{Kind: CancelHeard, Group: group, User: user, By: c.profile.ID}, seen.Records, verdict)
		}
		if endEmergency {
			outcomes = append(outcomes, end)
		}
		done(outcomes)
	})
}

// tellOwnCancelOf reports this user's cancel of another's alert, since a server notifies only the other members.
// Our own server says which alerts it has ended. With any other, they are taken to be those that were seen.
func (c *Client) tellOwnCancelOf(notice Notice, seen []announce.Record, verdict mcxml.Verdict) {
	if keepsRecords(verdict) {
		seen = verdict.Info.Records
	}
	for _, record := range seen {
		notice.Records = mcxml.Naming(record)
		notice.Leased = true
		c.tell(notice)
	}
	if len(seen) == 0 {
		c.tell(notice)
	}
}

package mcclient

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const (
	// retryAfterFailure is the pause after a request that the server did not decide.
	retryAfterFailure = time.Second
	// A server that cannot reach a partner is asked less often: it may have many such clients.
	retryAfterPartner = 5 * time.Second
	// A refused alert is tried again too: the right may be granted meanwhile.
	retryAfterRefusal = 30 * time.Second
	// freshFix is the age up to which a position is sent without its time.
	freshFix = 15 * time.Second
	// beatsPerLease lets one beat be lost, or two be late, before the server counts the alert as lost.
	beatsPerLease = 3
	// leastBeatGap spaces the beats that a move or a press brings forward.
	leastBeatGap = time.Second
)

// postponement returns how long a passing failure holds the next attempt back, and its reason if the user should know.
func postponement(verdict mcxml.Verdict) (wait time.Duration, reason string) {
	if verdict.Status == mcxml.StatusPartnerDown {
		return retryAfterPartner, verdict.Explain(mcxml.Matter{})
	}
	return retryAfterFailure, ""
}

// Delivery is what the server has made of the latest alert, or of its cancel. The zero value means that it has not been told.
type Delivery struct {
	Result Result
	Reason string
	// Receipt means that the server has also sent its receipt (TS 24.379 6.3.3.1.20). Not every server does.
	Receipt bool
}

// alertSync brings the server into line with the user's emergency state (TS 24.379 12.1.1).
// It has one request under way at a time, so a cancel never overtakes its alert.
type alertSync struct {
	// group and id are those of the latest alert, and raises counts the alerts.
	group  announce.GroupID
	id     announce.AlertID
	active bool
	raises int
	// record is the newest record of the latest alert.
	record announce.Record
	// current means that the server has accepted the alert in this session. The next beat is then due at beatAt.
	current        bool
	sentAt, beatAt time.Time
	// debt holds every alert of the present user that the server may hold open.
	debt Debt
	// told is the alert and the press that the server holds, if any.
	told announce.Record
	// replacedAt is when the server last ceased to hold an earlier alert or press.
	replacedAt time.Time

	// raise and cancel are what the server has made of the latest alert, and of its cancel.
	raise, cancel Delivery
	// endEmergency, if set, has the next cancel also ask to end the group's emergency. It is called with the outcome.
	endEmergency func(Outcome)

	// busy means that a request is under way.
	busy bool
	// The alert and the cancels are held back apart, so that an alert which keeps failing starves no cancel.
	retryAt, cancelRetryAt time.Time
	// omitFixTime means that the server has refused a position that came with its time.
	omitFixTime bool
}

// postpone notes why a pending delivery is held back, and returns when to try again.
func (d *Delivery) postpone(now time.Time, verdict mcxml.Verdict) time.Time {
	wait, reason := postponement(verdict)
	if d.Result == Pending {
		d.Reason = reason
	}
	return now.Add(wait)
}

// newSession has the alert sent again: the server may have lost it.
func (a *alertSync) newSession() {
	a.current = false
	a.retryAt, a.cancelRetryAt = time.Time{}, time.Time{}
}

// hurryBeat brings the next beat forward, for news that only a beat carries.
func (a *alertSync) hurryBeat() { a.beatAt = deadline.Earliest(a.beatAt, a.sentAt.Add(leastBeatGap)) }

// SetRecord gives the newest record of the user's own alert, with its lease.
// A record without a beat is that of an alert which is being cancelled, and is not sent.
func (c *Client) SetRecord(record announce.Record) {
	a := &c.alert
	if record.Alert == a.record.Alert && record.Press != a.record.Press {
		a.hurryBeat()
		a.current = a.current && c.keepsRecords // Another maker's server learns of a press only from the alert itself.
	}
	a.record = record
}

// Raise has an alert sent, now or once there is a server.
func (c *Client) Raise(now time.Time, group announce.GroupID, record announce.Record) {
	a := &c.alert
	a.group = group
	a.id = record.Alert
	a.record = record
	a.active = true
	a.current = false
	a.retryAt = time.Time{}
	a.raise, a.cancel = Delivery{Result: Pending}, Delivery{}
	a.raises++
	c.keepAlertedGroup(c.groups.inForce)
	a.debt.add(now, emergency.Record{User: c.profile.ID, Group: group, ID: a.id, Raised: now.Add(-record.Lasted)})
	c.effects.Save = true
	a.tellEnd(Outcome{SubjectEmergency, Failed, "a new alert was raised"})
}

// Divert has the active alert sent on another group. It is not cancelled on the first before the user cancels.
func (c *Client) Divert(now time.Time, group announce.GroupID) { c.Raise(now, group, c.alert.record) }

// keepAlertedGroup keeps a de-affiliation from before the alert from undoing the affiliation that the alert implies.
func (c *Client) keepAlertedGroup(inForce []announce.GroupID) {
	if c.alert.active && holds(inForce, c.alert.group) {
		c.groups.change([]announce.GroupID{c.alert.group}, true)
	}
}

// Delivery returns what the server has made of the latest alert and of its cancel.
func (c *Client) Delivery() (alert, cancel Delivery) { return c.alert.raise, c.alert.cancel }

// Urgent reports whether an alert is waiting for the server.
func (c *Client) Urgent() bool {
	return c.alert.active && c.alert.raise.Result != Refused && !c.alert.current
}

func (c *Client) syncAlert() {
	a := &c.alert
	a.retryAt = unlessDue(a.retryAt, c.now)
	a.cancelRetryAt = unlessDue(a.cancelRetryAt, c.now)
	if !c.online || a.busy {
		return
	}
	alertDue := !a.current || deadline.Due(c.nextBeat(), c.now)
	if alertDue && a.sendable() && a.retryAt.IsZero() {
		c.sendAlert()
		return
	}
	if cancel, owed := a.debt.next(c.keepsRecords); owed && a.cancelRetryAt.IsZero() {
		c.sendCancel(cancel)
	}
}

// sendable reports whether there is an active alert, and a record of it that has a beat.
func (a *alertSync) sendable() bool { return a.active && a.record.Alert == a.id && a.record.Beat != 0 }

// nextBeat returns when the server is next told that the alert goes on, or the zero time.
// A server that keeps no records gets no beats, since it would notify each as a new alert.
func (c *Client) nextBeat() time.Time {
	a := &c.alert
	takesBeats := c.online && c.keepsRecords
	if takesBeats && a.sendable() && a.current {
		return a.beatAt
	}
	return time.Time{}
}

func (c *Client) alertDeadline() time.Time {
	a := &c.alert
	if a.busy || !a.retryAt.IsZero() {
		return deadline.Earliest(a.retryAt, a.cancelRetryAt)
	}
	return deadline.Earliest(c.nextBeat(), a.cancelRetryAt)
}

// alertPosition returns the position to send with the alert. Another maker's server gets only
// the coordinates, and the time of a stale fix, since one such server is known to refuse more.
func (c *Client) alertPosition() *announce.Location {
	at := c.reporter.position
	if at == nil || c.keepsRecords {
		return at
	}
	position := &announce.Location{Lat: at.Lat, Lon: at.Lon}
	stale := !at.Time.IsZero() && c.now.Sub(at.Time).Abs() > freshFix
	if stale && !c.alert.omitFixTime {
		position.Time = at.Time
	}
	return position
}

// alertInfo returns the mcptt-info part of the alert, or of a later beat of it.
func (c *Client) alertInfo() *mcxml.Info {
	a := &c.alert
	info := &mcxml.Info{
		RequestURI: string(a.group),
		Alert:      mcxml.True,
		ClientID:   c.id,
		Extension:  mcxml.Extension{AirID: a.id, Records: mcxml.Naming(a.record), Renews: a.current},
	}
	aliases := c.aliases.inForce
	if !c.aliases.notified { // The alert does not wait to learn which aliases are still active.
		aliases = c.aliases.wanted
	}
	if len(aliases) > 0 {
		info.Alias = aliases[0]
	}
	return info
}

func (c *Client) sendAlert() {
	a := &c.alert
	position := c.alertPosition()
	body := mcxml.Body{
		Info:     c.alertInfo(),
		Location: &mcxml.Location{Report: &mcxml.Report{Emergency: true, Position: position}},
	}
	hasFixTime := position != nil && !position.Time.IsZero() && !a.omitFixTime
	sent := emergency.Record{Group: a.group, ID: a.id, Press: a.record.Press, Earlier: a.record.Earlier}
	raise := a.raises

	a.busy = true
	a.sentAt = c.now
	a.beatAt = c.now.Add(a.record.Lease / beatsPerLease)
	c.request(Message, body, func(verdict mcxml.Verdict) {
		a.busy = false
		if raise != a.raises {
			return // A new alert has taken over.
		}
		switch {
		case verdict.Status == 400 && hasFixTime:
			a.omitFixTime = true
		case verdict.Passing():
			a.beatAt = c.now
			a.retryAt = a.raise.postpone(c.now, verdict)
		default:
			c.alertDecided(sent, verdict)
		}
	})
}

// alertDecided handles the server's acceptance or refusal of the alert. Our own server's
// acceptance carries its record of the alert, which may say that someone has cancelled it.
func (c *Client) alertDecided(sent emergency.Record, verdict mcxml.Verdict) {
	a := &c.alert
	a.current = verdict.OK()
	if a.current {
		a.noteTold(c.now, announce.Record{Alert: sent.ID, Press: sent.Press})
	} else if a.active {
		a.retryAt = c.now.Add(retryAfterRefusal)
	}
	if a.current && keepsRecords(verdict) {
		c.keepsRecords = true
		owed := len(a.debt.Alerts)
		a.debt.settle(sent, true)
		if len(a.debt.Alerts) < owed {
			c.effects.Save = true
		}
		extension := verdict.Info.Extension
		if by := extension.Record().CancelledBy; by != "" {
			c.tell(Notice{Kind: CancelHeard, Group: a.group, User: c.profile.ID, By: by, Extension: extension})
			return
		}
		c.tell(Notice{Kind: OwnBeatHeld, Extension: extension})
	}
	matter := mcxml.Matter{Act: "raise an alert on {group}", Group: a.group}
	if outcome := outcomeOf("", matter, verdict); a.raise.Result != outcome.Result {
		a.raise.Result, a.raise.Reason = outcome.Result, outcome.Reason
		c.tell(Notice{Kind: AlertDecided, Group: a.group})
	}
}

// noteTold records which alert and press the server now holds. The zero record means none.
func (a *alertSync) noteTold(now time.Time, told announce.Record) {
	if !a.told.IsZero() && a.told != told {
		a.replacedAt = now
	}
	a.told = told
}

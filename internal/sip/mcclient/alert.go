package mcclient

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const (
	retryAfterFailure = time.Second
	// A server that cannot reach a partner is asked less often: it may have many such clients.
	retryAfterPartner = 5 * time.Second
	// A refused alert is tried again too: the right may be granted meanwhile.
	retryAfterRefusal = 30 * time.Second
	// freshFix is the age up to which a position is sent without its time.
	freshFix = 15 * time.Second
	// beatsPerLease lets one beat be lost, or two be late. leastBeatGap spaces those that a move or a press brings forward.
	beatsPerLease, leastBeatGap = 3, time.Second
)

// postponement returns how long a passing failure holds the next attempt back, and its reason if the user should know.
func postponement(verdict mcxml.Verdict) (wait time.Duration, reason string) {
	if verdict.Status == mcxml.StatusPartnerDown {
		return retryAfterPartner, verdict.String()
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
	// record is the alert's newest.
	record announce.Record
	// current means that the server has accepted the alert in this session. The next beat is then due at beatAt.
	current        bool
	sentAt, beatAt time.Time
	debt           Debt
	// told is the alert and the press that the server holds, if any. replacedAt is when it last ceased to hold another.
	told       announce.Record
	replacedAt time.Time

	raise, cancel Delivery
	// endEmergency asks for that with the next cancel, and is told how it went.
	endEmergency func(Outcome)

	busy bool
	// The alert and the cancels are held back apart, so that an alert which keeps failing starves no cancel.
	retryAt, cancelRetryAt time.Time
	// bare means that the server has refused a position with its time.
	bare bool
}

// postpone returns when to try again.
func (d *Delivery) postpone(now time.Time, verdict mcxml.Verdict) time.Time {
	wait, reason := postponement(verdict)
	if d.Result == Pending {
		d.Reason = reason
	}
	return now.Add(wait)
}

// newSession has the alert sent again: the server may have lost it.
func (a *alertSync) newSession() {
	a.current, a.retryAt, a.cancelRetryAt = false, time.Time{}, time.Time{}
}

// hurryBeat brings the next beat forward, for news that only a beat carries.
func (a *alertSync) hurryBeat() { a.beatAt = deadline.Earliest(a.beatAt, a.sentAt.Add(leastBeatGap)) }

// SetRecord gives the record of the own alert, with its lease. Without a beat it is being cancelled, and is not sent.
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
	a.group, a.id, a.record = group, record.Alert, record
	a.active, a.current, a.retryAt = true, false, time.Time{}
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

// Cancel has a cancel sent, now or once there is a server. With endEmergency set it also asks to end the group's emergency.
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
		a.active, a.retryAt, a.cancelRetryAt = false, time.Time{}, time.Time{}
		if owed {
			a.cancel = Delivery{Result: Pending}
		}
	}
	switch {
	case endEmergency == nil:
	case c.online && owed && !a.active:
		a.endEmergency = endEmergency
	default: // There is no cancel for it to go with.
		c.CancelOther(cancel.Group, "", Seen{}, true, func(outcomes []Outcome) { endEmergency(outcomes[0]) })
	}
}

// CancelledByServer is for an alert that has ended on the server's own word, and so needs no cancel.
func (c *Client) CancelledByServer() {
	a := &c.alert
	a.active, a.cancel, c.effects.Save = false, Delivery{Result: Accepted}, true
	a.told = announce.Record{}
	a.debt.Alerts = slices.DeleteFunc(slices.Clone(a.debt.Alerts), func(r emergency.Record) bool {
		return r.ID == a.id || (!c.keepsRecords && sameID(r.Group, a.group))
	})
}

func (a *alertSync) tellEnd(outcome Outcome) {
	if tell := a.endEmergency; tell != nil {
		a.endEmergency = nil
		tell(outcome)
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
	for _, at := range []*time.Time{&a.retryAt, &a.cancelRetryAt} {
		if deadline.Due(*at, c.now) {
			*at = time.Time{}
		}
	}
	if !c.online || a.busy {
		return
	}
	if a.sendable() && a.retryAt.IsZero() && (!a.current || deadline.Due(c.nextBeat(), c.now)) {
		c.sendAlert()
	} else if cancel, owed := a.debt.next(c.keepsRecords); owed && a.cancelRetryAt.IsZero() {
		c.sendCancel(cancel)
	}
}

func (a *alertSync) sendable() bool { return a.active && a.record.Alert == a.id && a.record.Beat != 0 }

// nextBeat is zero for a server that keeps no records, which would notify each as a new alert.
func (c *Client) nextBeat() time.Time {
	if a := &c.alert; c.online && c.keepsRecords && a.sendable() && a.current {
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

// alertPosition is kept to its coordinates for another maker's server, since one is known to refuse more.
func (c *Client) alertPosition() *announce.Location {
	at := c.reporter.position
	if at == nil || c.keepsRecords {
		return at
	}
	position := &announce.Location{Lat: at.Lat, Lon: at.Lon}
	if !c.alert.bare && !at.Time.IsZero() && c.now.Sub(at.Time).Abs() > freshFix {
		position.Time = at.Time
	}
	return position
}

func (c *Client) sendAlert() {
	a := &c.alert
	info := &mcxml.Info{RequestURI: string(a.group), Alert: mcxml.True, ClientID: c.id}
	info.AirID, info.Records, info.Renews = a.id, mcxml.Naming(a.record), a.current
	aliases := c.aliases.inForce
	if !c.aliases.notified { // The alert does not wait to learn what is still active.
		aliases = c.aliases.wanted
	}
	if len(aliases) > 0 {
		info.Alias = aliases[0]
	}

	raise, position := a.raises, c.alertPosition()
	timed := position != nil && !position.Time.IsZero() && !a.bare
	sent := emergency.Record{Group: a.group, ID: a.id, Press: a.record.Press, Earlier: a.record.Earlier}
	a.busy, a.sentAt, a.beatAt = true, c.now, c.now.Add(a.record.Lease/beatsPerLease)
	body := mcxml.Body{Info: info, Location: &mcxml.Location{Report: &mcxml.Report{Emergency: true, Position: position}}}
	c.request(Message, body, func(verdict mcxml.Verdict) {
		a.busy = false
		switch {
		case raise != a.raises:
		case verdict.Status == 400 && timed:
			a.bare = true
		case verdict.Passing():
			a.beatAt = c.now
			a.retryAt = a.raise.postpone(c.now, verdict)
		default:
			c.alertDecided(sent, verdict)
		}
	})
}

// alertDecided takes the server's own record of the alert too, which may say that it has been cancelled.
func (c *Client) alertDecided(sent emergency.Record, verdict mcxml.Verdict) {
	a := &c.alert
	a.current = verdict.OK()
	if !a.current && a.active {
		a.retryAt = c.now.Add(retryAfterRefusal)
	}
	if a.current {
		a.noteTold(c.now, announce.Record{Alert: sent.ID, Press: sent.Press})
	}
	if a.current && keepsRecords(verdict) {
		owed, held := len(a.debt.Alerts), verdict.Info.Record()
		a.debt.settle(sent, true)
		c.keepsRecords, c.effects.Save = true, c.effects.Save || len(a.debt.Alerts) < owed
		if held.CancelledBy != "" {
			c.tell(Notice{Kind: CancelHeard, Group: a.group, User: c.profile.ID, By: held.CancelledBy, Extension: verdict.Info.Extension})
			return
		}
		c.tell(Notice{Kind: OwnBeatHeld, Extension: verdict.Info.Extension})
	}
	if outcome := outcomeOf("", verdict); a.raise.Result != outcome.Result {
		a.raise.Result, a.raise.Reason = outcome.Result, outcome.Reason
		c.tell(Notice{Kind: AlertDecided, Group: a.group})
	}
}

func (a *alertSync) noteTold(now time.Time, told announce.Record) {
	if !a.told.IsZero() && a.told != told {
		a.replacedAt = now
	}
	a.told = told
}

func (c *Client) sendCancel(cancel emergency.Record) {
	a := &c.alert
	info := cancelInfo(c.now, c.id, cancel)
	isLatest := func() bool { return !a.active && (a.id == 0 || (a.id == cancel.ID && sameID(a.group, cancel.Group))) }
	if a.endEmergency != nil && isLatest() {
		info.Emergency = mcxml.False
	}
	raise := a.raises
	a.busy = true
	c.request(Message, mcxml.Body{Info: info}, func(verdict mcxml.Verdict) {
		a.busy = false
		outcome, end := splitVerdict(verdict)
		switch {
		case raise != a.raises: // A new alert has taken over.
		case verdict.Passing():
			a.cancelRetryAt = a.cancel.postpone(c.now, verdict)
		default:
			a.debt.settle(cancel, c.keepsRecords || keepsRecords(verdict))
			c.effects.Save = true
			if isLatest() {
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

// splitVerdict tells the alert from the group's emergency: the body of a response names what stays as it was.
func splitVerdict(verdict mcxml.Verdict) (cancel, end Outcome) {
	const reason = "the server did not allow that part"
	cancel, end = outcomeOf(SubjectAlert, verdict), outcomeOf(SubjectEmergency, verdict)
	if info := verdict.Info; info != nil && verdict.OK() {
		if info.Alert == mcxml.True {
			cancel.Result, cancel.Reason = Refused, reason
		}
		if info.Emergency == mcxml.True {
			end.Result, end.Reason = Refused, reason
		}
	}
	return cancel, end
}

// Seen says which alerts of another user a cancel means. The zero value means whatever that user has open.
type Seen struct {
	Records []announce.Record
	// HeardAgo is set for an alert that has no ID.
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
		cancel, end := splitVerdict(verdict)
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

// tellOwnCancelOf is needed because a server tells the other members, and not the one who asked. Ours says which alerts it has ended.
func (c *Client) tellOwnCancelOf(notice Notice, seen []announce.Record, verdict mcxml.Verdict) {
	if keepsRecords(verdict) {
		seen = verdict.Info.Records
	}
	for _, record := range seen {
		notice.Records, notice.Leased = mcxml.Naming(record), true
		c.tell(notice)
	}
	if len(seen) == 0 {
		c.tell(notice)
	}
}

// receiveOwnCancel takes the notice that an alert in this user's name has been cancelled.
func (c *Client) receiveOwnCancel(notice Notice) {
	a := &c.alert
	notice.Kind = CancelHeard
	switch {
	case len(notice.Records) > 0:
		c.tell(notice)
	// Only an alert that the server holds can be the one that was cancelled. And
	// a cancel in the user's own name is from another of their devices, about that one's alert.
	case !a.active || !a.current || !sameID(a.group, notice.Group) || c.isSelf(notice.By):
	case a.mayMissLatest(c.now, notice.AirID): // The server now holds no alert, so this one is sent again.
		a.current, a.raise = false, Delivery{Result: Pending}
	default:
		notice.Records = mcxml.Naming(announce.Record{Alert: a.id, Press: a.record.Press})
		c.tell(notice)
	}
}

// mayMissLatest reports whether a cancel without a record may mean another alert, or an earlier press. named may be zero.
func (a *alertSync) mayMissLatest(now time.Time, named announce.AlertID) bool {
	namesAnother := named != 0 && named != a.id
	return namesAnother || a.told.Press != a.record.Press || now.Sub(a.replacedAt) < emergency.Crossing
}

// receiveInfo handles the notifications of TS 24.379 12.1.1.3 to 12.1.1.6, and receipts.
func (c *Client) receiveInfo(info *mcxml.Info, location *mcxml.Location) {
	switch {
	case info.AlertReceived != mcxml.Absent || info.EmergencyReceived != mcxml.Absent:
		c.receiveReceipt(info)
		return
	case info.AlertArea == mcxml.True:
		c.tell(Notice{Kind: AreaEntered})
	case info.AlertArea == mcxml.False:
		c.tell(Notice{Kind: AreaLeft})
	case info.GroupArea != mcxml.Absent && info.AssociatedGroup != "":
		c.groups.change([]announce.GroupID{info.AssociatedGroup}, info.GroupArea == mcxml.True)
		c.effects.Save = true
	}

	notice := Notice{Group: info.CallingGroup, User: cmp.Or(info.OriginatedBy, info.CallingUser), By: info.CallingUser, Extension: info.Extension}
	switch {
	case notice.User == "" || notice.Group == "" || info.Alert == mcxml.Absent:
	case !c.isSelf(notice.User) && info.Alert == mcxml.True:
		notice.Kind, notice.Organization, notice.Alias = AlertHeard, info.Organization, info.Alias
		if location != nil && location.Report != nil {
			notice.Location = location.Report.Position
		}
		c.tell(notice)
	case !c.isSelf(notice.User):
		notice.Kind = CancelHeard
		c.tell(notice)
	case info.Alert == mcxml.False:
		c.receiveOwnCancel(notice)
	}

	if info.Emergency != mcxml.Absent && info.CallingGroup != "" {
		kind := GroupEmergencyEnded
		if info.Emergency == mcxml.True {
			kind = GroupEmergencyBegan
		}
		c.tell(Notice{Kind: kind, Group: info.CallingGroup, User: info.CallingUser})
	}
}

// receiveReceipt may come before the 200, or never, so nothing waits for it.
func (c *Client) receiveReceipt(info *mcxml.Info) {
	a := &c.alert
	delivery, kind := &a.raise, AlertAcknowledged
	if info.Alert == mcxml.False {
		delivery, kind = &a.cancel, CancelAcknowledged
	}
	aboutLatest := info.Record().Alert == a.id
	if len(info.Records) == 0 {
		aboutLatest = info.CallingGroup == "" || sameID(info.CallingGroup, a.group)
	}
	if info.ClientID != c.id || info.Alert == mcxml.Absent || info.OriginatedBy != "" || delivery.Result == 0 || !aboutLatest {
		return
	}
	delivery.Receipt = true
	for _, user := range info.AcknowledgedBy {
		c.tell(Notice{Kind: kind, Group: a.group, User: user})
	}
}

package onnet

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/deadline"
	"github.com/mcue/mcue/internal/mcxml"
)

const (
	retryAfterFailure = time.Second
	// A server that cannot reach a partner is asked less often: it may have many such clients.
	retryAfterPartner = 5 * time.Second
	// A refused alert is tried again too: the right may be granted meanwhile.
	retryAfterRefusal = 30 * time.Second
	// freshFix is the age up to which a position is sent without its time.
	freshFix = 15 * time.Second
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
	// group is that of the latest alert, and raises counts the alerts.
	group  announce.GroupID
	active bool
	raises int
	airID  announce.AlertID
	// current means that the server has accepted the alert in this session.
	current bool
	// diverted is the group that the active alert was raised on, if the server was given it on another. It is not cancelled there before the user cancels.
	diverted announce.GroupID
	mayHold  []announce.GroupID

	raise, cancel Delivery
	// endEmergency asks for that with the next cancel, and is told how it went.
	endEmergency func(Outcome)

	busy    bool
	retryAt time.Time
	// bare means that the server has refused a position with its time.
	bare bool
}

func (a *alertSync) postpone(now time.Time, verdict mcxml.Verdict, delivery *Delivery) {
	wait, reason := postponement(verdict)
	if a.retryAt = now.Add(wait); delivery.Result == Pending {
		delivery.Reason = reason
	}
}

// newSession has the alert sent again: the server may have lost it.
func (a *alertSync) newSession() { a.current, a.retryAt = false, time.Time{} }

// Raise has the alert sent, now or once there is a server. airID is its name in sealed frames.
func (c *Client) Raise(group announce.GroupID, airID announce.AlertID) {
	a := &c.alert
	a.airID = airID
	a.group, a.active, a.current, a.retryAt = group, true, false, time.Time{}
	a.raise, a.cancel = Delivery{Result: Pending}, Delivery{}
	a.raises, a.diverted = a.raises+1, ""
	c.keepAlertedGroup(c.groups.inForce)
	a.mayHold, c.effects.Save = changed(a.mayHold, []announce.GroupID{group}, true), true
	a.tellEnd(Outcome{SubjectEmergency, Failed, "a new alert was raised"})
}

// Divert has the active alert sent on another group.
func (c *Client) Divert(group announce.GroupID) {
	from := c.alert.group
	c.Raise(group, c.alert.airID)
	c.alert.diverted = from
}

// keepAlertedGroup keeps a de-affiliation from before the alert from undoing the affiliation that the alert implies.
func (c *Client) keepAlertedGroup(inForce []announce.GroupID) {
	if c.alert.active && holds(inForce, c.alert.group) {
		c.groups.change([]announce.GroupID{c.alert.group}, true)
	}
}

// Cancel has the cancel sent, now or once there is a server. With endEmergency set it also asks to end the group's emergency.
func (c *Client) Cancel(group announce.GroupID, endEmergency func(Outcome)) {
	a := &c.alert
	if a.active { // The server may have been given the alert on another group than it was raised on.
		group = a.group
	}
	a.group, a.active, a.retryAt, a.endEmergency = group, false, time.Time{}, endEmergency
	if holds(a.mayHold, group) {
		a.cancel = Delivery{Result: Pending}
	}
	if endEmergency != nil && (!c.online || !holds(a.mayHold, group)) { // There is no cancel for it to go with.
		a.endEmergency = nil
		c.CancelOther(group, "", true, func(outcomes []Outcome) { endEmergency(outcomes[0]) })
	}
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
	if deadline.Due(a.retryAt, c.now) {
		a.retryAt = time.Time{}
	}
	if !c.online || a.busy || !a.retryAt.IsZero() {
		return
	}
	if a.active && !a.current {
		c.sendAlert()
	} else if i := slices.IndexFunc(a.mayHold, func(g announce.GroupID) bool { return !a.active || !holds([]announce.GroupID{a.group, a.diverted}, g) }); i >= 0 {
		c.sendCancel(a.mayHold[i])
	}
}

func (c *Client) sendAlert() {
	a := &c.alert
	// The position is kept to its coordinates, since a server is known to refuse more.
	report, timed := &mcxml.Report{Emergency: true}, false
	if at := c.reporter.position; at != nil {
		report.Position = &announce.Location{Lat: at.Lat, Lon: at.Lon}
		if timed = !a.bare && !at.Time.IsZero() && c.now.Sub(at.Time).Abs() > freshFix; timed {
			report.Position.Time = at.Time
		}
	}
	info := &mcxml.Info{RequestURI: string(a.group), Alert: mcxml.True, ClientID: c.id, Extension: mcxml.Extension{AirID: a.airID}}
	aliases := c.aliases.inForce
	if !c.aliases.notified { // The alert does not wait to learn what is still active.
		aliases = c.aliases.wanted
	}
	if len(aliases) > 0 {
		info.Alias = aliases[0]
	}

	raise := a.raises
	a.busy = true
	c.request(Message, mcxml.Body{Info: info, Location: &mcxml.Location{Report: report}}, func(verdict mcxml.Verdict) {
		switch a.busy = false; {
		case raise != a.raises:
		case verdict.Status == 400 && timed:
			a.bare = true
		case verdict.Passing():
			a.postpone(c.now, verdict, &a.raise)
		default:
			outcome := outcomeOf("", verdict)
			if a.current = verdict.OK(); !a.current && a.active {
				a.retryAt = c.now.Add(retryAfterRefusal)
			}
			if a.raise.Result != outcome.Result {
				a.raise.Result, a.raise.Reason = outcome.Result, outcome.Reason
				c.tell(Notice{Kind: AlertDecided, Group: a.group})
			}
		}
	})
}

func (c *Client) sendCancel(group announce.GroupID) {
	a := &c.alert
	info := &mcxml.Info{RequestURI: string(group), Alert: mcxml.False, ClientID: c.id}
	if a.endEmergency != nil && sameID(group, a.group) {
		info.Emergency = mcxml.False
	}
	raise := a.raises
	a.busy = true
	c.request(Message, mcxml.Body{Info: info}, func(verdict mcxml.Verdict) {
		a.busy = false
		cancel, end := splitVerdict(verdict)
		switch {
		case raise != a.raises: // A new alert has taken over.
		case verdict.Passing():
			a.postpone(c.now, verdict, &a.cancel)
		default:
			a.mayHold, c.effects.Save = without(a.mayHold, []announce.GroupID{group}), true
			if !a.active && sameID(cmp.Or(a.group, group), group) {
				a.cancel.Result, a.cancel.Reason = cancel.Result, cancel.Reason
				c.tell(Notice{Kind: CancelDecided, Group: group})
			}
		}
		if info.Emergency != mcxml.Absent || !c.online {
			a.tellEnd(end)
		}
	})
}

// What the two parts of a cancel are called in outcomes.
const (
	subjectAlert     = "alert"
	SubjectEmergency = "group emergency"
)

// splitVerdict tells the alert from the group's emergency: the body of a response names what stays as it was.
func splitVerdict(verdict mcxml.Verdict) (cancel, end Outcome) {
	const reason = "the server did not allow that part"
	cancel, end = outcomeOf(subjectAlert, verdict), outcomeOf(SubjectEmergency, verdict)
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

// CancelOther asks the server to cancel another user's alert, if user is set, and to end the group's emergency, if asked.
func (c *Client) CancelOther(group announce.GroupID, user announce.UserID, endEmergency bool, done Done) {
	info := &mcxml.Info{RequestURI: string(group), OriginatedBy: user, ClientID: c.id}
	if user != "" {
		info.Alert = mcxml.False
	}
	if endEmergency {
		info.Emergency = mcxml.False
	}
	c.request(Message, mcxml.Body{Info: info}, func(verdict mcxml.Verdict) {
		var outcomes []Outcome
		cancel, end := splitVerdict(verdict)
		// A server tells the other members, not the one who asked.
		if user != "" {
			if outcomes = append(outcomes, cancel); cancel.Result == Accepted {
				c.tell(Notice{Kind: CancelHeard, Group: group, User: user, By: c.profile.ID})
			}
		}
		if endEmergency {
			outcomes = append(outcomes, end)
		}
		done(outcomes)
	})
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
	switch a := &c.alert; {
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
	// Only an alert that the server holds can be the one that was cancelled. And
	// a cancel in the user's own name is from another of their devices, about that one's alert.
	case info.Alert == mcxml.False && a.active && a.current && sameID(a.group, notice.Group) && !c.isSelf(notice.By):
		a.active, a.cancel, a.mayHold = false, Delivery{Result: Accepted}, without(a.mayHold, []announce.GroupID{a.group})
		c.tell(Notice{Kind: OwnAlertCancelled, Group: a.group, User: notice.By})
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
	if info.ClientID != c.id || info.Alert == mcxml.Absent || info.OriginatedBy != "" || delivery.Result == 0 ||
		(info.CallingGroup != "" && !sameID(info.CallingGroup, a.group)) {
		return
	}
	delivery.Receipt = true
	for _, user := range info.AcknowledgedBy {
		c.tell(Notice{Kind: kind, Group: a.group, User: user})
	}
}

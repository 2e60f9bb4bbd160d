package agent

import (
	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/position"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file takes what the server says to the parts that it concerns.

// ServerOnline reports that the user is authorised at the server.
func (c *Core) ServerOnline() {
	c.setOnline(true)
	c.machine.AskServer()
	c.server.Reached()
	c.events.Publish(api.Event{Type: api.EventServerConnected})
}

// ServerOffline reports that a session has ended, or could not begin.
func (c *Core) ServerOffline(reason error) {
	if c.server.Online() {
		c.setOnline(false)
		c.events.Publish(api.Event{Type: api.EventServerLost, Message: reason.Error()})
	}
	if changed := c.server.NotReached(reason); changed {
		c.ownFile.Save()
	}
}

func (c *Core) setOnline(online bool) {
	c.server.SetOnline(online)
	c.relay.SetOnline(online)
	if !online {
		c.machine.LoseServer(c.clock.Now(), "")
		c.calls.ForgetServer()
		c.fallBack()
	}
}

// fallBack puts the own alert, or its cancel, on the air for good, unless the settings forbid that.
func (c *Core) fallBack() {
	if changed := c.server.FallBack(); changed {
		c.reannounce()
	}
}

// ServerAnswered gives the end of a request.
func (c *Core) ServerAnswered(id uint64, verdict mcxml.Verdict) {
	c.server.Client().Answered(c.clock.Now(), id, verdict)
}

// ServerSaid takes a request from the server.
func (c *Core) ServerSaid(body mcxml.Body) { c.server.Client().Receive(c.clock.Now(), body) }

// ServerUnreadable reports a request from the server that could not be read.
func (c *Core) ServerUnreadable(reason error) {
	c.warnings.RaiseFor(report.Lingering, report.Key{Code: "server-unreadable"},
		"a message from the server could not be read (%v), and may have been an alert", reason)
}

// ServerRelayed takes a reply that the server has passed on. It is for this user, or else for someone whom the relay hears.
func (c *Core) ServerRelayed(group announce.GroupID, said mcxml.Extension) {
	now, word, record := c.clock.Now(), *said.Relayed, said.Record()
	aboutOwn := c.settings.IsUser(word.Originator)
	switch {
	case word.Type == announce.Answer && aboutOwn:
		c.heedAnswer(group, record, word)
	case word.Type == announce.Inquiry && aboutOwn:
		c.machine.HearOwnRecord(now, record)
	case word.Type == announce.Receipt && c.settings.IsUser(word.Senders[0]):
		c.machine.HearServerReceipt(now, word.Originator, word.Serial)
	default:
		c.relay.HearServerReply(group, record, word)
	}
}

// heedAnswer lists an answer to the own alert, and sends its receipt. An answer to an earlier alert gets neither.
func (c *Core) heedAnswer(group announce.GroupID, record announce.Record, answer mcxml.Relayed) {
	if record.Alert != 0 && record.Alert != c.machine.OwnID() {
		return
	}
	if listed := c.machine.HearServerAnswer(c.clock.Now(), answer.Senders[0], answer.Note, answer.Serial); listed {
		receipt := answer
		receipt.Type = announce.Receipt
		receipt.Note = ""
		c.server.Client().PassWord(group, record, receipt)
	}
}

func (c *Core) settleServer() {
	if c.server.WaitedEnough() {
		c.fallBack()
	}
	for c.server.HasWork() {
		notices, save := c.server.Advance(c.position.Current(), c.ownRecord())
		for _, notice := range notices {
			notice.Group = c.settings.Spelling(notice.Group)
			c.heed(notice)
		}
		if save {
			c.ownFile.Save()
		}
	}
}

// serverArea stands for the name that the server's notice of an area lacks.
const serverArea = "(the server's)"

// heed takes the notices about alerts, and leaves the rest to [Core.heedGroups].
func (c *Core) heed(n mcclient.Notice) {
	now := c.clock.Now()
	switch n.Kind {
	case mcclient.AlertHeard:
		alert := alertIn(n)
		c.traffic.Outcome(c.machine.HearServerAlert(now, alert), n.Group, nil)
		c.relay.HearServerAlert(alert)
	case mcclient.CancelHeard:
		c.heedCancel(alertIn(n), n.By)
	case mcclient.Relayed:
		c.ServerRelayed(n.Group, n.Extension)
	case mcclient.OwnBeatHeld:
		c.machine.HearOwnRecord(now, announce.Record{Alert: n.Record().Alert, Beat: n.Record().Beat})
	case mcclient.KeepsRecords:
		c.machine.AskServer()
		c.relay.ServerKeepsRecords()
	case mcclient.AlertDecided:
		c.heedAlertDecision(n.Group)
	case mcclient.CancelDecided:
		c.heedCancelDecision(n.Group)
	case mcclient.AlertAcknowledged:
		c.traffic.Outcome(c.machine.ServerConfirms(now, announce.AlertAck, n.User), n.Group, nil)
	case mcclient.CancelAcknowledged:
		c.traffic.Outcome(c.machine.ServerConfirms(now, announce.CancelAck, n.User), n.Group, nil)
	case mcclient.AreaEntered, mcclient.AreaLeft:
		c.cross(position.Crossing{Area: serverArea, Entered: n.Kind == mcclient.AreaEntered})
	default:
		c.heedGroups(n)
	}
}

func alertIn(n mcclient.Notice) emergency.ServerAlert {
	return emergency.ServerAlert{
		Group:        n.Group,
		User:         n.User,
		Organization: n.Organization,
		Alias:        string(n.Alias),
		Location:     n.Location,
		Unverified:   n.Unverified,
		Sealed:       n.Sealed,
		Lost:         n.Lost,
		Record:       n.Record(),
		ID:           n.AirID,
		Leased:       n.Leased,
	}
}

func (c *Core) heedCancel(alert emergency.ServerAlert, by announce.UserID) {
	now, wasInEmergency := c.clock.Now(), c.machine.InEmergency()
	c.machine.HearServerCancel(now, alert, by)
	if wasInEmergency && !c.machine.InEmergency() {
		c.server.Client().CancelledByServer()
		c.machine.ServerTook(now, announce.Cancel)
	}
	c.relay.HearServerCancel(alert, by)
}

const alertRefusedWarning = "alert-refused"

// heedAlertDecision leaves a user whose alert is refused in emergency, and on the air.
func (c *Core) heedAlertDecision(group announce.GroupID) {
	key := report.Key{Code: alertRefusedWarning}
	c.warnings.Clear(key)
	alert, _ := c.server.Delivery()
	if alert.Result == mcclient.Accepted {
		c.server.StopWaiting()
		c.machine.ServerTook(c.clock.Now(), announce.Alert)
		c.events.Publish(api.Event{Type: api.EventServerAccepted, Group: group, ID: api.DescribeID(c.machine.OwnID())})
		return
	}
	c.fallBack()
	sentAgain := c.machine.InEmergency() && c.server.Detour(group, c.machine.Target())
	if !sentAgain {
		c.warnings.RaiseFrom(report.FromServer, key, "the server refused your alert: %s; you are still in emergency", alert.Reason)
	}
}

// heedCancelDecision ends the wait for the server either way, since a refusal would not change if the cancel were sent again.
func (c *Core) heedCancelDecision(group announce.GroupID) {
	key := report.Key{Code: alertRefusedWarning}
	c.warnings.Clear(key)
	c.machine.ServerTook(c.clock.Now(), announce.Cancel)
	_, cancel := c.server.Delivery()
	if cancel.Result == mcclient.Accepted {
		c.events.Publish(api.Event{Type: api.EventServerCancelAccepted, Group: group, ID: api.DescribeID(c.machine.OwnID())})
		return
	}
	c.warnings.RaiseFrom(report.FromServer, key,
		"the server refused your cancel: %s; it may still show your alert, so ask a dispatcher to cancel it", cancel.Reason)
}

// heedGroups takes the notices about affiliations, regroups and a group's emergency.
func (c *Core) heedGroups(n mcclient.Notice) {
	tell := func(t api.EventType) { c.events.Publish(api.Event{Type: t, Group: n.Group, User: n.User}) }
	switch n.Kind {
	case mcclient.GroupEmergencyBegan, mcclient.GroupEmergencyEnded:
		if c.settings.Group(n.Group) != nil {
			c.calls.SetOnServer(n.Group, n.Kind == mcclient.GroupEmergencyBegan, n.User)
		}
	case mcclient.Affiliated:
		c.machine.AskServer()
		tell(api.EventAffiliated)
	case mcclient.Deaffiliated:
		if !c.settings.InRegroupOf(n.Group) {
			c.machine.LoseServer(c.clock.Now(), n.Group)
			c.relay.LoseServer(n.Group)
		}
		tell(api.EventDeaffiliated)
	case mcclient.Asked:
		tell(api.EventAffiliationAsked)
	case mcclient.AskExpired:
		tell(api.EventAffiliationAskExpired)
	case mcclient.RegroupAccepted:
		tell(api.EventRegroupAccepted)
	case mcclient.Regrouped, mcclient.RegroupEnded:
		c.heedRegroup(n)
	case mcclient.RegroupUnusable:
		c.warnings.RaiseFor(report.Lingering, report.Key{Code: "regroup-unusable"},
			"the server put you in the regroup %s, which is incomplete or past a limit, and is ignored", n.Group)
	default:
	}
}

// heedRegroup puts a change in force, and tells the user.
func (c *Core) heedRegroup(n mcclient.Notice) {
	before := len(c.machine.Announcing())
	c.configureParts()
	if len(c.machine.Announcing()) > before { // The own alert has new listeners.
		c.reannounce()
	}
	group := c.settings.Spelling(n.Group)
	if n.Kind == mcclient.Regrouped {
		c.events.Publish(api.Event{Type: api.EventRegrouped, Group: group, User: n.User})
		return
	}
	// Only our own server, which names the systems of a regroup, is known to send the cancels of its alerts after it has ended.
	if ended, _ := c.settings.Regroup(group); ended.Systems == nil {
		c.machine.LoseServer(c.clock.Now(), group)
	}
	c.events.Publish(api.Event{Type: api.EventRegroupEnded, Group: group})
}

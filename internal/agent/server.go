package agent

import (
	"cmp"
	"errors"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/relay"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// fallbackAfter is how long the fallback path waits for the server to take an alert.
const fallbackAfter = time.Second

// ServerPort is the way to the MC service server. No method may block. Only a device with a server needs one.
type ServerPort interface {
	// Connect replaces the session, or with nil ends it.
	Connect(*mcclient.Account)
	Send(mcclient.Request)
	// SendAs sends a MESSAGE in another user's name. answered is called as an input to the core.
	SendAs(account mcclient.Account, body mcxml.Body, answered func(mcxml.Verdict))
	SetUrgent(bool)
	Hurry()
}

// serverSide is the on-network half of a core.
type serverSide struct {
	// client is nil until a server is first configured. It outlives the server's removal, with any cancel that it owes.
	client  *mcclient.Client
	account *mcclient.Account
	refused bool
	// stirred means that the client has had input since it last advanced.
	stirred bool

	// silent keeps the own alert off the air, until fallbackAt if that is set.
	silent     bool
	fallbackAt time.Time
}

// onNetwork returns the client, to give it input.
func (c *Core) onNetwork() *mcclient.Client {
	c.server.stirred = true
	return c.server.client
}

func (c *Core) hasServer() bool { return c.device.Server != nil }

// configureServer starts a new session if anything that the old one rests on has changed.
func (c *Core) configureServer(restart bool) {
	s := &c.server
	var account *mcclient.Account
	if c.hasServer() {
		if s.client == nil {
			s.client = mcclient.NewClient(c.clientProfile(), mcclient.State{}, c.random)
		}
		c.onNetwork().Configure(c.clientProfile(), c.domain())
		account = &mcclient.Account{Server: *c.device.Server, User: c.device.User.ID, Client: s.client.ID(), Relay: c.device.Gateway.Relay}
		s.client.SetAccount(*account)
	}
	if (account == nil && s.account == nil) || (account != nil && s.account != nil && *account == *s.account && !restart) {
		return
	}
	s.account = account
	c.ports.Server.Connect(account)
	c.setOnline(false)
	c.clearWarnings(func(w *warning) bool { return w.source == fromServer })
	c.tellServerOfAlert()
}

// tellServerOfAlert leaves out an alert that a former user of the device raised: it would go in the wrong name.
func (c *Core) tellServerOfAlert() {
	if c.hasServer() && c.device.Server.AlertPath != groupcfg.OffNetworkOnly && c.inOwnEmergency() {
		c.onNetwork().Raise(c.clock.now, c.machine.Own().Alert.Group.ID, c.ownRecord())
	}
}

// ownRecord returns the own alert's record with a new beat. The server loses it after TFE1, as a listener would.
func (c *Core) ownRecord() announce.Record {
	record := c.machine.Record(c.clock.now)
	record.Lease = cmp.Or(c.device.OffNetwork.TFE1, emergency.DefaultTFE1)
	return record
}

// choosePath comes before an alert's first send.
func (c *Core) choosePath() {
	s := &c.server
	s.silent, s.fallbackAt = false, time.Time{}
	if !c.hasServer() {
		return
	}
	path := c.device.Server.AlertPath
	if s.silent = path == groupcfg.OnNetworkOnly; path == groupcfg.Fallback && s.client.Online() {
		s.silent, s.fallbackAt = true, c.clock.now.Add(fallbackAfter)
	}
}

// fallBack puts the own alert, or its cancel, on the air for good, unless the settings forbid that.
func (c *Core) fallBack() {
	s := &c.server
	if s.fallbackAt = (time.Time{}); s.silent && (!c.hasServer() || c.device.Server.AlertPath != groupcfg.OnNetworkOnly) {
		s.silent = false
		c.reannounce()
	}
}

func (c *Core) setOnline(online bool) {
	c.onNetwork().SetOnline(c.clock.now, online)
	c.withBridge(func(b *relay.Bridge) { b.SetOnline(c.clock.now, online) })
	if c.server.refused = false; !online {
		c.machine.LoseServer(c.clock.now, "")
		c.calls.ForgetServer()
		c.fallBack()
	}
}

// ServerOnline reports that the user is authorised at the server.
func (c *Core) ServerOnline() {
	c.setOnline(true)
	c.machine.AskServer()
	c.clearWarning(warningKey{code: "server-unreachable"})
	c.clearWarning(warningKey{code: "server-refused"})
	c.publish(api.Event{Type: api.EventServerConnected})
}

// ServerOffline reports that a session has ended, or could not begin.
func (c *Core) ServerOffline(reason error) {
	if c.server.client.Online() {
		c.setOnline(false)
		c.publish(api.Event{Type: api.EventServerLost, Message: reason.Error()})
	}
	unreachable, refused := warningKey{code: "server-unreachable"}, warningKey{code: "server-refused"}
	meanwhile := "alerts go off network only"
	if c.device.Server.AlertPath == groupcfg.OnNetworkOnly {
		meanwhile = "your alerts reach nobody"
	}
	wasRefused := c.server.refused
	c.server.refused = errors.As(reason, new(mcclient.RefusedError))
	if c.server.refused != wasRefused {
		c.own.markAt(c.clock.now)
	}
	if c.server.refused {
		c.clearWarning(unreachable)
		c.warn(refused, "the server refuses this user (%v): %s; check the token, and that the user is in the fleet", reason, meanwhile).source = fromServer
	} else {
		c.clearWarning(refused)
		c.warn(unreachable, "cannot reach %v (%v): %s until it is back", c.device.Server.Address, reason, meanwhile).source = fromServer
	}
}

// ServerAnswered gives the end of a request.
func (c *Core) ServerAnswered(id uint64, verdict mcxml.Verdict) {
	c.onNetwork().Answered(c.clock.now, id, verdict)
}

// ServerSaid takes a request from the server.
func (c *Core) ServerSaid(body mcxml.Body) { c.onNetwork().Receive(c.clock.now, body) }

// ServerUnreadable reports a request from the server that could not be read.
func (c *Core) ServerUnreadable(reason error) {
	c.warnFor(attackMemory, warningKey{code: "server-unreadable"}, "a message from the server could not be read (%v), and may have been an alert", reason)
}

// settleServer carries out the client's effects. It comes after the machine's, so multicast never waits for SIP.
func (c *Core) settleServer() {
	s := &c.server
	if deadline.Due(s.fallbackAt, c.clock.now) {
		c.fallBack()
	}
	for s.account != nil && (s.stirred || deadline.Due(s.client.Deadline(), c.clock.now)) {
		s.stirred = false
		s.client.SetLocation(c.location())
		s.client.SetRecord(c.ownRecord())
		effects := s.client.Advance(c.clock.now)
		c.ports.Server.SetUrgent(s.client.Urgent())
		for _, request := range effects.Requests {
			c.ports.Server.Send(request)
		}
		for _, errand := range effects.Errands {
			c.ports.Server.SendAs(errand.As, errand.Body, func(verdict mcxml.Verdict) {
				s.stirred = true
				errand.Answered(c.clock.now, verdict)
			})
		}
		for _, notice := range effects.Notices {
			c.heed(notice)
		}
		if effects.Save {
			c.own.markAt(c.clock.now)
		}
	}
}

func (s *serverSide) deadline() time.Time {
	if s.account == nil {
		return time.Time{}
	}
	return deadline.Earliest(s.client.Deadline(), s.fallbackAt)
}

// groupID returns the configured spelling of an ID, if there is one.
func (c *Core) groupID(id announce.GroupID) announce.GroupID {
	if g := c.members[id.Canonical()].Group; g != nil {
		return g.ID
	}
	return id
}

func (c *Core) heed(n mcclient.Notice) {
	now, group := c.clock.now, c.groupID(n.Group)
	tell := func(t api.EventType) { c.publish(api.Event{Type: t, Group: group, User: n.User}) }
	alert := emergency.ServerAlert{
		Group: group, User: n.User, Organization: n.Organization, Alias: string(n.Alias), Location: n.Location,
		Unverified: n.Unverified, Sealed: n.Sealed, Lost: n.Lost, Record: n.Record(), ID: n.AirID, Leased: n.Leased,
	}
	switch n.Kind {
	case mcclient.AlertHeard:
		c.noteOutcome(c.machine.HearServerAlert(now, alert), group, nil)
		c.forRelay(func(b *relay.Bridge) { b.HearServerAlert(now, alert) })
	case mcclient.Relayed:
		c.ServerRelayed(group, n.Extension)
	case mcclient.CancelHeard:
		c.heedCancel(alert, n.By)
	case mcclient.OwnBeatHeld:
		c.machine.HearOwnRecord(now, announce.Record{Alert: alert.Record.Alert, Beat: alert.Record.Beat})
	case mcclient.KeepsRecords:
		c.machine.AskServer()
		c.withBridge((*relay.Bridge).ServerKeepsRecords)
	case mcclient.AlertDecided, mcclient.CancelDecided:
		c.heedDecision(n.Kind == mcclient.AlertDecided, group)
	case mcclient.AlertAcknowledged:
		c.noteOutcome(c.machine.ServerConfirms(now, announce.AlertAck, n.User), group, nil)
	case mcclient.CancelAcknowledged:
		c.noteOutcome(c.machine.ServerConfirms(now, announce.CancelAck, n.User), group, nil)
	case mcclient.GroupEmergencyBegan, mcclient.GroupEmergencyEnded:
		if c.members[group.Canonical()].Group != nil {
			c.calls.SetOnServer(group, n.Kind == mcclient.GroupEmergencyBegan, n.User)
		}
	case mcclient.AreaEntered:
		c.enterArea(serverArea, "")
	case mcclient.AreaLeft:
		c.leaveArea(serverArea)
	case mcclient.Affiliated:
		c.machine.AskServer()
		tell(api.EventAffiliated)
	case mcclient.Deaffiliated:
		if !c.regrouped(group) {
			c.machine.LoseServer(now, group)
			c.withBridge(func(b *relay.Bridge) { b.LoseServer(now, group) })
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
		c.warnFor(attackMemory, warningKey{code: "regroup-unusable"}, "the server put you in the regroup %s, which is incomplete or past a limit, and is ignored", n.Group)
	}
}

func (c *Core) heedCancel(alert emergency.ServerAlert, by announce.UserID) {
	now, wasInEmergency := c.clock.now, c.machine.InEmergency()
	c.machine.HearServerCancel(now, alert, by)
	if wasInEmergency && !c.machine.InEmergency() {
		c.onNetwork().CancelledByServer()
		c.machine.ServerTook(now, announce.Cancel)
	}
	if alert.User.Canonical() != c.device.User.ID.Canonical() {
		c.forRelay(func(b *relay.Bridge) { b.HearServerCancel(now, alert, by) })
	}
}

// serverArea stands for the name that the server's notice lacks.
const serverArea = "(the server's)"

// heedDecision leaves a user whose alert is refused in emergency, and on the air.
func (c *Core) heedDecision(aboutAlert bool, group announce.GroupID) {
	alert, cancel := c.server.client.Delivery()
	key := warningKey{code: "alert-refused"}
	c.clearWarning(key)
	switch {
	case aboutAlert && alert.Result == mcclient.Accepted:
		c.server.fallbackAt = time.Time{}
		c.machine.ServerTook(c.clock.now, announce.Alert)
		c.publish(api.Event{Type: api.EventServerAccepted, Group: group, ID: api.DescribeID(c.machine.OwnID())})
	case aboutAlert:
		if c.fallBack(); !c.detour(group) {
			c.warn(key, "the server refused your alert: %s; you are still in emergency", alert.Reason).source = fromServer
		}
	case cancel.Result == mcclient.Accepted:
		c.machine.ServerTook(c.clock.now, announce.Cancel)
		c.publish(api.Event{Type: api.EventServerCancelAccepted, Group: group, ID: api.DescribeID(c.machine.OwnID())})
	default:
		c.machine.ServerTook(c.clock.now, announce.Cancel)
		c.warn(key, "the server refused your cancel: %s; it may still show your alert, so ask a dispatcher to cancel it", cancel.Reason).source = fromServer
	}
}

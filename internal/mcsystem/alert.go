package mcsystem

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/mcxml"
)

// AlertKey names a user's alert on a group.
type AlertKey struct {
	Group announce.GroupID `cbor:"1,keyasint"`
	User  announce.UserID  `cbor:"2,keyasint"`
}

// Alert is an open alert, or a cancelled one that some client or partner has still to learn of. It is stored, and its keys never change.
type Alert struct {
	Key    AlertKey `cbor:"1,keyasint"`
	Active bool     `cbor:"2,keyasint"`
	// User and Organization are as they were at the raise.
	User         announce.UserID          `cbor:"3,keyasint"`
	Organization string                   `cbor:"4,keyasint"`
	Alias        groupcfg.FunctionalAlias `cbor:"5,keyasint"`
	Position     *announce.Location       `cbor:"6,keyasint"`
	// Sender is the client that raised it or, once it is cancelled, that cancelled it, as By. A partner's has no ID.
	Sender ClientKey       `cbor:"7,keyasint"`
	By     announce.UserID `cbor:"8,keyasint"`
	// Told holds the clients that were sent the alert, and have not taken its cancel.
	Told map[ClientKey]bool `cbor:"9,keyasint"`
	// Raisers holds the user's clients that have raised it, and not cancelled.
	Raisers []mcxml.ClientID `cbor:"10,keyasint"`
	// Names holds, for those of Told whom it reached through a regroup, the group that they know it on.
	Names map[ClientKey]announce.GroupID `cbor:"11,keyasint,omitempty"`

	// ID changes with each raise, and From is the partner that it came from, if any.
	ID   mcxml.AlertID       `cbor:"12,keyasint,omitzero"`
	From groupcfg.SystemName `cbor:"13,keyasint,omitzero"`
	// Partners holds the partners that know of it, and have not taken its cancel.
	Partners map[groupcfg.SystemName]Route `cbor:"14,keyasint,omitempty"`

	// Relays holds the gateways that have heard it off network, each with the end of its lease.
	Relays map[ClientKey]time.Time `cbor:"15,keyasint,omitempty"`
	// These are as in [mcxml.Extension]. Leased is kept only for an alert from a partner.
	AirID      announce.AlertID `cbor:"16,keyasint,omitzero"`
	Unverified bool             `cbor:"17,keyasint,omitzero"`
	Lost       bool             `cbor:"18,keyasint,omitzero"`
	Leased     bool             `cbor:"19,keyasint,omitzero"`
	// Unsealed means that only a gateway vouches for it, and heard it on an open group. A sealed regroup must not show it as verified.
	Unsealed bool `cbor:"20,keyasint,omitzero"`
	// heardAt is when a gateway last heard it.
	heardAt time.Time

	// endedThrough is the gateway that relayed its cancel, if one did.
	endedThrough ClientKey
	answerers    map[announce.UserID][]wayBack
	// undecided means that the group's home has not accepted it, so that its sender is trying again.
	undecided bool
	tally
}

func (a *Alert) allocate() *Alert {
	if a.Told == nil {
		a.Told = make(map[ClientKey]bool)
	}
	if a.Names == nil {
		a.Names = make(map[ClientKey]announce.GroupID)
	}
	if a.Relays == nil {
		a.Relays = make(map[ClientKey]time.Time)
	}
	if a.Partners == nil {
		a.Partners = make(map[groupcfg.SystemName]Route)
	}
	return a
}

// record returns a user's alert on the group, making an empty one if there is none.
func (g *group) record(user announce.UserID) *Alert {
	if g.alerts[user] == nil {
		g.alerts[user] = (&Alert{Key: AlertKey{g.key, user}}).allocate()
	}
	return g.alerts[user]
}

func positionIn(location *mcxml.Location) *announce.Location {
	if location == nil || location.Report == nil {
		return nil
	}
	return location.Report.Position
}

// mayRaise is TS 23.280 10.10.1.2.1 step 3.
func (s *System) mayRaise(u *user, c *Client, g *group) mcxml.Verdict {
	switch {
	case g == nil:
		return mcxml.Refusal(404, mcxml.WarnUnknownGroup)
	case (g.stub || g.Preconfigured) && g.holdsAlertOf(u): // It outlasts the regroup, and the user's place in it.
		return mcxml.Acceptance()
	}
	if r := s.regroupNamed(g); r != nil {
		if _, in := s.within(r, c); !in {
			return mcxml.Refusal(403, mcxml.WarnNotAffiliated)
		} else if !u.Rights.Has(groupcfg.RightAlert) || !s.mayAlertOn(r, u.key) {
			return forbidden("user authorisation")
		}
		return mcxml.Acceptance()
	}
	switch verdict := admits(u, g); {
	case !verdict.OK():
		return verdict
	case !u.Rights.Has(groupcfg.RightAlert) || !g.MayAlert.Includes(u.ID):
		return forbidden("user authorisation")
	case g.affiliated[c]:
	case !withinN2(u, g.key):
		return mcxml.Refusal(486, mcxml.WarnTooManyAffiliations)
	case c.Position != nil && !mayEnter(c, g): // A missing position never holds an alert back.
		return forbidden("the user being outside the group's area")
	}
	return mcxml.Acceptance()
}

// raise is TS 23.280 10.10.1.2.1 steps 3 to 9. The members here are told at once: on a partner's group only the verdict waits for the home.
func (s *System) raise(u *user, c *Client, info *mcxml.Info, at *announce.Location, reply Reply) {
	if at != nil {
		c.Position, at.Time = at, cmp.Or(at.Time, s.now)
		s.store(c)
	}
	refuse := func(verdict mcxml.Verdict) {
		verdict.Body = mcxml.Body{Info: &mcxml.Info{Alert: mcxml.False}}
		reply(verdict)
	}
	g := s.groups[announce.GroupID(info.RequestURI).Canonical()]
	if verdict := s.mayRaise(u, c, g); !verdict.OK() {
		refuse(verdict)
		return
	}
	alert := g.record(u.key)
	retry := alert.Active && alert.undecided && alert.Sender == c.Key
	alert.User, alert.Organization, alert.Alias, alert.undecided = u.ID, u.Organization, "", true
	if hasAlias(c.Aliases, info.Alias) {
		alert.Alias = info.Alias
	}
	alert.Raisers = append(alert.otherRaisers(c), c.Key.ID)
	if !retry {
		alert.Position = c.Position
		s.open(alert, c.Key, mcxml.Extension{AirID: info.AirID})
		s.announce(alert)
	}
	round := alert.round
	s.spread(alert, func(verdict mcxml.Verdict) {
		switch {
		case !verdict.OK():
			refuse(verdict)
		case alert.round == round:
			reply(mcxml.Acceptance())
			s.accepted(alert, c.Key, at == nil)
		case alert.Sender.User != u.key: // Another user's cancel has crossed it. The client must not think it open, so it asks again.
			refuse(mcxml.Verdict{Status: 480})
		default:
			reply(mcxml.Acceptance())
		}
	})
}

// accepted affiliates the sender (step 9), and sends the receipt.
func (s *System) accepted(alert *Alert, sender ClientKey, needsPosition bool) {
	alert.undecided = false
	u, c, g := s.users[sender.User], s.Client(sender), s.groups[alert.Key.Group]
	if c == nil || g == nil {
		return
	}
	if admits(u, g).OK() && !g.affiliated[c] {
		s.join(u, c, g)
		s.effects.Changes = append(s.effects.Changes, Change{User: u.key})
	}
	s.deliver(c, mcxml.Body{Info: receipt(g.ID, alert)}, nil)
	if needsPosition {
		s.deliver(c, mcxml.Body{Location: &mcxml.Location{RequestID: "alert"}}, nil)
	}
}

// audience returns the clients that an alert reaches now.
func (s *System) audience(alert *Alert) map[*Client]bool {
	g := s.groups[alert.Key.Group]
	clients := maps.Clone(g.affiliated)
	for _, r := range s.reachOf(g) {
		maps.Copy(clients, s.clientsOf(r))
	}
	for key := range alert.Names {
		if c := s.Client(key); c != nil {
			clients[c] = true
		}
	}
	return clients
}

// nameFor returns the group that a client is told an alert is on, or "" if it does not reach that client.
// That is the alert's own group for its members, the regroup for those who have been told of it, and else their own group.
func (s *System) nameFor(c *Client, alert *Alert) announce.GroupID {
	g := s.groups[alert.Key.Group]
	switch {
	case alert.Names[c.Key] != "":
		return alert.Names[c.Key]
	case g.affiliated[c] || (alert.Told[c.Key] && !alert.Active):
		return g.ID
	}
	for _, r := range s.reachOf(g) {
		switch by, in := s.within(r, c); {
		case !in:
		case alert.Told[c.Key]:
			return g.ID
		case by == nil || c.knows(r):
			return r.ID
		default:
			return by.ID
		}
	}
	return ""
}

func (s *System) announce(alert *Alert) {
	for c := range s.audience(alert) {
		s.notify(c, alert)
	}
	s.effects.Alerts = append(s.effects.Alerts, alert.Key)
}

// replay tells a client of some of the alerts that concern it (TS 24.379 12.1.3.4).
func (s *System) replay(c *Client, wanted func(*Alert) bool) {
	for _, alert := range s.alerts() {
		if (alert.Active || alert.Told[c.Key]) && wanted(alert) && s.notify(c, alert) {
			s.effects.Alerts = append(s.effects.Alerts, alert.Key)
		}
	}
}

// notify reports whether there was anything to tell that client.
func (s *System) notify(c *Client, alert *Alert) bool {
	name := s.nameFor(c, alert)
	if c.Key.User == alert.Key.User || !c.online || name == "" {
		return false
	}
	if alert.Active {
		if alert.Told[c.Key] = true; !s.groups[alert.Key.Group].affiliated[c] {
			alert.Names[c.Key] = name
		}
	}
	s.deliver(c, notification(alert, name), &Receipt{alert: alert, round: alert.round})
	return true
}

func notification(alert *Alert, name announce.GroupID) mcxml.Body {
	body := mcxml.Body{Info: &mcxml.Info{CallingUser: alert.User, CallingGroup: name, Alert: mcxml.FlagOf(alert.Active)}}
	body.Info.Extension = mcxml.Extension{AirID: alert.AirID, Unverified: alert.Unverified || alert.Unsealed}
	switch {
	case alert.Active:
		body.Info.Leased, body.Info.Lost = !alert.heldDirectly(), alert.Lost
		if body.Info.Organization, body.Info.Alias = alert.Organization, alert.Alias; alert.Position != nil {
			body.Location = &mcxml.Location{Report: &mcxml.Report{Emergency: true, Position: alert.Position}}
		}
	case alert.Sender.User != alert.Key.User:
		body.Info.CallingUser, body.Info.OriginatedBy = alert.By, alert.User
	}
	return body
}

func (a *Alert) otherRaisers(c *Client) []mcxml.ClientID { return without(a.Raisers, c.Key.ID) }

// without returns a new slice.
func without[T comparable](list []T, unwanted T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(item T) bool { return item == unwanted })
}

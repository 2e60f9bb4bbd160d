// Package mcclient is the on-network MCPTT client of TS 24.379.
//
// [Client] is its pure core: what is wanted of the server, and what the server has said.
// [Session] is the SIP around it: connecting, registering, subscribing and staying alive.
package mcclient

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// State is what a client keeps across restarts. Its keys never change.
type State struct {
	ClientID mcxml.ClientID `cbor:"1,keyasint"`
	// Wanted is the groups to be affiliated to, and Affiliated what the server last said.
	Wanted     []announce.GroupID         `cbor:"2,keyasint"`
	Affiliated []announce.GroupID         `cbor:"3,keyasint"`
	Aliases    []groupcfg.FunctionalAlias `cbor:"4,keyasint"`
	// MayHold is how the first release stored Debts; see [State.Upgrade].
	MayHold  []announce.GroupID `cbor:"5,keyasint"`
	Regroups []Regroup          `cbor:"6,keyasint,omitempty"`
	Debts    []Debt             `cbor:"7,keyasint,omitempty"`
}

// Client is the pure core. It is not safe for concurrent use. After each input the caller calls [Client.Advance].
type Client struct {
	id      mcxml.ClientID
	profile groupcfg.Profile
	random  *rand.Rand
	// domain is the domain of the IDs that the client makes for regroups.
	domain string
	// now is the time of the latest input.
	now    time.Time
	online bool
	// serial numbers the requests, and the asks. awaiting holds what to do with the verdict of each request.
	serial   uint64
	awaiting map[uint64]func(mcxml.Verdict)

	// keepsRecords means that the server of this session has said that it keeps alert records.
	keepsRecords bool

	alert alertSync
	// former holds the cancels that are owed in the names of users who had the device before.
	former    []*Debt
	groups    setSync[announce.GroupID]
	aliases   setSync[groupcfg.FunctionalAlias]
	remote    remoteChanges
	reporter  reporter
	regroups  regroups
	answers   answerPace
	inquiries *rate.Limiter

	effects Effects
}

// NewClient takes up stored state. A client without any makes its ID, and wants its profile's implicit affiliations.
func NewClient(profile groupcfg.Profile, state State, random *rand.Rand) *Client {
	c := &Client{
		id:        state.ClientID,
		profile:   profile,
		random:    random,
		awaiting:  make(map[uint64]func(mcxml.Verdict)),
		inquiries: rate.NewLimiter(inquiriesPerSecond, inquiryBurst),
	}
	if c.id == "" {
		c.id = randomClientID(random)
		state.Wanted = profile.ImplicitAffiliations
		c.effects.Save = true
	}
	// Every debt counts as a former user's until [Client.SetAccount] says who the present user is.
	for _, debt := range state.Debts {
		c.former = append(c.former, &Debt{Account: debt.Account, Alerts: slices.Clone(debt.Alerts)})
	}
	c.groups.wanted = slices.Clone(state.Wanted)
	c.groups.inForce = slices.Clone(state.Affiliated)
	c.aliases.wanted = slices.Clone(state.Aliases)
	c.regroups.held = slices.Clone(state.Regroups)
	return c
}

// randomClientID returns a version 4 UUID (RFC 9562 5.4). It draws on the given source, so that a simulation repeats.
func randomClientID(random *rand.Rand) mcxml.ClientID {
	const version, variant = 0x4000, 1 << 63
	high := random.Uint64()&^0xf000 | version
	low := random.Uint64()>>2 | variant
	return mcxml.ClientID(fmt.Sprintf("urn:uuid:%08x-%04x-%04x-%04x-%012x",
		high>>32, high>>16&0xffff, high&0xffff, low>>48, low&(1<<48-1)))
}

// Configure replaces the profile, and wants any implicit affiliation that is new in it.
func (c *Client) Configure(profile groupcfg.Profile, domain string) {
	c.groups.change(without(profile.ImplicitAffiliations, c.profile.ImplicitAffiliations), true)
	c.profile = profile
	c.domain = domain
	c.effects.Save = true
}

// State returns what to store.
func (c *Client) State() State {
	return State{
		ClientID:   c.id,
		Wanted:     slices.Clone(c.groups.wanted),
		Affiliated: slices.Clone(c.groups.inForce),
		Aliases:    slices.Clone(c.aliases.wanted),
		Regroups:   c.Regroups(),
		Debts:      c.debts(),
	}
}

// ID returns the client ID.
func (c *Client) ID() mcxml.ClientID { return c.id }

// Online reports whether the user is authorised at the server.
func (c *Client) Online() bool { return c.online }

// SetOnline reports that a session has begun or ended. Each begins by telling the server all that is wanted.
func (c *Client) SetOnline(now time.Time, online bool) {
	c.now = now
	c.online = online
	// Going online does not clear keepsRecords: a server may announce it before the log-on has ended.
	if !online {
		c.keepsRecords = false
	}
	for _, id := range slices.Sorted(maps.Keys(c.awaiting)) {
		c.Answered(now, id, mcxml.Verdict{Text: notConnected})
	}
	for _, d := range c.former {
		d.retryAt = time.Time{}
	}
	c.alert.newSession()
	c.alert.tellEnd(Outcome{SubjectEmergency, Failed, notConnected})
	c.groups.newSession(now)
	c.aliases.newSession(now)
	c.reporter.newSession()
	c.answers = answerPace{last: make(map[answerKey]time.Time)}
}

// Answered gives the verdict on a request. It ignores one that is no longer awaited.
func (c *Client) Answered(now time.Time, id uint64, verdict mcxml.Verdict) {
	if then := c.awaiting[id]; then != nil {
		delete(c.awaiting, id)
		c.now = now
		then(verdict)
	}
}

// request queues a request for the session, and has then called with the verdict: at once, if there is no server.
func (c *Client) request(kind RequestKind, body mcxml.Body, then func(mcxml.Verdict)) {
	if !c.online {
		then(mcxml.Verdict{Text: notConnected})
		return
	}
	c.serial++
	c.awaiting[c.serial] = then
	c.effects.Requests = append(c.effects.Requests, Request{c.serial, kind, body})
}

// Receive handles a MESSAGE or a presence NOTIFY from the server.
func (c *Client) Receive(now time.Time, body mcxml.Body) {
	c.now = now
	switch {
	case body.Info != nil && body.Info.Abilities.Records:
		c.keepsRecords = true
		c.tell(Notice{Kind: KeepsRecords})
	case body.Presence != nil:
		c.receivePresence(body.Presence)
	case len(body.Regroups) > 0:
		c.receiveRegroup(body.Regroups[0])
	case body.Info != nil && body.Info.Relayed != nil:
		c.tell(Notice{Kind: Relayed, Group: body.Info.CallingGroup, Extension: body.Info.Extension})
	case body.Info != nil && body.Command != nil:
		c.receiveAsk(body.Info.CallingUser, *body.Command)
	case body.Location != nil && body.Location.Report == nil:
		c.reporter.receive(body.Location)
	case body.Info != nil:
		c.receiveRegroupNews(body.Info.Extension)
		c.receiveInfo(body.Info, body.Location)
	}
}

// Advance sends whatever is due, the alert first, and returns the effects gathered since the last call.
func (c *Client) Advance(now time.Time) Effects {
	c.now = now
	c.syncAlert()
	c.syncFormer()
	c.syncPresence()
	c.expireRemote()
	c.concludeRegroups()
	c.report()
	effects := c.effects
	c.effects = Effects{}
	return effects
}

// Deadline returns when [Client.Advance] next has work, or the zero time.
func (c *Client) Deadline() time.Time {
	return deadline.Earliest(c.alertDeadline(), c.formerDeadline(),
		c.groups.deadline(), c.aliases.deadline(), c.remote.deadline(), c.reporter.next, c.regroups.deadline())
}

// unlessDue returns a timer, or the zero time once it has run out.
func unlessDue(timer, now time.Time) time.Time {
	if deadline.Due(timer, now) {
		return time.Time{}
	}
	return timer
}

func (c *Client) tell(notice Notice) { c.effects.Notices = append(c.effects.Notices, notice) }

func (c *Client) isSelf(user announce.UserID) bool { return sameID(user, c.profile.ID) }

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

// RequestKind is the SIP form of a request.
type RequestKind uint8

const (
	// Message is a MESSAGE to the participating function.
	Message RequestKind = iota
	// Publish is a presence PUBLISH.
	Publish
	// Withdraw is one that expires at once.
	Withdraw
	// Fetch is a presence SUBSCRIBE that expires at once.
	Fetch
)

// Request is for the session to send, and to answer with [Client.Answered].
type Request struct {
	ID   uint64
	Kind RequestKind
	Body mcxml.Body
}

// Errand is a MESSAGE to send in the name of a user who had the device before. The caller calls Answered as it would any other input.
type Errand struct {
	As       Account
	Body     mcxml.Body
	Answered func(now time.Time, verdict mcxml.Verdict)
}

// NoticeKind says what the agent should know.
type NoticeKind uint8

// The notices.
const (
	AlertHeard NoticeKind = iota + 1
	CancelHeard
	// OwnBeatHeld gives the beat of the own alert that the server holds.
	OwnBeatHeld
	// KeepsRecords means that the server does, and so can be asked after a lost alert.
	KeepsRecords
	// AlertDecided and CancelDecided come when the server accepts or refuses; see [Client.Delivery].
	AlertDecided
	CancelDecided
	AlertAcknowledged
	CancelAcknowledged
	GroupEmergencyBegan
	GroupEmergencyEnded
	AreaEntered
	AreaLeft
	Affiliated
	Deaffiliated
	Asked
	AskExpired
	// RegroupAccepted is about this user's request, and the next three about this client's own place in a regroup.
	RegroupAccepted
	Regrouped
	RegroupEnded
	RegroupUnusable
	// Relayed is a word in Extension.Relayed.
	Relayed
)

// Notice is one thing that happened. Its fields are those that its kind needs.
type Notice struct {
	Kind  NoticeKind
	Group announce.GroupID
	// User is whom it is about, and By who cancelled.
	User, By     announce.UserID
	Organization string
	Alias        groupcfg.FunctionalAlias
	Location     *announce.Location
	mcxml.Extension
}

// Effects is the work that a client asks of its caller.
type Effects struct {
	Requests []Request
	Errands  []Errand
	Notices  []Notice
	Save     bool
}

// Result is how one part of a command ended.
type Result uint8

// The results. The first two are the server's decisions.
const (
	Accepted Result = iota + 1
	Refused
	// Pending means that it is wanted, and will be asked for until the server decides.
	Pending
	// Delivered means that another user has been asked.
	Delivered
	// Failed means that the server did not decide, and will not be asked again.
	Failed
)

func (r Result) String() string {
	return [...]string{"", "accepted", "refused", "pending", "delivered", "failed"}[r]
}

// Outcome is a result, with what it is about and the server's reason.
type Outcome struct {
	Subject string
	Result  Result
	Reason  string
}

// Done ends a command. It is called once, perhaps from a later call on the client.
type Done func([]Outcome)

const notConnected = "the server is not connected"

func outcomeOf(subject string, verdict mcxml.Verdict) Outcome {
	switch {
	case verdict.OK():
		return Outcome{subject, Accepted, ""}
	case verdict.Passing():
		return Outcome{subject, Failed, verdict.String()}
	}
	return Outcome{subject, Refused, verdict.String()}
}

// Client is the pure core. It is not safe for concurrent use. After each input the caller calls [Client.Advance].
type Client struct {
	id      mcxml.ClientID
	profile groupcfg.Profile
	random  *rand.Rand
	// domain is that of the IDs that it makes for regroups.
	domain   string
	now      time.Time
	online   bool
	serial   uint64
	awaiting map[uint64]func(mcxml.Verdict)

	// keepsRecords means that the server of this session has said so.
	keepsRecords bool

	alert     alertSync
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
	c := &Client{id: state.ClientID, random: random, awaiting: make(map[uint64]func(mcxml.Verdict))}
	c.inquiries = rate.NewLimiter(inquiriesPerSecond, inquiryBurst)
	if c.id == "" {
		high, low := random.Uint64()&^0xf000|0x4000, random.Uint64()>>2|1<<63 // RFC 9562 5.4
		c.id = mcxml.ClientID(fmt.Sprintf("urn:uuid:%08x-%04x-%04x-%04x-%012x", high>>32, high>>16&0xffff, high&0xffff, low>>48, low&(1<<48-1)))
		state.Wanted, c.effects.Save = profile.ImplicitAffiliations, true
	}
	c.profile = profile
	for _, debt := range state.Debts { // [Client.SetAccount] finds the present user's.
		c.former = append(c.former, &Debt{Account: debt.Account, Alerts: slices.Clone(debt.Alerts)})
	}
	c.groups.wanted, c.groups.inForce = slices.Clone(state.Wanted), slices.Clone(state.Affiliated)
	c.aliases.wanted, c.regroups.held = slices.Clone(state.Aliases), slices.Clone(state.Regroups)
	return c
}

// Configure replaces the profile, and wants any implicit affiliation that is new in it.
func (c *Client) Configure(profile groupcfg.Profile, domain string) {
	c.groups.change(without(profile.ImplicitAffiliations, c.profile.ImplicitAffiliations), true)
	c.profile, c.domain, c.effects.Save = profile, domain, true
}

// State returns what to store.
func (c *Client) State() State {
	return State{
		ClientID: c.id, Wanted: slices.Clone(c.groups.wanted), Affiliated: slices.Clone(c.groups.inForce),
		Aliases: slices.Clone(c.aliases.wanted), Regroups: c.Regroups(), Debts: c.debts(),
	}
}

// ID returns the client ID.
func (c *Client) ID() mcxml.ClientID { return c.id }

// Online reports whether the user is authorised at the server.
func (c *Client) Online() bool { return c.online }

// SetOnline reports that a session has begun or ended. Each begins by telling the server all that is wanted.
func (c *Client) SetOnline(now time.Time, online bool) {
	c.now, c.online = now, online
	c.keepsRecords = c.keepsRecords && online // A server may say so before the log-on has ended.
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

// Answered gives the end of a request.
func (c *Client) Answered(now time.Time, id uint64, verdict mcxml.Verdict) {
	if then := c.awaiting[id]; then != nil {
		delete(c.awaiting, id)
		c.now = now
		then(verdict)
	}
}

// request calls then with the verdict, at once if there is no server.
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

func (c *Client) tell(notice Notice) { c.effects.Notices = append(c.effects.Notices, notice) }

func (c *Client) isSelf(user announce.UserID) bool { return sameID(user, c.profile.ID) }

func sameID[ID ~string](a, b ID) bool {
	return a == b || announce.UserID(a).Canonical() == announce.UserID(b).Canonical()
}

func holds[ID ~string](ids []ID, id ID) bool {
	return slices.ContainsFunc(ids, func(other ID) bool { return sameID(other, id) })
}

// without returns a new slice.
func without[ID ~string](ids, unwanted []ID) []ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id ID) bool { return holds(unwanted, id) })
}

// changed returns the set with some IDs added or removed.
func changed[ID ~string](set, ids []ID, add bool) []ID {
	if !add {
		return without(set, ids)
	}
	set = slices.Clone(set)
	for _, id := range ids {
		if !holds(set, id) {
			set = append(set, id)
		}
	}
	return set
}

package relay

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const (
	// maxAlerts bounds the alerts that are carried or remembered. Half are kept for alerts that a stranger cannot forge.
	maxAlerts = 512
	// The server allows a client 50 requests a second. The bridge leaves some for the gateway's own requests.
	requestsPerSecond, requestBurst = 30, 60
	// A server's roster goes on the air in small bursts, as its members' own acknowledgements would.
	airBurst, airPause = 16, 10 * time.Millisecond
	// maxQueued bounds the acknowledgements that wait for a burst.
	maxQueued = 2 * emergency.MaxRoster
)

// Request is a message for the server. The caller passes the server's verdict to Answered.
// That is an input to the bridge like any other, so [Bridge.Advance] must follow.
type Request struct {
	// As is the user whose own credentials to send it with, or empty for the gateway's.
	As       announce.UserID
	Body     mcxml.Body
	Answered func(now time.Time, verdict mcxml.Verdict)
}

// Refusal says that the server has refused a relayed alert, or its cancel.
type Refusal struct {
	User     announce.UserID
	OfCancel bool
	Verdict  mcxml.Verdict
}

// Effects is the work that a bridge asks of its caller.
type Effects struct {
	// Air holds messages to send with the hops [prose.FromServer]. A message without a stamp must not be sealed.
	Air      []announce.Message
	Requests []Request
	Refusals []Refusal
	// Full means that an alert was not carried, because the bridge holds as many as it may.
	Full bool
	// Save means that [Bridge.Owed] has changed.
	Save bool
}

// Config is the gateway's own configuration as a device, and what it needs to speak for others.
type Config struct {
	emergency.Config
	// Credentials holds the canonical IDs of the users whose credentials the gateway has.
	Credentials map[announce.UserID]bool
}

// alert is an alert that the bridge has heard of, from either side.
type alert = emergency.Entry[carried]

// carried is how far an alert has got in each direction.
type carried struct {
	up   uplink
	down downlink
}

// Bridge carries alerts between the air and the server. After any input the caller calls [Bridge.Advance].
//
// Both sides fill one table, which decides each alert's state. Only what began on the air goes up,
// and only what began at the server comes down, so that not even an alert without a beat can keep itself alive.
type Bridge struct {
	config Config
	random *rand.Rand
	online bool
	// serverKeepsRecords means that the server has said, in this session, that it tells alerts apart by their IDs.
	serverKeepsRecords bool

	alerts emergency.Table[carried]
	// busy holds the alerts for which [Bridge.Advance] may have work.
	busy map[*alert]bool

	requests *rate.Limiter
	// queue holds the acknowledgements of the server's members that wait to go on the air. The next burst is at queueAt.
	queue   []announce.Message
	queueAt time.Time
	// next is the bridge's deadline. Each Advance works it out afresh.
	next    time.Time
	effects Effects
}

// NewBridge returns a bridge that has no server yet.
func NewBridge(random *rand.Rand) *Bridge {
	b := &Bridge{random: random, busy: make(map[*alert]bool), requests: rate.NewLimiter(requestsPerSecond, requestBurst)}
	b.alerts = emergency.Table[carried]{Limit: maxAlerts, Reserved: maxAlerts / 2, Linked: b.linked}
	return b
}

// Configure replaces the configuration. Its timers must not be zero.
func (b *Bridge) Configure(config Config) { b.config = config }

// hasRecord reports whether an alert has come with a record, which always has a press.
func hasRecord(a *alert) bool { return a.Press != 0 }

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func sameGroup(a, b announce.GroupID) bool { return a == b || a.Canonical() == b.Canonical() }

// group returns a configured group. For any other it returns an open group of that ID, and false.
func (b *Bridge) group(id announce.GroupID) (emergency.Group, bool) {
	i := slices.IndexFunc(b.config.Groups, func(g emergency.Group) bool { return sameGroup(g.ID, id) })
	if i < 0 {
		return emergency.Group{ID: id}, false
	}
	return b.config.Groups[i], true
}

// isPart reports whether whole is a regroup, and part is one of its groups.
func (b *Bridge) isPart(part, whole announce.GroupID) bool {
	isThePart := func(id announce.GroupID) bool { return sameGroup(id, part) }
	return slices.ContainsFunc(b.config.Regroups, func(r emergency.Regroup) bool {
		return sameGroup(r.ID, whole) && slices.ContainsFunc(r.Groups, isThePart)
	})
}

func (b *Bridge) linked(x, y announce.GroupID) bool { return b.isPart(x, y) || b.isPart(y, x) }

// SetOnline reports that the gateway's session with the server has begun or ended.
// Without a session the bridge would miss a cancel, so it stops announcing the server's alerts.
func (b *Bridge) SetOnline(now time.Time, online bool) {
	b.online = online
	for _, a := range b.alerts.All() {
		u := &a.Data.up
		// The server may have lost an alert that it took, so one that is still heard goes up again.
		if u.says == announce.Alert && now.Sub(u.heardAt) < b.config.TFE1 {
			u.owed = true
			u.taken = false
		}
		u.retryAt = time.Time{}
		b.busy[a] = true
	}
	if !online {
		b.serverKeepsRecords = false
		b.LoseServer(now, "")
	}
}

// ServerKeepsRecords reports that the server of this session tells alerts apart by their IDs.
func (b *Bridge) ServerKeepsRecords() { b.serverKeepsRecords = true }

// Hear takes a message that began on the air, and is no echo.
func (b *Bridge) Hear(now time.Time, v *announce.View) {
	g, known := b.group(announce.GroupID(v.Group))
	if !known || v.Type.Test() {
		return
	}
	if v.Type == announce.Alert || v.Type == announce.Cancel {
		b.hearOriginator(now, g, v)
		return
	}
	// In a group with a key, devices take the server's word as verified. An alert or a cancel can go up marked as
	// unverified, but nothing else can, so nothing else that is unsealed goes up.
	if g.Security != emergency.Open && v.Stamp.IsZero() {
		return
	}
	switch v.Type {
	case announce.Inquiry:
		b.hearInquiry(now, g, v)
	case announce.AlertAck, announce.CancelAck, announce.Answer:
		b.hearListener(now, g, v)
	case announce.Receipt:
		b.hearReceipt(now, g, v)
	case announce.RollCall, announce.CancelRollCall:
		b.hearRollCall(g, v)
	default:
	}
}

// hear gives the table a word, and follows what has changed.
func (b *Bridge) hear(now time.Time, w emergency.Word) (a *alert, alive bool, outcome emergency.Outcome) {
	a, alive, outcome = b.alerts.Hear(now, w)
	if outcome == emergency.HeardFull {
		b.effects.Full = true
	}
	if a != nil {
		b.busy[a] = true
	}
	b.takeNews()
	return a, alive, outcome
}

// takeNews starts afresh with each alert that has changed, since what either side was told of it is now out of date.
func (b *Bridge) takeNews() {
	for _, change := range b.alerts.Changes() {
		a := change.Entry
		u := &a.Data.up
		b.busy[a] = true
		if u.owed {
			b.effects.Save = true
		}
		switch change.News {
		case emergency.Opened, emergency.NowVerified:
			u.begin(0)
			a.Data.down.stop()
		case emergency.Cancelled, emergency.CancelledAgain, emergency.Replaced:
			u.begin(0)
			a.Data.down.proxy = nil
		case emergency.Returned:
			if a.Naming != emergency.Named { // An anonymous alert that returns may be a new one.
				u.begin(0)
			}
		case emergency.NowNamed:
			if a.Naming == emergency.Named {
				u.begin(u.says)
			}
		case emergency.Dropped:
			// The new phase makes the verdict on any request that is under way count for nothing.
			a.Data = carried{up: uplink{phase: u.phase + 1}}
			delete(b.busy, a)
		default:
		}
	}
}

// Advance does what is due, and returns the effects gathered since the last call.
func (b *Bridge) Advance(now time.Time) Effects {
	b.next = time.Time{}
	b.alerts.Due(now)
	b.takeNews()
	for _, a := range slices.SortedFunc(maps.Keys(b.busy), compareClaims) {
		b.advanceUplink(now, a)
		b.advanceDownlink(now, a)
		if !a.Data.up.owed && a.Data.down.idle(a) {
			delete(b.busy, a)
		}
	}
	b.advanceQueue(now)
	b.wake(b.alerts.Deadline())
	effects := b.effects
	b.effects = Effects{}
	return effects
}

// compareClaims gives verified alerts, and then those that have waited longest, the first call on the allowance.
// The other terms only make the order the same in every run.
func compareClaims(x, y *alert) int {
	return cmp.Or(
		cmp.Compare(mcxml.FlagOf(y.Verified), mcxml.FlagOf(x.Verified)),
		x.Data.up.sentAt.Compare(y.Data.up.sentAt),
		cmp.Compare(x.User, y.User),
		x.FirstHeard.Compare(y.FirstHeard),
		cmp.Compare(x.ID, y.ID),
	)
}

// Deadline returns when [Bridge.Advance] next has work, or the zero time.
func (b *Bridge) Deadline() time.Time { return b.next }

// wake brings the deadline forward to the given time, unless that is zero.
func (b *Bridge) wake(at time.Time) { b.next = deadline.Earliest(b.next, at) }

// mayAsk takes one request from the allowance. If there is none, it has the bridge woken when there will be.
func (b *Bridge) mayAsk(now time.Time) bool {
	allowed := b.requests.AllowN(now, 1)
	if !allowed {
		b.wake(now.Add(time.Second / requestsPerSecond))
	}
	return allowed
}

// pass sends the server a message once, if the allowance permits. If it is lost, its sender's repeats will mend that.
func (b *Bridge) pass(now time.Time, as announce.UserID, body mcxml.Body) {
	if !b.online && as == "" {
		return
	}
	if b.requests.AllowN(now, 1) {
		b.effects.Requests = append(b.effects.Requests, Request{As: as, Body: body, Answered: ignoreVerdict})
	}
}

func ignoreVerdict(time.Time, mcxml.Verdict) {}

// bodyOf returns the body that carries a relayed message about an alert. The alert's ID may be zero.
func bodyOf(group announce.GroupID, id announce.AlertID, word mcxml.Relayed) mcxml.Body {
	x := mcxml.Extension{Relayed: &word, Records: mcxml.Naming(announce.Record{Alert: id})}
	return mcxml.Body{Info: &mcxml.Info{RequestURI: string(group), Extension: x}}
}

// ServerSays takes a reply that comes by the server. That is a receipt for an answer that went up,
// or else acknowledgements, an answer or an objection for an alert that did. record is zero from a server that keeps none.
func (b *Bridge) ServerSays(group announce.GroupID, record announce.Record, word mcxml.Relayed) {
	id := record.Alert
	alerts := b.alerts.Of(word.Originator)
	if id != 0 {
		alerts = slices.DeleteFunc(alerts, func(a *alert) bool { return a.ID != id })
	}
	if word.Type == announce.Receipt {
		for _, a := range alerts {
			b.tellAnswerer(a, word)
		}
		return
	}
	// A reply that names no alert is taken for the one that was heard last on its group.
	if id == 0 {
		alerts = slices.DeleteFunc(alerts, func(a *alert) bool { return !sameGroup(a.Data.up.group, group) })
	}
	if a := lastHeardOnAir(alerts); a != nil {
		b.tellOriginator(a, record, word)
	}
}

// lastHeardOnAir returns nil if none of the alerts has been heard on the air since it last changed.
func lastHeardOnAir(alerts []*alert) (last *alert) {
	for _, a := range alerts {
		if u := &a.Data.up; u.says != 0 && (last == nil || u.heardAt.After(last.Data.up.heardAt)) {
			last = a
		}
	}
	return last
}

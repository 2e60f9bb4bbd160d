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
	// maxAlerts bounds the alerts that are carried or remembered. Half are kept for those that a stranger cannot forge.
	maxAlerts = 512
	// The server allows a client 50 requests a second, which the gateway's own must also fit in.
	requestsPerSecond, requestBurst = 30, 60
	// A server's roster goes on the air in small bursts, as its members' own acknowledgements would.
	airBurst, airPause = 16, 10 * time.Millisecond
	maxQueued          = 2 * emergency.MaxRoster
)

// Request is for the server. The caller calls Answered with the verdict, as it would any other input.
type Request struct {
	// As is the user whose own credentials to send it with, or empty for the gateway's.
	As       announce.UserID
	Body     mcxml.Body
	Answered func(now time.Time, verdict mcxml.Verdict)
}

// Refusal is the server's, of a relayed alert or its cancel.
type Refusal struct {
	User     announce.UserID
	OfCancel bool
	Verdict  mcxml.Verdict
}

// Effects is the work that a bridge asks of its caller.
type Effects struct {
	// Air holds messages to send as from the server. One without a stamp must not be sealed.
	Air      []announce.Message
	Requests []Request
	Refusals []Refusal
	// Full means that an alert was not carried, because of the limit.
	Full bool
	// Save means that [Bridge.Owed] has changed.
	Save bool
}

// Config is the gateway's own, and the users whose credentials it holds, by canonical ID.
type Config struct {
	emergency.Config
	Credentials map[announce.UserID]bool
}

// alert is one that the bridge has word of, from either side.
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
	// serverKeepsRecords means that the server of this session has said so.
	serverKeepsRecords bool

	alerts emergency.Table[carried]
	// busy holds those with which there may be something to do.
	busy map[*alert]bool

	requests *rate.Limiter
	queue    []announce.Message
	queueAt  time.Time
	next     time.Time
	effects  Effects
}

// NewBridge returns one that has no server yet.
func NewBridge(random *rand.Rand) *Bridge {
	b := &Bridge{random: random, busy: make(map[*alert]bool), requests: rate.NewLimiter(requestsPerSecond, requestBurst)}
	b.alerts = emergency.Table[carried]{Limit: maxAlerts, Reserved: maxAlerts / 2, Linked: b.linked}
	return b
}

// Configure replaces the configuration. Its timers must not be zero.
func (b *Bridge) Configure(config Config) { b.config = config }

func sameGroup(a, b announce.GroupID) bool { return a == b || a.Canonical() == b.Canonical() }

func (b *Bridge) group(id announce.GroupID) (emergency.Group, bool) {
	i := slices.IndexFunc(b.config.Groups, func(g emergency.Group) bool { return sameGroup(g.ID, id) })
	if i < 0 {
		return emergency.Group{ID: id}, false
	}
	return b.config.Groups[i], true
}

// isPart reports whether a group is one of a regroup's.
func (b *Bridge) isPart(part, whole announce.GroupID) bool {
	return slices.ContainsFunc(b.config.Regroups, func(r emergency.Regroup) bool {
		return sameGroup(r.ID, whole) && slices.ContainsFunc(r.Groups, func(id announce.GroupID) bool { return sameGroup(id, part) })
	})
}

func (b *Bridge) linked(x, y announce.GroupID) bool { return b.isPart(x, y) || b.isPart(y, x) }

// SetOnline reports that the gateway's session has begun or ended. Without one it no longer knows the server's alerts to be open.
func (b *Bridge) SetOnline(now time.Time, online bool) {
	b.online, b.serverKeepsRecords = online, b.serverKeepsRecords && online
	for _, a := range b.alerts.All() {
		u := &a.Data.up
		// The server may have lost what it took.
		if u.says == announce.Alert && now.Sub(u.heardAt) < b.config.TFE1 {
			u.owed, u.taken = true, false
		}
		u.retryAt, b.busy[a] = time.Time{}, true
	}
	if !online {
		b.LoseServer(now, "")
	}
}

// ServerKeepsRecords reports that the server of this session does.
func (b *Bridge) ServerKeepsRecords() { b.serverKeepsRecords = true }

// Hear takes a message that began on the air, and is no echo.
func (b *Bridge) Hear(now time.Time, v *announce.View) {
	g, known := b.group(announce.GroupID(v.Group))
	switch {
	case !known || v.Type.Test():
	case v.Type == announce.Alert || v.Type == announce.Cancel:
		b.hearOriginator(now, g, v)
	case g.Security != emergency.Open && v.Stamp.IsZero(): // The server's word counts as verified, so only an alert can pass as less.
	case v.Type == announce.Inquiry:
		b.hearInquiry(now, g, v)
	case v.Type == announce.AlertAck || v.Type == announce.CancelAck || v.Type == announce.Answer:
		b.hearListener(now, g, v)
	default:
		b.hearFollowUp(now, g, v)
	}
}

// hear gives the table a word.
func (b *Bridge) hear(now time.Time, w emergency.Word) (a *alert, alive bool, outcome emergency.Outcome) {
	a, alive, outcome = b.alerts.Hear(now, w)
	b.effects.Full = b.effects.Full || outcome == emergency.HeardFull
	if a != nil {
		b.busy[a] = true
	}
	b.takeNews()
	return a, alive, outcome
}

// takeNews forgets what was said of an alert before it changed.
func (b *Bridge) takeNews() {
	for _, change := range b.alerts.Changes() {
		a, u := change.Entry, &change.Entry.Data.up
		b.effects.Save, b.busy[a] = b.effects.Save || u.owed, true
		switch change.News {
		case emergency.Opened, emergency.NowVerified:
			u.begin(0)
			a.Data.down.stop()
		case emergency.Cancelled, emergency.CancelledAgain, emergency.Replaced:
			u.begin(0)
			a.Data.down.proxy = nil
		case emergency.Returned:
			if a.Naming != emergency.Named { // It may be a new one.
				u.begin(0)
			}
		case emergency.NowNamed:
			if a.Naming == emergency.Named {
				u.begin(u.says)
			}
		case emergency.Dropped:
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
	if len(b.queue) > 0 && !now.Before(b.queueAt) {
		n := min(len(b.queue), airBurst)
		b.effects.Air, b.queue, b.queueAt = append(b.effects.Air, b.queue[:n]...), b.queue[n:], now.Add(airPause)
	}
	if len(b.queue) > 0 {
		b.wake(b.queueAt)
	}
	b.wake(b.alerts.Deadline())
	effects := b.effects
	b.effects = Effects{}
	return effects
}

// compareClaims gives verified alerts, and then those that have waited longest, the first call on the allowance.
func compareClaims(x, y *alert) int {
	return cmp.Or(
		cmp.Compare(mcxml.FlagOf(y.Verified), mcxml.FlagOf(x.Verified)), x.Data.up.sentAt.Compare(y.Data.up.sentAt),
		cmp.Compare(x.User, y.User), x.FirstHeard.Compare(y.FirstHeard), cmp.Compare(x.ID, y.ID),
	)
}

// Deadline returns when [Bridge.Advance] next has work, or the zero time.
func (b *Bridge) Deadline() time.Time { return b.next }

func (b *Bridge) wake(at time.Time) { b.next = deadline.Earliest(b.next, at) }

// mayAsk takes one from the allowance, or has the bridge woken when there is one.
func (b *Bridge) mayAsk(now time.Time) bool {
	allowed := b.requests.AllowN(now, 1)
	if !allowed {
		b.wake(now.Add(time.Second / requestsPerSecond))
	}
	return allowed
}

// pass sends a word whose loss the sender's repeats will mend.
func (b *Bridge) pass(now time.Time, as announce.UserID, body mcxml.Body) {
	if (b.online || as != "") && b.requests.AllowN(now, 1) {
		b.effects.Requests = append(b.effects.Requests, Request{as, body, func(time.Time, mcxml.Verdict) {}})
	}
}

// bodyOf returns a word about an alert, whose ID may be zero.
func bodyOf(group announce.GroupID, id announce.AlertID, word mcxml.Relayed) mcxml.Body {
	x := mcxml.Extension{Relayed: &word, Records: mcxml.Naming(announce.Record{Alert: id})}
	return mcxml.Body{Info: &mcxml.Info{RequestURI: string(group), Extension: x}}
}

// ServerSays takes the acknowledgements or an answer for an alert that went up, or a receipt for an answer that did.
// record is zero from a server that keeps none.
func (b *Bridge) ServerSays(group announce.GroupID, record announce.Record, word mcxml.Relayed) {
	var latest *alert
	id := record.Alert
	for _, a := range b.alerts.Of(word.Originator) {
		switch u := &a.Data.up; {
		case id != 0 && a.ID != id:
		case word.Type == announce.Receipt:
			b.tellAnswerer(a, word)
		case id == 0 && !sameGroup(u.group, group):
		case u.says != 0 && (latest == nil || u.heardAt.After(latest.Data.up.heardAt)):
			latest = a
		}
	}
	if latest != nil {
		b.tellOriginator(latest, record, word)
	}
}

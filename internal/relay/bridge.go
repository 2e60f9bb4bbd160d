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
	"github.com/mcue/mcue/internal/deadline"
	"github.com/mcue/mcue/internal/mcxml"
)

const (
	// maxAlerts bounds the alerts that are carried each way.
	maxAlerts = 256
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
}

// Config is the gateway's own, and the users whose credentials it holds, by canonical ID.
type Config struct {
	emergency.Config
	Credentials map[announce.UserID]bool
}

type alertKey struct {
	group announce.GroupID
	user  announce.UserID
}

func keyOf(group announce.GroupID, user announce.UserID) alertKey {
	return alertKey{group.Canonical(), user.Canonical()}
}

// Bridge carries alerts between the air and the server. After any input the caller calls [Bridge.Advance].
//
// Only what began on the air goes up, and only what began at the server comes down. So no alert can keep itself alive.
type Bridge struct {
	config Config
	random *rand.Rand
	online bool
	up     map[alertKey]*uplink
	down   map[alertKey]*downlink

	requests *rate.Limiter
	queue    []announce.Message
	queueAt  time.Time
	next     time.Time
	effects  Effects
}

// NewBridge returns one that has no server yet.
func NewBridge(random *rand.Rand) *Bridge {
	return &Bridge{random: random, up: make(map[alertKey]*uplink), down: make(map[alertKey]*downlink), requests: rate.NewLimiter(requestsPerSecond, requestBurst)}
}

// Configure replaces the configuration. Its timers must not be zero.
func (b *Bridge) Configure(config Config) { b.config = config }

func (b *Bridge) group(id announce.GroupID) (emergency.Group, bool) {
	i := slices.IndexFunc(b.config.Groups, func(g emergency.Group) bool { return g.ID == id || g.ID.Canonical() == id.Canonical() })
	if i < 0 {
		return emergency.Group{}, false
	}
	return b.config.Groups[i], true
}

// family returns a group, and those that a regroup ties to it.
func (b *Bridge) family(key alertKey) []alertKey {
	keys := []alertKey{key}
	for _, r := range b.config.Regroups {
		for _, id := range r.Groups {
			if id.Canonical() == key.group {
				keys = append(keys, alertKey{r.ID.Canonical(), key.user})
			} else if r.ID.Canonical() == key.group {
				keys = append(keys, alertKey{id.Canonical(), key.user})
			}
		}
	}
	return keys
}

// SetOnline reports that the gateway's session has begun or ended. Without one it no longer knows the server's alerts to be open.
func (b *Bridge) SetOnline(online bool) {
	b.online = online
	for _, u := range b.up {
		u.owed, u.retryAt = u.owed || !u.cancelled, time.Time{}
	}
	if !online {
		b.LoseServer("")
	}
}

// Hear takes a message that began on the air, and is no echo.
func (b *Bridge) Hear(now time.Time, m announce.Message) {
	g, known := b.group(m.Group)
	key, trusted := keyOf(m.Group, m.Originator), g.Security == emergency.Open || !m.Stamp.IsZero()
	switch {
	case !known || m.Type.Test():
	case m.Type == announce.Alert || m.Type == announce.Cancel:
		b.hearOriginator(now, g, key, m)
	case !trusted: // The server's word counts as verified, so only an alert can pass as anything less.
	case m.Type == announce.AlertAck || m.Type == announce.CancelAck || m.Type == announce.Answer || m.Type == announce.Inquiry:
		b.hearListener(now, key, m)
	case b.up[key] != nil:
		b.hearFollowUp(now, b.up[key], m)
	}
}

// Advance does what is due, and returns the effects gathered since the last call.
func (b *Bridge) Advance(now time.Time) Effects {
	b.next = time.Time{}
	// Verified alerts, and then those that have waited longest, have the first call on the allowance.
	for _, u := range slices.SortedFunc(maps.Values(b.up), func(x, y *uplink) int {
		return cmp.Or(cmp.Compare(mcxml.FlagOf(x.unverified), mcxml.FlagOf(y.unverified)), x.sentAt.Compare(y.sentAt), cmp.Compare(x.User, y.User))
	}) {
		b.advanceUplink(now, u)
	}
	for _, d := range slices.SortedFunc(maps.Values(b.down), func(x, y *downlink) int { return cmp.Compare(x.User, y.User) }) {
		b.advanceDownlink(now, d)
	}
	if len(b.queue) > 0 && !now.Before(b.queueAt) {
		n := min(len(b.queue), airBurst)
		b.effects.Air, b.queue, b.queueAt = append(b.effects.Air, b.queue[:n]...), b.queue[n:], now.Add(airPause)
	}
	if len(b.queue) > 0 {
		b.wake(b.queueAt)
	}
	effects := b.effects
	b.effects = Effects{}
	return effects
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
func (b *Bridge) pass(now time.Time, as announce.UserID, group announce.GroupID, word mcxml.Relayed) {
	if (b.online || as != "") && b.requests.AllowN(now, 1) {
		b.effects.Requests = append(b.effects.Requests, Request{as, bodyOf(group, word), func(time.Time, mcxml.Verdict) {}})
	}
}

func bodyOf(group announce.GroupID, word mcxml.Relayed) mcxml.Body {
	return mcxml.Body{Info: &mcxml.Info{RequestURI: string(group), Extension: mcxml.Extension{Relayed: &word}}}
}

// ServerSays takes the acknowledgements or an answer for an alert that went up, or a receipt for an answer that did.
func (b *Bridge) ServerSays(group announce.GroupID, word mcxml.Relayed) {
	key := keyOf(group, word.Originator)
	if d := b.down[key]; d != nil && word.Type == announce.Receipt {
		for _, on := range d.groups() {
			b.effects.Air = append(b.effects.Air, announce.Message{
				Type: announce.Receipt, Group: on, Originator: d.User, Sender: word.Senders[0], Serial: word.Serial, Stamp: d.stamp(),
			})
		}
	} else if u := b.up[key]; u != nil {
		b.tellOriginator(u, word)
	}
}

package emergency

import (
	"math"
	"math/rand/v2"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/deadline"
)

// Replies are limited, so that forged messages cannot make a device flood the
// channel. The burst covers any real incident; the rate is what a flood can draw.
const (
	replyBurst       = 256
	repliesPerSecond = 10
	// One user has a smaller share, so that one forged user cannot use up the replies to all.
	entryReplyBurst, entryRepliesPerSecond = 64, 2
)

// reservedForVerified is the part of MaxHeard that a stranger's alerts cannot
// take on a device with a key or a server, so that no flood keeps out a sealed alert.
const reservedForVerified = 1024

// Machine is one user's side of the protocol. It is not safe for concurrent use.
type Machine struct {
	config Config
	random *rand.Rand

	// These are derived from config.
	self     announce.UserID // canonical
	rollName announce.RollName
	groups   map[announce.GroupID]*group // by configured and by canonical ID

	selected announce.GroupID
	location *announce.Location
	// encodedLocation is made ahead of a press, so that the first ALERT does not wait for it.
	encodedLocation []byte
	own             *ownAlert
	// history holds the latest own stamp on each group, by canonical ID.
	history map[announce.GroupID]announce.Stamp
	// ended holds the own alerts before the latest, oldest first.
	ended []EndedAlert
	// retold is when an inquiry about an own alert was last answered.
	retold time.Time

	heard       Table[listening]
	nextInquiry time.Time

	// Unverified traffic has its own allowance, so that it cannot use up that of verified traffic.
	verifiedReplies, unverifiedReplies *rate.Limiter

	effects Effects
	scratch []byte // a canonical ID, for look-ups that do not allocate
}

// group is a configured group, with what the machine has learnt of it.
type group struct {
	Group
	key announce.GroupID // canonical
	// acksHeard counts every acknowledgement on the group, whoever it is for; see pendingAck.
	acksHeard uint64
	// regroup is nil unless this group is a regroup.
	regroup *Regroup
	// linked holds a regroup's groups. For any other group it holds the regroups that the group is in.
	linked []*group
}

// New returns a machine that is not in emergency and has heard nothing. The IDs of
// alerts come from random, so outside tests it must be unpredictable.
func New(config Config, random *rand.Rand) *Machine {
	m := &Machine{
		random:            random,
		history:           make(map[announce.GroupID]announce.Stamp),
		heard:             Table[listening]{Limit: MaxHeard},
		verifiedReplies:   rate.NewLimiter(repliesPerSecond, replyBurst),
		unverifiedReplies: rate.NewLimiter(repliesPerSecond, replyBurst),
	}
	m.heard.Linked = m.linked
	m.Configure(config)
	return m
}

// Configure replaces the configuration. No alert ends because of it: a live own
// alert keeps its user ID, its group and the right to cancel it.
func (m *Machine) Configure(config Config) {
	m.config = config.withDefaults()
	m.self = config.User.Canonical()
	m.rollName = config.User.RollName()
	previous := m.groups
	m.groups = make(map[announce.GroupID]*group, len(config.Groups))
	m.heard.Reserved = 0
	if config.OnNetwork {
		m.heard.Reserved = reservedForVerified
	}
	add := func(settings Group) {
		key := settings.ID.Canonical()
		g := previous[key]
		if g == nil {
			g = &group{key: key}
		}
		g.Group = settings
		m.groups[settings.ID], m.groups[key] = g, g
		if settings.Security != Open {
			m.heard.Reserved = reservedForVerified
		}
	}
	for _, settings := range config.Groups {
		add(settings)
	}

	if m.own != nil && m.own.State != OwnCancelled {
		if g := m.group(m.own.Group.ID); g != nil {
			m.own.Group = g.Group
		} else {
			// The group is gone, but is kept for the alert and its cancel. It takes no new alert.
			m.own.Group.ForbidAlert = true
			add(m.own.Group)
		}
	}
	m.link()
	m.widenOwn()
	m.followUser()
}

// followUser tidies up after the device has passed to another user.
// The new user's alerts are no longer listed as another's, and the former user's answers are not repeated.
func (m *Machine) followUser() {
	for _, e := range m.heard.Of(m.self) {
		m.heard.Forget(e)
	}
	// The table is told of the former user's cancel, so that no late copy can bring their alert back as another's.
	if o := m.own; o != nil && o.State != OwnActive && o.userKey != m.self {
		cancel := RecordOf(o.Cancelled, o.User, m.Record(o.Cancelled), o.User)
		cancel.Group = o.Group.ID
		cancel.Naming = Named
		cancel.Verified = o.Group.Security != Open
		m.hear(o.Cancelled, &Word{Record: cancel})
	}
	for _, e := range m.heard.timers {
		if l := &e.Data; !l.answer.At.IsZero() && l.answer.By != m.self {
			l.forgetAnswer()
			m.effects.SaveHeard = true
		}
	}
}

func (m *Machine) group(id announce.GroupID) *group {
	if g := m.groups[id]; g != nil {
		return g
	}
	return m.groups[id.Canonical()]
}

// SetLocation gives the position for every later ALERT. Nil means that there is none.
func (m *Machine) SetLocation(location *announce.Location) {
	m.location = location
	m.encodedLocation = nil
	if location != nil {
		m.encodedLocation = location.Encode(announce.MaxLocation)
	}
}

// Receive handles a message from another device. The caller has checked that
// it arrived on, and names, the given group. Nothing in v is kept.
// For a roll call, now should be the time at which it arrived, even if that is past.
func (m *Machine) Receive(now time.Time, groupID announce.GroupID, v *announce.View) Outcome {
	g := m.group(groupID)
	if g == nil || v.Type.Test() {
		return Handled
	}
	if isAck(v.Type) {
		g.countAck(v)
	}
	// A sealed group still shows an unsealed alert and its cancel, but takes nothing else unsealed.
	alertOrCancel := v.Type == announce.Alert || v.Type == announce.Cancel
	if g.Security == Sealed && v.Stamp.IsZero() && !alertOrCancel {
		return Unverified
	}

	originator := m.canonical(v.Originator)
	switch {
	case m.isOwn(originator, v), announce.UserID(originator) == m.self:
		return m.receiveAboutSelf(now, g, originator, v)
	case v.Type == announce.Inquiry && m.retellEnded(now, g, v):
		return Handled
	}
	return m.receiveAboutOther(now, g, v)
}

// isOwn reports whether a message is about the own alert. After a change of user, that alert is still under the ID of
// the user who raised it. Once it has ended, a copy of its ALERT is left to the table.
func (m *Machine) isOwn(originator []byte, v *announce.View) bool {
	o := m.own
	switch {
	case o == nil || announce.UserID(originator) != o.userKey:
		return false
	case isAck(v.Type):
		return true
	case o.State == OwnActive:
		return v.Alert() == o.Stamp.Alert || v.Alert() == 0
	}
	return v.Alert() == o.Stamp.Alert && v.Type != announce.Alert
}

// canonical returns the canonical form of an ID without allocating. The result is valid until the next call.
func (m *Machine) canonical(id []byte) []byte {
	m.scratch = announce.AppendCanonical(m.scratch[:0], id)
	return m.scratch
}

func isAck(t announce.Type) bool { return t == announce.AlertAck || t == announce.CancelAck }

// Advance runs the timers that are due.
func (m *Machine) Advance(now time.Time) {
	m.advanceOwn(now)
	for e := m.heard.Due(now); e != nil; e = m.heard.Due(now) {
		m.takeNews(now)
		m.advanceEntry(now, e)
	}
	m.takeNews(now)
	if deadline.Due(m.nextInquiry, now) {
		m.inquire(now)
	}
}

// Deadline returns when [Machine.Advance] next has work, or the zero time if it never has.
func (m *Machine) Deadline() time.Time {
	return deadline.Earliest(m.own.deadline(), m.nextInquiry, m.heard.Deadline())
}

// Effects returns the work gathered since the last call, which is then the caller's.
func (m *Machine) Effects() Effects {
	effects := m.effects
	m.effects = Effects{}
	return effects
}

func (m *Machine) send(message announce.Message) { m.effects.Send = append(m.effects.Send, message) }

func (m *Machine) tell(event Event) { m.effects.Events = append(m.effects.Events, event) }

// mayReply takes one reply from the device's allowance, and reports whether there was one.
func (m *Machine) mayReply(now time.Time, verified bool) bool {
	if verified {
		return m.verifiedReplies.AllowN(now, 1)
	}
	return m.unverifiedReplies.AllowN(now, 1)
}

// burst returns the quick repeats with which an alert or a cancel opens. The standard timing has none.
func (m *Machine) burst() burst {
	if m.config.Timing == Standard {
		return noBurst
	}
	return announceBurst
}

// drawID never returns zero, which means "none".
func (m *Machine) drawID() uint64 { return 1 + m.random.Uint64N(math.MaxUint64) }

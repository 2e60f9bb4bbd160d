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

	// Derived from config.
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
	ended   []EndedAlert
	// retold is when an inquiry about an own alert was last answered.
	retold time.Time

	heard       Table[listening]
	nextInquiry time.Time

	// Unverified traffic has its own allowance, so that it cannot use up that of verified traffic.
	verifiedReplies, unverifiedReplies *rate.Limiter

	effects Effects
	scratch []byte // a canonical ID, for look-ups that do not allocate
}

type group struct {
	Group
	key announce.GroupID // canonical
	// acksHeard counts every acknowledgement on the group, whoever it is for; see pendingAck.
	acksHeard uint64
	// regroup is set if it is one. linked holds its groups if so, and otherwise the regroups that it is in.
	regroup *Regroup
	linked  []*group
}

// New returns a machine in state E1 that has heard nothing. The IDs of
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
	m.self, m.rollName = config.User.Canonical(), config.User.RollName()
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
			m.own.Group.ForbidAlert = true
			add(m.own.Group)
		}
	}
	m.link()
	m.widenOwn()
	m.followUser()
}

// followUser is for a device that has passed to another user, who has answered nothing yet, and whose own alerts it does not list.
func (m *Machine) followUser() {
	for _, e := range m.heard.Of(m.self) {
		m.heard.Forget(e)
	}
	if o := m.own; o != nil && o.State != OwnActive && o.userKey != m.self { // It must never come back as another's alert.
		cancel := RecordOf(o.Cancelled, o.User, m.Record(o.Cancelled), o.User)
		cancel.Group, cancel.Naming, cancel.Verified = o.Group.ID, Named, o.Group.Security != Open
		m.hear(o.Cancelled, &Word{Record: cancel})
	}
	for _, e := range m.heard.timers {
		if l := &e.Data; !l.answer.At.IsZero() && l.answer.By != m.self {
			l.answer, l.answering, m.effects.SaveHeard = Answer{}, cadence{}, true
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
	m.location, m.encodedLocation = location, nil
	if location != nil {
		m.encodedLocation = location.Encode(announce.MaxLocation)
	}
}

// Receive handles a message from another device. The caller has checked that
// it arrived on, and names, the given group. Nothing in v is kept.
// For a roll call, now is best the time that it arrived, even if that is past.
func (m *Machine) Receive(now time.Time, groupID announce.GroupID, v *announce.View) Outcome {
	g := m.group(groupID)
	if g == nil || v.Type.Test() {
		return Handled
	}
	// On an open group a named acknowledgement is followed by the standard's, and counts once.
	if isAck(v.Type) && (!v.Stamp.IsZero() || (g.Security == Open && v.Record.IsZero())) {
		g.acksHeard++
	}
	if g.Security == Sealed && v.Stamp.IsZero() && v.Type != announce.Alert && v.Type != announce.Cancel {
		return Unverified
	}

	m.scratch = announce.AppendCanonical(m.scratch[:0], v.Originator)
	switch about := m.scratch; {
	case m.isOwn(about, v), announce.UserID(about) == m.self:
		return m.receiveAboutSelf(now, g, v)
	case v.Type == announce.Inquiry && m.retellEnded(now, g, v):
		return Handled
	}
	return m.receiveAboutOther(now, g, v)
}

// isOwn reports whether a message is about the own alert, which after a change of user is still under the ID that raised it.
// Once that has ended, a copy of its ALERT is left to the table.
func (m *Machine) isOwn(user []byte, v *announce.View) bool {
	o := m.own
	switch {
	case o == nil || announce.UserID(user) != o.userKey:
		return false
	case o.State == OwnActive:
		return v.Alert() == o.Stamp.Alert || v.Alert() == 0 || isAck(v.Type)
	}
	return isAck(v.Type) || (v.Alert() == o.Stamp.Alert && v.Type != announce.Alert)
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

func (m *Machine) mayReply(now time.Time, verified bool) bool {
	if verified {
		return m.verifiedReplies.AllowN(now, 1)
	}
	return m.unverifiedReplies.AllowN(now, 1)
}

// burst returns the opening that the timing allows.
func (m *Machine) burst() burst {
	if m.config.Timing == Standard {
		return noBurst
	}
	return announceBurst
}

// drawID never returns zero, which means "none".
func (m *Machine) drawID() uint64 { return 1 + m.random.Uint64N(math.MaxUint64) }

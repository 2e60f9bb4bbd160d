package relay

import (
	"maps"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/prose"
)

const (
	// routeHold is how long a stream keeps to its way after its last datagram.
	// It is far longer than a loop takes, and shorter than TFE2.
	routeHold = time.Second
	// streamMemory keeps a live alert's stream known between its repeats, so that it never has to compete with a flood
	// of new streams.
	streamMemory = time.Minute
	// maxStreams bounds the streams that are known. The last quarter is kept for verified ones.
	maxStreams           = 16384
	maxUnverifiedStreams = maxStreams * 3 / 4
	// A known stream has its own allowance. New ones share one, large enough for a whole roster's acknowledgements.
	streamBurst, streamPerSecond = 64, 32
	newBurst, newPerSecond       = 5000, 200
)

// stream is what one device says about one alert, in order. Its IDs are canonical.
type stream struct {
	group              announce.GroupID
	originator, sender announce.UserID
	// kind is the type of the messages, except that those which must stay in order with an ALERT count as Alert.
	kind     announce.Type
	verified bool
	// alert is zero for a message that names none. The standard's copy of a named message is thus a stream of its own.
	alert announce.AlertID
}

func streamOf(m announce.Message) stream {
	s := stream{
		group:      m.Group.Canonical(),
		originator: m.Originator.Canonical(),
		sender:     m.Sender.Canonical(),
		kind:       m.Type,
		verified:   !m.Stamp.IsZero(),
		alert:      m.Record.Alert,
	}
	switch m.Type {
	case announce.Cancel:
		// A named cancel needs no order, and may come from anyone, so it keeps a stream of its own.
		if s.alert == 0 {
			s.kind, s.sender = announce.Alert, ""
		}
	case announce.RollCall, announce.CancelRollCall:
		s.kind, s.sender = announce.Alert, ""
	case announce.ExerciseCancel, announce.ExerciseRollCall, announce.ExerciseCancelRollCall:
		s.kind, s.sender = announce.ExerciseAlert, ""
	default:
	}
	return s
}

// way is how a stream reaches this gateway.
type way struct {
	hops      prose.Hops
	arrivesOn string
	to        netip.Addr
	// gateway is the address of the gateway before this one. It is left out for a datagram straight from its sender,
	// who may have several addresses.
	gateway netip.Addr
}

// route is the way that a stream is taken by at present.
type route struct {
	way
	// last is when a datagram was last taken, and beat is the highest that has passed.
	last    time.Time
	beat    announce.Beat
	limiter *rate.Limiter
}

// isEcho reports whether a message that came by the given way is one that the route brings too.
func (r *route) isEcho(now time.Time, m *announce.Message, by way) bool {
	// Replay protection has refused every second copy of such a frame, whichever way the first came.
	if !m.Stamp.IsZero() && !m.Type.Replayable() {
		return false
	}
	// A beat that is new cannot have been round a loop.
	if m.Type == announce.Alert && m.Record.Beat > r.beat {
		return false
	}
	return by != r.way && by.hops >= r.hops && now.Sub(r.last) < routeHold
}

// Forwarder decides which datagrams cross between a gateway's interfaces. Make one with [NewForwarder].
//
// Plain MONP has no sequence number, so a repeat is the same bytes as an echo. When copies of a stream arrive by several
// ways, the forwarder therefore passes only those from the way with the fewest hops, until that way falls silent.
// This keeps the stream in order, so that no late ALERT follows its cancel.
//
// Whatever the timing, the limit on hops ends every loop. Nothing is ever sent again from memory,
// so an alert that falls silent on one side does so on the other too.
type Forwarder struct {
	routes map[stream]*route
	// New streams have two allowances, so that unverified ones cannot use up that of the verified.
	newVerified, newUnverified *rate.Limiter
	nextSweep                  time.Time
}

// NewForwarder returns a forwarder that has heard nothing.
func NewForwarder() *Forwarder {
	return &Forwarder{
		routes:        make(map[stream]*route),
		newVerified:   rate.NewLimiter(newPerSecond, newBurst),
		newUnverified: rate.NewLimiter(newPerSecond, newBurst),
	}
}

// Verdict says what to do with a datagram.
type Verdict uint8

const (
	// Pass means that the datagram is to be passed on.
	Pass Verdict = iota
	// Echo means that its stream comes by a better way.
	Echo
	// OverLimit means that the datagram is part of a flood.
	OverLimit
)

// Judge decides on the message in a datagram that was received, or that this gateway sends itself.
func (f *Forwarder) Judge(now time.Time, m announce.Message, d prose.Datagram) Verdict {
	by := way{hops: d.Hops, arrivesOn: d.Interface, to: d.To.Addr()}
	if d.Hops != prose.Direct {
		by.gateway = d.From.Addr()
	}
	key := streamOf(m)
	r := f.routes[key]
	if r != nil && r.isEcho(now, &m, by) {
		return Echo
	}
	if r == nil {
		if !f.admit(now, key.verified) {
			return OverLimit
		}
		r = &route{limiter: rate.NewLimiter(streamPerSecond, streamBurst)}
		f.routes[key] = r
	}
	r.way = by
	r.last = now
	r.beat = max(r.beat, m.Record.Beat)
	if !r.limiter.AllowN(now, 1) {
		return OverLimit
	}
	return Pass
}

// admit reports whether there is room, and allowance, for a new stream.
func (f *Forwarder) admit(now time.Time, verified bool) bool {
	f.sweep(now)
	if verified {
		return len(f.routes) < maxStreams && f.newVerified.AllowN(now, 1)
	}
	return len(f.routes) < maxUnverifiedStreams && f.newUnverified.AllowN(now, 1)
}

// sweep forgets the streams that have fallen silent. It does the work at most once in each routeHold.
func (f *Forwarder) sweep(now time.Time) {
	if !now.After(f.nextSweep) {
		return
	}
	f.nextSweep = now.Add(routeHold)
	maps.DeleteFunc(f.routes, func(s stream, r *route) bool {
		if s.kind == announce.Alert {
			return now.Sub(r.last) > streamMemory
		}
		return now.Sub(r.last) > routeHold
	})
}

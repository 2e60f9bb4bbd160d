// Package relay is the pure core of a gateway's relay: which datagrams cross between its
// interfaces, and what it tells the server of the LAN, and the LAN of the server.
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
	// routeHold is how long a stream keeps to its way after its last datagram. It is far longer than a loop takes, and shorter than TFE2.
	routeHold = time.Second
	// streamMemory keeps a live alert's stream known between its repeats, and so out of a flood's reach.
	streamMemory = time.Minute
	maxStreams   = 16384
	// A known stream has its own allowance. New ones share one, large enough for a whole roster's acknowledgements.
	streamBurst, streamPerSecond = 64, 32
	newBurst, newPerSecond       = 5000, 200
)

// stream is what one device says about one alert, in order. Its IDs are canonical.
type stream struct {
	group              announce.GroupID
	originator, sender announce.UserID
	// kind is Alert for all that announces or cancels the alert.
	kind     announce.Type
	verified bool
	// alert is zero for a message that names none. The standard's copy of a named one is so a stream of its own.
	alert announce.AlertID
}

func streamOf(m announce.Message) stream {
	s := stream{m.Group.Canonical(), m.Originator.Canonical(), m.Sender.Canonical(), m.Type, !m.Stamp.IsZero(), m.Record.Alert}
	switch m.Type {
	case announce.Cancel, announce.RollCall, announce.CancelRollCall:
		if m.Type != announce.Cancel || s.alert == 0 { // A named cancel needs no order, and may come from anyone.
			s.kind, s.sender = announce.Alert, ""
		}
	case announce.ExerciseCancel, announce.ExerciseRollCall, announce.ExerciseCancelRollCall:
		s.kind, s.sender = announce.ExerciseAlert, ""
	default:
	}
	return s
}

// way is how a stream reaches this gateway. A gateway before it is known by its address; an originator may have several.
type way struct {
	hops      prose.Hops
	arrivesOn string
	to        netip.Addr
	gateway   netip.Addr
}

type route struct {
	way
	last    time.Time
	limiter *rate.Limiter
	// beat is the highest that has passed.
	beat announce.Beat
}

// Forwarder decides which datagrams are passed on. The zero value is not ready; see [NewForwarder].
//
// Plain MONP has no sequence number, and a repeat is the same bytes as an echo. So each stream is taken by
// one way only, the one with the fewest hops, until that has been silent. That keeps its order, so a cancel sticks.
// Whatever the timing, the limit on hops ends every loop. Nothing is ever sent again from memory, so silence stays silence.
type Forwarder struct {
	routes    map[stream]*route
	newcomers [2]*rate.Limiter // unverified, verified
	nextSweep time.Time
}

// NewForwarder returns one that has heard nothing.
func NewForwarder() *Forwarder {
	return &Forwarder{routes: make(map[stream]*route), newcomers: [2]*rate.Limiter{rate.NewLimiter(newPerSecond, newBurst), rate.NewLimiter(newPerSecond, newBurst)}}
}

// Verdict says what to do with a datagram.
type Verdict uint8

const (
	// Pass means that it is news.
	Pass Verdict = iota
	// Echo means that its stream comes by a better way.
	Echo
	// OverLimit means that it is part of a flood.
	OverLimit
)

// Judge takes the message in a datagram that was received, or that this gateway sends itself.
func (f *Forwarder) Judge(now time.Time, m announce.Message, d prose.Datagram) Verdict {
	key, by := streamOf(m), way{hops: d.Hops, arrivesOn: d.Interface, to: d.To.Addr()}
	if d.Hops != prose.Direct {
		by.gateway = d.From.Addr()
	}
	r := f.routes[key]
	switch {
	case r == nil && !f.admit(now, key.verified):
		return OverLimit
	case r == nil:
		r = &route{limiter: rate.NewLimiter(streamPerSecond, streamBurst)}
		f.routes[key] = r
	case key.verified && !m.Type.Replayable(): // A second copy would not have opened, whichever way the first came.
	case m.Type == announce.Alert && m.Record.Beat > r.beat: // It cannot have been round a loop.
	case by != r.way && by.hops >= r.hops && now.Sub(r.last) < routeHold:
		return Echo
	}
	r.way, r.last, r.beat = by, now, max(r.beat, m.Record.Beat)
	if !r.limiter.AllowN(now, 1) {
		return OverLimit
	}
	return Pass
}

// admit keeps a quarter of the table for verified streams.
func (f *Forwarder) admit(now time.Time, verified bool) bool {
	if now.After(f.nextSweep) {
		f.nextSweep = now.Add(routeHold)
		maps.DeleteFunc(f.routes, func(s stream, r *route) bool {
			return now.Sub(r.last) > streamMemory || (s.kind != announce.Alert && now.Sub(r.last) > routeHold)
		})
	}
	if verified {
		return len(f.routes) < maxStreams && f.newcomers[1].AllowN(now, 1)
	}
	return len(f.routes) < maxStreams*3/4 && f.newcomers[0].AllowN(now, 1)
}

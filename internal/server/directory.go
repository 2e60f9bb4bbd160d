package server

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// Limits. A proxy is one connection for all the clients behind it.
const (
	maxConnections = 10_000
	// maxRegistrations bounds the clients that have registered, but not yet shown a token.
	maxRegistrations = 20_000
	// A client's alerts and cancels have an allowance of their own, which nothing else can use up.
	requestsPerSecond, requestBurst = 50, 100
	alertsPerSecond, alertBurst     = 5, 50
	// anonymousPerSecond is for each connection's requests that are not yet anyone's.
	anonymousPerSecond, anonymousBurst = 1000, 5000

	// logOnPatience is how long a connection may stay without an authorised user.
	logOnPatience = 30 * time.Second
	sweepPeriod   = 10 * time.Second
	// longestRegistration is also the life of a binding that never registers, from its last request.
	longestRegistration = time.Hour
)

// origin is where a request came from: a connection and, if that is a proxy's, the client's connection to the proxy.
type origin struct {
	flow *sipflow.Flow
	hop  string
}

// contact is how a registered client wants to be addressed.
type contact struct {
	identity, uri string
	path          []string
	expires       time.Time
}

// binding is an authorised client at an origin (TS 24.379 7.3.2). It is all that says who a request is from.
type binding struct {
	abilities mcxml.Abilities
	origin
	contact
	client mcsystem.ClientKey
	token  groupcfg.Secret

	requests, alerts *rate.Limiter
	subscriptions    []*subscription
	outbox           []outgoing // the first is under way
	dropped          bool
}

type connection struct {
	anonymous *rate.Limiter
	// unusedSince is zero while the connection has a binding.
	unusedSince time.Time
	bindings    map[*binding]bool
}

type directory struct {
	connections   map[*sipflow.Flow]*connection
	registrations map[origin]contact
	byOrigin      map[origin]*binding
	// byClient holds each client's bindings, oldest first. The newest is the way to reach it.
	byClient map[mcsystem.ClientKey][]*binding
	watchers map[announce.UserID]map[*subscription]bool
}

func newDirectory() directory {
	return directory{
		make(map[*sipflow.Flow]*connection), make(map[origin]contact), make(map[origin]*binding),
		make(map[mcsystem.ClientKey][]*binding), make(map[announce.UserID]map[*subscription]bool),
	}
}

func (s *server) accept(flow *sipflow.Flow) (accepted bool) {
	return s.ask(func() {
		if accepted = len(s.connections) < s.connectionLimit || s.closeUnused(); !accepted {
			s.metrics.limited.WithLabelValues("connections").Inc()
			return
		}
		s.connections[flow] = &connection{rate.NewLimiter(anonymousPerSecond, anonymousBurst), time.Now(), make(map[*binding]bool)}
		s.metrics.connections.Set(float64(len(s.connections)))
		context.AfterFunc(flow.Context(), func() { s.post(func() { s.forget(flow) }) })
	}) && accepted
}

// closeUnused makes room at the cost of a connection without a user, so that strangers cannot keep users out.
func (s *server) closeUnused() bool {
	for flow, c := range s.connections {
		if len(c.bindings) == 0 {
			flow.Close(errors.New("too many connections"))
			s.forget(flow)
			return true
		}
	}
	return false
}

func (s *server) forget(flow *sipflow.Flow) {
	if c := s.connections[flow]; c != nil {
		for b := range c.bindings {
			s.drop(b)
		}
	}
	delete(s.connections, flow)
	s.metrics.connections.Set(float64(len(s.connections)))
}

func (s *server) bind(b *binding) {
	b.requests, b.alerts = rate.NewLimiter(requestsPerSecond, requestBurst), rate.NewLimiter(alertsPerSecond, alertBurst)
	c := s.connections[b.flow]
	c.bindings[b], c.unusedSince = true, time.Time{}
	s.byOrigin[b.origin], s.byClient[b.client] = b, append(s.byClient[b.client], b)
	s.metrics.clients.Set(float64(len(s.byClient)))
}

// drop ends a binding. Its client finds out at its next request, logs on again, and is brought up to date.
func (s *server) drop(b *binding) {
	if b.dropped {
		return
	}
	b.dropped = true
	for _, sub := range slices.Clone(b.subscriptions) {
		s.unsubscribe(sub)
	}
	c := s.connections[b.flow]
	if delete(c.bindings, b); len(c.bindings) == 0 {
		c.unusedSince = time.Now()
	}
	delete(s.byOrigin, b.origin)
	switch s.byClient[b.client] = slices.DeleteFunc(s.byClient[b.client], func(other *binding) bool { return other == b }); {
	case len(s.byClient[b.client]) == 0:
		delete(s.byClient, b.client)
		s.system.Unreachable(b.client)
	case len(b.outbox) > 0: // What was on its way must go by another binding.
		s.system.LogOn(time.Now(), b.client, b.abilities)
	}
	s.metrics.clients.Set(float64(len(s.byClient)))
}

func (s *server) dropClient(client mcsystem.ClientKey) {
	for _, b := range slices.Clone(s.byClient[client]) {
		b.outbox = nil
		s.drop(b)
	}
}

// cutOff drops a binding and, unless that would hit others behind a proxy, closes its connection.
func (s *server) cutOff(b *binding, reason error) {
	if s.drop(b); b.hop == "" {
		b.flow.Close(reason)
	}
}

// lockOut cuts off everyone whose token is no longer good.
func (s *server) lockOut(config *configuration) {
	for _, b := range s.byOrigin {
		if config.userOf(b.token) != b.client.User {
			s.log.Info("locked out", "user", b.client.User)
			b.outbox = nil
			s.cutOff(b, errors.New("locked out"))
		}
	}
}

func (s *server) sweep() {
	now := time.Now()
	maps.DeleteFunc(s.registrations, func(_ origin, c contact) bool { return now.After(c.expires) })
	for _, b := range s.byOrigin {
		if now.After(b.expires) {
			s.drop(b)
		}
	}
	for flow, c := range s.connections {
		if !c.unusedSince.IsZero() && now.Sub(c.unusedSince) > logOnPatience {
			flow.Close(errors.New("no user logged on"))
		}
	}
	s.storeFailed = false // Time to try again.
}

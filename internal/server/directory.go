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

// This file keeps track of connections, and of which client is at each.

const (
	// maxConnections counts a proxy as one, for all the clients behind it.
	maxConnections = 10_000
	// maxRegistrations bounds the clients that have registered, but not yet shown a token.
	maxRegistrations = 20_000
	// maxBindings bounds the origins that one client can be logged on from at once.
	maxBindings = 4

	// Each client has two allowances. Alerts and cancels have their own, so that nothing else can use it up.
	requestsPerSecond, requestBurst = 50, 100
	alertsPerSecond, alertBurst     = 5, 50
	// anonymousPerSecond is each connection's allowance for the requests that come before a token.
	anonymousPerSecond, anonymousBurst = 1000, 5000

	// logOnPatience is how long a connection may stay without an authorised user.
	logOnPatience = 30 * time.Second
	// sweepPeriod is how often expired registrations, bindings and connections are looked for.
	sweepPeriod = 10 * time.Second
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
	// identity is the public user identity. uri is the registered Contact, and is empty if the client never registered.
	identity, uri string
	// path holds the Path headers of the registration, which lead back through any proxies (RFC 3327).
	path    []string
	expires time.Time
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
	// outbox holds the requests for the client. The first is under way.
	outbox  []outgoing
	dropped bool
}

type connection struct {
	anonymous *rate.Limiter
	// unusedSince is zero while the connection has a binding.
	unusedSince time.Time
	bindings    map[*binding]bool
}

// directory says who is where, and who watches whom.
type directory struct {
	connections map[*sipflow.Flow]*connection
	// registrations holds the clients that have registered, but not yet shown a token.
	registrations map[origin]contact
	byOrigin      map[origin]*binding
	// byClient holds each client's bindings, oldest first. The newest is the way to reach it.
	byClient map[mcsystem.ClientKey][]*binding
	// watchers holds the subscriptions by the user whom they watch.
	watchers map[announce.UserID]map[*subscription]bool
}

func newDirectory() directory {
	return directory{
		connections:   make(map[*sipflow.Flow]*connection),
		registrations: make(map[origin]contact),
		byOrigin:      make(map[origin]*binding),
		byClient:      make(map[mcsystem.ClientKey][]*binding),
		watchers:      make(map[announce.UserID]map[*subscription]bool),
	}
}

// accept reports whether a new connection may stay. It is called off the loop.
func (s *server) accept(flow *sipflow.Flow) bool {
	var accepted bool
	answered := s.ask(func() { accepted = s.addConnection(flow) })
	return answered && accepted
}

func (s *server) addConnection(flow *sipflow.Flow) bool {
	if len(s.connections) >= s.connectionLimit {
		madeRoom := s.closeUnused()
		if !madeRoom {
			s.metrics.limited.WithLabelValues("connections").Inc()
			return false
		}
	}
	s.connections[flow] = &connection{
		anonymous:   rate.NewLimiter(anonymousPerSecond, anonymousBurst),
		unusedSince: time.Now(),
		bindings:    make(map[*binding]bool),
	}
	s.metrics.connections.Set(float64(len(s.connections)))
	context.AfterFunc(flow.Context(), func() { s.post(func() { s.forget(flow) }) })
	return true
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

// forget drops a connection that has closed, with its bindings.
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
	b.requests = rate.NewLimiter(requestsPerSecond, requestBurst)
	b.alerts = rate.NewLimiter(alertsPerSecond, alertBurst)
	c := s.connections[b.flow]
	c.bindings[b] = true
	c.unusedSince = time.Time{}
	s.byOrigin[b.origin] = b
	s.byClient[b.client] = append(s.byClient[b.client], b)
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
	delete(c.bindings, b)
	if len(c.bindings) == 0 {
		c.unusedSince = time.Now()
	}
	delete(s.byOrigin, b.origin)
	s.byClient[b.client] = slices.DeleteFunc(s.byClient[b.client], func(other *binding) bool { return other == b })
	switch {
	case len(s.byClient[b.client]) == 0:
		delete(s.byClient, b.client)
		s.system.Unreachable(b.client)
	case len(b.outbox) > 0: // A new log-on sends, by another binding, what the client has missed.
		s.system.LogOn(time.Now(), b.client, b.abilities)
	}
	s.metrics.clients.Set(float64(len(s.byClient)))
}

// dropClient ends all of a client's bindings, and discards what was waiting to be sent.
func (s *server) dropClient(client mcsystem.ClientKey) {
	for _, b := range slices.Clone(s.byClient[client]) {
		b.outbox = nil
		s.drop(b)
	}
}

// cutOff drops a binding and, unless that would hit others behind a proxy, closes its connection.
func (s *server) cutOff(b *binding, reason error) {
	s.drop(b)
	if b.hop == "" {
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

// sweep ends what has expired, and lets a failed write of the store be tried again.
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
	s.storeFailed = false
}

package partner

import (
	"context"
	"crypto/tls"
	"errors"
	"sync"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

const (
	// maxCallers bounds the connections. At the limit, one that has not yet been identified gives way.
	maxCallers = 256
	// callerPatience is how long a connection may be silent. It is well past the time between a live partner's probes.
	callerPatience = 15 * time.Second
)

// caller is the other end of an accepted connection. Only the goroutine that reads the connection touches its fields.
type caller struct {
	flow *sipflow.Flow
	// name is the system that the caller's certificate showed it to be, under trust.
	name  groupcfg.SystemName
	trust *Trust
	// onward is the connection that a gateway server has paired it with.
	onward   *sipflow.Flow
	onwardTo hop
}

// callerHandler takes a request from a caller whose certificate is good.
type callerHandler func(c *caller, request *sipflow.Request, body mcxml.Body, reply func(mcxml.Verdict))

type listener struct {
	trust  func() *Trust
	handle callerHandler

	mu sync.Mutex
	// callers holds each open connection. Its caller is nil until its first request.
	callers map[*sipflow.Flow]*caller
}

// Handler decides a partner's request. It is called in the order of arrival, and must call reply once, at any time.
type Handler func(from groupcfg.SystemName, body mcxml.Body, reply func(mcxml.Verdict))

// Serve takes partners' requests at a server until ctx ends. It returns once it listens.
// Behind a gateway server it takes requests only from that, and takes its word for whose they are.
func Serve(ctx context.Context, address string, trust func() *Trust, handle Handler) error {
	return listen(ctx, address, trust, func(c *caller, request *sipflow.Request, body mcxml.Body, reply func(mcxml.Verdict)) {
		switch from, ok := c.partnerOf(request); {
		case !ok:
			reply(mcxml.Verdict{Status: 403})
		case request.Method == sipflow.Options:
			reply(mcxml.Acceptance())
		default:
			handle(from, body, reply)
		}
	})
}

// partnerOf returns the partner that a request to a server is from. ok is false if the caller may not speak for one.
func (c *caller) partnerOf(request *sipflow.Request) (from groupcfg.SystemName, ok bool) {
	behindGateway := c.trust.system.Gateway != nil
	isOurGateway := c.name == c.trust.system.Name
	if behindGateway != isOurGateway {
		return "", false
	}
	from = c.name
	if behindGateway {
		from = systemIn(request.From.URI)
	}
	return from, c.trust.directTo(from) != hop{}
}

func systemIn(uri string) groupcfg.SystemName { return groupcfg.SystemName(groupcfg.Domain(uri)) }

// listen follows the trust as it is reloaded. While that is nil, nobody is let in.
func listen(ctx context.Context, address string, trust func() *Trust, handle callerHandler) error {
	socket, err := sipflow.Listen(ctx, groupcfg.Endpoint{Transport: groupcfg.TLS, HostPort: address}, &tls.Config{
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			if t := trust(); t != nil {
				return t.serverConfig(), nil
			}
			return nil, errors.New("there are no partners")
		},
	})
	if err != nil {
		return err
	}
	l := &listener{trust: trust, handle: handle, callers: make(map[*sipflow.Flow]*caller)}
	go socket.Serve(ctx, l.receive, l.accept)
	return nil
}

func (l *listener) accept(flow *sipflow.Flow) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for other, c := range l.callers {
		if len(l.callers) >= maxCallers && c == nil {
			other.Close(errors.New("too many connections"))
			delete(l.callers, other)
		}
	}
	if len(l.callers) >= maxCallers {
		return false
	}
	l.callers[flow] = nil
	go l.watch(flow)
	return true
}

// watch closes a connection that falls silent, and forgets one that has closed.
func (l *listener) watch(flow *sipflow.Flow) {
	for flow.Context().Err() == nil && flow.Silence() < callerPatience {
		select {
		case <-time.After(callerPatience - flow.Silence()):
		case <-flow.Context().Done():
		}
	}
	flow.Close(errors.New("silent"))
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.callers, flow)
}

// callerOf returns who is at the other end of a connection.
// It returns nil if the certificate is no good, or if the trust has changed since the certificate was checked.
func (l *listener) callerOf(flow *sipflow.Flow) *caller {
	l.mu.Lock()
	c, open := l.callers[flow]
	l.mu.Unlock()
	trust := l.trust()
	if !open || trust == nil {
		return nil
	}
	if c == nil {
		return l.identify(flow, trust)
	}
	if c.trust != trust && !c.trust.Equal(trust) {
		return nil
	}
	c.trust = trust
	return c
}

// identify checks a connection's certificate, at its first request, and notes the caller. It returns nil for a stranger.
func (l *listener) identify(flow *sipflow.Flow, trust *Trust) *caller {
	c := &caller{flow: flow, name: trust.identify(flow.PeerCertificates()), trust: trust}
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, open := l.callers[flow]; !open || c.name == "" {
		return nil
	}
	l.callers[flow] = c
	return c
}

func (l *listener) receive(flow *sipflow.Flow, request *sipflow.Request, respond func(sipflow.Response)) {
	body, err := mcxml.Decode(request.Headers.Get("Content-Type"), request.Body)
	switch c := l.callerOf(flow); {
	case c == nil:
		flow.Close(errors.New("no longer trusted"))
	case err != nil:
		respond(sipflow.Response{Status: 400})
	default:
		l.handle(c, request, body, func(verdict mcxml.Verdict) { respond(sipflow.Response{}.Saying(verdict)) })
	}
}

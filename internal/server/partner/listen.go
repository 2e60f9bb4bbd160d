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
	// maxCallers bounds the connections. Past it, one that has not yet shown a certificate gives way.
	maxCallers = 256
	// callerPatience is well past the time between a live partner's probes.
	callerPatience = 15 * time.Second
)

// caller is the other end of an accepted connection. After that is accepted, only its reader touches this.
type caller struct {
	flow *sipflow.Flow
	// name is what its certificate showed, under trust.
	name  groupcfg.SystemName
	trust *Trust
	// onward is the connection that a gateway server has paired it with.
	onward   *sipflow.Flow
	onwardTo hop
}

type listener struct {
	trust  func() *Trust
	handle func(*caller, *sipflow.Request, mcxml.Body, func(mcxml.Verdict))

	mu      sync.Mutex
	callers map[*sipflow.Flow]*caller
}

// Handler decides a partner's request. It is called in the order of arrival, and must call reply once, at any time.
type Handler func(from groupcfg.SystemName, body mcxml.Body, reply func(mcxml.Verdict))

// Serve takes partners' requests at a server until ctx ends. Behind a gateway server it takes them only from that, and on its word for whose they are.
func Serve(ctx context.Context, address string, trust func() *Trust, handle Handler) error {
	return listen(ctx, address, trust, func(c *caller, request *sipflow.Request, body mcxml.Body, reply func(mcxml.Verdict)) {
		from, system := c.name, c.trust.system
		if system.Gateway != nil {
			from = systemIn(request.From.URI)
		}
		switch {
		case (system.Gateway != nil) != (c.name == system.Name) || c.trust.directTo(from) == hop{}:
			reply(mcxml.Verdict{Status: 403})
		case request.Method == sipflow.Options:
			reply(mcxml.Acceptance())
		default:
			handle(from, body, reply)
		}
	})
}

func systemIn(uri string) groupcfg.SystemName { return groupcfg.SystemName(groupcfg.Domain(uri)) }

// listen follows the trust as it is reloaded. While that is nil, nobody is let in.
func listen(ctx context.Context, address string, trust func() *Trust, handle func(*caller, *sipflow.Request, mcxml.Body, func(mcxml.Verdict))) error {
	socket, err := sipflow.Listen(ctx, groupcfg.Endpoint{Transport: groupcfg.TLS, HostPort: address}, &tls.Config{
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			if t := trust(); t != nil {
				return t.serverConfig(), nil
			}
			return nil, errors.New("there are no partners")
		},
	})
	if err == nil {
		l := &listener{trust: trust, handle: handle, callers: make(map[*sipflow.Flow]*caller)}
		go socket.Serve(ctx, l.receive, l.accept)
	}
	return err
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
	go func() {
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
	}()
	return true
}

// callerOf returns nil if the certificate is no good under the trust that is in force now.
func (l *listener) callerOf(flow *sipflow.Flow) *caller {
	l.mu.Lock()
	c, open := l.callers[flow]
	l.mu.Unlock()
	switch trust := l.trust(); {
	case !open || trust == nil || (c != nil && c.trust != trust && !c.trust.Equal(trust)):
		return nil
	case c != nil:
		c.trust = trust
		return c
	default:
		c = &caller{flow: flow, name: trust.identify(flow.PeerCertificates()), trust: trust}
	}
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

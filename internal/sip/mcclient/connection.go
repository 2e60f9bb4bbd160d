package mcclient

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/icholy/digest"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/uri"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

const (
	dialPatience    = 5 * time.Second
	requestPatience = 8 * time.Second
)

// connection is one attempt of a session: its flows, and all that the server knows of us by them.
type connection struct {
	*Session
	ctx context.Context
	end context.CancelCauseFunc
	// next is where everything is sent: the proxy, or else the server.
	next groupcfg.Endpoint
	// roundTrip is how long the first request took.
	roundTrip time.Duration
	stale     chan struct{} // the documents have changed

	mu sync.Mutex
	// flow is the one in use. Once a request has been too large for UDP it is a TCP flow, which keeps requests in order.
	flow, udp    *sipflow.Flow
	serviceRoute []string
	// topics holds the subscriptions, by Call-ID.
	topics map[string]topic
}

// connect returns why the connection failed or ended.
func (s *Session) connect(ctx context.Context) error {
	c := &connection{Session: s, next: cmp.Or(s.account.Server.Proxy, s.account.Server.Address), topics: make(map[string]topic), stale: make(chan struct{}, 1)}
	c.ctx, c.end = context.WithCancelCause(ctx)
	defer c.end(nil)
	flow, err := c.dial(c.next)
	if err != nil {
		return err
	}
	c.mu.Lock()
	if c.flow = flow; flow.Transport == groupcfg.UDP {
		c.udp = flow
	}
	c.mu.Unlock()
	if err := c.logOn(); err != nil {
		return err
	}
	s.current.Store(c)
	if s.observer.Online(); !s.account.Deputy {
		go c.watchAll()
	}
	c.watchdog()
	return context.Cause(c.ctx)
}

// dial opens a flow that lives and dies with the connection.
func (c *connection) dial(to groupcfg.Endpoint) (*sipflow.Flow, error) {
	ctx, stop := context.WithTimeout(c.ctx, dialPatience)
	defer stop()
	flow, err := sipflow.Dial(ctx, to, c.tls, c.serve)
	if err == nil {
		context.AfterFunc(c.ctx, func() { flow.Close(context.Cause(c.ctx)) })
		context.AfterFunc(flow.Context(), func() { c.end(context.Cause(flow.Context())) })
	}
	return flow, err
}

func (c *connection) flows() (inUse, udp *sipflow.Flow) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.flow, c.udp
}

// flowFor moves to TCP for a request that is too large for UDP, and stays on UDP only if the server has no TCP (RFC 3261 18.1.1).
func (c *connection) flowFor(request *sipflow.Request) (*sipflow.Flow, error) {
	flow, _ := c.flows()
	if flow.Transport != groupcfg.UDP || flow.Size(request) <= sipflow.MaxUDP {
		return flow, nil
	}
	stream, err := c.dial(groupcfg.Endpoint{Transport: groupcfg.TCP, HostPort: flow.Remote.String()})
	if errors.Is(err, syscall.ECONNREFUSED) {
		return flow, nil
	} else if err != nil {
		return nil, fmt.Errorf("a request is too large for UDP, and TCP fails: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.flow == flow { // Otherwise another request was quicker, and this flow idles.
		c.flow = stream
	}
	return c.flow, nil
}

func (c *connection) identity() string {
	return cmp.Or(c.account.Server.PublicID, string(c.account.User))
}

func (c *connection) contact() string {
	flow, _ := c.flows()
	return fmt.Sprintf("<sip:%v;transport=%v>%s%s", flow.Local, flow.Transport, mcxml.TagMCPTT, mcxml.TagICSI)
}

// newRequest starts a request to the participating function, outside any dialog.
func (c *connection) newRequest(method sipflow.Method, body mcxml.Body, headers ...[2]string) *sipflow.Request {
	contentType, data := body.Encode()
	service := c.account.Server.ServiceURI
	c.mu.Lock()
	defer c.mu.Unlock()
	var routes sipflow.Headers
	if c.account.Server.Proxy.HostPort != "" {
		routes = append(routes, route(c.next))
		if c.serviceRoute == nil || method == sipflow.Register {
			routes = append(routes, route(c.account.Server.Address))
		}
	}
	if method != sipflow.Register {
		for _, value := range c.serviceRoute {
			routes = append(routes, [2]string{"Route", value})
		}
		headers = append(headers, [2]string{"P-Preferred-Service", mcxml.ICSI})
	}
	return &sipflow.Request{
		Method: method, URI: service, From: sipflow.Party{URI: c.identity(), Tag: sipflow.NewID()}, To: sipflow.Party{URI: service},
		CallID: sipflow.NewID(), CSeq: 1, Body: data, Headers: slices.Concat(routes, headers, sipflow.Headers{{"Content-Type", contentType}}),
	}
}

func route(to groupcfg.Endpoint) [2]string {
	return [2]string{"Route", fmt.Sprintf("<sip:%s;transport=%v;lr>", to.HostPort, to.Transport)}
}

// do sends a request, and answers a digest challenge from the proxy and one from the server. It advances the request's CSeq.
func (c *connection) do(request *sipflow.Request) (*sipflow.Response, mcxml.Verdict) {
	attempt := *request
	for challenges := 0; ; challenges++ {
		attempt.CSeq = request.CSeq
		request.CSeq++
		flow, err := c.flowFor(&attempt)
		var response *sipflow.Response
		if err == nil {
			response, err = flow.Do(&attempt, requestPatience)
		}
		if err != nil {
			// The request may still arrive. Starting afresh keeps a later one from passing it.
			c.end(err)
			return &sipflow.Response{}, mcxml.Verdict{Text: err.Error()}
		}
		credentials, ok := c.credentials(&attempt, response)
		if !ok || challenges == 2 {
			return response, response.Verdict()
		}
		others := slices.DeleteFunc(slices.Clone(attempt.Headers), func(h [2]string) bool { return h[0] == credentials[0] })
		attempt.Headers = append(others, credentials) //nolint:gocritic // others is a copy.
	}
}

// credentials answers the first challenge whose algorithm is known (RFC 8760).
func (c *connection) credentials(request *sipflow.Request, response *sipflow.Response) ([2]string, bool) {
	names, challenged := map[int][2]string{401: {"WWW-Authenticate", "Authorization"}, 407: {"Proxy-Authenticate", "Proxy-Authorization"}}[response.Status]
	server := c.account.Server
	if !challenged || server.DigestPassword == "" {
		return [2]string{}, false
	}
	user := uri.UserPart(c.identity())
	for _, value := range response.Headers.All(names[0]) {
		challenge, err := digest.ParseChallenge(value)
		if err != nil {
			continue
		}
		answer, err := digest.Digest(challenge, digest.Options{
			Method: string(request.Method), URI: sipflow.EscapeURI(request.URI), Count: 1,
			Username: cmp.Or(server.DigestUser, user), Password: string(server.DigestPassword),
			GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(request.Body)), nil },
		})
		if err == nil {
			return [2]string{names[1], answer.String()}, true
		}
	}
	return [2]string{}, false
}

// perform sends a request of the client. A server that does not know us by this flow is told, and asked once more.
func (c *connection) perform(request Request) mcxml.Verdict {
	_, verdict := c.do(c.build(request))
	if verdict.Warning == mcxml.WarnUnknownUser {
		if err := c.authorise(); err != nil {
			c.end(err)
		}
		_, verdict = c.do(c.build(request))
	}
	verdict.Text = c.redact(verdict.Text)
	return verdict
}

// redact keeps a server that echoes the token from getting it into a log.
func (c *connection) redact(text string) string {
	return strings.ReplaceAll(text, string(cmp.Or(c.account.Server.Token, "\x00")), "(secret)")
}

func (c *connection) build(request Request) *sipflow.Request {
	switch request.Kind {
	case Publish:
		return c.newRequest(sipflow.Publish, request.Body, [2]string{"Event", "presence"}, [2]string{"Expires", mcxml.Forever})
	case Withdraw:
		return c.newRequest(sipflow.Publish, request.Body, [2]string{"Event", "presence"}, [2]string{"Expires", "0"})
	case Fetch:
		return c.newSubscription(fetched, request.Body, "0")
	default:
		return c.newRequest(sipflow.Message, request.Body,
			[2]string{"Accept-Contact", mcxml.RequireMCPTT}, [2]string{"Accept-Contact", mcxml.RequireICSI})
	}
}

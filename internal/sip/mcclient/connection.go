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
	// maxChallenges allows for a digest challenge from the proxy, and one from the server.
	maxChallenges = 2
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
	// stale is signalled when the server says that a document has changed.
	stale chan struct{}

	mu sync.Mutex
	// flow is the one in use. Once a request has been too large for UDP it is a TCP flow, which keeps requests in order.
	flow *sipflow.Flow
	// udp is the flow that the connection began with, if that is UDP.
	udp *sipflow.Flow
	// serviceRoute is the route that the registrar has given for later requests (RFC 3608).
	serviceRoute []string
	// topics holds the subscriptions, by Call-ID.
	topics map[string]topic
}

// connect logs on and serves one connection. It returns why that failed or ended.
func (s *Session) connect(ctx context.Context) error {
	c := &connection{
		Session: s,
		next:    cmp.Or(s.account.Server.Proxy, s.account.Server.Address),
		topics:  make(map[string]topic),
		stale:   make(chan struct{}, 1),
	}
	c.ctx, c.end = context.WithCancelCause(ctx)
	defer c.end(nil)
	flow, err := c.dial(c.next)
	if err != nil {
		return err
	}
	c.mu.Lock()
	c.flow = flow
	if flow.Transport == groupcfg.UDP {
		c.udp = flow
	}
	c.mu.Unlock()
	if err := c.logOn(); err != nil {
		return err
	}
	s.current.Store(c)
	s.observer.Online()
	if !s.account.Deputy {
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
	if err != nil {
		return nil, err
	}
	context.AfterFunc(c.ctx, func() { flow.Close(context.Cause(c.ctx)) })
	context.AfterFunc(flow.Context(), func() { c.end(context.Cause(flow.Context())) })
	return flow, nil
}

func (c *connection) flows() (inUse, udp *sipflow.Flow) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.flow, c.udp
}

// flowFor returns the flow to send a request on. It moves the connection to TCP for a request that
// is too large for UDP, and stays on UDP only if the server has no TCP (RFC 3261 18.1.1).
func (c *connection) flowFor(request *sipflow.Request) (*sipflow.Flow, error) {
	flow, _ := c.flows()
	if flow.Transport != groupcfg.UDP || flow.Size(request) <= sipflow.MaxUDP {
		return flow, nil
	}
	stream, err := c.dial(groupcfg.Endpoint{Transport: groupcfg.TCP, HostPort: flow.Remote.String()})
	if errors.Is(err, syscall.ECONNREFUSED) {
		return flow, nil
	}
	if err != nil {
		return nil, fmt.Errorf("a request is too large for UDP, and TCP fails: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.flow == flow { // Otherwise another request has moved to TCP first, and the new flow stays idle.
		c.flow = stream
	}
	return c.flow, nil
}

// identity returns the user's SIP identity.
func (c *connection) identity() string {
	return cmp.Or(c.account.Server.PublicID, string(c.account.User))
}

func (c *connection) contact() string {
	flow, _ := c.flows()
	return fmt.Sprintf("<sip:%v;transport=%v>%s%s", flow.Local, flow.Transport, mcxml.TagMCPTT, mcxml.TagICSI)
}

// newRequest starts a request to the participating function, outside any dialog.
func (c *connection) newRequest(method sipflow.Method, body mcxml.Body, headers ...sipflow.Header) *sipflow.Request {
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
			routes = append(routes, sipflow.Header{"Route", value})
		}
		headers = append(headers, sipflow.Header{"P-Preferred-Service", mcxml.ICSI})
	}
	return &sipflow.Request{
		Method:  method,
		URI:     service,
		From:    sipflow.Party{URI: c.identity(), Tag: sipflow.NewID()},
		To:      sipflow.Party{URI: service},
		CallID:  sipflow.NewID(),
		CSeq:    1,
		Headers: slices.Concat(routes, headers, sipflow.Headers{{"Content-Type", contentType}}),
		Body:    data,
	}
}

func route(to groupcfg.Endpoint) sipflow.Header {
	return sipflow.Header{"Route", fmt.Sprintf("<sip:%s;transport=%v;lr>", to.HostPort, to.Transport)}
}

// do sends a request, and answers digest challenges. It advances the request's CSeq.
// If no response comes it ends the connection, and returns an empty response.
func (c *connection) do(request *sipflow.Request) (*sipflow.Response, mcxml.Verdict) {
	attempt := *request
	for challenges := 0; ; challenges++ {
		attempt.CSeq = request.CSeq
		request.CSeq++
		response, err := c.exchange(&attempt)
		if err != nil {
			// The request may still arrive. Starting afresh keeps a later one from passing it.
			c.end(err)
			return &sipflow.Response{}, mcxml.Verdict{Text: err.Error()}
		}
		credentials, challenged := c.credentials(&attempt, response)
		if !challenged || challenges == maxChallenges {
			return response, response.Verdict()
		}
		attempt.Headers = append(withoutHeader(attempt.Headers, credentials[0]), credentials)
	}
}

func (c *connection) exchange(request *sipflow.Request) (*sipflow.Response, error) {
	flow, err := c.flowFor(request)
	if err != nil {
		return nil, err
	}
	return flow.Do(request, requestPatience)
}

// withoutHeader returns a copy of the headers, less those of one name.
func withoutHeader(headers sipflow.Headers, name string) sipflow.Headers {
	return slices.DeleteFunc(slices.Clone(headers), func(h sipflow.Header) bool { return h[0] == name })
}

// credentials answers the first challenge whose algorithm is known (RFC 8760).
func (c *connection) credentials(request *sipflow.Request, response *sipflow.Response) (sipflow.Header, bool) {
	var challengeName, answerName string
	switch response.Status {
	case 401:
		challengeName, answerName = "WWW-Authenticate", "Authorization"
	case 407:
		challengeName, answerName = "Proxy-Authenticate", "Proxy-Authorization"
	}
	server := c.account.Server
	if challengeName == "" || server.DigestPassword == "" {
		return sipflow.Header{}, false
	}
	for _, value := range response.Headers.All(challengeName) {
		challenge, err := digest.ParseChallenge(value)
		if err != nil {
			continue
		}
		answer, err := digest.Digest(challenge, digest.Options{
			Method:   string(request.Method),
			URI:      sipflow.EscapeURI(request.URI),
			Count:    1,
			Username: cmp.Or(server.DigestUser, uri.UserPart(c.identity())),
			Password: string(server.DigestPassword),
			GetBody:  func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(request.Body)), nil },
		})
		if err == nil {
			return sipflow.Header{answerName, answer.String()}, true
		}
	}
	return sipflow.Header{}, false
}

// perform sends a request of the client. If the server does not know the user by this flow,
// perform authorises the user again and sends the request once more.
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
	// Without a token a NUL stands in, since an empty string would match everywhere.
	return strings.ReplaceAll(text, string(cmp.Or(c.account.Server.Token, "\x00")), "(secret)")
}

func (c *connection) build(request Request) *sipflow.Request {
	switch request.Kind {
	case Publish:
		return c.newPublish("presence", request.Body, mcxml.Forever)
	case Withdraw:
		return c.newPublish("presence", request.Body, "0")
	case Fetch:
		return c.newSubscription(fetched, request.Body, "0")
	default:
		return c.newRequest(sipflow.Message, request.Body,
			sipflow.Header{"Accept-Contact", mcxml.RequireMCPTT}, sipflow.Header{"Accept-Contact", mcxml.RequireICSI})
	}
}

func (c *connection) newPublish(event string, body mcxml.Body, expires string) *sipflow.Request {
	return c.newRequest(sipflow.Publish, body, sipflow.Header{"Event", event}, sipflow.Header{"Expires", expires})
}

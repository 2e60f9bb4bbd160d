package server

import (
	"cmp"
	"errors"
	"log/slog"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/safetext"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// call is one SIP request from a client, while it is being decided.
type call struct {
	*sipflow.Request
	origin
	body mcxml.Body
	// info is never nil.
	info *mcxml.Info
	// from is nil until the origin has shown a token.
	from *binding
	// reply's headers and tag go out with the verdict.
	reply sipflow.Response
}

// event returns the event package of a PUBLISH or a SUBSCRIBE, without its parameters.
func (c *call) event() string {
	event, _, _ := strings.Cut(c.Headers.Get("Event"), ";")
	return strings.ToLower(strings.TrimSpace(event))
}

// header adds a header to the response.
func (c *call) header(name, value string) {
	c.reply.Headers = append(c.reply.Headers, [2]string{name, value})
}

// receive takes a client's request. It reads the body on the connection's goroutine,
// so that one client's XML costs the others nothing, and leaves the rest to the loop.
func (s *server) receive(flow *sipflow.Flow, request *sipflow.Request, respond func(sipflow.Response)) {
	body, err := mcxml.Decode(request.Headers.Get("Content-Type"), request.Body)
	c := &call{Request: request, origin: origin{flow, request.Hop}, body: body, info: cmp.Or(body.Info, &mcxml.Info{})}
	answer := func(verdict mcxml.Verdict) {
		s.metrics.countRequest(request.Method, verdict.Status)
		respond(c.reply.Saying(verdict))
	}
	s.post(func() {
		if s.connections[flow] == nil {
			return
		}
		c.from = s.byOrigin[c.origin]
		verdict := s.admit(c, err)
		if !verdict.OK() || request.Method == sipflow.Options {
			answer(verdict)
			return
		}
		s.decide(c, func(verdict mcxml.Verdict) { s.confirm(verdict, answer) })
	})
}

// admit makes the checks that every request has. unreadable is the error, if any, from reading its body.
func (s *server) admit(c *call, unreadable error) mcxml.Verdict {
	if c.from != nil && c.from.uri == "" { // A client that never registers is kept by its requests.
		c.from.expires = time.Now().Add(longestRegistration)
	}
	allowed := s.limiterFor(c).Allow()
	switch {
	case !allowed:
		s.metrics.limited.WithLabelValues("rate").Inc()
		c.header("Retry-After", "1")
		return overLimit(503, "the limit on requests a second")
	case errors.Is(unreadable, mcxml.ErrEncrypted):
		return mcxml.Refusal(403, mcxml.WarnEncrypted)
	case unreadable != nil:
		return mcxml.Verdict{Status: 400}
	case c.from == nil && c.Method != sipflow.Register && !c.publishesSettings():
		return mcxml.Refusal(404, mcxml.WarnUnknownUser)
	}
	return mcxml.Acceptance()
}

// limiterFor returns the allowance that a request counts against.
func (s *server) limiterFor(c *call) *rate.Limiter {
	switch {
	case c.from == nil:
		return s.connections[c.flow].anonymous
	case c.info.Alert != mcxml.Absent && c.info.Relayed == nil:
		return c.from.alerts
	default:
		return c.from.requests
	}
}

func overLimit(status int, limit string) mcxml.Verdict {
	return mcxml.Verdict{Status: status, Warning: mcxml.WarnNotAllowed, Text: "function not allowed due to " + limit}
}

func (c *call) publishesSettings() bool {
	return c.Method == sipflow.Publish && c.event() == "poc-settings"
}

func (s *server) decide(c *call, reply mcsystem.Reply) {
	switch {
	case c.Method == sipflow.Register:
		reply(s.register(c))
	case c.publishesSettings():
		reply(s.publishSettings(c))
	case c.Method == sipflow.Message:
		s.system.Handle(time.Now(), c.from.client, c.body, func(verdict mcxml.Verdict) {
			s.logRequest(c.body, verdict, slog.String("user", string(c.from.client.User)))
			reply(verdict)
		})
	case c.Method == sipflow.Publish:
		s.publishPresence(c, reply)
	case c.Method == sipflow.Subscribe:
		reply(s.subscribe(c))
	default:
		c.header("Allow", "REGISTER, PUBLISH, SUBSCRIBE, MESSAGE, OPTIONS")
		reply(mcxml.Verdict{Status: 405})
	}
}

// published returns the success of a PUBLISH, and adds the headers that RFC 3903 requires of it.
func published(c *call) mcxml.Verdict {
	c.header("SIP-ETag", sipflow.NewID())
	c.header("Expires", cmp.Or(c.Headers.Get("Expires"), mcxml.Forever))
	return mcxml.Acceptance()
}

// publishPresence takes a PUBLISH of affiliations or functional aliases. One that expires at once removes them all.
func (s *server) publishPresence(c *call, reply mcsystem.Reply) {
	expires := c.Headers.Get("Expires")
	presence := c.body.Presence
	if presence == nil && expires == "0" {
		presence = &mcxml.Presence{User: c.from.client.User, Tuples: []mcxml.Tuple{{Client: c.from.client.ID}}}
	}
	switch {
	case c.event() != "presence":
		reply(mcxml.Verdict{Status: 489})
	case expires != "0" && expires != mcxml.Forever:
		c.header("Min-Expires", mcxml.Forever)
		reply(mcxml.Verdict{Status: 423})
	case presence == nil:
		reply(mcxml.Verdict{Status: 400})
	default:
		presence.User = cmp.Or(announce.UserID(c.info.RequestURI), presence.User)
		if expires == "0" && len(presence.Tuples) == 1 {
			presence.Tuples[0] = mcxml.Tuple{Client: presence.Tuples[0].Client}
		}
		s.system.Publish(c.from.client, presence, func(verdict mcxml.Verdict) {
			if verdict.OK() {
				verdict = published(c)
			}
			reply(verdict)
		})
	}
}

// logRequest logs the alerts, cancels and regroups of a user or a partner.
func (s *server) logRequest(body mcxml.Body, verdict mcxml.Verdict, from slog.Attr) {
	var what, group string
	info := cmp.Or(body.Info, &mcxml.Info{})
	acceptedBeat := info.Renews && verdict.OK()
	switch {
	case len(body.Regroups) == 1 && body.Regroups[0].Remove:
		what, group = "regroup cancel", string(body.Regroups[0].ID)
	case len(body.Regroups) == 1:
		what, group = "regroup", string(body.Regroups[0].ID)
	case info.Alert == mcxml.Absent || info.AlertReceived != mcxml.Absent || acceptedBeat:
		return
	case info.Alert == mcxml.True:
		what = "alert"
	default:
		what = "cancel"
	}
	attrs := []slog.Attr{from, slog.Int("status", verdict.Status)}
	add := func(key, value string) {
		if value != "" {
			attrs = append(attrs, slog.String(key, safetext.Line(value)))
		}
	}
	add("group", cmp.Or(group, info.RequestURI, string(info.CallingGroup)))
	add("calling_user", string(info.CallingUser))
	add("originated_by", string(info.OriginatedBy))
	add("warning", verdict.Text)
	s.log.LogAttrs(s.ctx, slog.LevelInfo, what, attrs...)
}

package server

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/safetext"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// call is one request.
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

func (c *call) event() string {
	event, _, _ := strings.Cut(c.Headers.Get("Event"), ";")
	return strings.ToLower(strings.TrimSpace(event))
}

func (c *call) header(name, value string) {
	c.reply.Headers = append(c.reply.Headers, [2]string{name, value})
}

// receive reads the body on the flow's goroutine, so that one client's XML costs the others nothing.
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
		switch verdict := s.admit(c, err); {
		case !verdict.OK() || request.Method == sipflow.Options:
			answer(verdict)
		default:
			s.decide(c, func(verdict mcxml.Verdict) { s.confirm(verdict, answer) })
		}
	})
}

// admit makes the checks that every request has.
func (s *server) admit(c *call, unreadable error) mcxml.Verdict {
	limiter := s.connections[c.flow].anonymous
	if c.from != nil {
		if limiter = c.from.requests; c.info.Alert != mcxml.Absent && c.info.Relayed == nil {
			limiter = c.from.alerts
		}
		if c.from.uri == "" {
			c.from.expires = time.Now().Add(longestRegistration)
		}
	}
	switch {
	case !limiter.Allow():
		s.metrics.limited.WithLabelValues("rate").Inc()
		c.header("Retry-After", "1")
		return mcxml.Verdict{Status: 503, Warning: mcxml.WarnNotAllowed, Text: "function not allowed due to the limit on requests a second"}
	case errors.Is(unreadable, mcxml.ErrEncrypted):
		return mcxml.Refusal(403, mcxml.WarnEncrypted)
	case unreadable != nil:
		return mcxml.Verdict{Status: 400}
	case c.from == nil && c.Method != sipflow.Register && !c.publishesSettings():
		return mcxml.Refusal(404, mcxml.WarnUnknownUser)
	}
	return mcxml.Acceptance()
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

func (s *server) register(c *call) mcxml.Verdict {
	value := c.Headers.Get("Contact")
	asked := cmp.Or(sipflow.ContactExpires(value), c.Headers.Get("Expires"))
	life := longestRegistration
	if seconds, err := strconv.ParseUint(asked, 10, 32); err == nil {
		life = min(life, time.Duration(seconds)*time.Second)
	}
	if life == 0 || value == "" { // A de-registration, or only a query.
		if c.from != nil && life == 0 {
			s.drop(c.from)
		}
		return mcxml.Acceptance()
	}

	registered := contact{c.To.URI, sipflow.URIOf(value), c.Headers.All("Path"), time.Now().Add(life)}
	switch {
	case c.info.Token != "":
		if verdict := s.authorise(c, registered, true); !verdict.OK() {
			return verdict
		}
		c.from.contact = registered
	case c.from != nil:
		c.from.contact = registered
	case len(s.registrations) >= maxRegistrations:
		return mcxml.Verdict{Status: 503}
	default: // The token may follow in a PUBLISH.
		s.registrations[c.origin] = contact{registered.identity, registered.uri, registered.path, time.Now().Add(logOnPatience)}
	}
	c.header("Contact", fmt.Sprintf("<%s>;expires=%.0f", sipflow.EscapeURI(registered.uri), life.Seconds()))
	c.header("Expires", fmt.Sprintf("%.0f", life.Seconds()))
	return mcxml.Acceptance()
}

// authorise binds the origin to the user of the token (TS 24.379 7.3.2, 7.3.3).
// A new registration replaces the client's other bindings, which are most likely dead.
func (s *server) authorise(c *call, at contact, replaces bool) mcxml.Verdict {
	const mostBindings = 4
	key := mcsystem.ClientKey{User: s.config.Load().userOf(c.info.Token), ID: c.info.ClientID}
	if key.User == "" || key.ID == "" || len(key.ID) > groupcfg.MaxText {
		return mcxml.Refusal(403, mcxml.WarnAuthorisationFailed)
	}
	if c.from != nil && c.from.client == key {
		return mcxml.Acceptance()
	}
	if c.from != nil {
		s.drop(c.from)
	}
	if replaces || len(s.byClient[key]) >= mostBindings {
		s.dropClient(key)
	}
	verdict := s.system.LogOn(time.Now(), key, c.info.Abilities)
	if verdict.OK() {
		c.from = &binding{origin: c.origin, contact: at, client: key, token: c.info.Token, abilities: c.info.Abilities}
		s.bind(c.from)
		s.log.Debug("logged on", "user", key.User)
	}
	return verdict
}

func (s *server) publishSettings(c *call) mcxml.Verdict {
	verdict := mcxml.Acceptance()
	switch {
	case c.info.Token != "":
		at, registered := s.registrations[c.origin]
		if at.expires = time.Now().Add(longestRegistration); !registered {
			at.identity = c.From.URI
		}
		delete(s.registrations, c.origin)
		verdict = s.authorise(c, at, registered)
	case c.from == nil:
		verdict = mcxml.Refusal(404, mcxml.WarnUnknownUser)
	}
	if !verdict.OK() {
		return verdict
	}
	if c.Headers.Get("Expires") == "0" {
		s.dropClient(c.from.client)
		s.system.LogOff(c.from.client)
	}
	return published(c)
}

func published(c *call) mcxml.Verdict {
	c.header("SIP-ETag", sipflow.NewID())
	c.header("Expires", cmp.Or(c.Headers.Get("Expires"), mcxml.Forever))
	return mcxml.Acceptance()
}

func (s *server) publishPresence(c *call, reply mcsystem.Reply) {
	expires, presence := c.Headers.Get("Expires"), c.body.Presence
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
	switch {
	case len(body.Regroups) == 1 && body.Regroups[0].Remove:
		what, group = "regroup cancel", string(body.Regroups[0].ID)
	case len(body.Regroups) == 1:
		what, group = "regroup", string(body.Regroups[0].ID)
	case info.Alert == mcxml.Absent || info.AlertReceived != mcxml.Absent || (info.Renews && verdict.OK()):
		return
	case info.Alert == mcxml.True:
		what = "alert"
	default:
		what = "cancel"
	}
	attrs := []slog.Attr{from, slog.Int("status", verdict.Status)}
	for _, field := range [][2]string{
		{"group", cmp.Or(group, info.RequestURI, string(info.CallingGroup))}, {"calling_user", string(info.CallingUser)},
		{"originated_by", string(info.OriginatedBy)}, {"warning", verdict.Text},
	} {
		if field[1] != "" {
			attrs = append(attrs, slog.String(field[0], safetext.Line(field[1])))
		}
	}
	s.log.LogAttrs(s.ctx, slog.LevelInfo, what, attrs...)
}

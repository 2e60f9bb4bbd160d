package server

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// A client logs on by showing its user's token, either in its REGISTER (TS 24.379 7.3.2)
// or in a PUBLISH of its service settings (7.3.3).

// register takes a REGISTER, which may also be a de-registration or only a query.
func (s *server) register(c *call) mcxml.Verdict {
	value := c.Headers.Get("Contact")
	asked := cmp.Or(sipflow.ContactExpires(value), c.Headers.Get("Expires"))
	life := longestRegistration
	if seconds, err := strconv.ParseUint(asked, 10, 32); err == nil {
		life = min(life, time.Duration(seconds)*time.Second)
	}
	if life == 0 && c.from != nil {
		s.drop(c.from)
	}
	if life == 0 || value == "" {
		return mcxml.Acceptance()
	}

	registered := contact{
		identity: c.To.URI,
		uri:      sipflow.URIOf(value),
		path:     c.Headers.All("Path"),
		expires:  time.Now().Add(life),
	}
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
		registered.expires = time.Now().Add(logOnPatience)
		s.registrations[c.origin] = registered
	}
	c.header("Contact", fmt.Sprintf("<%s>;expires=%.0f", sipflow.EscapeURI(registered.uri), life.Seconds()))
	c.header("Expires", fmt.Sprintf("%.0f", life.Seconds()))
	return mcxml.Acceptance()
}

// publishSettings takes a PUBLISH of service settings. With a token it logs the client on, and with no life, off.
func (s *server) publishSettings(c *call) mcxml.Verdict {
	if c.info.Token != "" {
		at, registered := s.registrations[c.origin]
		delete(s.registrations, c.origin)
		at.expires = time.Now().Add(longestRegistration)
		if !registered {
			at.identity = c.From.URI
		}
		if verdict := s.authorise(c, at, registered); !verdict.OK() {
			return verdict
		}
	}
	if c.from == nil {
		return mcxml.Refusal(404, mcxml.WarnUnknownUser)
	}
	if c.Headers.Get("Expires") == "0" {
		s.dropClient(c.from.client)
		s.system.LogOff(c.from.client)
	}
	return published(c)
}

// authorise binds a request's origin to the user of its token, and sets c.from.
// If the client has just registered, its other bindings are most likely dead, and are dropped.
func (s *server) authorise(c *call, at contact, justRegistered bool) mcxml.Verdict {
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
	if justRegistered || len(s.byClient[key]) >= maxBindings {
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

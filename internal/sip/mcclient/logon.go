package mcclient

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

const (
	// registrationSeconds is the expiry that a REGISTER asks for.
	registrationSeconds = "600"
	// longLived is the grant from which a service authorisation is not worth renewing.
	longLived = 30 * 24 * time.Hour
)

// failure returns the error for a step that failed. It wraps a [RefusedError] if the server has decided against the step.
func (c *connection) failure(step string, verdict mcxml.Verdict) error {
	verdict.Text = c.redact(verdict.Text)
	if verdict.Passing() {
		return fmt.Errorf("%s: %s", step, verdict.Explain(mcxml.Matter{}))
	}
	return fmt.Errorf("%s: %w", step, RefusedError{verdict})
}

func (c *connection) tokenInfo() *mcxml.Info {
	extension := mcxml.Extension{Abilities: c.account.Abilities()}
	return &mcxml.Info{Token: c.account.Server.Token, ClientID: c.account.Client, Extension: extension}
}

// logOn presents the token in both of the ways that TS 24.379 7.2 allows, since a server need not see the REGISTER.
func (c *connection) logOn() error {
	request := c.newRequest(sipflow.Register, mcxml.Body{Info: c.tokenInfo()},
		sipflow.Header{"Contact", c.contact()}, sipflow.Header{"Supported", "path"}, sipflow.Header{"Expires", registrationSeconds})
	request.URI = "sip:" + c.homeDomain()
	request.To = sipflow.Party{URI: c.identity()}

	began := time.Now()
	granted, err := c.register(request)
	if err != nil {
		return err
	}
	c.roundTrip = time.Since(began)
	go c.refresh(granted, func() (time.Duration, error) { return c.register(request) })
	return c.authorise()
}

// homeDomain returns the domain of the user's own SIP identity or, if that is a tel: URI, of the service.
func (c *connection) homeDomain() string {
	home := c.identity()
	if !strings.Contains(home, "@") {
		home = c.account.Server.ServiceURI
	}
	afterUser := home[strings.LastIndex(home, "@")+1:]
	domain, _, _ := strings.Cut(strings.TrimPrefix(afterUser, "sip:"), ";")
	return domain
}

// register sends a REGISTER, and returns how long the registration lasts.
func (c *connection) register(request *sipflow.Request) (time.Duration, error) {
	response, verdict := c.do(request)
	if least := response.Headers.Get("Min-Expires"); verdict.Status == 423 && least != "" {
		request.Headers.Set("Expires", least)
		response, verdict = c.do(request)
	}
	if !verdict.OK() {
		return 0, c.failure("registration", verdict)
	}
	c.mu.Lock()
	c.serviceRoute = response.Headers.All("Service-Route")
	c.mu.Unlock()

	granted := cmp.Or(response.Headers.Get("Expires"), request.Headers.Get("Expires"))
	own, _, _ := strings.Cut(sipflow.URIOf(request.Headers.Get("Contact")), ";")
	for _, contact := range response.Headers.All("Contact") {
		if strings.Contains(contact, own) {
			granted = cmp.Or(sipflow.ContactExpires(contact), granted)
		}
	}
	return seconds(granted), nil
}

// seconds reads an expiry. One that is absent or unreadable counts as the longest that SIP can say.
func seconds(text string) time.Duration {
	value, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	if err != nil {
		value = math.MaxUint32
	}
	return time.Duration(max(value, 1)) * time.Second
}

// authorise asks for service authorisation, with the service settings (TS 24.379 7.2.2).
func (c *connection) authorise() error {
	body := mcxml.Body{Info: c.tokenInfo(), Settings: &mcxml.Settings{Client: c.account.Client}}
	response, verdict := c.do(c.newPublish("poc-settings", body, mcxml.Forever))
	if !verdict.OK() {
		return c.failure("service authorisation", verdict)
	}
	// The standard has the authorisation last for ever, but a server may grant less. Each renewal schedules the next itself.
	if granted := seconds(response.Headers.Get("Expires")); granted < longLived {
		go c.refresh(granted, func() (time.Duration, error) { return 0, c.authorise() })
	}
	return nil
}

// refresh renews something halfway through its life, until renew returns zero or fails.
func (c *connection) refresh(granted time.Duration, renew func() (time.Duration, error)) {
	for granted > 0 {
		select {
		case <-time.After(granted / 2):
		case <-c.ctx.Done():
			return
		}
		var err error
		granted, err = renew()
		if err != nil {
			c.end(err)
		}
	}
}

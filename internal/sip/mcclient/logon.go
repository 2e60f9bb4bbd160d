package mcclient

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

const registrationSeconds = "600"

// A silent connection is probed after the first time, and given up the second time later.
const (
	idleProbe, idlePatience     = 10 * time.Second, 4 * time.Second
	urgentProbe, urgentPatience = 400 * time.Millisecond, 1400 * time.Millisecond
)

func (c *connection) failure(step string, verdict mcxml.Verdict) error {
	if verdict.Text = c.redact(verdict.Text); verdict.Passing() {
		return fmt.Errorf("%s: %v", step, verdict)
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
		[2]string{"Contact", c.contact()}, [2]string{"Supported", "path"}, [2]string{"Expires", registrationSeconds})
	// The home domain is that of the user's own SIP identity or, for a tel: URI, of the service.
	home := c.identity()
	if !strings.Contains(home, "@") {
		home = c.account.Server.ServiceURI
	}
	domain, _, _ := strings.Cut(strings.TrimPrefix(home[strings.LastIndex(home, "@")+1:], "sip:"), ";")
	request.URI, request.To = "sip:"+domain, sipflow.Party{URI: c.identity()}

	began := time.Now()
	granted, err := c.register(request)
	if err != nil {
		return err
	}
	c.roundTrip = time.Since(began)
	go c.refresh(granted, func() (time.Duration, error) { return c.register(request) })
	return c.authorise()
}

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

// seconds reads an expiry. One that is absent or unreadable is long.
func seconds(text string) time.Duration {
	value, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	if err != nil {
		value = math.MaxUint32
	}
	return time.Duration(max(value, 1)) * time.Second
}

// authorise is service authorisation with the service settings (7.2.2).
func (c *connection) authorise() error {
	body := mcxml.Body{Info: c.tokenInfo(), Settings: &mcxml.Settings{Client: c.account.Client}}
	response, verdict := c.do(c.newRequest(sipflow.Publish, body, [2]string{"Event", "poc-settings"}, [2]string{"Expires", mcxml.Forever}))
	if !verdict.OK() {
		return c.failure("service authorisation", verdict)
	}
	// The standard has it last for ever, but a server may grant less.
	if granted := seconds(response.Headers.Get("Expires")); granted < 30*24*time.Hour {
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
		if granted, err = renew(); err != nil {
			c.end(err)
		}
	}
}

// watchdog returns when the connection has ended, and ends one that is silently dead.
//
// It probes with OPTIONS, which every server must answer somehow. A link that is known to be slow gets more time.
func (c *connection) watchdog() {
	var probed time.Time // when the probe that is still unanswered was sent
	for {
		flow, _ := c.flows()
		quiet, patience := idleProbe, idlePatience
		if c.urgent.Load() {
			quiet, patience = urgentProbe, urgentPatience
		}
		silence := flow.Silence()
		if silence < time.Since(probed) {
			probed = time.Time{}
		}
		if probed.IsZero() && silence >= quiet {
			probed = time.Now()
			c.probe()
		}
		wait := quiet - silence
		if !probed.IsZero() {
			if wait = max(patience, 3*c.roundTrip) - time.Since(probed); wait <= 0 {
				c.end(errors.New("the server has stopped answering"))
			}
			wait = min(wait, quiet)
		}
		select {
		case <-time.After(wait):
		case <-c.hurry:
		case <-c.ctx.Done():
			return
		}
	}
}

func (c *connection) probe() {
	flow, udp := c.flows()
	flow.Send(c.newRequest(sipflow.Options, mcxml.Body{}), requestPatience, func(response *sipflow.Response, err error) {
		if err != nil {
			return // The watchdog decides.
		}
		// A proxy says that the server is gone, or the server that it has forgotten us.
		if verdict := response.Verdict(); verdict.Status == 408 || verdict.Status == 503 || verdict.Warning == mcxml.WarnUnknownUser {
			c.end(c.failure("keep-alive", verdict))
		}
	})
	if udp != nil && udp != flow { // The server may still call on it, so NATs must keep it open.
		udp.Send(c.newRequest(sipflow.Options, mcxml.Body{}), requestPatience, func(*sipflow.Response, error) {})
	}
}

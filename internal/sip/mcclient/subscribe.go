package mcclient

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// topic is what a subscription is about.
type topic uint8

const (
	// noTopic is that of a subscription which is unknown, or has ended.
	noTopic topic = iota
	affiliations
	aliases
	documents
	// fetched is another user's affiliations, asked for once.
	fetched
)

func (c *connection) newSubscription(about topic, body mcxml.Body, expires string) *sipflow.Request {
	event, accept := "presence", mcxml.TypePresence
	if about == documents {
		event, accept = "xcap-diff", mcxml.TypeDiff
	}
	request := c.newRequest(sipflow.Subscribe, body,
		sipflow.Header{"Event", event},
		sipflow.Header{"Accept", accept},
		sipflow.Header{"Expires", expires},
		sipflow.Header{"Contact", c.contact()},
	)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.topics[request.CallID] = about
	return request
}

// watchAll subscribes to all that concerns the user.
func (c *connection) watchAll() {
	user := string(c.account.User)
	c.watch(affiliations, mcxml.Body{Info: &mcxml.Info{RequestURI: user}})
	c.watch(aliases, mcxml.Body{Info: &mcxml.Info{RequestURI: user, AboutAliases: true}})
	if c.account.Server.XCAPRoot != "" {
		c.followDocuments()
	}
}

// watch subscribes, and returns the function that ends the subscription.
// A refusal is not an error, since a server that refuses a subscription still takes alerts.
func (c *connection) watch(about topic, body mcxml.Body) (stop func()) {
	request := c.newSubscription(about, body, mcxml.Forever)
	response, verdict := c.do(request)
	if verdict.OK() {
		enterDialog(request, response)
		go c.refresh(seconds(response.Headers.Get("Expires")), func() (time.Duration, error) { return c.resubscribe(request) })
	}
	// The next NOTIFY is then answered 481, which ends the subscription at the server (RFC 6665 4.2.2).
	return func() { c.forget(request.CallID) }
}

// enterDialog makes a request fit to be sent again, inside the dialog that its response has opened (RFC 3261 12.1.2).
func enterDialog(request *sipflow.Request, response *sipflow.Response) {
	request.To.Tag = response.ToTag
	target := sipflow.URIOf(response.Headers.Get("Contact"))
	if target == "" {
		return
	}
	request.URI = target
	request.Headers = withoutHeader(request.Headers, "Route")
	for _, hop := range slices.Backward(response.Headers.All("Record-Route")) {
		request.Headers = append(request.Headers, sipflow.Header{"Route", hop})
	}
}

// resubscribe renews a subscription and returns how long it now lasts, which is zero if it has been ended.
func (c *connection) resubscribe(request *sipflow.Request) (time.Duration, error) {
	if c.topic(request.CallID) == noTopic {
		return 0, nil
	}
	response, verdict := c.do(request)
	if !verdict.OK() {
		return 0, c.failure("subscription", verdict)
	}
	return seconds(response.Headers.Get("Expires")), nil
}

func (c *connection) topic(callID string) topic {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.topics[callID]
}

func (c *connection) forget(callID string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.topics, callID)
}

// serve handles the server's requests.
func (c *connection) serve(_ *sipflow.Flow, request *sipflow.Request, respond func(sipflow.Response)) {
	respond(c.take(request))
}

// take gives a request to the observer, and only then returns the response, so that a 200 means "received by the device".
func (c *connection) take(request *sipflow.Request) sipflow.Response {
	about := c.topic(request.CallID)
	switch {
	case c.ctx.Err() != nil:
		return sipflow.Response{Status: 480}
	case request.Method == sipflow.Options:
		return sipflow.Response{Status: 200}
	case request.Method != sipflow.Message && request.Method != sipflow.Notify:
		return sipflow.Response{Status: 405, Headers: sipflow.Headers{{"Allow", "MESSAGE, NOTIFY, OPTIONS"}}}
	case request.Method == sipflow.Notify && about == noTopic:
		return sipflow.Response{Status: 481}
	}

	body, err := mcxml.Decode(request.Headers.Get("Content-Type"), request.Body)
	if err != nil {
		c.observer.Unreadable(err)
		return sipflow.Response{Status: 400}
	}
	if c.account.Deputy && meantForUser(body) {
		return sipflow.Response{Status: 403} // A 200 would say that the user's own device has it.
	}
	if request.Method == sipflow.Notify {
		c.notified(about, request, body)
	} else {
		body.Presence = nil // Presence counts only in the NOTIFY of a subscription.
		c.observer.Receive(body)
	}
	return sipflow.Response{Status: 200}
}

// meantForUser reports whether a body is an alert, a cancel or a regroup, which the user must be shown. A receipt is not.
func meantForUser(body mcxml.Body) bool {
	if body.Info == nil {
		return false
	}
	alertOrCancel := body.Info.Alert != mcxml.Absent && body.Info.AlertReceived == mcxml.Absent
	return alertOrCancel || body.Regroups != nil
}

func (c *connection) notified(about topic, request *sipflow.Request, body mcxml.Body) {
	if body.Presence != nil {
		body.Presence.AboutAliases = about == aliases // An empty list does not show what it is a list of.
		c.observer.Receive(body)
	}
	if about == documents {
		select {
		case c.stale <- struct{}{}:
		default:
		}
	}
	if state := strings.ToLower(request.Headers.Get("Subscription-State")); strings.HasPrefix(state, "terminated") {
		c.forget(request.CallID)
		// These two reasons ask for a new subscription at once (RFC 6665 4.1.3), which a new connection makes.
		renewable := strings.Contains(state, "deactivated") || strings.Contains(state, "timeout")
		if renewable && about != fetched {
			c.end(errors.New("the server ended a subscription"))
		}
	}
}

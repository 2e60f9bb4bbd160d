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
	affiliations topic = iota + 1
	aliases
	documents
	fetched
)

func (c *connection) newSubscription(about topic, body mcxml.Body, expires string) *sipflow.Request {
	event, accept := "presence", mcxml.TypePresence
	if about == documents {
		event, accept = "xcap-diff", mcxml.TypeDiff
	}
	request := c.newRequest(sipflow.Subscribe, body,
		[2]string{"Event", event}, [2]string{"Accept", accept}, [2]string{"Expires", expires}, [2]string{"Contact", c.contact()})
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

// watch subscribes, and returns the function that ends the subscription. A server that refuses still takes alerts.
func (c *connection) watch(about topic, body mcxml.Body) (stop func()) {
	request := c.newSubscription(about, body, mcxml.Forever)
	response, verdict := c.do(request)
	if verdict.OK() {
		// Further requests go inside the dialog (RFC 3261 12.1.2).
		request.To.Tag = response.ToTag
		if target := sipflow.URIOf(response.Headers.Get("Contact")); target != "" {
			request.URI = target
			request.Headers = slices.DeleteFunc(request.Headers, func(h [2]string) bool { return h[0] == "Route" })
			for _, hop := range slices.Backward(response.Headers.All("Record-Route")) {
				request.Headers = append(request.Headers, [2]string{"Route", hop})
			}
		}
		go c.refresh(seconds(response.Headers.Get("Expires")), func() (time.Duration, error) {
			if c.topic(request.CallID) == 0 {
				return 0, nil
			}
			response, verdict := c.do(request)
			if !verdict.OK() {
				return 0, c.failure("subscription", verdict)
			}
			return seconds(response.Headers.Get("Expires")), nil
		})
	}
	// The next NOTIFY is then answered 481, which ends it at the server (RFC 6665 4.2.2).
	return func() { c.forget(request.CallID) }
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

// serve handles the server's requests. The 200 goes once the agent has taken the message, so that it means "received by the device".
func (c *connection) serve(_ *sipflow.Flow, request *sipflow.Request, respond func(sipflow.Response)) {
	body, err := mcxml.Decode(request.Headers.Get("Content-Type"), request.Body)
	about := c.topic(request.CallID)
	switch {
	case c.ctx.Err() != nil:
		respond(sipflow.Response{Status: 480})
		return
	case request.Method == sipflow.Options:
	case request.Method != sipflow.Message && request.Method != sipflow.Notify:
		respond(sipflow.Response{Status: 405, Headers: sipflow.Headers{{"Allow", "MESSAGE, NOTIFY, OPTIONS"}}})
		return
	case request.Method == sipflow.Notify && about == 0:
		respond(sipflow.Response{Status: 481})
		return
	case err != nil:
		c.observer.Unreadable(err)
		respond(sipflow.Response{Status: 400})
		return
	case c.account.Deputy && body.Info != nil && ((body.Info.Alert != mcxml.Absent && body.Info.AlertReceived == mcxml.Absent) || body.Regroups != nil):
		respond(sipflow.Response{Status: 403}) // A 200 would say that the user's device has it.
		return
	case request.Method == sipflow.Notify:
		c.notified(about, request, body)
	default:
		body.Presence = nil
		c.observer.Receive(body)
	}
	respond(sipflow.Response{Status: 200})
}

func (c *connection) notified(about topic, request *sipflow.Request, body mcxml.Body) {
	if body.Presence != nil {
		body.Presence.AboutAliases = about == aliases // An empty list does not show it.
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
		// RFC 6665 4.1.3: these two ask for a new subscription at once.
		if about != fetched && (strings.Contains(state, "deactivated") || strings.Contains(state, "timeout")) {
			c.end(errors.New("the server ended a subscription"))
		}
	}
}

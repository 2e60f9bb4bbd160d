package server

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

const (
	// maxSubscriptions bounds those of one binding.
	maxSubscriptions = 64
	// eventDocuments is the event package for changes to a user's documents (RFC 5875).
	eventDocuments = "xcap-diff"
)

// subscription is a dialog of RFC 6665. It lasts as long as its binding.
type subscription struct {
	of    *binding
	event string
	// user and aboutAliases say what is watched. For documents the user is the subscriber.
	user         announce.UserID
	aboutAliases bool

	// dialog is the next NOTIFY, without its body.
	dialog  sipflow.Request
	expires string
}

// subscribe takes a SUBSCRIBE that begins, refreshes or ends a subscription. Each is followed by a NOTIFY.
func (s *server) subscribe(c *call) mcxml.Verdict {
	sub := c.from.subscriptionIn(c.CallID)
	if sub == nil {
		sub = newSubscription(c)
		if verdict := s.maySubscribe(c, sub); !verdict.OK() {
			return verdict
		}
		s.addSubscription(sub)
	}
	sub.expires = cmp.Or(c.Headers.Get("Expires"), mcxml.Forever)
	c.reply.ToTag = sub.dialog.From.Tag
	c.header("Expires", sub.expires)
	c.header("Contact", ownContact(c.from.flow))
	s.notify(sub, "")
	if sub.expires == "0" {
		s.unsubscribe(sub)
	}
	return mcxml.Acceptance()
}

// subscriptionIn returns the binding's subscription with a Call-ID, or nil.
func (b *binding) subscriptionIn(callID string) *subscription {
	for _, sub := range b.subscriptions {
		if sub.dialog.CallID == callID {
			return sub
		}
	}
	return nil
}

func newSubscription(c *call) *subscription {
	b := c.from
	sub := &subscription{of: b, event: c.event(), user: b.client.User, aboutAliases: c.info.AboutAliases}
	if sub.event != eventDocuments {
		sub.user = cmp.Or(announce.UserID(c.info.RequestURI).Canonical(), sub.user)
	}
	sub.dialog = sipflow.Request{
		Method: sipflow.Notify,
		URI:    cmp.Or(sipflow.URIOf(c.Headers.Get("Contact")), b.identity),
		From:   sipflow.Party{URI: c.To.URI, Tag: sipflow.NewID()},
		To:     c.From,
		CallID: c.CallID,
		Headers: append(routes(c.Headers.All("Record-Route")), sipflow.Headers{
			{"Event", c.Headers.Get("Event")},
			{"Contact", ownContact(b.flow)},
		}...),
	}
	return sub
}

func (s *server) maySubscribe(c *call, sub *subscription) mcxml.Verdict {
	switch verdict := s.system.MayWatch(sub.of.client, sub.user); {
	case c.To.Tag != "": // The request refreshes a dialog that this server does not have.
		return mcxml.Verdict{Status: 481}
	case sub.event != "presence" && sub.event != eventDocuments:
		return mcxml.Verdict{Status: 489}
	case !verdict.OK():
		return verdict
	case len(sub.of.subscriptions) >= maxSubscriptions:
		return overLimit(403, "the limit of 64 subscriptions")
	}
	return mcxml.Acceptance()
}

func (s *server) addSubscription(sub *subscription) {
	sub.of.subscriptions = append(sub.of.subscriptions, sub)
	if s.watchers[sub.user] == nil {
		s.watchers[sub.user] = make(map[*subscription]bool)
	}
	s.watchers[sub.user][sub] = true
}

func ownContact(flow *sipflow.Flow) string {
	return fmt.Sprintf("<sip:%v;transport=%v>", flow.Local, flow.Transport)
}

func (s *server) unsubscribe(sub *subscription) {
	sub.of.subscriptions = slices.DeleteFunc(sub.of.subscriptions, func(other *subscription) bool { return other == sub })
	delete(s.watchers[sub.user], sub)
	if len(s.watchers[sub.user]) == 0 {
		delete(s.watchers, sub.user)
	}
}

// notify sends the state as it is now, once that is stored. A subscriber that refuses the NOTIFY is unsubscribed.
func (s *server) notify(sub *subscription, publishID string) {
	state := "active;expires=" + sub.expires
	if sub.expires == "0" {
		state = "terminated;reason=timeout"
	}
	contentType, data := s.watchedBy(sub, publishID).Encode()
	sub.dialog.CSeq++
	request := sub.dialog
	request.Body = data
	request.Headers = slices.Concat(request.Headers, sipflow.Headers{
		{"Subscription-State", state},
		{"Content-Type", contentType},
	})
	answered := func(status int) {
		if status/100 != 2 {
			s.unsubscribe(sub)
		}
	}
	s.onceStored(func() { s.enqueue(sub.of, outgoing{request: &request, answered: answered}) }, nil)
}

// watchedBy returns the body of a subscription's NOTIFY. For documents it names them all, as if each had changed.
func (s *server) watchedBy(sub *subscription, publishID string) mcxml.Body {
	if sub.event == eventDocuments {
		root := s.config.Load().fleet.System.XCAPRoot + "/"
		return mcxml.Body{Diff: &mcxml.Diff{Root: root, ETag: sipflow.NewID(), Paths: s.documentsOf(sub.user)}}
	}
	change := mcsystem.Change{User: sub.user, AboutAliases: sub.aboutAliases, PublishID: publishID}
	return mcxml.Body{Presence: s.system.Presence(change)}
}

func (s *server) documentsOf(user announce.UserID) (paths []string) {
	if profile := s.system.Profile(user); profile != nil {
		paths = append(paths, mcxml.ProfilePath(profile.ID))
		for _, group := range profile.Groups {
			paths = append(paths, mcxml.GroupPath(group))
		}
	}
	return paths
}

func (s *server) notifyWatchers(change mcsystem.Change) {
	for sub := range s.watchers[change.User] {
		if sub.event != eventDocuments && sub.aboutAliases == change.AboutAliases {
			s.notify(sub, change.PublishID)
		}
	}
}

// reviewSubscriptions follows a reload: any document may have changed, and so may the right to watch.
func (s *server) reviewSubscriptions() {
	for _, subs := range s.watchers {
		for sub := range subs {
			if !s.system.MayWatch(sub.of.client, sub.user).OK() {
				s.unsubscribe(sub)
			} else if sub.event == eventDocuments {
				s.notify(sub, "")
			}
		}
	}
}

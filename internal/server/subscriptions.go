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
	maxSubscriptions = 64
	eventDocuments   = "xcap-diff"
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

func (s *server) subscribe(c *call) mcxml.Verdict {
	b := c.from
	var sub *subscription
	if i := slices.IndexFunc(b.subscriptions, func(sub *subscription) bool { return sub.dialog.CallID == c.CallID }); i >= 0 {
		sub = b.subscriptions[i]
	} else {
		sub = &subscription{of: b, event: c.event(), user: b.client.User, aboutAliases: c.info.AboutAliases}
		if sub.event != eventDocuments {
			sub.user = cmp.Or(announce.UserID(c.info.RequestURI).Canonical(), sub.user)
		}
		switch verdict := s.system.MayWatch(b.client, sub.user); {
		case c.To.Tag != "":
			return mcxml.Verdict{Status: 481}
		case sub.event != "presence" && sub.event != eventDocuments:
			return mcxml.Verdict{Status: 489}
		case !verdict.OK():
			return verdict
		case len(b.subscriptions) >= maxSubscriptions:
			return mcxml.Verdict{Status: 403, Warning: mcxml.WarnNotAllowed, Text: "function not allowed due to the limit of 64 subscriptions"}
		}
		sub.dialog = sipflow.Request{
			Method: sipflow.Notify, URI: cmp.Or(sipflow.URIOf(c.Headers.Get("Contact")), b.identity), CallID: c.CallID,
			From: sipflow.Party{URI: c.To.URI, Tag: sipflow.NewID()}, To: c.From,
			Headers: append(routes(c.Headers.All("Record-Route")), [2]string{"Event", c.Headers.Get("Event")}, [2]string{"Contact", ownContact(b.flow)}),
		}
		if b.subscriptions = append(b.subscriptions, sub); s.watchers[sub.user] == nil {
			s.watchers[sub.user] = make(map[*subscription]bool)
		}
		s.watchers[sub.user][sub] = true
	}

	sub.expires, c.reply.ToTag = cmp.Or(c.Headers.Get("Expires"), mcxml.Forever), sub.dialog.From.Tag
	c.header("Expires", sub.expires)
	c.header("Contact", ownContact(b.flow))
	if s.notify(sub, ""); sub.expires == "0" {
		s.unsubscribe(sub)
	}
	return mcxml.Acceptance()
}

func ownContact(flow *sipflow.Flow) string {
	return fmt.Sprintf("<sip:%v;transport=%v>", flow.Local, flow.Transport)
}

func (s *server) unsubscribe(sub *subscription) {
	sub.of.subscriptions = slices.DeleteFunc(sub.of.subscriptions, func(other *subscription) bool { return other == sub })
	if delete(s.watchers[sub.user], sub); len(s.watchers[sub.user]) == 0 {
		delete(s.watchers, sub.user)
	}
}

// notify sends the state as it is now, once that is stored.
func (s *server) notify(sub *subscription, publishID string) {
	body := mcxml.Body{Diff: &mcxml.Diff{Root: s.config.Load().fleet.System.XCAPRoot + "/", ETag: sipflow.NewID(), Paths: s.documentsOf(sub.user)}}
	if sub.event != eventDocuments {
		body = mcxml.Body{Presence: s.system.Presence(mcsystem.Change{User: sub.user, AboutAliases: sub.aboutAliases, PublishID: publishID})}
	}
	state := "active;expires=" + sub.expires
	if sub.expires == "0" {
		state = "terminated;reason=timeout"
	}
	sub.dialog.CSeq++
	request := sub.dialog
	contentType, data := body.Encode()
	request.Body, request.Headers = data, slices.Concat(request.Headers, sipflow.Headers{{"Subscription-State", state}, {"Content-Type", contentType}})
	s.onceStored(func() {
		s.enqueue(sub.of, outgoing{&request, func(status int) {
			if status/100 != 2 {
				s.unsubscribe(sub)
			}
		}})
	}, nil)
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

package sim

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// session is one connection of a client to its server, from the log-on.
type session struct {
	client *Client
	key    mcsystem.ClientKey
	// deputy means that the session was opened by [Client.SendAs].
	deputy bool
	// dead means that nothing passes any more, though the ends may not know yet.
	dead bool
	// up and down are when the last message in each direction arrives.
	up, down time.Duration
	// waiting holds whoever has asked by a deputy's session, and has no verdict yet.
	waiting []*asker
}

type asker struct{ answered func(mcxml.Verdict) }

func keyOf(account mcclient.Account) mcsystem.ClientKey {
	return mcsystem.ClientKey{User: account.User.Canonical(), ID: account.Client}
}

// open returns nil if the server refuses the account. The caller flushes the system.
func (c *Client) open(account mcclient.Account) (*session, mcxml.Verdict) {
	system := c.System
	s := &session{client: c, key: keyOf(account)}
	verdict := system.core.LogOn(system.backbone.wall(), s.key, account.Abilities())
	if !verdict.OK() {
		return nil, verdict
	}
	system.sessions = append(system.sessions, s)
	return s, verdict
}

func (s *session) end() {
	system := s.client.System
	s.dead = true
	system.sessions = slices.DeleteFunc(system.sessions, func(other *session) bool { return other == s })
	stillBound := slices.ContainsFunc(system.sessions, func(other *session) bool { return other.key == s.key })
	if system.core != nil && !stillBound {
		system.core.Unreachable(s.key)
	}
	for _, a := range s.waiting {
		s.client.later(0, func(*agent.Core) { a.answered(mcxml.Verdict{Text: errNoCoverage.Error()}) })
	}
	s.waiting = nil
}

// carry has something arrive after all that was sent before it in the same direction, if the session lasts.
func (s *session) carry(last *time.Duration, arrive func()) {
	w := s.client.world
	*last = max(*last, w.Now+hop+s.client.Delay)
	w.After(*last-w.Now, func() {
		if !s.dead {
			arrive()
		}
	})
}

func (s *session) message(from, to *System, body mcxml.Body, verdict *mcxml.Verdict) Message {
	return Message{From: from, To: to, Client: s.client, User: s.key.User, Deputy: s.deputy, Body: body, Verdict: verdict}
}

// request sends a request to the server, and gives the verdict to the device's core.
func (s *session) request(request mcclient.Request, answered func(*agent.Core, mcxml.Verdict)) {
	system, b := s.client.System, s.client.System.backbone
	body := b.overWire(request.Body)
	reply := func(verdict mcxml.Verdict) {
		verdict = b.verdictOverWire(verdict)
		s.carry(&s.down, b.watched(s.message(system, nil, body, &verdict), func() {
			s.client.Do(func(core *agent.Core) { answered(core, verdict) })
		}))
	}
	s.carry(&s.up, b.watched(s.message(nil, system, body, nil), func() {
		switch request.Kind {
		case mcclient.Message:
			system.core.Handle(b.wall(), s.key, body, reply)
		case mcclient.Fetch:
			reply(mcxml.Acceptance())
			s.notify(mcxml.Body{Presence: system.core.Presence(mcsystem.Change{User: announce.UserID(body.Info.RequestURI)})}, nil)
		default:
			system.core.Publish(s.key, body.Presence, reply)
		}
		system.flush()
	}))
}

// ask sends a deputy's MESSAGE. It is answered even if the session ends, since no core is told of that.
func (s *session) ask(body mcxml.Body, answered func(mcxml.Verdict)) {
	a := &asker{answered}
	s.waiting = append(s.waiting, a)
	s.request(mcclient.Request{Kind: mcclient.Message, Body: body}, func(_ *agent.Core, verdict mcxml.Verdict) {
		s.waiting = slices.DeleteFunc(s.waiting, func(other *asker) bool { return other == a })
		answered(verdict)
	})
}

// notify sends the client a request of the server. The receipt, which may be nil, goes back once the client has taken it.
func (s *session) notify(body mcxml.Body, receipt *mcsystem.Receipt) {
	c, b := s.client, s.client.System.backbone
	body = b.overWire(body)
	take := b.watched(s.message(c.System, nil, body, nil), func() {
		if s.deputy {
			s.takeAsDeputy(body.Info)
			return
		}
		c.Do(func(core *agent.Core) { core.ServerSaid(body) })
		s.confirm(receipt)
	})
	s.carry(&s.down, func() {
		if !c.Deaf {
			take()
		}
	})
}

func (s *session) takeAsDeputy(info *mcxml.Info) {
	if info != nil && info.Relayed != nil {
		s.client.Do(func(core *agent.Core) { core.ServerRelayed(info.CallingGroup, info.Extension) })
	}
}

func (s *session) confirm(receipt *mcsystem.Receipt) {
	if receipt == nil {
		return
	}
	system := s.client.System
	s.carry(&s.up, func() {
		system.core.Delivered(system.backbone.wall(), s.key, receipt)
		system.flush()
	})
}

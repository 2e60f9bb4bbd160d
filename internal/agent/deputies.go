package agent

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// deputyLife is how long a session in another user's name outlasts its last request. It waits for the server's answers meanwhile.
const deputyLife = 10 * time.Minute

// deputy is a session in the name of a user whose credentials a relay holds. It is its own observer.
type deputy struct {
	observer
	session *mcclient.Session
	idle    *time.Timer
	// online is closed at the first log-on.
	online   chan struct{}
	loggedOn func()
}

// SendAs opens a session only when it is needed, so that the user does not seem to be in coverage when they are not.
func (s *sessions) SendAs(account mcclient.Account, body mcxml.Body, answered func(mcxml.Verdict)) {
	d := s.deputies[account]
	if d == nil || d.ctx.Err() != nil {
		ctx, stop := context.WithCancel(s.ctx)
		d = &deputy{observer: observer{s.agent, ctx}, idle: time.AfterFunc(deputyLife, stop), online: make(chan struct{})}
		d.loggedOn = sync.OnceFunc(func() { close(d.online) })
		d.session = mcclient.NewSession(account, d)
		s.deputies[account] = d
		go d.session.Run(ctx)
	}
	d.idle.Reset(deputyLife)
	go func() {
		const logOnPatience = 5 * time.Second
		d.session.Hurry()
		select {
		case <-d.online:
		case <-time.After(logOnPatience):
		}
		verdict := d.session.Do(mcclient.Request{Body: body})
		s.agent.post(func(*Core) { answered(verdict) })
	}()
}

func (d *deputy) Online() { d.loggedOn() }

func (d *deputy) Offline(reason error) {
	if errors.As(reason, new(mcclient.RefusedError)) {
		d.post(func(c *Core) { c.relay.CredentialsRefused(reason) })
	}
}

func (d *deputy) Receive(body mcxml.Body) {
	if info := body.Info; info != nil && info.Relayed != nil {
		d.post(func(c *Core) { c.ServerRelayed(info.CallingGroup, info.Extension) })
	}
}

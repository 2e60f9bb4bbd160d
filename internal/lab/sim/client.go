package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

var errNoCoverage = errors.New("no coverage")

// Client is a device, and its [onnetwork.Port].
type Client struct {
	*Device
	System *System
	// Delay holds back each SIP message, in both directions. They stay in order, as on TCP.
	Delay time.Duration
	// Deaf makes a client that is logged on take no notice, until it next logs on.
	Deaf bool

	// covered makes it log on whenever it can. Otherwise only [Client.LogOn] does.
	covered  bool
	account  *mcclient.Account
	session  *session
	deputies []*session
}

// NewClient returns a device of the system. It has no coverage, and waits for [Device.Boot].
func (s *System) NewClient(config *groupcfg.Device) *Client {
	c := &Client{System: s}
	c.Device = s.backbone.newDevice(config, c)
	s.clients = append(s.clients, c)
	return c
}

// Online reports whether the client is logged on, by a connection that carries messages.
func (c *Client) Online() bool { return c.session != nil && !c.session.dead }

// Cover gives the client coverage.
func (c *Client) Cover() {
	c.covered = true
	if c.session != nil && c.session.dead {
		c.LoseServer()
	}
	c.dial()
}

// Uncover takes the coverage away. Nothing passes from now on, but both ends take some time to notice.
func (c *Client) Uncover(unnoticed time.Duration) {
	c.covered = false
	c.endDeputies()
	last := c.session
	if last == nil {
		return
	}
	last.dead = true
	c.world.After(unnoticed, func() {
		if c.session == last {
			c.LoseServer()
		}
	})
}

// Crash stops the agent without a last save, which closes its connections.
func (c *Client) Crash() {
	c.Device.Crash()
	c.LoseServer()
}

// LoseServer ends the client's connections, and tells both ends.
func (c *Client) LoseServer() {
	c.endDeputies()
	c.hangUp()
	if c.account != nil {
		c.Do(func(core *agent.Core) { core.ServerOffline(errNoCoverage) })
	}
	c.dial()
}

func (c *Client) hangUp() {
	if c.session != nil {
		c.session.end()
		c.session = nil
	}
}

func (c *Client) endDeputies() {
	for _, deputy := range c.deputies {
		deputy.end()
	}
	c.deputies = nil
}

func (c *Client) canDial() bool { return c.covered && c.Running() && c.System.core != nil }

// dial logs on shortly, if that is possible and still needed then.
func (c *Client) dial() {
	if !c.covered {
		return
	}
	c.world.After(hop+c.Delay, func() {
		if c.canDial() && c.session == nil && c.account != nil {
			c.LogOn()
		}
	})
}

// LogOn begins a session now, in place of any other. The server must be running.
func (c *Client) LogOn() {
	c.hangUp()
	opened, verdict := c.open(*c.account)
	if opened == nil {
		c.Do(func(core *agent.Core) { core.ServerOffline(mcclient.RefusedError{Verdict: verdict}) })
		return
	}
	c.session = opened
	c.Deaf = false
	c.Do((*agent.Core).ServerOnline)
	c.System.flush()
	for _, aboutAliases := range []bool{false, true} {
		presence := c.System.core.Presence(mcsystem.Change{User: opened.key.User, AboutAliases: aboutAliases})
		opened.notify(mcxml.Body{Presence: presence}, nil)
	}
}

// Connect implements [onnetwork.Port].
func (c *Client) Connect(account *mcclient.Account) {
	c.account = account
	c.hangUp()
	c.dial()
}

// Send implements [onnetwork.Port].
func (c *Client) Send(request mcclient.Request) {
	if c.session != nil {
		c.session.request(request, func(core *agent.Core, verdict mcxml.Verdict) { core.ServerAnswered(request.ID, verdict) })
	}
}

// SendAs implements [onnetwork.Port]. The session that it opens lasts until the coverage, the device or the server goes.
func (c *Client) SendAs(account mcclient.Account, body mcxml.Body, answered func(mcxml.Verdict)) {
	failure := mcxml.Verdict{Text: errNoCoverage.Error()}
	i := slices.IndexFunc(c.deputies, func(s *session) bool { return s.key == keyOf(account) && !s.dead })
	var deputy *session
	switch {
	case i >= 0:
		deputy = c.deputies[i]
	case c.canDial():
		deputy, failure = c.open(account)
	}
	if deputy == nil {
		c.later(time.Second, func(*agent.Core) { answered(failure) })
		return
	}
	if i < 0 {
		deputy.deputy = true
		c.deputies = append(c.deputies, deputy)
		c.System.flush()
	}
	deputy.ask(body, answered)
}

// SetUrgent implements [onnetwork.Port]. A simulated client never pauses between attempts.
func (*Client) SetUrgent(bool) {}

// Hurry implements [onnetwork.Port]. There is no pause to cut short.
func (*Client) Hurry() {}

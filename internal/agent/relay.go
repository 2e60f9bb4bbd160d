package agent

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/relay"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/prose"
)

// relaySide is the part of a core that only a relay has. The bridge is made once there is a server too,
// and outlives a reload that ends the relaying, with what it owes.
type relaySide struct {
	forwarder *relay.Forwarder
	bridge    *relay.Bridge
	config    emergency.Config
	// stirred means that the bridge has had input since it last advanced.
	stirred bool
}

func (c *Core) configureRelay(config emergency.Config) {
	r := &c.relay
	switch {
	case !c.device.Gateway.Relay:
		r.forwarder = nil
		c.withBridge(func(b *relay.Bridge) { b.LoseServer(c.clock.now, "") })
	case r.forwarder == nil:
		r.forwarder = relay.NewForwarder()
	}
	r.config = config
	if r.bridge != nil || (c.device.Gateway.Relay && c.hasServer()) {
		c.configureBridge()
	}
}

// restoreRelay takes up what was owed to the server, whether or not the device still relays.
func (c *Core) restoreRelay(owed []emergency.Standing) {
	if len(owed) > 0 {
		c.configureBridge()
		c.withBridge(func(b *relay.Bridge) { b.Restore(c.clock.now, owed) })
	}
}

// forRelay is like withBridge, for what the server says only a device that still relays need follow.
func (c *Core) forRelay(input func(*relay.Bridge)) {
	if c.device.Gateway.Relay {
		c.withBridge(input)
	}
}

func (c *Core) configureBridge() {
	r, config := &c.relay, c.relay.config
	if r.bridge == nil {
		r.bridge = relay.NewBridge(c.random)
		r.bridge.SetOnline(c.clock.now, c.server.client != nil && c.server.client.Online())
	}
	config.TFE1, config.TFE2 = cmp.Or(config.TFE1, emergency.DefaultTFE1), cmp.Or(config.TFE2, emergency.DefaultTFE2)
	credentials := make(map[announce.UserID]bool)
	for _, credential := range c.device.Gateway.Credentials {
		credentials[credential.User.Canonical()] = c.hasServer()
	}
	r.bridge.Configure(relay.Config{Config: config, Credentials: credentials})
}

// withBridge gives the bridge input, if there is one.
func (c *Core) withBridge(input func(*relay.Bridge)) {
	if c.relay.bridge != nil {
		c.relay.stirred = true
		input(c.relay.bridge)
	}
}

// clientProfile has a relay affiliate to every group that it can put on the air.
func (c *Core) clientProfile() groupcfg.Profile {
	profile := c.device.User
	for _, g := range c.provisioned.Groups {
		if c.device.Gateway.Relay && g.Address.IsValid() && !g.Preconfigured && !slices.Contains(profile.ImplicitAffiliations, g.ID) {
			profile.ImplicitAffiliations = append(slices.Clone(profile.ImplicitAffiliations), g.ID)
		}
	}
	return profile
}

// forward passes a datagram on as it is, sealed or not, to the device's other interfaces. It reports whether it was news.
func (c *Core) forward(group announce.GroupID, m announce.Message, d prose.Datagram) bool {
	switch c.relay.forwarder.Judge(c.clock.now, m, d) {
	case relay.Echo:
		return false
	case relay.OverLimit:
		c.overLimit("relay", "more is heard than the relay passes on; a device may be flooding the group")
		return false
	case relay.Pass:
	}
	hops, further := d.Hops.Next()
	if !further || d.Interface == "" { // A hosted user's has gone out on every interface already.
		return true
	}
	for _, name := range c.device.Interfaces {
		for _, ch := range c.byGroup[group.Canonical()] {
			if name != d.Interface && !ch.retired {
				onward := prose.Datagram{To: netip.AddrPortFrom(ch.address, d.To.Port()), Payload: slices.Clone(d.Payload), Priority: ch.priority, Interface: name, Hops: hops}
				if c.emit(onward) {
					c.counters.Relayed++
				}
			}
		}
	}
	return true
}

// isOwnEcho reports whether a relayed datagram is this user's own alert or cancel, come back round.
// A cancel that names its alert needs no such guess.
func (c *Core) isOwnEcho(v *announce.View) bool {
	self := c.device.User.ID.Canonical()
	if v.Alert() != 0 || announce.UserID(v.Originator).Canonical() != self {
		return false
	}
	return v.Type == announce.Alert || (v.Type == announce.Cancel && announce.UserID(v.Sender).Canonical() == self)
}

// namesOwn reports whether a message names the own alert.
func (c *Core) namesOwn(v *announce.View) bool {
	return v.Alert() != 0 && v.Alert() == c.machine.OwnID()
}

func (c *Core) settleRelay() {
	r := &c.relay
	for r.bridge != nil && (r.stirred || deadline.Due(r.bridge.Deadline(), c.clock.now)) {
		r.stirred = false
		effects := r.bridge.Advance(c.clock.now)
		for _, m := range effects.Air {
			c.transmit(m, prose.FromServer)
		}
		for _, request := range effects.Requests {
			c.askForBridge(request)
		}
		for _, refusal := range effects.Refusals {
			format := `the server did not take the alert of %s from this gateway: %v; it needs the right "relay", or that user's credentials`
			if refusal.OfCancel {
				format = "the server did not take the cancel of %s from this gateway (%v), and still holds the alert; tell the dispatcher"
			}
			c.warnFor(attackMemory, warningKey{"relay-refused", fmt.Sprint(refusal.OfCancel)}, format, refusal.User, refusal.Verdict)
		}
		if effects.Save {
			c.heard.markAt(c.clock.now)
		}
		if effects.Full {
			c.overLimit("bridge", "the relay carries 512 alerts, 256 of them unverified, and no more; a device may be flooding the group")
		}
	}
}

func (r *relaySide) deadline() time.Time {
	if r.bridge == nil {
		return time.Time{}
	}
	return r.bridge.Deadline()
}

func (c *Core) askForBridge(request relay.Request) {
	answered := func(verdict mcxml.Verdict) {
		c.withBridge(func(*relay.Bridge) { request.Answered(c.clock.now, verdict) })
	}
	i := slices.IndexFunc(c.device.Gateway.Credentials, func(credential groupcfg.Credential) bool { return credential.User.Canonical() == request.As })
	if i < 0 {
		c.onNetwork().Pass(request.Body, answered)
		return
	}
	account := mcclient.DeputyOf(*c.server.account, c.device.Gateway.Credentials[i])
	request.Body.Info.ClientID = account.Client
	c.ports.Server.SendAs(account, request.Body, answered)
}

// ServerRelayed takes a word about an answer, or for the relay, that the server has passed on.
func (c *Core) ServerRelayed(group announce.GroupID, said mcxml.Extension) {
	word, id := *said.Relayed, said.Record().Alert
	switch self := c.device.User.ID.Canonical(); {
	case word.Type == announce.Answer && word.Originator.Canonical() == self:
		if (id == 0 || id == c.machine.OwnID()) && c.machine.HearServerAnswer(c.clock.now, word.Senders[0], word.Note, word.Serial) {
			word.Type, word.Note = announce.Receipt, ""
			c.onNetwork().PassWord(group, said.Record(), word)
		}
	case word.Type == announce.Inquiry && word.Originator.Canonical() == self:
		c.machine.HearOwnRecord(c.clock.now, said.Record())
	case word.Type == announce.Receipt && word.Senders[0].Canonical() == self:
		c.machine.HearServerReceipt(c.clock.now, word.Originator, word.Serial)
	default:
		c.withBridge(func(b *relay.Bridge) { b.ServerSays(group, said.Record(), word) })
	}
}

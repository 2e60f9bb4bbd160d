package agent

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/deadline"
	"github.com/mcue/mcue/internal/relay"
)

const (
	// replayWindow is how long after log-on an alert may be an old one that the server replays.
	replayWindow = 3 * time.Second
	// replayGrace covers the originator's longest pause before it reconnects.
	replayGrace = 15 * time.Second
)

// replays keeps a returning server from raising again an alert whose cancel was heard off network meanwhile.
// Nothing on the wire tells that from a new alert, so it only waits for the server's cancel, and is never dropped.
type replays struct {
	until, release time.Time
	held           []relay.ServerAlert
}

func (r *replays) withdraw(group announce.GroupID, user announce.UserID) {
	r.held = slices.DeleteFunc(r.held, func(a relay.ServerAlert) bool { return a.Group == group && a.User.Canonical() == user.Canonical() })
}

func (c *Core) hearServerAlert(alert relay.ServerAlert) {
	r, now := &c.server.replays, c.clock.now
	replayed := now.Before(r.until) || !c.server.client.Online() // A server may begin before the log-on has ended.
	if r.withdraw(alert.Group, alert.User); replayed && c.machine.ServerLags(alert.Group, alert.User) {
		r.held, r.release = append(r.held, alert), deadline.Earliest(r.release, now.Add(replayGrace))
		return
	}
	c.showServerAlert(alert)
}

func (c *Core) showServerAlert(alert relay.ServerAlert) {
	c.noteOutcome(c.machine.HearServerAlert(c.clock.now, alert.ServerAlert), alert.Group, nil)
	c.withBridge(func(b *relay.Bridge) { b.HearServerAlert(c.clock.now, alert) })
}

func (c *Core) releaseReplays() {
	r, now := &c.server.replays, c.clock.now
	if !deadline.Due(r.release, now) {
		return
	}
	for _, alert := range r.held {
		c.showServerAlert(alert)
		if !c.server.client.Online() {
			c.machine.LoseServer(now, alert.Group)
			c.withBridge(func(b *relay.Bridge) { b.LoseServer(alert.Group) })
		}
	}
	r.held, r.release = nil, time.Time{}
}

package judge

import (
	"time"

	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/control/api"
)

const (
	// settlePatience covers a client's 30 s between attempts, and then two rounds of inquiry.
	settlePatience = 75 * time.Second
	settlePoll     = time.Second
)

// settle stops the faults, and waits until all agree and have gone on agreeing for over TFE1.
//
// Servers and gateways are started and connected. Every other device stays as it is: dead, out of range or without coverage.
// So what a gateway owes is tested, and what becomes of an alert whose device has died.
func (r *run) settle(*unit, Step) {
	r.stopFaults()
	began := r.world.Now
	agreedSince := began
	for r.world.Now <= agreedSince+r.tfe1 || r.world.Now <= began+2*r.longestDelay {
		r.world.Run(settlePoll)
		r.lookAtAll()
		r.affiliateAgain()
		kind, u, a := r.disagreement()
		if kind == "" {
			continue
		}
		agreedSince = r.world.Now
		if r.world.Now > began+settlePatience {
			r.fail(kind, "%v after the faults, %s shows %v as %q", settlePatience, u.name, a, a.seen[u.index].state)
		}
	}
}

func (r *run) stopFaults() {
	if r.groupLeftOut {
		r.reloadServer(nil, Step{Word: "full"})
	}
	r.bootServer(nil, Step{Word: "fire"})
	r.bootServer(nil, Step{Word: "police"})
	r.setLink(nil, Step{Word: "joined"})
	for _, u := range r.units {
		r.clear(u, Step{})
		r.setDisk(u, Step{Word: "works"})
		if u.relay {
			r.boot(u, Step{})
			r.cover(u, Step{})
		}
		if u.withoutGroup {
			r.reload(u, Step{Word: "full"})
		}
	}
}

// affiliateAgain does what people must once a group that was left out is back: ask for it again.
func (r *run) affiliateAgain() {
	const group = "sip:ops@fire"
	for _, u := range r.units {
		g := u.group(group)
		deaffiliated := g != nil && g.Affiliation == "none"
		if u.Online() && deaffiliated && r.excusesAffiliation() {
			r.say("* %s affiliates again", u.name)
			u.Do(func(c *agent.Core) { c.Affiliate(api.AffiliationRequest{Groups: []string{group}}, ignore) })
		}
	}
}

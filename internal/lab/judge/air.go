package judge

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/prose"
)

// airLatency is how long a datagram takes when nothing holds it back.
const airLatency = 2 * time.Millisecond

// weather is what the air does to the datagrams that come to one machine.
type weather struct {
	lossPercent uint64
	// Each is held back by delay, and by a random part of reorder. Half of them come again, up to duplicate later.
	delay, reorder, duplicate time.Duration
	// split gives a record and its twin separate fates.
	split bool
}

// fate is when a datagram arrives, and when it does so again. Zero means that it does not.
type fate struct{ first, second time.Duration }

func (a *air) draw(w weather) fate {
	if w.lossPercent > 0 && a.random.Uint64N(100) < w.lossPercent {
		return fate{}
	}
	f := fate{first: airLatency + w.delay}
	if w.reorder > 0 {
		f.first += time.Duration(a.random.Int64N(int64(w.reorder)))
	}
	if w.duplicate > 0 && a.random.IntN(2) == 0 {
		f.second = f.first + time.Duration(a.random.Int64N(int64(w.duplicate)))
	}
	return f
}

// transmit carries a datagram to the machines at the sender's sites, and to the other agents of its own, as a gateway's hub does.
func (r *run) transmit(device *sim.Device, d prose.Datagram) {
	from := r.units[device.Index]
	p := r.newPacket(from, d)
	r.tracePacket(from, p)
	for _, machine := range r.units {
		switch {
		case machine.machine != machine: // A hosted user hears through its gateway.
		case machine != from.machine:
			r.broadcast(p, from.machine, machine)
		case d.Interface == "" && len(machine.agents) > 1:
			r.world.After(0, func() { r.arrive(p, machine, from, "") })
		}
	}
}

// broadcast draws a packet's fate on each LAN that two machines share.
func (r *run) broadcast(p *packet, from, to *unit) {
	for i, s := range from.sites {
		j := slices.Index(to.sites, s)
		leavesHere := p.datagram.Interface == "" || p.datagram.Interface == from.Config.Interfaces[i]
		if s == nowhere || j < 0 || !leavesHere {
			continue
		}
		f := r.air.draw(to.weather)
		if p.record != nil && !to.weather.split {
			f = p.record.fates[to.index]
		}
		p.fates[to.index] = f
		for _, after := range []time.Duration{f.first, f.second} {
			if after > 0 {
				r.world.After(after, func() { r.arrive(p, to, from, to.Config.Interfaces[j]) })
			}
		}
	}
}

// arrive gives a packet to each agent of a machine that listens on its address.
func (r *run) arrive(p *packet, machine, from *unit, arrivesOn string) {
	d := p.datagram
	d.Interface = arrivesOn
	d.Priority = 0
	if arrivesOn != "" {
		d.From = netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(from.index + 1)}), announce.Port)
	}
	for _, u := range machine.agents {
		if u != from && u.Running() && slices.Contains(u.Joined, d.To.Addr()) {
			r.deliver(p, u, d)
		}
	}
}

// deliver gives a packet to one agent, and judges what the agent makes of it.
func (r *run) deliver(p *packet, u *unit, d prose.Datagram) {
	u.knows.learn(&p.knows)
	p.arrivedAt[u.index] = r.world.Now
	followsRecord := p.record != nil && p.record.arrivedAt[u.index] == r.world.Now
	bare := p.unnamed() && !followsRecord
	if bare && p.mayLackRecord {
		r.noteUnnamed(u, p)
	}
	overtaken := p.sealed && p.serial <= u.newestSealed[p.author.index]
	if p.sealed && !overtaken && !p.Type.Replayable() {
		u.newestSealed[p.author.index] = p.serial
	}
	r.traceArrival(u, p, bare)
	var carried *alert
	if !followsRecord {
		carried = r.noteDelivery(u, p)
	}

	r.air.arriving = p
	u.Receive(d)
	r.air.arriving = nil

	if !overtaken {
		r.judgeSuccession(u, p, carried)
	}
	if p.Type == announce.Answer {
		r.look(u) // A second answer of one person need not be an event.
		return
	}
	if u.hasYetToShow(carried, p.Group) && !r.excusesOvertaken(overtaken) {
		r.judgeArrival(u, carried, bare)
	}
}

// hasYetToShow reports whether an alert, which may be nil, is another user's, came on one of the agent's groups, and is not in view.
func (u *unit) hasYetToShow(a *alert, group announce.GroupID) bool {
	if a == nil || a.seen[u.index].open() {
		return false
	}
	return a.user != u.status.User && u.group(group) != nil
}

// noteDelivery records that an agent has been given an alert or a cancel. It returns the alert, if the agent must now show that.
func (r *run) noteDelivery(u *unit, p *packet) *alert {
	if p.Type != announce.Alert && p.Type != announce.Cancel {
		return nil
	}
	a := r.named(p)
	switch {
	case a == nil && p.Type == announce.Cancel:
		r.noteAnyCancel(u.status.User, p.Originator)
	case a == nil:
		return r.noteAnyName(u.status.User, r.air.latitude(p.Location))
	case p.Type == announce.Cancel:
		a.cancelReached.add(u.status.User)
	default:
		a.reached.add(u.status.User)
		if !a.ended() || (p.author == a.origin && a.outranks(p.pressedAt)) {
			return a
		}
	}
	return nil
}

// noteAnyName is for an alert that is known only by its position. It returns that, if nobody has cancelled it under any name.
func (r *run) noteAnyName(to announce.UserID, latitude float64) *alert {
	raised := r.raiseAt(latitude)
	if raised == nil {
		return nil
	}
	for _, a := range raised.names {
		a.reached.add(to)
	}
	if slices.ContainsFunc(raised.names, (*alert).ended) {
		return nil
	}
	return raised.latest()
}

// noteAnyCancel is for a cancel that is known only by its user. It may be that of any of their alerts that has ended by now.
func (r *run) noteAnyCancel(to, about announce.UserID) {
	for _, a := range r.alerts {
		if a.user == about && a.ended() {
			a.cancelReached.add(to)
		}
	}
}

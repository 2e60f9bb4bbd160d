package judge

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// This file holds every exemption. Each is asked for only when a check would otherwise fail, so each use is counted.

// Exemption names a reason for which a check is waived.
type Exemption string

// These follow from the standard's messages, which do not say which alert they mean.
// Each needs such a message to have been delivered without its record: to that agent, or to a gateway that it has had word from since.
const (
	// UnnamedCancel: such a CANCEL ends the user's anonymous alert, whichever raise that is.
	UnnamedCancel Exemption = "unnamed-cancel"
	// SharedSlot: such an ALERT cannot be told from another of its user, so one may hide, replace or silence the other.
	SharedSlot Exemption = "unnamed-alert-shares-slot"
	// UnnamedRepeat: such an ALERT cannot be told from a new one, so a late one sounds again, even after its cancel.
	UnnamedRepeat Exemption = "unnamed-alert-sounds-again"
	// UnnamedBeat: such an ALERT has no age, and keeps the user's open alert active, whichever that is.
	UnnamedBeat Exemption = "unnamed-alert-keeps-active"
	// UnnamedAck: such an ACK confirms whatever the user has open.
	UnnamedAck Exemption = "unnamed-ack"
	// UnnamedReply: an answer to an anonymous alert, or a server's acceptance of one, has no ID to name.
	UnnamedReply Exemption = "reply-to-anonymous"
	// Anonymous: an anonymous alert cannot be asked after or offered by ID, nor matched with a named cancel.
	Anonymous Exemption = "anonymous-stays-behind"
)

// These follow from the design.
const (
	// Overtaken: a sealed frame that a later one of its author has overtaken counts as a replay.
	Overtaken Exemption = "sealed-frame-overtaken"
	// StandardTiming: that timing has no inquiry, no repeated cancel, and no offer of a lost alert.
	StandardTiming Exemption = "standard-timing"
	// Forgeable: an unsealed cancel could be forged, so the server takes none from a gateway for what the user's own client raised.
	Forgeable Exemption = "relayed-unsealed-cancel"
	// Untold: the server sends a cancel only to the clients that it told of the alert.
	Untold Exemption = "never-told-by-server"
	// AgeUnknown: after a restart with a clock that was set, the age of a stored alert is not known.
	AgeUnknown Exemption = "restart-with-stepped-clock"
	// UnstoredPress: a press is sent before it is stored, so after a crash others may have heard one that its device has forgotten.
	UnstoredPress Exemption = "press-lost-in-crash"
	// Deaffiliated: a reload that leaves a group out ends its affiliations, and people must ask for them again.
	Deaffiliated Exemption = "affiliated-again-by-hand"
)

// exempt returns whether an exemption applies, and records its use if so.
func (r *run) exempt(e Exemption, applies bool) bool {
	if applies && !r.exempted[e] {
		r.exempted[e] = true
		r.say("* first use of the exemption %s", e)
	}
	return applies
}

// unnamedKey is a type of message about a user. For an ACK it has the sender too.
type unnamedKey struct {
	kind          announce.Type
	about, sender announce.UserID
}

type interval struct{ first, last time.Duration }

// mayOmitRecord reports whether an agent may send a standard message alone. Any other that does so is at fault, and earns no exemption.
func (r *run) mayOmitRecord(u *unit, about announce.UserID) bool {
	return u.standard || r.gotUnnamed(u, announce.Alert, about, 0) || r.gotUnnamed(u, announce.Cancel, about, 0)
}

func (r *run) noteUnnamed(u *unit, p *packet) {
	key := unnamedKey{kind: p.Type, about: p.Originator}
	if p.Type == announce.AlertAck || p.Type == announce.CancelAck {
		key.sender = p.Sender
	}
	got := u.unnamed[key]
	u.unnamed[key] = interval{cmp.Or(got.first, r.world.Now), r.world.Now}
}

// got reports whether an unnamed message has come since some time, to an agent or to a gateway that may have passed it to the server.
func (r *run) got(u *unit, key unnamedKey, since time.Duration) bool {
	return slices.ContainsFunc(r.units, func(receiver *unit) bool {
		got, ever := receiver.unnamed[key]
		passedOn := receiver.relay && r.hasServer && got.first <= min(u.knows.word[receiver.index], r.fireKnows.word[receiver.index])
		recent := ever && got.last >= since
		return recent && (receiver == u || passedOn)
	})
}

func (r *run) gotUnnamed(u *unit, kind announce.Type, about announce.UserID, since time.Duration) bool {
	return r.got(u, unnamedKey{kind: kind, about: about}, since)
}

// anonymousAt reports whether an agent has shown an alert without an ID, and had cause to.
func (r *run) anonymousAt(u *unit, a *alert) bool {
	return a.seen[u.index].anonymous && r.gotUnnamed(u, announce.Alert, a.user, 0)
}

// hasOther reports whether the user of an alert has had another that fits.
func (r *run) hasOther(a *alert, fits func(*alert) bool) bool {
	return slices.ContainsFunc(r.alerts, func(other *alert) bool { return other != a && other.user == a.user && fits(other) })
}

// sharesSlot reports whether an agent has had an unnamed ALERT since some time that could be of either of two alerts.
func (r *run) sharesSlot(u *unit, a *alert, since time.Duration) bool {
	return r.gotUnnamed(u, announce.Alert, a.user, since) && r.hasOther(a, func(*alert) bool { return true })
}

// excusesCancel is asked only for an anonymous entry. A dispatcher's cancel of one is as unnamed as a CANCEL.
func (r *run) excusesCancel(u *unit, a *alert) bool {
	unnamed := func(other *alert) bool {
		return slices.ContainsFunc(other.cancels, func(c *cancel) bool { return c.unnamed })
	}
	return r.exempt(UnnamedCancel, r.gotUnnamed(u, announce.Cancel, a.user, 0) || (r.anonymousAt(u, a) && r.hasOther(a, unnamed)))
}

// allowUnnamedCancel covers a dispatcher who saw only an anonymous alert.
// That cancel also means one which was raised just as they last heard it.
func (r *run) allowUnnamedCancel(a *alert) {
	for _, other := range r.alerts {
		for _, c := range other.cancels {
			crossed := other.user == a.user && r.crosses(c, a.since)
			if other != a && r.exempt(UnnamedCancel, crossed) {
				a.cancels = append(a.cancels, &cancel{by: c.by, heardUpTo: r.world.Now, unnamed: true})
				return
			}
		}
	}
}

// excusesCrossedPress is the same for a further press of the very alert that the dispatcher saw.
func (r *run) excusesCrossedPress(u *unit, a *alert) bool {
	return r.exempt(UnnamedCancel, slices.ContainsFunc(a.cancels, func(c *cancel) bool { return r.crosses(c, u.own.pressedAt) }))
}

// crosses reports whether a cancel without an ID was given too close to a press for the server to tell which came first.
func (r *run) crosses(c *cancel, pressedAt time.Duration) bool {
	return c.unnamed && c.lastHeard+time.Second+2*r.longestDelay+hopSlack >= pressedAt
}

// hopSlack covers the undisturbed travel of a message.
const hopSlack = 50 * time.Millisecond

// excusesSilence is for an alert that has taken over, or merged with, an anonymous entry that had sounded.
func (r *run) excusesSilence(u *unit, a *alert) bool {
	return r.exempt(SharedSlot, r.anonymousAt(u, a) || r.hasOther(a, func(other *alert) bool { return r.anonymousAt(u, other) }))
}

func (r *run) excusesVanishing(u *unit, a *alert) bool {
	return r.exempt(SharedSlot, r.anonymousAt(u, a) && r.sharesSlot(u, a, 0))
}

// excusesAbsence covers only an alert that has just come unnamed. One that has come with its ID must be shown.
func (r *run) excusesAbsence(u *unit, a *alert, unnamed bool) bool {
	return r.exempt(SharedSlot, unnamed && r.sharesSlot(u, a, 0))
}

func (r *run) excusesSecondSound(u *unit, a *alert) bool {
	return r.exempt(UnnamedRepeat, r.anonymousAt(u, a))
}

func (r *run) excusesReturn(u *unit, a *alert) bool {
	return r.exempt(UnnamedRepeat, r.anonymousAt(u, a))
}

func (r *run) excusesStaleness(u *unit, a *alert, since time.Duration) bool {
	restarted := func(other *unit) bool {
		onThePath := other == u || other.relay
		return onThePath && other.clockStepped && other.bootedAt >= since
	}
	return r.exempt(UnnamedBeat, r.gotUnnamed(u, announce.Alert, a.user, since)) ||
		r.exempt(AgeUnknown, slices.ContainsFunc(r.units, restarted))
}

func (r *run) excusesConfirmation(u *unit, a *alert, kind announce.Type, by announce.UserID) bool {
	return r.exempt(UnnamedAck, r.got(u, unnamedKey{kind, a.user, by}, a.since))
}

// excusesAnswer covers an answer that was given to an anonymous entry, and one that such an entry shows after another raise took it.
func (r *run) excusesAnswer(u *unit, a *alert, given *answer) bool {
	return r.exempt(UnnamedReply, given.to[0].user == a.user && (given.unnamed || r.anonymousAt(u, a)))
}

func (r *run) excusesAcceptance(u *unit, a *alert) bool {
	return r.exempt(UnnamedReply, r.sharesSlot(u, a, 0))
}

// excusesInactive covers a live alert that still comes unnamed, and one whose device cannot be told that it was cancelled.
func (r *run) excusesInactive(u *unit, a *alert) bool {
	cannotLearn := a.ended() && !a.origin.Online() && (u.standard || a.origin.standard)
	return r.exempt(SharedSlot, r.sharesSlot(u, a, r.world.Now-r.tfe1)) || r.exempt(StandardTiming, cannotLearn)
}

// excusesUnknown covers a lost alert that a gateway has had only without its ID.
func (r *run) excusesUnknown(u *unit, a *alert) bool {
	atGateway := slices.ContainsFunc(r.units, func(g *unit) bool { return g.relay && r.anonymousAt(g, a) })
	return r.exempt(Anonymous, atGateway && (!u.Online() || r.hasOther(a, func(*alert) bool { return true })))
}

// excusesOtherID covers a lost alert that never had its ID sent, and is shown as an earlier one of its user that is still open.
func (r *run) excusesOtherID(u *unit, a *alert) bool {
	shownOpen := r.hasOther(a, func(other *alert) bool { return other.seen[u.index].open() })
	return r.exempt(SharedSlot, shownOpen && !a.toldServer && r.sharesSlot(u, a, a.since))
}

// excusesEndedSlot covers a lost alert that never had its ID sent, and whose slot its user's next has taken and ended.
func (r *run) excusesEndedSlot(u *unit, a *alert) bool {
	nextEnded := r.hasOther(a, func(other *alert) bool { return other.since >= a.since && other.ended() })
	return r.exempt(SharedSlot, nextEnded && !a.toldServer && r.sharesSlot(u, a, a.since))
}

// excusesForgottenRaise covers an alert that its device has resumed, having forgotten the next.
// The listener holds it as replaced. It must still show the emergency once the faults stop, under the ID that the device then takes.
func (r *run) excusesForgottenRaise(u *unit, a *alert) bool {
	forgotten := func(next *alert) bool {
		lostInCrash := next.origin == a.origin && next.since >= a.since && next.since <= a.origin.bootedAt
		return lostInCrash && (next.seen[u.index].open() || next.seen[u.index].over)
	}
	return r.exempt(UnstoredPress, a.live() && r.hasOther(a, forgotten))
}

// excusesForgottenPress covers a listener that has heard a later press than the one that another person has cancelled.
// The device has forgotten that press, and so has taken the cancel. The listener rightly goes on showing the alert as lost.
func (r *run) excusesForgottenPress(u *unit, a *alert) bool {
	byOthers := !slices.ContainsFunc(a.cancels, func(c *cancel) bool { return c.by == a.user })
	restarted := a.pressesAgain > 0 && a.origin.bootedAt > a.since
	return r.exempt(UnstoredPress, restarted && byOthers && a.seen[u.index].state == api.Lost)
}

// excusesOpen covers an agent that should have learnt of a cancel, and still shows the alert as open.
func (r *run) excusesOpen(u *unit, a *alert) bool {
	return r.excusesStandIn(u, a) || r.excusesForgottenPress(u, a)
}

// excusesStandIn covers a cancelled alert that stays active on the unnamed ALERTs of its user's next, which is live.
func (r *run) excusesStandIn(u *unit, a *alert) bool {
	fed := a.seen[u.index].state == api.Active && r.gotUnnamed(u, announce.Alert, a.user, r.world.Now-r.tfe1)
	return r.exempt(UnnamedBeat, fed && r.hasOther(a, (*alert).live))
}

func (r *run) excusesAnonymous(u *unit, a *alert) bool {
	entry := func(h api.Heard) bool { return h.User == a.user && h.ID == "" }
	return r.exempt(Anonymous, r.anonymousAt(u, a) && (!a.seen[u.index].open() || slices.ContainsFunc(u.status.Heard, entry)))
}

// excusesNeighbour covers an agent that has not learnt of a cancel from another in range.
func (r *run) excusesNeighbour(u, other *unit, a *alert) bool {
	return r.excusesStandardTiming(u, other) || r.excusesAnonymous(u, a) || r.excusesAnonymous(other, a)
}

func (r *run) excusesRelayedCancel(a *alert) bool {
	return r.exempt(Forgeable, !r.sealed && a.toldServer)
}

func (r *run) excusesStandardTiming(u, other *unit) bool {
	return r.exempt(StandardTiming, u.standard || other.standard)
}

func (r *run) excusesUntold(u *unit, a *alert) bool {
	return r.exempt(Untold, !a.seen[u.index].onServer)
}

func (r *run) excusesOvertaken(overtaken bool) bool { return r.exempt(Overtaken, overtaken) }

func (r *run) excusesAffiliation() bool { return r.exempt(Deaffiliated, r.groupWasLeftOut) }

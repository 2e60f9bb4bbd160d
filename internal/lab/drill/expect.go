package drill

import (
	"context"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/lab/scenario"
)

const (
	pollPeriod = 20 * time.Millisecond
	// perDevice is added to each patience, since a crowd shares one machine.
	perDevice = 10 * time.Millisecond
)

// await narrates until a deadline, or until done, if that is set, reports true.
func (r *run) await(ctx context.Context, deadline time.Time, what string, done func() bool) {
	for {
		finished := done != nil && done()
		r.follow(ctx)
		if finished || ctx.Err() != nil || !time.Now().Before(deadline) {
			return
		}
		r.progress("waiting for %s, %v more at most", what, time.Until(deadline).Round(time.Second))
		time.Sleep(min(pollPeriod, time.Until(deadline)))
	}
}

// expect checks a claim on each of its devices, and records the outcome.
func (r *run) expect(ctx context.Context, step scenario.Step) {
	claim := step.Claim
	failing := slices.Clone(step.Who)
	holdsOn := func(name scenario.Name) bool {
		agent, err := r.agent(name)
		if err != nil {
			return false
		}
		status, err := agent.Status(ctx)
		return err == nil && r.holds(ctx, claim, agent, status)
	}
	if claim.Throughout {
		r.await(ctx, time.Now().Add(step.Span), `"`+claim.Text+`" to have held`, func() bool {
			failing = slices.DeleteFunc(slices.Clone(step.Who), holdsOn)
			return len(failing) > 0
		})
	} else {
		r.await(ctx, time.Now().Add(step.Span+time.Duration(len(r.Devices))*perDevice), `"`+claim.Text+`"`, func() bool {
			failing = slices.DeleteFunc(failing, holdsOn)
			return len(failing) == 0
		})
	}
	check := debrief.Check{Claim: claim.Text, Held: len(failing) == 0, FailedOn: []string{}}
	for _, name := range failing {
		check.FailedOn = append(check.FailedOn, string(name))
	}
	r.checks = append(r.checks, check)
}

// holds reports whether every part of a claim is true of one agent.
func (r *run) holds(ctx context.Context, c scenario.Claim, agent api.Agent, s api.Status) bool {
	own := s.Alert
	if own == nil {
		own = &api.OwnAlert{}
	}
	roster, server := ownPhase(own)
	regrouped := slices.ContainsFunc(s.Groups, func(g api.Group) bool { return g.Regroup != nil })
	switch {
	case !r.lists(s.User, roster, c.ConfirmedBy), !r.lists(s.User, own.Responses, c.RespondedBy):
		return false
	case !hasStanding(c.Server, s, server):
		return false
	case c.Regrouped != nil && *c.Regrouped != regrouped:
		return false
	case c.MaxSent != 0 && s.Counters.Sent > uint64(c.MaxSent):
		return false
	}
	return c.Of == "" || r.showsOnce(ctx, c, agent, s)
}

// hasStanding reports whether a device stands with its server as is claimed. An empty claim always holds.
func hasStanding(claim scenario.ServerClaim, s api.Status, delivery *api.ServerDelivery) bool {
	switch claim {
	case scenario.Away:
		return s.Server.State != api.ServerConnected
	case scenario.Accepted:
		return accepted(delivery)
	case scenario.Affiliated:
		return !slices.ContainsFunc(s.Groups, func(g api.Group) bool { return !g.Preconfigured && g.Affiliation != "affiliated" })
	}
	return true
}

// ownPhase returns what is known of the alert or, once it is cancelled, of its cancel.
func ownPhase(own *api.OwnAlert) ([]api.Confirmation, *api.ServerDelivery) {
	if own.State == api.Active {
		return own.AcknowledgedBy, own.Server
	}
	return own.CancelAcknowledgedBy, own.CancelServer
}

func accepted(d *api.ServerDelivery) bool { return d != nil && d.State == api.DecisionAccepted }

// lists reports whether a roster has all the devices, other than the roster's own.
func (r *run) lists(self announce.UserID, roster []api.Confirmation, devices []scenario.Name) bool {
	if len(roster)+1 < len(devices) {
		return false
	}
	listed := map[announce.UserID]bool{self: true}
	for _, entry := range roster {
		listed[entry.User] = true
	}
	return !slices.ContainsFunc(devices, func(name scenario.Name) bool { return !listed[r.userID(name)] })
}

// showsOnce reports whether an agent shows an alert as is claimed, and only once.
// It also reads the journal, which would show an alarm that came back after its cancel.
func (r *run) showsOnce(ctx context.Context, c scenario.Claim, agent api.Agent, s api.Status) bool {
	user := r.userID(c.Of)
	shown := s.HeardFrom(user)
	if len(shown) == 0 || shown[0].State != c.State { // The status has the gravest first.
		return len(shown) == 0 && c.State == scenario.Unheard
	}
	journal, err := agent.Log(ctx, 0)
	cancels, alerts := 0, 0
	for _, event := range journal {
		if event.User == user && event.Type == api.EventHeardCancelled {
			cancels++
		}
	}
	for _, a := range r.alerts {
		if a.step.Who[0] == c.Of {
			alerts++
		}
	}
	cancelsFit := cancels < alerts || (cancels == alerts && c.State == api.Cancelled)
	return err == nil && cancelsFit && !showsTwice(shown, alerts)
}

// showsTwice reports whether a user's entries cannot each be a different one of the alerts that they raised.
func showsTwice(shown []api.Heard, raised int) bool {
	anonymous := slices.ContainsFunc(shown, func(h api.Heard) bool { return h.ID == "" })
	return len(shown) > 1 && (anonymous || len(shown) > raised)
}

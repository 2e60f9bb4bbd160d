package mcclient

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const (
	// notifyPatience is the wait for a NOTIFY that should follow a subscription or a PUBLISH.
	notifyPatience = 3 * time.Second
	// commandPatience is how long a command waits before it reports "pending".
	commandPatience = 5 * time.Second
)

// setSync brings the server into line with a wanted set of groups (TS 24.379 9.2.1) or aliases (9A.2.1).
//
// Each PUBLISH lists the whole set, and its 200 means only "received": what is in force is what a NOTIFY says.
type setSync[ID ~string] struct {
	wanted, inForce []ID
	// notified means that a NOTIFY has come in this session.
	notified bool
	// flight is the PUBLISH whose outcome is awaited.
	flight *flight[ID]
	// holdUntil delays the next PUBLISH, for the first NOTIFY or after a failure.
	holdUntil time.Time
	// refusal is the server's reason for refusing the last PUBLISH, if it gave one.
	refusal string
	// postponed is why the last PUBLISH could not be decided, if the server said. Commands then do not wait for the next.
	postponed string
	waiters   []setWaiter[ID]
}

// flight is a PUBLISH that has been sent. Its id comes back in the NOTIFY that it causes.
type flight[ID ~string] struct {
	id  string
	set []ID
	// decideAt is when to stop waiting for that NOTIFY. It is zero until the 200 has come.
	decideAt time.Time
}

// setWaiter is a command that waits to learn its outcome.
type setWaiter[ID ~string] struct {
	ids    []ID
	add    bool
	giveUp time.Time
	done   Done
}

func (s *setSync[ID]) newSession(now time.Time) {
	s.notified = false
	s.flight = nil
	s.holdUntil = now.Add(notifyPatience)
}

func (s *setSync[ID]) change(ids []ID, add bool) { s.wanted = changed(s.wanted, ids, add) }

// settled reports whether the server is known to hold exactly what is wanted.
func (s *setSync[ID]) settled() bool {
	return s.flight == nil && s.notified && sameSet(s.wanted, s.inForce)
}

func (s *setSync[ID]) deadline() time.Time {
	next := s.holdUntil
	if s.flight != nil {
		next = deadline.Earliest(next, s.flight.decideAt)
	}
	if len(s.waiters) > 0 {
		next = deadline.Earliest(next, s.waiters[0].giveUp)
	}
	return next
}

// notify takes what the server says is in force. It folds the server's own changes into what is wanted,
// or the next PUBLISH would undo them. unsettled means that the server is still working on some entry.
func (s *setSync[ID]) notify(inForce, implicit []ID, publishID string, unsettled bool) {
	added := without(inForce, s.inForce)
	removed := without(s.inForce, inForce)
	if s.flight != nil { // What the PUBLISH asked for is not the server's own change.
		added = without(added, s.flight.set)
		removed = common(removed, s.flight.set)
	}
	if !s.notified {
		// In the first NOTIFY of a session, a missing entry most likely means that the server has forgotten
		// the client, and an implicit affiliation that the server has merely added it again.
		added = without(added, implicit)
		removed = nil
		s.holdUntil = time.Time{}
	}
	s.change(added, true)
	s.change(removed, false)
	s.inForce = inForce
	s.notified = true

	if s.flight == nil || unsettled {
		return
	}
	if publishID == s.flight.id || sameSet(s.flight.set, inForce) {
		s.decide("")
	}
}

// decide ends the flight. What the server did not do is wanted no longer.
func (s *setSync[ID]) decide(refusal string) {
	s.change(without(s.flight.set, s.inForce), false)
	s.change(without(s.inForce, s.flight.set), true)
	s.flight = nil
	s.refusal = refusal
	s.notified = true
}

// sync publishes if that is needed, and ends the commands that it can. presence makes the body for a set.
func (s *setSync[ID]) sync(c *Client, presence func([]ID) mcxml.Presence) {
	s.holdUntil = unlessDue(s.holdUntil, c.now)
	if s.flight != nil && deadline.Due(s.flight.decideAt, c.now) {
		s.giveUpFlight(c)
	}
	if c.online && s.needsPublish() {
		s.publish(c, presence)
	}
	s.answerWaiters(c)
}

// giveUpFlight ends a PUBLISH that was accepted, but that no NOTIFY has answered.
func (s *setSync[ID]) giveUpFlight(c *Client) {
	if !s.notified { // The server has said nothing at all, so nothing is known to be refused.
		s.flight = nil
		s.holdUntil = c.now.Add(retryAfterRefusal)
		return
	}
	s.decide("")
	c.effects.Save = true
}

func (s *setSync[ID]) needsPublish() bool {
	if s.flight != nil || !s.holdUntil.IsZero() {
		return false
	}
	if !s.notified {
		return len(s.wanted) > 0
	}
	return !s.settled()
}

func (s *setSync[ID]) publish(c *Client, presence func([]ID) mcxml.Presence) {
	f := &flight[ID]{id: fmt.Sprint("p", c.now.UnixMilli(), "-", c.serial), set: slices.Clone(s.wanted)}
	s.flight = f
	s.postponed = ""
	body := presence(f.set)
	body.PublishID = f.id
	c.publish(body, func(verdict mcxml.Verdict) {
		if s.flight != f {
			return // A NOTIFY has decided it already, or the session has ended.
		}
		switch {
		case verdict.OK():
			f.decideAt = c.now.Add(notifyPatience)
		case verdict.Passing():
			wait, reason := postponement(verdict)
			s.flight = nil
			s.holdUntil = c.now.Add(wait)
			s.postponed = reason
		default:
			s.decide(verdict.Explain(mcxml.Matter{}))
			c.effects.Save = true
		}
	})
}

// answerWaiters ends, oldest first, the commands that have nothing more to wait for or are out of time.
func (s *setSync[ID]) answerWaiters(c *Client) {
	for len(s.waiters) > 0 {
		w := s.waiters[0]
		answerExpected := c.online && !s.settled() && s.postponed == ""
		if answerExpected && !deadline.Due(w.giveUp, c.now) {
			return
		}
		s.waiters = s.waiters[1:]
		w.done(s.outcomes(c.online, w))
	}
}

func (s *setSync[ID]) outcomes(online bool, w setWaiter[ID]) []Outcome {
	outcomes := make([]Outcome, len(w.ids))
	for i, id := range w.ids {
		switch {
		case !online:
			outcomes[i] = Outcome{string(id), Pending, notConnected}
		case holds(s.inForce, id) == w.add && s.notified:
			outcomes[i] = Outcome{string(id), Accepted, ""}
		case holds(s.wanted, id) == w.add:
			outcomes[i] = Outcome{string(id), Pending, cmp.Or(s.postponed, "the server has not answered yet")}
		default:
			outcomes[i] = Outcome{string(id), Refused, cmp.Or(s.refusal, reasonUnknown)}
		}
	}
	return outcomes
}

const reasonUnknown = "the server gives no reason; check membership, N2, the group's area and that it is enabled"

// command changes what is wanted, and has done called with the outcome for each ID.
func (s *setSync[ID]) command(c *Client, ids []ID, add bool, done Done) {
	s.change(ids, add)
	if s.postponed != "" { // A person is waiting, so the server is asked again at once.
		s.postponed = ""
		s.holdUntil = time.Time{}
	}
	s.waiters = append(s.waiters, setWaiter[ID]{ids: ids, add: add, giveUp: c.now.Add(commandPatience), done: done})
	c.effects.Save = true
}

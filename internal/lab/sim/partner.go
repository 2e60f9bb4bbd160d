package sim

import (
	"slices"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/server/mcsystem"
)

// link is one connection from a system to a partner. What is on its way when that ends is lost.
type link struct{ ended bool }

// SetLink cuts or joins the connections of two systems, in both directions. Joining replaces any that are up.
func (s *System) SetLink(other *System, up bool) {
	s.connect(other, up)
	other.connect(s, up)
}

// Linked reports whether the connection to a partner is up.
func (s *System) Linked(other *System) bool { return s.links[other] != nil }

func (s *System) connect(to *System, up bool) {
	if old := s.links[to]; old != nil {
		old.ended = true
	}
	delete(s.links, to)
	delete(s.held, to)
	isPartner := slices.ContainsFunc(s.fleet.System.Partners, func(p groupcfg.PartnerSystem) bool { return p.Name == to.Name })
	if s.core == nil || !isPartner {
		return
	}
	s.core.PartnerDown(s.backbone.wall(), to.Name)
	if up && to.core != nil {
		s.links[to] = &link{}
		s.core.PartnerUp(s.backbone.wall(), to.Name)
	}
	s.flush()
}

// Hold holds up all that the system sends to a partner, until [System.Release].
func (s *System) Hold(to *System) { s.held[to] = nil }

// Release delivers what was held up, in order.
func (s *System) Release(to *System) {
	queue := s.held[to]
	delete(s.held, to)
	for _, deliver := range queue {
		deliver()
	}
}

// Ask sends a request to a partner, and gives the core the verdict.
func (s *System) Ask(request mcsystem.PartnerRequest) {
	b := s.backbone
	i := slices.IndexFunc(b.systems, func(other *System) bool { return other.Name == request.To })
	if i < 0 {
		return
	}
	to, body := b.systems[i], b.overWire(request.Body)
	connection := s.links[to]
	connection.carry(Message{From: s, To: to, Body: body}, func() {
		verdict := b.verdictOverWire(to.core.HandlePartner(b.wall(), s.Name, body))
		connection.carry(Message{From: to, To: s, Body: request.Body, Verdict: &verdict}, func() {
			s.core.PartnerAnswered(b.wall(), to.Name, request.ID, verdict)
			s.flush()
		})
		to.flush()
	})
}

// carry takes a message to the other end, unless the link is nil or ends first.
func (l *link) carry(m Message, arrive func()) {
	if l == nil {
		return
	}
	from := m.From
	arrive = from.backbone.watched(m, arrive)
	deliver := func() {
		if !l.ended {
			arrive()
		}
	}
	from.backbone.After(hop, func() {
		if queue, holding := from.held[m.To]; holding {
			from.held[m.To] = append(queue, deliver)
		} else {
			deliver()
		}
	})
}

package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// System is a server's core, with a store, a timer and connections.
type System struct {
	Name groupcfg.SystemName
	// Store is written at once after each input.
	Store Store

	backbone *Backbone
	fleet    *groupcfg.Fleet
	core     *mcsystem.System
	alarm    time.Time
	clients  []*Client
	sessions []*session
	// links holds the connections that this system has made to partners, and held what it sends them while that is held up.
	links map[*System]*link
	held  map[*System][]func()
}

// AddSystem starts a server, and links it to its partners.
func (b *Backbone) AddSystem(fleet *groupcfg.Fleet) *System {
	s := &System{Name: fleet.System.Name, backbone: b, fleet: fleet, links: make(map[*System]*link), held: make(map[*System][]func())}
	b.systems = append(b.systems, s)
	slices.SortFunc(b.systems, func(x, y *System) int { return cmp.Compare(x.Name, y.Name) })
	s.Boot()
	return s
}

// Core returns nil while the server is dead.
func (s *System) Core() *mcsystem.System { return s.core }

// Boot starts the server from its store. Every connection to the one before it ends.
func (s *System) Boot() {
	s.core = mcsystem.New(s.backbone.wall(), s.fleet, s.Store.records())
	s.alarm = time.Time{}
	s.flush()
	s.resetConnections()
}

// Crash stops the server.
func (s *System) Crash() {
	s.core = nil
	s.resetConnections()
}

func (s *System) resetConnections() {
	for _, c := range s.clients {
		c.LoseServer()
	}
	for _, other := range s.backbone.systems {
		if other != s {
			s.SetLink(other, s.core != nil)
		}
	}
}

// Reload puts a fleet in force. A dead server has it at its next start.
func (s *System) Reload(fleet *groupcfg.Fleet) {
	s.fleet = fleet
	if s.core != nil {
		s.core.Configure(fleet)
		s.flush()
	}
}

// flush carries out the core's effects. It sorts them, because the core makes them in the order of its maps.
func (s *System) flush() {
	effects := s.core.Effects()
	s.Store.commit(s.core, effects)
	for _, request := range effects.Requests {
		s.Ask(request)
	}
	slices.SortStableFunc(effects.Deliveries, func(a, b mcsystem.Delivery) int {
		return cmp.Or(cmp.Compare(a.To.User, b.To.User), cmp.Compare(a.To.ID, b.To.ID))
	})
	slices.SortStableFunc(effects.Changes, func(a, b mcsystem.Change) int { return cmp.Compare(a.User, b.User) })
	for _, delivery := range effects.Deliveries {
		for _, to := range s.sessions {
			if to.key == delivery.To {
				to.notify(delivery.Body, delivery.Receipt)
			}
		}
	}
	for _, change := range effects.Changes {
		for _, to := range s.sessions {
			if to.key.User == change.User && !to.deputy {
				to.notify(mcxml.Body{Presence: s.core.Presence(change)}, nil)
			}
		}
	}
	s.setAlarm()
}

func (s *System) setAlarm() {
	core, next := s.core, s.core.Deadline()
	if next.IsZero() || next.Equal(s.alarm) {
		return
	}
	s.alarm = next
	s.backbone.After(max(next.Sub(s.backbone.wall()), 0), func() {
		if s.core == core && s.alarm.Equal(next) {
			s.alarm = time.Time{}
			core.Advance(s.backbone.wall())
			s.flush()
		}
	})
}

package sim_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/mcsystem"
	"github.com/mcue/mcue/internal/mcxml"
	"github.com/mcue/mcue/internal/onnet"
	"github.com/mcue/mcue/internal/sim"
	"github.com/mcue/mcue/internal/testenv"
	"github.com/mcue/mcue/prose"
)

// hop is how long a SIP message takes.
const hop = 5 * time.Millisecond

// stage has the pure cores of several MC systems and of their devices. It stands in for SIP, and for the servers' stores.
type stage struct {
	*sim.World
	t       *testing.T
	out     *strings.Builder
	hidden  []string
	systems map[groupcfg.SystemName]*system
	units   map[string]*unit
	// links holds, for each connection between systems that is up, a number that no other has had.
	links  map[route]int
	held   map[route][]func()
	serial int
	// apart keeps the devices from hearing one another off network.
	apart bool
}

type route struct{ from, to groupcfg.SystemName }

type system struct {
	name  groupcfg.SystemName
	text  string
	fleet *groupcfg.Fleet
	core  *mcsystem.System // nil while it is dead
	alarm time.Time

	clients  map[mcsystem.ClientKey][]byte
	alerts   map[mcsystem.AlertKey][]byte
	regroups map[announce.GroupID][]byte
	guests   map[announce.UserID][]byte
}

// unit is a device, and its [agent.ServerPort].
type unit struct {
	*sim.Device
	stage  *stage
	name   string
	system *system
	key    mcsystem.ClientKey
	// session is zero while it is not logged on. A deaf one is, but takes nothing.
	session int
	deaf    bool
}

func (s *stage) named(name string) *system { return s.systems[groupcfg.SystemName(name)] }

func (s *stage) now() time.Time { return s.Clock().Wall }

func (s *stage) say(format string, args ...any) {
	line := strings.NewReplacer("sip:", "", "@fire", "", "@police", "", "@ems", "").Replace(fmt.Sprintf(format, args...))
	if !slices.ContainsFunc(s.hidden, func(word string) bool { return strings.Contains(line, word) }) {
		fmt.Fprintf(s.out, "  %s\n", strings.TrimSpace(line))
	}
}

// overWire returns what a receiver would read.
func (s *stage) overWire(body mcxml.Body) mcxml.Body {
	read, err := mcxml.Decode(body.Encode())
	if testenv.Must(s.t, err); body.Presence != nil {
		read.Presence.AboutAliases = body.Presence.AboutAliases // A session knows that by the subscription.
	}
	return read
}

func (s *stage) verdictOverWire(sent mcxml.Verdict) mcxml.Verdict {
	verdict := mcxml.Verdict{Status: sent.Status, Body: s.overWire(sent.Body)}
	verdict.ReadWarning(sent.WarningHeader("x"))
	return verdict
}

func (s *stage) load(sys *system) {
	config, err := groupcfg.Load(testenv.WriteFiles(s.t, "fleet.yaml", sys.text))
	testenv.Must(s.t, err)
	sys.fleet = config.Fleet
	testenv.Must(s.t, sys.fleet.SupplyKeys(func(id announce.GroupID) (key prose.Key, _ error) {
		copy(key[:], id)
		return key, nil
	}))
}

func keep[K comparable, T any](t *testing.T, bucket *map[K][]byte, keys []K, find func(K) *T) {
	for _, key := range keys {
		if *bucket == nil {
			*bucket = make(map[K][]byte)
		}
		if delete(*bucket, key); find(key) != nil {
			data, err := cbor.Marshal(find(key))
			testenv.Must(t, err)
			(*bucket)[key] = data
		}
	}
}

func recall[K comparable, T any](t *testing.T, bucket map[K][]byte, records *[]*T) {
	for _, data := range slices.SortedFunc(maps.Values(bucket), slices.Compare) {
		*records = append(*records, new(T))
		testenv.Must(t, cbor.Unmarshal(data, (*records)[len(*records)-1]))
	}
}

func (s *stage) boot(sys *system) {
	var stored mcsystem.Records
	recall(s.t, sys.clients, &stored.Clients)
	recall(s.t, sys.alerts, &stored.Alerts)
	recall(s.t, sys.regroups, &stored.Regroups)
	recall(s.t, sys.guests, &stored.Guests)
	sys.core = mcsystem.New(sys.fleet, stored)
	s.flush(sys)
}

func (s *stage) flush(sys *system) {
	core := sys.core
	effects := core.Effects()
	keep(s.t, &sys.clients, effects.Clients, core.Client)
	keep(s.t, &sys.alerts, effects.Alerts, core.Alert)
	keep(s.t, &sys.regroups, effects.Regroups, core.Regroup)
	keep(s.t, &sys.guests, effects.Guests, core.Guest)
	for _, request := range effects.Requests {
		s.askPartner(sys, request)
	}
	slices.SortStableFunc(effects.Deliveries, func(a, b mcsystem.Delivery) int { return cmp.Compare(a.To.User, b.To.User) })
	for _, d := range effects.Deliveries {
		s.units[short(d.To.User)].receive(d.Body, d.Receipt)
	}
	for _, change := range effects.Changes {
		if u := s.units[short(change.User)]; u != nil {
			u.receive(mcxml.Body{Presence: core.Presence(change)}, nil)
		}
	}
	if next := core.Deadline(); !next.IsZero() && !next.Equal(sys.alarm) {
		sys.alarm = next
		s.After(next.Sub(s.now()), func() {
			if sys.core == core {
				core.Advance(s.now())
				s.flush(sys)
			}
		})
	}
}

// cross carries something between systems, in the given direction, on the connection that is up now.
func (s *stage) cross(connection, direction route, arrive func()) {
	number := s.links[connection]
	deliver := func() {
		if number != 0 && s.links[connection] == number {
			arrive()
		}
	}
	s.After(hop, func() {
		if queue, holding := s.held[direction]; holding {
			s.held[direction] = append(queue, deliver)
		} else {
			deliver()
		}
	})
}

func (s *stage) askPartner(from *system, request mcsystem.PartnerRequest) {
	to, forth := s.systems[request.To], route{from.name, request.To}
	s.cross(forth, forth, func() {
		verdict := s.verdictOverWire(to.core.HandlePartner(s.now(), from.name, s.overWire(request.Body)))
		if what := describe(request.Body); what != "" {
			s.say("%s → %s: %s%s", from.name, to.name, what, describeVerdict(verdict))
		}
		s.cross(forth, route{to.name, from.name}, func() {
			from.core.PartnerAnswered(s.now(), to.name, request.ID, verdict)
			s.flush(from)
		})
		s.flush(to)
	})
}

func (s *stage) setLinks(a, b *system, up bool) {
	for _, pair := range [][2]*system{{a, b}, {b, a}} {
		from, r := pair[0], route{pair[0].name, pair[1].name}
		delete(s.links, r)
		delete(s.held, r)
		switch partners := from.fleet.System.Partners; {
		case from.core == nil || !slices.ContainsFunc(partners, func(p groupcfg.PartnerSystem) bool { return p.Name == r.to }):
			continue
		case up && pair[1].core != nil:
			from.core.PartnerDown(s.now(), r.to)
			s.serial++
			s.links[r] = s.serial
			from.core.PartnerUp(s.now(), r.to)
		default:
			from.core.PartnerDown(s.now(), r.to)
		}
		s.flush(from)
	}
}

func (*unit) SetUrgent(bool)                                        {}
func (*unit) SendAs(onnet.Account, mcxml.Body, func(mcxml.Verdict)) {}
func (*unit) Hurry()                                                {}

func (u *unit) Connect(account *onnet.Account) {
	u.key = mcsystem.ClientKey{User: account.User, ID: account.Client}
}

// later does something after one hop, if the session has lasted.
func (u *unit) later(do func()) {
	session := u.session
	u.stage.After(hop, func() {
		if session != 0 && u.session == session {
			do()
		}
	})
}

func (u *unit) Send(request onnet.Request) {
	s, sys := u.stage, u.system
	reply := func(verdict mcxml.Verdict) {
		if verdict = s.verdictOverWire(verdict); !verdict.OK() {
			s.say("%s → %s: %v", sys.name, u.name, verdict)
		}
		u.later(func() { u.Do(func(c *agent.Core) { c.ServerAnswered(request.ID, verdict) }) })
	}
	u.later(func() {
		body := s.overWire(request.Body)
		if what := describe(body); what != "" {
			s.say("%s → %s: %s", u.name, sys.name, what)
		}
		switch request.Kind {
		case onnet.Message:
			sys.core.Handle(s.now(), u.key, body, reply)
		case onnet.Fetch:
			reply(mcxml.Acceptance())
			u.receive(mcxml.Body{Presence: sys.core.Presence(mcsystem.Change{User: announce.UserID(body.Info.RequestURI)})}, nil)
		default:
			sys.core.Publish(u.key, body.Presence, reply)
		}
		s.flush(sys)
	})
}

func (u *unit) receive(body mcxml.Body, receipt *mcsystem.Receipt) {
	s := u.stage
	u.later(func() {
		if u.deaf {
			return
		}
		if what := describe(body); what != "" && body.Presence == nil {
			s.say("%s → %s: %s", u.system.name, u.name, what)
		}
		u.Do(func(c *agent.Core) { c.ServerSaid(s.overWire(body)) })
		u.later(func() {
			if receipt != nil {
				u.system.core.Delivered(s.now(), u.key, receipt)
				s.flush(u.system)
			}
		})
	})
}

func (u *unit) logOn() {
	s, core := u.stage, u.system.core
	s.serial++
	u.session, u.deaf = s.serial, false
	core.LogOn(s.now(), u.key)
	u.Do((*agent.Core).ServerOnline)
	s.flush(u.system)
	for _, aboutAliases := range []bool{false, true} {
		u.receive(mcxml.Body{Presence: core.Presence(mcsystem.Change{User: u.key.User, AboutAliases: aboutAliases})}, nil)
	}
}

func (u *unit) loseServer() {
	if u.session = 0; u.system.core != nil {
		u.system.core.Unreachable(u.key)
	}
	u.Do(func(c *agent.Core) { c.ServerOffline(errNoCoverage) })
}

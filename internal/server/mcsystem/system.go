package mcsystem

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// ClientKey names one client of one user. In every key the IDs are canonical.
type ClientKey struct {
	User announce.UserID `cbor:"1,keyasint"`
	ID   mcxml.ClientID  `cbor:"2,keyasint"`
}

// Client is a client's stored state. Its keys never change.
type Client struct {
	Key     ClientKey                  `cbor:"1,keyasint"`
	Groups  []announce.GroupID         `cbor:"2,keyasint"`
	Aliases []groupcfg.FunctionalAlias `cbor:"3,keyasint"`
	// Position is the last that the client reported. Inside holds the names of the alert areas that it is in.
	Position *announce.Location `cbor:"4,keyasint"`
	Inside   []string           `cbor:"5,keyasint"`
	// Suspended holds the groups that the client lost, or was refused, only for being outside their areas.
	Suspended []announce.GroupID `cbor:"6,keyasint"`
	LoggedOn  time.Time          `cbor:"7,keyasint"`
	// Withdrawn holds the groups that were taken from the client while it was away. It will ask for them once more.
	Withdrawn []announce.GroupID `cbor:"8,keyasint"`
	// EntryOwed means that the client has not taken the notice that it entered an alert area.
	EntryOwed bool `cbor:"9,keyasint"`
	// Regroups holds the regroups that the client was told of, and has not taken the cancel of.
	Regroups map[announce.GroupID]bool `cbor:"10,keyasint,omitempty"`

	online bool
	// abilities is what the client said of itself when it last logged on.
	abilities mcxml.Abilities
	// asking holds the partners' groups that their homes have still to decide on.
	asking []announce.GroupID
	// lastNotice holds what the client was last sent of each regroup, since it logged on.
	lastNotice map[announce.GroupID]*Receipt
}

// Delivery is a MESSAGE for a client. If it has a Receipt, pass that to [System.Delivered]
// once the client has answered 200, or to [System.Declined] if the client refuses it.
type Delivery struct {
	To      ClientKey
	Body    mcxml.Body
	Receipt *Receipt
}

// Change says that a user's affiliations, or aliases, are to be notified to whoever watches them.
type Change struct {
	User         announce.UserID
	AboutAliases bool
	PublishID    string
}

// Effects is the work that a system asks of its caller. Deliveries need not wait
// for the store; a verdict and a change must, since they confirm something.
type Effects struct {
	Deliveries []Delivery
	Changes    []Change
	Requests   []PartnerRequest
	// These name the records that have changed or gone.
	Clients  []ClientKey
	Alerts   []AlertKey
	Regroups []announce.GroupID
	Guests   []announce.UserID
}

// Records is all that is stored.
type Records struct {
	Clients  []*Client
	Alerts   []*Alert
	Regroups []*Regroup
	Guests   []*Guest
}

// user is a user of the fleet file, with their clients.
type user struct {
	groupcfg.Profile
	// key is the user's canonical ID.
	key announce.UserID
	// member holds the canonical IDs of the groups that the user is a member of.
	member map[announce.GroupID]bool
	// areas holds the alert areas that the server watches for the user.
	areas   []groupcfg.AlertArea
	clients []*Client
}

// group is a group's configuration, with its clients and alerts.
type group struct {
	*groupcfg.Group
	// key is the group's canonical ID.
	key        announce.GroupID
	affiliated map[*Client]bool
	// postings holds the alerts that are open, or whose cancel someone has still to take.
	postings []*Posting

	// home is the partner whose group it is, if any.
	home groupcfg.SystemName
	// stub means that the group is not in the fleet file, and only holds alerts.
	stub bool
	// listed holds the members from partner systems, and guests those who are affiliated.
	listed map[announce.UserID]bool
	guests guestList
}

// System is one MC system. It is not safe for concurrent use.
type System struct {
	fleet    *groupcfg.Fleet
	users    map[announce.UserID]*user
	groups   map[announce.GroupID]*group // by canonical ID and alias
	regroups map[announce.GroupID]*Regroup
	partners map[groupcfg.SystemName]*partner
	guests   map[announce.UserID]*Guest
	// domains holds this system's own domains, for which no partner speaks.
	domains map[string]bool

	// These three hold work that is done once, when the effects are taken.
	// stirred holds the clients whose regroups may have changed.
	stirred map[*Client]bool
	// unsaid holds, for each user, the partners that have yet to hear of a change in the user's groups there.
	unsaid map[announce.UserID][]groupcfg.SystemName
	// staleStubs means that a stub group may no longer be needed.
	staleStubs bool

	table   emergency.Table[*Alert]
	alerts  map[AlertKey]*Alert
	lastKey AlertKey

	procedures []*procedure
	// unreported holds the alerts with acknowledgements that their sender has not been told of.
	unreported map[*Alert]bool
	reportAt   time.Time

	now time.Time
	// serial numbers the requests to partners, the rounds of acknowledgements and the alert IDs that are drawn.
	serial  uint64
	effects Effects
}

// New returns a system for a fleet, which carries on from the stored records.
func New(now time.Time, fleet *groupcfg.Fleet, stored Records) *System {
	s := &System{
		stirred:    make(map[*Client]bool),
		unsaid:     make(map[announce.UserID][]groupcfg.SystemName),
		unreported: make(map[*Alert]bool),
		alerts:     make(map[AlertKey]*Alert),
		now:        now,
	}
	s.table = emergency.Table[*Alert]{Limit: maxAlerts, Reserved: maxAlerts / 2, Linked: s.linked}
	stored.Alerts = slices.SortedFunc(slices.Values(stored.Alerts), compareAlerts)
	for _, alert := range stored.Alerts {
		s.lastKey = alert.Key
		if e := s.table.Restore(now, alert.Stored, emergency.MaxTFE1); e != nil {
			s.adopt(alert, e)
		}
	}
	s.build(fleet, stored)
	s.Advance(now)
	return s
}

func compareAlerts(a, b *Alert) int { return cmp.Compare(a.Key, b.Key) }

// Configure puts a new fleet in force. Whoever may no longer be in a group, or in its area, is de-affiliated
// (TS 23.280 10.8.4.4). A partner that the new fleet drops must first be reported to [System.PartnerDown].
func (s *System) Configure(fleet *groupcfg.Fleet) {
	held := Records{Regroups: slices.Collect(maps.Values(s.regroups)), Guests: slices.Collect(maps.Values(s.guests))}
	for _, u := range s.users {
		held.Clients = append(held.Clients, u.clients...)
	}
	s.build(fleet, held)
}

// Effects returns the work gathered since the last call.
func (s *System) Effects() Effects {
	for len(s.unsaid) > 0 {
		for _, user := range slices.Sorted(maps.Keys(s.unsaid)) {
			s.tellHomes(user, nil)
		}
	}
	for c := range s.stirred {
		s.updateRegroups(c)
		if len(s.regroups) > 0 { // The client may have entered a regroup that has open alerts.
			s.replay(c, func(p *Posting) bool {
				leftItsGroup := p.Open() && p.Names[c.Key] == "" && !p.group.affiliated[c]
				return !p.Told[c.Key] || leftItsGroup
			})
		}
	}
	clear(s.stirred)
	s.conclude()
	if s.staleStubs {
		s.staleStubs = false
		s.dropUnusedStubs()
	}
	effects := s.effects
	s.effects = Effects{}
	return effects
}

// Deadline returns when [System.Advance] next has work, or the zero time.
func (s *System) Deadline() time.Time {
	next := deadline.Earliest(s.reportAt, s.table.Deadline())
	for _, p := range s.procedures {
		next = deadline.Earliest(next, p.giveUp)
	}
	for _, r := range s.regroups {
		next = deadline.Earliest(next, r.lapses)
	}
	return next
}

// Advance does what is due.
func (s *System) Advance(now time.Time) {
	s.now = now
	if deadline.Due(s.reportAt, now) {
		s.report()
	}
	s.table.Due(now)
	s.tellNews(cause{})
	maps.DeleteFunc(s.regroups, func(_ announce.GroupID, r *Regroup) bool { return deadline.Due(r.lapses, now) })
}

// Guest returns a guest's record, or nil. It is the system's own, and is valid until the next call.
func (s *System) Guest(user announce.UserID) *Guest { return s.guests[user] }

// Client returns a client's record, or nil. It is the system's own, and is valid until the next call.
func (s *System) Client(key ClientKey) *Client {
	if u := s.users[key.User]; u != nil {
		if i := slices.IndexFunc(u.clients, func(c *Client) bool { return c.Key == key }); i >= 0 {
			return u.clients[i]
		}
	}
	return nil
}

// lookUp returns a client's user and the client. Each is nil if it is unknown.
func (s *System) lookUp(key ClientKey) (*user, *Client) { return s.users[key.User], s.Client(key) }

// inOwnDomain reports whether a user's or a group's ID is in one of this system's own domains.
func inOwnDomain[ID announce.UserID | announce.GroupID](s *System, id ID) bool {
	return s.domains[groupcfg.Domain(string(id))]
}

// Handle decides a MESSAGE from a client that has logged on.
func (s *System) Handle(now time.Time, from ClientKey, body mcxml.Body, reply Reply) {
	s.now = now
	u, c := s.lookUp(from)
	info := cmp.Or(body.Info, &mcxml.Info{})
	switch {
	case c == nil:
		reply(mcxml.Refusal(404, mcxml.WarnUnknownUser))
	case body.Command != nil:
		reply(s.recommend(u, announce.UserID(info.RequestURI), body.Command))
	case len(body.Regroups) == 1:
		s.requestRegroup(u, c, body.Regroups[0], reply)
	case info.Relayed != nil:
		s.relayed(u, c, info, positionIn(body.Location), reply)
	case info.AsksRegroups:
		reply(s.listRegroups(u, c))
	case info.Alert == mcxml.True && info.Emergency == mcxml.Absent && info.OriginatedBy == "":
		s.raise(u, c, info, positionIn(body.Location), reply)
	case info.Alert == mcxml.True || info.Emergency == mcxml.True: // Only a call begins a group's emergency.
		reply(mcxml.Refusal(403, mcxml.WarnInvalidCombination))
	case info.Alert == mcxml.False || info.Emergency == mcxml.False:
		s.cancel(u, c, info, reply)
	case body.Location != nil && body.Location.Report != nil:
		s.locate(u, c, body.Location.Report.Position)
		reply(mcxml.Acceptance())
	default:
		reply(mcxml.Verdict{Status: 400})
	}
}

// deliver addresses a copy of the body to a client, if it can be reached.
func (s *System) deliver(to *Client, body mcxml.Body, receipt *Receipt) {
	if !to.online {
		return
	}
	if body.Info != nil {
		info := *body.Info
		info.RequestURI = string(s.users[to.Key.User].ID)
		body.Info = &info
	}
	s.effects.Deliveries = append(s.effects.Deliveries, Delivery{to.Key, body, receipt})
}

// storeClient has the caller store a client's record, or delete it if the client has gone.
func (s *System) storeClient(c *Client) { s.effects.Clients = append(s.effects.Clients, c.Key) }

// storeRegroup has the caller store a regroup, or delete it if it has ended.
func (s *System) storeRegroup(r *Regroup) { s.effects.Regroups = append(s.effects.Regroups, r.key) }

// tellWatchers has the caller notify a change to those who have subscribed to it.
func (s *System) tellWatchers(change Change) { s.effects.Changes = append(s.effects.Changes, change) }

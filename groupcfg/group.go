package groupcfg

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/prose"
)

// Service is an MC service.
type Service uint8

// The MC services.
const (
	MCPTT Service = iota
	MCVideo
	MCData
)

func serviceNames() []string { return []string{"mcptt", "mcvideo", "mcdata"} }

func (s Service) String() string {
	if s > MCData {
		return "unknown"
	}
	return serviceNames()[s]
}

// ParseService reads the name that [Service.String] gives, in any letter case.
func ParseService(name string) (service Service, known bool) {
	i := slices.Index(serviceNames(), strings.ToLower(name))
	return Service(max(i, 0)), i >= 0
}

// Group is the group configuration data of TS 23.280 A.4.
type Group struct {
	// These are the parameters of table A.4-1, for on and off network.
	ID            announce.GroupID   `cbor:"1,keyasint"`
	Name          string             `cbor:"2,keyasint,omitzero"`
	Aliases       []announce.GroupID `cbor:"3,keyasint,omitempty"`
	Members       []Member           `cbor:"4,keyasint,omitempty"`
	Owner         string             `cbor:"5,keyasint,omitzero"`
	Services      []Service          `cbor:"6,keyasint"`
	Subordinates  []announce.GroupID `cbor:"7,keyasint,omitempty"`
	GroupLevel    uint16             `cbor:"8,keyasint,omitzero"`
	UserLevel     uint16             `cbor:"9,keyasint,omitzero"`
	Preconfigured bool               `cbor:"10,keyasint,omitzero"` // The group is only a template for regroups.
	Broadcast     bool               `cbor:"11,keyasint,omitzero"`
	Regroup       bool               `cbor:"12,keyasint,omitzero"`

	// These are the parameters of table A.4-2, for on network.
	Nc6            int      `cbor:"13,keyasint,omitzero"` // This is the most members; zero is no limit.
	Disabled       bool     `cbor:"14,keyasint,omitzero"`
	Temporary      bool     `cbor:"15,keyasint,omitzero"`
	MayListMembers Audience `cbor:"16,keyasint,omitzero"`
	// PermittedArea is where a member may affiliate, and outside MandatoryArea they are de-affiliated.
	PermittedArea    *Area     `cbor:"17,keyasint,omitzero"`
	MandatoryArea    *Area     `cbor:"18,keyasint,omitzero"`
	MayRetrieve      Audience  `cbor:"19,keyasint,omitzero"`
	RelayServiceCode *uint32   `cbor:"20,keyasint,omitzero"`
	Partners         []Partner `cbor:"21,keyasint,omitempty"`

	// These are the parameters of table A.4-3, for off network.
	// The IP version is that of Address, which is unset for a group that works only on network.
	L2GroupID *prose.L2GroupID `cbor:"22,keyasint,omitzero"`
	Address   netip.Addr       `cbor:"23,keyasint"`

	// These are from the service-specific configuration (TS 24.481).
	MayAlert Audience   `cbor:"24,keyasint"`
	PPPP     prose.PPPP `cbor:"25,keyasint,omitzero"`
	// Priority ranks the group's alerts for presentation, highest first (TS 23.280 annex C).
	Priority uint8 `cbor:"26,keyasint,omitzero"`

	// MinAffiliated is the fewest affiliated members that a regroup from this preconfigured group is made with.
	MinAffiliated int `cbor:"29,keyasint,omitzero"`

	// These are for sealing, which is mcue's own; see [prose.Group].
	Keys      []prose.Key `cbor:"27,keyasint,omitempty"`
	SendPlain bool        `cbor:"28,keyasint,omitzero"`
}

// Member is an entry in a group's member list.
type Member struct {
	// Identity is the member in MCPTT, and in any service that has no identity of its own below.
	Identity `cbor:"1,keyasint"`
	Name     string    `cbor:"2,keyasint,omitzero"`
	MCVideo  *Identity `cbor:"3,keyasint,omitzero"`
	MCData   *Identity `cbor:"4,keyasint,omitzero"`
	// Required means that no regroup is made from this preconfigured group without the member.
	Required bool `cbor:"5,keyasint,omitzero"`
}

// Identity is a member in one service.
type Identity struct {
	ID              announce.UserID `cbor:"1,keyasint"`
	KMS             string          `cbor:"2,keyasint,omitzero"`
	Priority        uint8           `cbor:"3,keyasint,omitzero"`
	ParticipantType string          `cbor:"4,keyasint,omitzero"`
}

// Audience says who holds one of a group's rights. The zero value is nobody.
type Audience struct {
	Members bool              `cbor:"1,keyasint,omitzero"`
	Users   []announce.UserID `cbor:"2,keyasint,omitempty"`
}

// Includes reports whether a member of the group holds the right.
func (a Audience) Includes(member announce.UserID) bool {
	key := member.Canonical()
	return a.Members || slices.ContainsFunc(a.Users, func(user announce.UserID) bool { return user.Canonical() == key })
}

// NewGroup returns a group with the defaults of the device file: MCPTT, and every member may alert.
func NewGroup(id announce.GroupID, address netip.Addr) Group {
	return Group{
		ID:          id,
		Address:     address,
		Services:    []Service{MCPTT},
		MayAlert:    Audience{Members: true},
		MayRetrieve: Audience{Members: true},
	}
}

// Label returns the group's name, or else its ID.
func (g *Group) Label() string { return cmp.Or(g.Name, string(g.ID)) }

// Carrier returns the service that the group's alerts are sent in. ok is false if it has only MCData, whose alerts we cannot send.
func (g *Group) Carrier() (service announce.Service, ok bool) {
	if slices.Contains(g.Services, MCPTT) {
		return announce.MCPTT, true
	}
	return announce.MCVideo, slices.Contains(g.Services, MCVideo)
}

// AllowsAlert reports whether a member may raise an alert on the group.
func (g *Group) AllowsAlert(member announce.UserID) bool {
	_, ok := g.Carrier()
	return ok && !g.Preconfigured && g.MayAlert.Includes(member)
}

// Security returns which messages the group's members send.
func (g *Group) Security() emergency.Security {
	switch {
	case len(g.Keys) == 0:
		return emergency.Open
	case g.SendPlain:
		return emergency.Mixed
	default:
		return emergency.Sealed
	}
}

// Link returns how the group is reached off network.
func (g *Group) Link() prose.Group {
	return prose.Group{ID: g.ID, Address: g.Address, Priority: g.PPPP, Keys: g.Keys, SendPlain: g.SendPlain}
}

// Links returns the ways that a device reaches one of its groups off network.
// Only an address that is mapped from the layer-2 ID has a twin in the other IP version.
func (o OffNetwork) Links(g *Group) []prose.Group {
	if !g.Address.IsValid() {
		return nil
	}
	links := []prose.Group{g.Link()}
	if o.BothIPVersions && g.addressIsMapped() {
		links = append(links, g.Link())
		links[1].Address = mapped(*g.L2GroupID, !g.Address.Is6())
	}
	return links
}

// addressIsMapped reports whether the group's address is the one that its layer-2 ID maps to.
func (g *Group) addressIsMapped() bool {
	return g.L2GroupID != nil && g.Address == mapped(*g.L2GroupID, g.Address.Is6())
}

// mapped returns the multicast address of a layer-2 ID, in IPv6 or in IPv4.
func mapped(id prose.L2GroupID, six bool) netip.Addr {
	if six {
		return id.IPv6()
	}
	return id.IPv4()
}

// ForMember returns what a member's device may know: the parameters that the
// tables mark for the UE, and the member list only if this member may ask for it.
func (g *Group) ForMember(member announce.UserID) Group {
	ue := *g
	ue.Subordinates = nil
	ue.GroupLevel, ue.UserLevel = 0, 0
	ue.Nc6 = 0
	ue.MayRetrieve = Audience{}
	ue.Partners = nil
	ue.MinAffiliated = 0
	// Of each right, the device learns whether its own user has it. The IDs of those who have are for the server.
	own := func(right Audience) Audience {
		if right.Members || !right.Includes(member) {
			return Audience{Members: right.Members}
		}
		return Audience{Users: []announce.UserID{member}}
	}
	ue.MayListMembers = own(g.MayListMembers)
	ue.MayAlert = own(g.MayAlert)
	if !ue.MayListMembers.Includes(member) {
		ue.Members = nil
	}
	return ue
}

package groupcfg

import (
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
)

// MaxListedMembers is the most members that a message about a regroup names, and so the highest [Group.MinAffiliated].
const MaxListedMembers = 150

// SystemName names an MC system. It is a DNS name in lower case, and stands in the system's partner certificate.
type SystemName string

// Partner is an MC system that may interconnect with a group.
type Partner struct {
	System SystemName `cbor:"1,keyasint"`
	// Services is empty if the partner is permitted in all.
	Services []Service `cbor:"2,keyasint,omitempty"`
	// AllUsers makes every user of the partner a member, without being listed.
	AllUsers bool `cbor:"3,keyasint,omitzero"`
}

// Permits reports whether the partner may use a service. It accepts nil, which may use none.
func (p *Partner) Permits(service Service) bool {
	return p != nil && (len(p.Services) == 0 || slices.Contains(p.Services, service))
}

// Partner returns a system's entry in the group's list of permitted partners, or nil.
func (g *Group) Partner(system SystemName) *Partner {
	if i := slices.IndexFunc(g.Partners, func(p Partner) bool { return p.System == system }); i >= 0 {
		return &g.Partners[i]
	}
	return nil
}

// PartnerSystem is another MC system, as this one's server knows it.
type PartnerSystem struct {
	Name SystemName
	// Address is the host and port of its server, or of its gateway server.
	Address string
	// CAFile is a path, which the server reads when it runs. Each fleet's CA is made by provisioning
	// that fleet, so the first of two partners is provisioned before the other's CA exists.
	CAFile string
	// Domains holds the domains of its users and groups.
	Domains []string
	// MayRegroupUsers lets it put our users in a user regroup (TS 23.280 10.15.3.3.2 step 5).
	MayRegroupUsers bool
	// MayCancelOthers lets its users cancel, on our groups, the alerts of users who are not its own.
	MayCancelOthers bool
}

// PartnerGateway is the gateway server that hides a system's topology (TS 23.280 10.8.3.2a).
// Each of its addresses is a host and port.
type PartnerGateway struct {
	// Address is where the server reaches the gateway, and Server where the gateway reaches the server.
	Address, Server string
	Listen          []string
}

// PartnerOf returns the partner in whose domain a user or a group is, or "".
func PartnerOf[ID announce.UserID | announce.GroupID](s *System, id ID) SystemName {
	if s == nil || len(s.Partners) == 0 {
		return ""
	}
	domain := Domain(string(id))
	for _, p := range s.Partners {
		if slices.Contains(p.Domains, domain) {
			return p.Name
		}
	}
	return ""
}

// Domain returns the host of a SIP URI, in lower case.
func Domain(uri string) string {
	_, host, _ := strings.Cut(string(announce.UserID(uri).Canonical()), ":")
	host = host[strings.IndexByte(host, '@')+1:]
	if end := strings.IndexAny(host, ":;?"); end >= 0 {
		return host[:end]
	}
	return host
}

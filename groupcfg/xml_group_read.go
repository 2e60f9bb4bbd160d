package groupcfg

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/xmltree"
	"github.com/mcue/mcue/prose"
)

// icsiPrefix is followed by the service's name, and for MCData by that of a sub-service.
const icsiPrefix = "urn:urn-7:3gpp-service.ims.icsi."

// groups reads a group document (TS 24.481 7.2). Unknown elements are skipped.
func (x xmlFile) groups(root *xmltree.Element) []Group {
	var groups []Group
	for _, service := range root.All(nsList, "list-service") {
		groups = append(groups, x.group(service))
	}
	if len(groups) == 0 {
		x.Errorf(x.at(root), "holds no list-service element, and so no group")
	}
	return groups
}

func (x xmlFile) group(e *xmltree.Element) Group {
	g := Group{
		ID:            announce.GroupID(x.uri(e, e.Attr("uri"))),
		Name:          x.text(e.First(nsList, "display-name")),
		Owner:         x.text(e.First(nsGroup, "owner")),
		Services:      services(e),
		GroupLevel:    uint16(x.number(e.First(nsGroup, "level-within-group-hierarchy"), math.MaxUint16)),
		UserLevel:     uint16(x.number(e.First(nsGroup, "level-within-user-hierarchy"), math.MaxUint16)),
		Priority:      uint8(x.number(e.First(nsGroup, "on-network-group-priority"), math.MaxUint8)),
		MinAffiliated: min(x.number(e.First(nsGroup, "on-network-minimum-number-of-affiliated-members"), math.MaxInt32), MaxListedMembers),
		Preconfigured: x.flag(e.First(nsGroup, "preconfigured-group-use-only")),
		Disabled:      e.First(nsGroup, "on-network-disabled") != nil,
		Temporary:     e.First(nsGroup, "on-network-temporary") != nil,
		PermittedArea: x.area(e.First(nsGroup, "permitted-geographic-area")),
		MandatoryArea: x.area(e.First(nsGroup, "mandatory-geographic-area")),

		Aliases:      ownURIs[announce.GroupID](x, e, "alias"),
		Subordinates: ownURIs[announce.GroupID](x, e, "subordinate"),
		Broadcast:    x.flag(e.First(nsOwn, "broadcast")),
		Regroup:      x.flag(e.First(nsOwn, "regroup")),
		Nc6:          x.number(e.First(nsOwn, "max-members"), math.MaxInt32),
	}
	for _, entry := range e.All(nsList, "list", "entry") {
		g.Members = append(g.Members, x.member(entry))
	}
	for _, partner := range e.All(nsOwn, "partner") {
		g.Partners = append(g.Partners, x.partner(partner))
	}
	if code := e.First(nsGroup, "off-network-ProSe-relay-service-code"); code != nil {
		g.RelayServiceCode = (*uint32)(x.hex24(x.at(code), code.Text()))
	}

	alertRight, ppppName := g.serviceElements()
	g.MayAlert = x.audience(e, nsGroup, alertRight)
	g.MayListMembers = x.audience(e, nsGroup, "on-network-allow-getting-member-list")
	g.MayRetrieve = Audience{Members: true}
	if x.flag(e.First(nsOwn, "retrieval-restricted")) {
		g.MayRetrieve = x.audience(e, nsOwn, "allow-retrieval")
	}
	if pppp := e.First(nsGroup, ppppName); pppp != nil {
		if value, err := strconv.ParseUint(pppp.Text(), 16, 8); err == nil && 1 <= value && value <= 8 {
			g.PPPP = prose.PPPP(value)
		} else {
			x.Errorf(x.at(pppp), "%q will not do; write 01 to 08", pppp.Text())
		}
	}
	x.address(e, &g)
	return g
}

func (x xmlFile) partner(e *xmltree.Element) Partner {
	p := Partner{System: SystemName(strings.ToLower(x.text(e))), AllUsers: e.Attr("all-users") == "true"}
	for name := range strings.FieldsSeq(e.Attr("services")) {
		if service, known := ParseService(name); known {
			p.Services = append(p.Services, service)
		}
	}
	return p
}

// serviceElements names the elements that differ by the service that alerts are sent in.
func (g *Group) serviceElements() (alertRight, pppp string) {
	const emergencyPPPP = "off-network-ProSe-emergency-call-signalling-PPPP"
	if carrier, ok := g.Carrier(); ok && carrier == announce.MCVideo {
		return "mcvideo-allow-emergency-alert", "mcvideo-" + emergencyPPPP
	}
	return "allow-MCPTT-emergency-alert", emergencyPPPP
}

// services returns the known services that a group supports, or MCPTT if it names none.
func services(e *xmltree.Element) []Service {
	var found []Service
	for _, service := range e.All(nsXDM, "supported-services", "service") {
		name, _, _ := strings.Cut(strings.TrimPrefix(strings.ToLower(service.Attr("enabler")), icsiPrefix), ".")
		if service, known := ParseService(name); known && !slices.Contains(found, service) {
			found = append(found, service)
		}
	}
	if found == nil {
		return []Service{MCPTT}
	}
	return found
}

func ownURIs[ID ~string](x xmlFile, parent *xmltree.Element, name string) []ID {
	var ids []ID
	for _, e := range parent.All(nsOwn, name) {
		ids = append(ids, ID(x.uri(e, e.Text())))
	}
	return ids
}

func (x xmlFile) member(entry *xmltree.Element) Member {
	other := func(name string) *Identity {
		if e := entry.First(nsGroup, name); e != nil {
			return new(x.identity(e))
		}
		return nil
	}
	return Member{
		Identity: x.identity(entry),
		Name:     x.text(cmp.Or(entry.First(nsResources, "display-name"), entry.First(nsList, "display-name"))),
		MCVideo:  other("mcvideo-mcvideo-id"),
		MCData:   other("mcdata-mcdata-id"),
		Required: entry.First(nsGroup, "on-network-affiliation-to-group-required") != nil,
	}
}

func (x xmlFile) identity(e *xmltree.Element) Identity {
	return Identity{
		ID:              announce.UserID(x.uri(e, e.Attr("uri"))),
		KMS:             x.text(e.First(nsOwn, "kms")),
		Priority:        uint8(x.number(e.First(nsGroup, "user-priority"), math.MaxUint8)),
		ParticipantType: x.text(e.First(nsGroup, "participant-type")),
	}
}

// audience gathers whom the rules grant an action (RFC 4745). A rule with a condition that is not understood grants nothing.
func (x xmlFile) audience(e *xmltree.Element, space xmltree.Space, action string) Audience {
	var granted Audience
	for _, rule := range e.All(nsPolicy, "ruleset", "rule") {
		if !x.flag(rule.First(nsPolicy, "actions").First(space, action)) {
			continue
		}
		conditions := rule.First(nsPolicy, "conditions")
		identity := conditions.First(nsPolicy, "identity")
		unknown := func(c *xmltree.Element) bool { return c != identity && !c.Is(nsList, "is-list-member") }
		if conditions != nil && slices.ContainsFunc(conditions.Children, unknown) {
			x.Warnf(x.at(rule), "rule-ignored", "has a condition that is not understood, so it does not grant %s", action)
			continue
		}
		many := identity.First(nsPolicy, "many")
		manyIsEveryone := many != nil && len(many.Children) == 0 && many.Attr("domain") == ""
		if identity == nil || manyIsEveryone {
			granted.Members = true
		}
		for _, one := range identity.All(nsPolicy, "one") {
			granted.Users = append(granted.Users, announce.UserID(x.uri(one, one.Attr("id"))))
		}
	}
	return granted
}

// address reads the layer-2 ID and the multicast address. Without an address it maps one from the ID.
func (x xmlFile) address(e *xmltree.Element, g *Group) {
	if id := e.First(nsGroup, "off-network-ProSe-layer-2-group-id"); id != nil {
		g.L2GroupID = x.hex24(x.at(id), id.Text())
	}
	pdn := e.First(nsGroup, "off-network-PDN-type")
	four := strings.EqualFold(pdn.Text(), "IPv4")
	six := strings.EqualFold(pdn.Text(), "IPv6")
	knownType := four || six || strings.EqualFold(pdn.Text(), "IPv4v6")
	if pdn != nil && !knownType {
		x.Errorf(x.at(pdn), "%q will not do; write IPv4 or IPv6", pdn.Text())
	}
	provisioned := e.First(nsGroup, "off-network-IP-multicast-address")
	if provisioned.Text() == "" {
		if g.L2GroupID != nil {
			g.Address = mapped(*g.L2GroupID, six)
		}
		return
	}
	var err error
	g.Address, err = parseMulticast(provisioned.Text())
	if err != nil {
		x.Errorf(x.at(provisioned), "%v", err)
		return
	}
	otherVersion := (four && g.Address.Is6()) || (six && g.Address.Is4())
	if otherVersion {
		x.Errorf(x.at(pdn), "contradicts the address %v; correct one of them", g.Address)
	}
}

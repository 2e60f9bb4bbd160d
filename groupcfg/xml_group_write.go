package groupcfg

import (
	"fmt"
	"strings"

	"github.com/mcue/mcue/internal/base/xmltree"
)

// Document returns the group as a TS 24.481 group document. It holds no keys.
// It fails only if an area is too detailed for 3GPP's polygons.
func (g *Group) Document() ([]byte, error) {
	permitted, err := areaElement("permitted-geographic-area", g.PermittedArea)
	if err != nil {
		return nil, err
	}
	mandatory, err := areaElement("mandatory-geographic-area", g.MandatoryArea)
	if err != nil {
		return nil, err
	}

	list := nsList.New("list")
	for _, member := range g.Members {
		entry := nsList.New("entry", nsResources.Text("display-name", member.Name))
		list.Add(identityElement(entry, &member.Identity).Add(
			identityElement(nsGroup.New("mcvideo-mcvideo-id"), member.MCVideo),
			identityElement(nsGroup.New("mcdata-mcdata-id"), member.MCData),
			nsGroup.New("on-network-affiliation-to-group-required").If(member.Required),
		))
	}
	supported := nsXDM.New("supported-services")
	for _, service := range g.Services {
		media := nsXDM.New("group-media",
			nsGroup.New("mcptt-speech").If(service == MCPTT),
			nsGroup.New("mcvideo-video-media").If(service == MCVideo))
		supported.Add(nsXDM.New("service", media.UnlessEmpty()).With("enabler", icsiPrefix+service.String()))
	}

	alertRight, ppppName := g.serviceElements()
	rules := nsPolicy.New("ruleset")
	addRules(rules, g.MayAlert, nsGroup.Bool(alertRight, true))
	addRules(rules, g.MayListMembers, nsGroup.Bool("on-network-allow-getting-member-list", true))
	if !g.MayRetrieve.Members {
		addRules(rules, g.MayRetrieve, nsOwn.Bool("allow-retrieval", true))
	}

	e := nsList.New("list-service",
		nsList.Text("display-name", g.Name), list.UnlessEmpty(), rules, supported,
		nsGroup.Text("owner", g.Owner),
		nsGroup.New("on-network-disabled").If(g.Disabled),
		nsGroup.New("on-network-temporary", nsGroup.New("constituent-MCPTT-group-IDs")).If(g.Temporary),
		nsGroup.Bool("preconfigured-group-use-only", g.Preconfigured),
		numberElement(nsGroup, "on-network-minimum-number-of-affiliated-members", g.MinAffiliated),
		numberElement(nsGroup, "on-network-group-priority", g.Priority),
		numberElement(nsGroup, "level-within-group-hierarchy", g.GroupLevel),
		numberElement(nsGroup, "level-within-user-hierarchy", g.UserLevel),
		nsGroup.Text(ppppName, fmt.Sprintf("%02X", uint8(g.PPPP))).If(g.PPPP != 0),
		permitted, mandatory,
	).With("uri", string(g.ID))
	g.addOffNetwork(e)
	g.addExtensions(e)
	prefixes := map[xmltree.Space]string{nsGroup: "mcpttgi", nsResources: "rl", nsPolicy: "cp", nsXDM: "oxe", nsOwn: "mcue"}
	return nsList.New("group", e).Document(prefixes), nil
}

func (g *Group) addOffNetwork(e *xmltree.Element) {
	if g.L2GroupID != nil {
		e.Add(nsGroup.Text("off-network-ProSe-layer-2-group-id", g.L2GroupID.String()))
	}
	if g.RelayServiceCode != nil {
		e.Add(nsGroup.Text("off-network-ProSe-relay-service-code", fmt.Sprintf("%06X", *g.RelayServiceCode)))
	}
	// A mapped address is written out too: no other maker knows our mapping.
	if g.Address.IsValid() {
		e.Add(
			nsGroup.Text("off-network-IP-multicast-address", g.Address.String()),
			nsGroup.Text("off-network-PDN-type", "IPv4").If(g.Address.Is4()),
			nsGroup.Text("off-network-PDN-type", "IPv6").If(g.Address.Is6()),
		)
	}
}

func (g *Group) addExtensions(e *xmltree.Element) {
	for _, alias := range g.Aliases {
		e.Add(nsOwn.Text("alias", string(alias)))
	}
	for _, subordinate := range g.Subordinates {
		e.Add(nsOwn.Text("subordinate", string(subordinate)))
	}
	for _, partner := range g.Partners {
		var services []string
		for _, service := range partner.Services {
			services = append(services, service.String())
		}
		entry := nsOwn.Text("partner", string(partner.System)).With("services", strings.Join(services, " "))
		if partner.AllUsers {
			entry.With("all-users", "true")
		}
		e.Add(entry)
	}
	e.Add(
		nsOwn.Bool("broadcast", true).If(g.Broadcast),
		nsOwn.Bool("regroup", true).If(g.Regroup),
		nsOwn.Bool("retrieval-restricted", true).If(!g.MayRetrieve.Members),
		numberElement(nsOwn, "max-members", g.Nc6),
	)
}

// identityElement fills e with an identity. It returns nil if there is none.
func identityElement(e *xmltree.Element, id *Identity) *xmltree.Element {
	if id == nil {
		return nil
	}
	return e.With("uri", string(id.ID)).Add(
		numberElement(nsGroup, "user-priority", id.Priority),
		nsGroup.Text("participant-type", id.ParticipantType),
		nsOwn.Text("kms", id.KMS),
	)
}

// addRules grants an action by one rule for all members, and one for the users that are named, as far as each is needed.
func addRules(rules *xmltree.Element, granted Audience, action *xmltree.Element) {
	identity := nsPolicy.New("identity")
	for _, user := range granted.Users {
		identity.Add(nsPolicy.New("one").With("id", string(user)))
	}
	for _, condition := range []*xmltree.Element{nsList.New("is-list-member").If(granted.Members), identity.UnlessEmpty()} {
		if condition != nil {
			rules.Add(nsPolicy.New("rule", nsPolicy.New("conditions", condition), nsPolicy.New("actions", action)).
				With("id", fmt.Sprint("r", len(rules.Children)+1)))
		}
	}
}

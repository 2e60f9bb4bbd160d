package groupcfg

import (
	"cmp"
	"math"
	"strconv"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/xmltree"
)

// Values of the attribute entry-info (TS 24.484 8.3.2.3).
const (
	entryDedicated = "DedicatedGroup"
	entrySelected  = "UseCurrentlySelectedGroup"
)

// profile reads a user profile (TS 24.484 8.3). A right that is absent is not granted.
func (x xmlFile) profile(root *xmltree.Element) *Profile {
	id := root.First(nsProfile, "Common", "MCPTTUserID")
	idText := cmp.Or(id.First(nsProfile, "uri-entry").Text(), root.Attr("XUI-URI"))
	groupLists := append(root.All(nsProfile, "OnNetwork", "MCPTTGroupInfo"), root.All(nsProfile, "OffNetwork", "MCPTTGroupInfo")...)
	p := &Profile{
		ID:                   announce.UserID(x.uri(cmp.Or(id, root), idText)),
		Name:                 x.text(id.First(nsProfile, "display-name")),
		Organization:         x.text(root.First(nsProfile, "Common", "MissionCriticalOrganization")),
		N2:                   x.number(root.First(nsProfile, "OnNetwork", "MaxAffiliationsN2"), math.MaxInt32),
		ImplicitAffiliations: entries[announce.GroupID](x, root.All(nsProfile, "OnNetwork", "ImplicitAffiliations")),
		FunctionalAliases:    entries[FunctionalAlias](x, root.All(nsProfile, "OnNetwork", "anyExt", "FunctionalAliasList")),
		CallFollowsAlert:     x.flag(root.First(nsOwn, "call-follows-alert")),
		Groups:               entries[announce.GroupID](x, groupLists),
	}

	entry := root.First(nsProfile, "Common", "MCPTT-group-call", "EmergencyAlert", "entry")
	if target := entry.First(nsProfile, "uri-entry"); target.Text() != "" {
		if info := entry.Attr("entry-info"); info == entrySelected || info == "LocallyDetermined" {
			p.SelectedGroup = announce.GroupID(x.uri(target, target.Text()))
		} else {
			p.EmergencyGroup = announce.GroupID(x.uri(target, target.Text()))
		}
	}

	if status := root.First(nsProfile, "Status"); status != nil && !x.flag(status) {
		x.Warnf(x.at(status), "profile-disabled", "the profile is disabled, so it grants no rights")
		return p
	}
	for _, actions := range root.All(nsPolicy, "ruleset", "rule", "actions") {
		for _, known := range rightNames() {
			if x.flag(cmp.Or(actions.First(nsProfile, known.element), actions.First(nsOwn, "allow-"+known.key))) {
				p.Rights |= known.right
			}
		}
	}
	return p
}

// entries returns the distinct URIs of some lists.
func entries[ID ~string](x xmlFile, lists []*xmltree.Element) []ID {
	var ids []ID
	seen := make(map[string]bool)
	for _, list := range lists {
		for _, e := range list.All(nsProfile, "entry", "uri-entry") {
			id := x.uri(e, e.Text())
			if key := string(announce.AppendCanonical(nil, []byte(id))); !seen[key] {
				seen[key] = true
				ids = append(ids, ID(id))
			}
		}
	}
	return ids
}

// Document returns the profile as a TS 24.484 user profile.
func (p *Profile) Document() []byte {
	var alert *xmltree.Element
	if p.EmergencyGroup != "" {
		alert = entryElement("entry", p.EmergencyGroup).With("entry-info", entryDedicated)
	} else if p.SelectedGroup != "" {
		alert = entryElement("entry", p.SelectedGroup).With("entry-info", entrySelected)
	}
	actions := nsPolicy.New("actions")
	for _, known := range rightNames() {
		if known.element != "" {
			actions.Add(nsProfile.Bool(known.element, p.Rights.Has(known.right)))
		} else if p.Rights.Has(known.right) {
			actions.Add(nsOwn.Bool("allow-"+known.key, true))
		}
	}

	root := nsProfile.New("mcptt-user-profile",
		nsProfile.Bool("Status", true),
		nsProfile.New("Common",
			entryElement("MCPTTUserID", p.ID).Add(nsProfile.Text("display-name", p.Name)),
			nsProfile.New("MCPTT-group-call", nsProfile.New("EmergencyAlert", alert)).If(alert != nil),
			nsProfile.Text("MissionCriticalOrganization", p.Organization),
		).With("index", "0"),
		nsProfile.New("OffNetwork", listElement("MCPTTGroupInfo", p.Groups)).With("index", "0").If(p.Rights.Has(RightOffNetwork)),
		nsProfile.New("OnNetwork",
			listElement("MCPTTGroupInfo", p.Groups),
			nsProfile.Text("MaxAffiliationsN2", strconv.Itoa(p.N2)).If(p.N2 > 0),
			listElement("ImplicitAffiliations", p.ImplicitAffiliations),
			nsProfile.New("anyExt", listElement("FunctionalAliasList", p.FunctionalAliases)).UnlessEmpty(),
		).With("index", "0"),
		nsPolicy.New("ruleset", nsPolicy.New("rule", actions).With("id", "rights")),
		nsOwn.Bool("call-follows-alert", true).If(p.CallFollowsAlert),
	)
	root.With("XUI-URI", string(p.ID)).With("user-profile-index", "1")
	return root.Document(map[xmltree.Space]string{nsPolicy: "cp", nsOwn: "mcue"})
}

func entryElement[ID ~string](name string, id ID) *xmltree.Element {
	return nsProfile.New(name, nsProfile.Text("uri-entry", string(id)))
}

func listElement[ID ~string](name string, ids []ID) *xmltree.Element {
	list := nsProfile.New(name)
	for _, id := range ids {
		list.Add(entryElement("entry", id))
	}
	return list.UnlessEmpty()
}

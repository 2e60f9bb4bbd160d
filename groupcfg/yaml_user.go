package groupcfg

import (
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
)

func profileKeys() []string {
	return []string{
		"id", "name", "organization", "rights", "emergency_group", "selected_group",
		"call_follows_alert", "implicit_affiliations", "n2", "functional_aliases",
	}
}

// deviceUser reads the user of a device file. Its keys override those of a profile document.
func (l *loader) deviceUser(m strictyaml.Map, groups groupIndex) Profile {
	p := Profile{Rights: DefaultRights}
	if named := m.Get("profile"); named.Present() {
		if read := l.profileFile(named); read != nil {
			p = *read
		}
		if !m.Get("emergency_group").Present() {
			p.EmergencyGroup = l.groupID(named.Place, string(p.EmergencyGroup), groups)
		}
	} else {
		m.Get("id").Require("give the user's MC service ID, such as sip:engine1@fire.example")
	}
	l.overlayProfile(&p, m, groups)
	return p
}

// overlayProfile sets what the mapping has, and leaves the rest.
func (l *loader) overlayProfile(p *Profile, m strictyaml.Map, groups groupIndex) {
	group := func(n strictyaml.Node) announce.GroupID { return l.groupID(n.Place, n.Text(), groups) }
	overlay(&p.ID, m.Get("id"), func(n strictyaml.Node) announce.UserID { return uri[announce.UserID](l, n) })
	overlay(&p.Name, m.Get("name"), l.text)
	overlay(&p.Organization, m.Get("organization"), l.text)
	overlay(&p.EmergencyGroup, m.Get("emergency_group"), group)
	overlay(&p.SelectedGroup, m.Get("selected_group"), group)
	overlay(&p.ImplicitAffiliations, m.Get("implicit_affiliations"), each(group))
	overlay(&p.FunctionalAliases, m.Get("functional_aliases"), func(n strictyaml.Node) []FunctionalAlias {
		return uris[FunctionalAlias](l, n)
	})
	p.Rights = overlayRights(p.Rights, m.Get("rights"))
	p.CallFollowsAlert = m.Get("call_follows_alert").Bool(p.CallFollowsAlert)
	p.N2 = m.Get("n2").Int(0, MaxGroups, p.N2)
	if p.N2 > 0 && len(p.ImplicitAffiliations) > p.N2 {
		m.Get("n2").Errorf("is %d, but there are %d implicit affiliations; raise it", p.N2, len(p.ImplicitAffiliations))
	}
}

// overlayRights grants each right that is listed, and withdraws each that is listed after "no-".
func overlayRights(rights Rights, n strictyaml.Node) Rights {
	known := rightNames()
	for _, item := range n.List() {
		if !item.IsText() {
			item.Errorf("must be a list, such as [regroup, no-cancel]")
			continue
		}
		spelt := strings.NewReplacer("_", "-", " ", "-").Replace(strings.ToLower(item.Text()))
		name, withdrawn := strings.CutPrefix(spelt, "no-")
		switch i := slices.IndexFunc(known, func(r rightName) bool { return r.key == name }); {
		case i < 0:
			const every = ^Rights(0)
			item.Errorf("there is no right %q; %s", name, problem.Remedy(name, every.Names()))
		case withdrawn:
			rights &^= known[i].right
		default:
			rights |= known[i].right
		}
	}
	return rights
}

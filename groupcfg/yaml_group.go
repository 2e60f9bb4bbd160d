package groupcfg

import (
	"math"
	"net/netip"
	"os"
	"runtime"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/base/textfile"
	"github.com/mcue/mcue/prose"
)

// groupEntry is a group, with what the rest of the file needs to know of how it was written.
type groupEntry struct {
	Group
	yaml strictyaml.Map
	// listTyped means that the YAML gives the member list, and listRuled that it says who may have that list.
	listTyped, listRuled bool
	// Only a fleet file can ask for every user as a member, or for a key to be made.
	everyone, needsKey bool
}

func groupKeys(inFleet bool) []string {
	keys := []string{
		"id", "file", "name", "aliases", "members", "owner", "services", "subordinates", "group_level", "user_level",
		"preconfigured", "broadcast", "regroup", "nc6", "enabled", "temporary", "may_list_members", "may_retrieve",
		"permitted_area", "mandatory_area", "relay_service_code", "partners", "l2_group_id", "multicast", "ip_version",
		"may_alert", "pppp", "priority", "key_file", "alternate_key_file", "send_plain", "min_affiliated",
	}
	if inFleet {
		keys = append(keys, "sealed")
	}
	return keys
}

// groups reads a list of groups. An entry that names a group document stands for every group in it, and its keys override theirs.
func (l *loader) groups(n strictyaml.Node, inFleet bool) []groupEntry {
	if n.Present() && len(n.List()) == 0 {
		n.Errorf("is empty; list at least one group, with its id and l2_group_id")
	}
	var entries []groupEntry
	for _, item := range n.List() {
		m := item.Map(groupKeys(inFleet)...)
		bases := []Group{NewGroup("", netip.Addr{})}
		if m.Get("file").Present() {
			bases = l.groupFile(m.Get("file"))
		} else {
			m.Get("id").Require("give the group's ID, such as sip:ops@fire.example")
			if !m.Get("multicast").Present() && !l.onNetwork {
				m.Get("l2_group_id").Require("give the ProSe layer-2 group ID, such as 00A1B2")
			}
		}
		for _, base := range bases {
			entry := groupEntry{Group: base, yaml: m}
			before := l.Count()
			l.overlayGroup(&entry, inFleet)
			if l.Count() == before && entry.ID != "" {
				l.reviewGroup(m.Place, &entry.Group)
			}
			entries = append(entries, entry)
		}
	}
	l.checkDistinct(entries)
	return entries
}

// overlayGroup sets what the entry's YAML has, and leaves the rest.
func (l *loader) overlayGroup(g *groupEntry, inFleet bool) {
	m := g.yaml
	groupIDs := func(n strictyaml.Node) []announce.GroupID { return uris[announce.GroupID](l, n) }
	overlay(&g.ID, m.Get("id"), func(n strictyaml.Node) announce.GroupID { return uri[announce.GroupID](l, n) })
	overlay(&g.Name, m.Get("name"), l.text)
	overlay(&g.Aliases, m.Get("aliases"), groupIDs)
	overlay(&g.Owner, m.Get("owner"), l.text)
	overlay(&g.Services, m.Get("services"), each(service))
	overlay(&g.Subordinates, m.Get("subordinates"), groupIDs)
	overlay(&g.MayListMembers, m.Get("may_list_members"), l.audience)
	overlay(&g.MayRetrieve, m.Get("may_retrieve"), l.audience)
	overlay(&g.MayAlert, m.Get("may_alert"), l.audience)
	overlay(&g.PermittedArea, m.Get("permitted_area"), l.area)
	overlay(&g.MandatoryArea, m.Get("mandatory_area"), l.area)
	overlay(&g.Partners, m.Get("partners"), each(l.partner))
	overlay(&g.RelayServiceCode, m.Get("relay_service_code"), func(n strictyaml.Node) *uint32 {
		return (*uint32)(l.hex24(n.Place, n.Text()))
	})
	g.GroupLevel = uint16(m.Get("group_level").Int(0, math.MaxUint16, int(g.GroupLevel)))
	g.UserLevel = uint16(m.Get("user_level").Int(0, math.MaxUint16, int(g.UserLevel)))
	g.Nc6 = m.Get("nc6").Int(0, math.MaxInt32, g.Nc6)
	g.MinAffiliated = m.Get("min_affiliated").Int(0, MaxListedMembers, g.MinAffiliated)
	g.Priority = uint8(m.Get("priority").Int(0, math.MaxUint8, int(g.Priority)))
	g.PPPP = prose.PPPP(m.Get("pppp").Int(1, 8, int(g.PPPP)))
	g.Preconfigured = m.Get("preconfigured").Bool(g.Preconfigured)
	g.Broadcast = m.Get("broadcast").Bool(g.Broadcast)
	g.Regroup = m.Get("regroup").Bool(g.Regroup)
	g.Temporary = m.Get("temporary").Bool(g.Temporary)
	g.Disabled = !m.Get("enabled").Bool(!g.Disabled)

	members := m.Get("members")
	g.listTyped = members.Present()
	g.listRuled = m.Get("may_list_members").Present()
	g.everyone = inFleet && members.IsText() && strings.EqualFold(members.Text(), "all")
	if !g.everyone {
		overlay(&g.Members, members, each(l.member))
	}
	if !inFleet { // A fleet's lists are checked once its users have joined.
		l.checkMembers(g)
	}
	l.overlayAddress(&g.Group, m)
	l.overlayKeys(g)
}

func (l *loader) checkMembers(g *groupEntry) {
	seen := make(map[announce.UserID]bool, len(g.Members))
	for _, member := range g.Members {
		if key := member.ID.Canonical(); seen[key] && key != "" {
			g.yaml.Get("members").Errorf("lists %s twice; keep one", member.ID)
		} else {
			seen[key] = true
		}
	}
	if g.Nc6 > 0 && len(g.Members) > g.Nc6 {
		g.yaml.Get("nc6").Errorf("is %d, but the group has %d members; raise it", g.Nc6, len(g.Members))
	}
}

// overlayAddress settles the address: a provisioned one wins over one mapped from the layer-2 ID.
func (l *loader) overlayAddress(g *Group, m strictyaml.Map) {
	provisioned := g.Address.IsValid() && !g.addressIsMapped()
	overlay(&g.L2GroupID, m.Get("l2_group_id"), func(n strictyaml.Node) *prose.L2GroupID { return l.hex24(n.Place, n.Text()) })
	if n := m.Get("multicast"); n.Present() {
		var err error
		g.Address, err = parseMulticast(n.Text())
		if err != nil {
			n.Errorf("%v", err)
			return
		}
		provisioned = true
	}

	version := m.Get("ip_version")
	six := g.Address.Is6()
	if version.Present() {
		six = version.Choice("4", "6", "IPv4", "IPv6")%2 == 1
	}
	if provisioned && six != g.Address.Is6() {
		version.Errorf("contradicts the address %v; remove one of them", g.Address)
	} else if !provisioned && g.L2GroupID != nil {
		g.Address = mapped(*g.L2GroupID, six)
	}
}

// overlayKeys reads how the group is sealed.
func (l *loader) overlayKeys(g *groupEntry) {
	m := g.yaml
	for _, key := range []string{"key_file", "sealed"} {
		if m.Blank(key) {
			m.Get(key).Errorf("has no value, which would leave the group open to forgery; fill it in, or remove it")
		}
	}
	for _, named := range []strictyaml.Node{m.Get("key_file"), m.Get("alternate_key_file")} {
		if named.Present() {
			g.Keys = append(g.Keys, l.keyFile(named))
		}
	}
	hasKey := m.Get("key_file").Present()
	sealed := m.Get("sealed").Bool(hasKey)
	g.SendPlain = m.Get("send_plain").Bool(false)
	g.needsKey = sealed && !hasKey
	switch {
	case hasKey && !sealed:
		m.Get("sealed").Errorf("contradicts key_file; remove one of them")
	case !sealed && (g.SendPlain || len(g.Keys) > 0):
		m.Get("key_file").Require(`send_plain and alternate_key_file need it; "mcue keygen FILE" makes a key`)
	}
}

func (l *loader) keyFile(named strictyaml.Node) prose.Key {
	path := named.Path()
	text, ok := textfile.Read(path, "", named.Place, &l.List)
	if !ok {
		return prose.Key{}
	}
	key, err := prose.ParseKey(text)
	if err != nil {
		named.Errorf(`%s is not a key file: %v; "mcue keygen FILE" makes one`, path, err)
		return key
	}
	if info, err := os.Stat(path); err == nil && info.Mode()&0o004 != 0 && runtime.GOOS != "windows" {
		named.Warnf("key-readable", "every user of this device can read the key; run: chmod o-r %s", path)
	}
	return key
}

// checkDistinct refuses groups that could be taken for one another.
func (l *loader) checkDistinct(entries []groupEntry) {
	taken := make(map[string]*groupEntry)
	// rival claims a key for a group, or returns the other group that has claimed it.
	rival := func(key string, g *groupEntry) *groupEntry {
		other := taken[key]
		if other == nil || other == g {
			taken[key] = g
			return nil
		}
		return other
	}
	for i := range entries {
		g := &entries[i]
		if g.ID == "" {
			continue
		}
		for _, key := range g.keys() {
			if other := rival(key, g); other != nil {
				g.yaml.Errorf("has the %s, like the group on line %d; give each its own", key, other.yaml.Line)
			}
		}
		if g.L2GroupID != nil {
			if other := rival("l2 "+g.L2GroupID.String(), g); other != nil {
				g.yaml.Get("l2_group_id").Errorf("%v is also the layer-2 group ID of %s; give each group its own",
					g.L2GroupID, other.Label())
				continue
			}
		}
		if other := rival("address "+g.Address.String(), g); other != nil && g.Address.IsValid() {
			g.yaml.Warnf("shared-address", "%v is also the address of %s, so each group carries the other's traffic",
				g.Address, other.Label())
		}
	}
}

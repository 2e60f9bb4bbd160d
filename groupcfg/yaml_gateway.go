package groupcfg

import (
	"cmp"
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/base/textfile"
)

// shortestToken keeps a token for a listener on the network from being guessed.
const shortestToken = 16

// gateway reads all but the users and the credentials, which a fleet file gives differently.
func (l *loader) gateway(m strictyaml.Map, groups groupIndex) Gateway {
	g := Gateway{Relay: m.Get("relay").Bool(false), Listen: hostPort(m.Get("listen"), "8443")}
	for _, name := range m.Get("names").List() {
		if _, err := netip.ParseAddr(name.Text()); err == nil {
			g.Names = append(g.Names, name.Text())
		} else {
			g.Names = append(g.Names, l.domain(name))
		}
	}
	overlay(&g.TAK, m.Get("tak"), func(n strictyaml.Node) *TAK { return l.tak(n, groups) })
	overlay(&g.Certificate, m.Get("certificate_file"), l.certificateFile)
	if g.Listen == "" && (g.Certificate != "" || g.Names != nil) {
		m.Get("listen").Require("names and certificate_file need it; write it like 0.0.0.0:8443")
	}
	if host, _, err := net.SplitHostPort(g.Listen); err == nil && g.Names == nil && isEveryAddress(host) {
		m.Get("listen").Errorf("is every address, so add names: the host names or addresses that clients will use")
	}
	if len(m.Get("users").List()) > MaxHosted {
		m.Get("users").Errorf("has more than the limit of %d", MaxHosted)
	}
	return g
}

func gatewayKeys() []string {
	return []string{"relay", "tak", "listen", "names", "certificate_file", "users"}
}

func (l *loader) certificateFile(named strictyaml.Node) Secret {
	text, ok := textfile.Read(named.Path(), "", named.Place, &l.List)
	if !ok {
		return ""
	}
	if _, err := tls.X509KeyPair([]byte(text), []byte(text)); err != nil {
		named.Errorf("%s must hold a certificate and its key, in PEM", named.Path())
	}
	return Secret(text)
}

func (l *loader) tak(n strictyaml.Node, groups groupIndex) *TAK {
	const meshAddress = "239.2.3.1:6969"
	m := n.Map("interface", "address", "sealed_groups")
	t := &TAK{}
	names := l.interfaces(m.Get("interface").Require("name the interface that the TAK clients are on"), "")
	if len(names) == 1 {
		t.Interface = names[0]
	} else if len(names) > 1 {
		m.Get("interface").Errorf("name one interface")
	}
	var err error
	t.Address, err = netip.ParseAddrPort(cmp.Or(m.Get("address").Text(), meshAddress))
	if err != nil || !t.Address.Addr().Is4() || !t.Address.Addr().IsMulticast() {
		m.Get("address").Errorf("is an IPv4 multicast address and a port, such as %s", meshAddress)
	}
	for _, item := range m.Get("sealed_groups").List() {
		t.SealedGroups = append(t.SealedGroups, l.groupID(item.Place, item.Text(), groups))
	}
	return t
}

// deviceGateway reads the gateway of a device file, whose user must have been read already.
// Hosted users have the device's groups, or some of them; whole holds those before [Group.ForMember].
func (l *loader) deviceGateway(n strictyaml.Node, d *Device, whole []Group) {
	m := n.Map(append(gatewayKeys(), "credentials")...)
	d.Gateway = l.gateway(m, indexGroups(whole))
	ids := []announce.UserID{d.User.ID.Canonical()}
	var tokens []Secret
	for _, item := range m.Get("users").List() {
		user := l.hostedUser(item.Map(append(profileKeys(), "groups", "api_token_file", "server_token_file")...), d, whole)
		id := user.Profile.ID.Canonical()
		if slices.Contains(ids, id) || (user.APIToken != "" && slices.Contains(tokens, user.APIToken)) {
			item.Errorf("has the ID or the API token of another user here; give each their own")
		}
		ids = append(ids, id)
		tokens = append(tokens, user.APIToken)
		d.Gateway.Users = append(d.Gateway.Users, user)
	}
	d.Gateway.Credentials = each(l.credential)(m.Get("credentials"))
	if d.Gateway.Credentials != nil && (!d.Gateway.Relay || d.Server == nil) {
		m.Get("credentials").Errorf("are only for a relay with a server; set relay, or remove them")
	}
	if d.Gateway.Relay && len(d.Interfaces) < 2 && d.Server == nil {
		m.Get("relay").Warnf("nothing-to-relay", "with one interface and no server there is nowhere to relay to")
	}
}

func (l *loader) credential(n strictyaml.Node) Credential {
	m := n.Map("user", "token_file")
	return Credential{
		User:  uri[announce.UserID](l, m.Get("user").Require("give the user's MC service ID")),
		Token: l.secretFile(m.Get("token_file").Require("name the file with their token for the server")),
	}
}

func (l *loader) hostedUser(m strictyaml.Map, d *Device, whole []Group) HostedUser {
	groups := whole
	if listed := m.Get("groups"); listed.Present() {
		ids := each(func(n strictyaml.Node) announce.GroupID { return l.groupID(n.Place, n.Text(), indexGroups(whole)) })(listed)
		groups = slices.DeleteFunc(slices.Clone(whole), func(g Group) bool { return !g.Preconfigured && !slices.Contains(ids, g.ID) })
	}
	u := HostedUser{Profile: Profile{Organization: d.User.Organization, Rights: DefaultRights}}
	// The user starts with the gateway's own choices of group, as far as they are in those groups.
	index := indexGroups(groups)
	lacks := func(id announce.GroupID) bool { return index.lookUp(string(id)) == nil }
	if choice := cmp.Or(d.User.EmergencyGroup, d.User.SelectedGroup); !lacks(choice) {
		u.Profile.SelectedGroup = choice
	}
	u.Profile.ImplicitAffiliations = slices.DeleteFunc(slices.Clone(d.User.ImplicitAffiliations), lacks)
	m.Get("id").Require("give the user's MC service ID, such as sip:wearable1@fire.example")
	l.overlayProfile(&u.Profile, m, index)
	for _, g := range groups {
		u.Groups = append(u.Groups, g.ForMember(u.Profile.ID))
		u.Profile.Groups = append(u.Profile.Groups, g.ID)
	}
	u.APIToken = l.secretFile(m.Get("api_token_file"))
	u.ServerToken = l.secretFile(m.Get("server_token_file"))
	if u.APIToken != "" && !soundAPIToken(u.APIToken) {
		m.Get("api_token_file").Errorf(`needs at least %d ASCII characters and no space; "mcue keygen FILE" makes one`, shortestToken)
	}
	if u.ServerToken != "" && d.Server == nil {
		m.Get("server_token_file").Errorf(`needs a "server" block`)
	}
	if l.Count() == 0 {
		l.reviewRights(m.Place, d.Hosted(u))
	}
	return u
}

// soundAPIToken reports whether a token is long enough, and fit for an HTTP header.
func soundAPIToken(token Secret) bool {
	unfit := func(r rune) bool { return r <= ' ' || r > '~' }
	return len(token) >= shortestToken && !strings.ContainsFunc(string(token), unfit)
}

// fleetGateways reads the gateway of each user that has one. A gateway hosts users of the fleet,
// named by their IDs. One that relays is granted the right to.
func (l *loader) fleetGateways(f *Fleet, users []*fleetUser) {
	hosted := make(map[announce.UserID]bool)
	for _, user := range users {
		if !user.yaml.Get("gateway").Present() {
			continue
		}
		m := user.yaml.Get("gateway").Map(gatewayKeys()...)
		g := l.gateway(m, f.index)
		if g.Relay {
			user.Rights |= RightRelay
		}
		for _, item := range m.Get("users").List() {
			id := uri[announce.UserID](l, item).Canonical()
			i := slices.IndexFunc(users, func(other *fleetUser) bool { return other.ID.Canonical() == id })
			if i < 0 || users[i].yaml.Get("gateway").Present() || hosted[id] {
				item.Errorf("%s must be a user of this fleet who is no gateway, and on no other", item.Text())
				continue
			}
			hosted[id] = true
			g.Users = append(g.Users, HostedUser{Profile: users[i].Profile})
		}
		f.gateways[user.ID] = g
	}
}

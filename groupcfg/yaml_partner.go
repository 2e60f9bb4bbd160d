package groupcfg

import (
	"cmp"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/mcue/mcue/internal/base/strictyaml"
)

const partnerPort = "5062"

var dnsName = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$`)

// isDomainName reports whether a name in lower case is a DNS name, and not an IP address.
func isDomainName(name string) bool { return dnsName.MatchString(name) && net.ParseIP(name) == nil }

func (l *loader) domain(n strictyaml.Node) string {
	name := strings.ToLower(l.text(n))
	if name != "" && !isDomainName(name) {
		n.Errorf("%q is not a domain name; write it like police.example", name)
	}
	return name
}

// partnerAddress takes a host and port, with or without tls:// before it.
func partnerAddress(n strictyaml.Node) string {
	address := n.Text()
	if scheme, rest, named := strings.Cut(address, "://"); named {
		address = rest
		if !strings.EqualFold(scheme, "tls") {
			n.Errorf("partners connect only by TLS; write it like mc.police.example:%s", partnerPort)
		}
	}
	return checkHostPort(n, address, partnerPort)
}

// partner reads an entry of a group's permitted partners: the name of a system, or a mapping with more.
func (l *loader) partner(n strictyaml.Node) Partner {
	if n.IsText() {
		return Partner{System: SystemName(strings.ToLower(l.text(n)))}
	}
	m := n.Map("system", "services", "all_users")
	name := l.text(m.Get("system").Require("name the partner MC system"))
	return Partner{
		System:   SystemName(strings.ToLower(name)),
		Services: each(service)(m.Get("services")),
		AllUsers: m.Get("all_users").Bool(false),
	}
}

// interconnection reads the keys of a fleet's server that are about partners.
func (l *loader) interconnection(m strictyaml.Map, s *System) {
	s.Name = SystemName(cmp.Or(l.domain(m.Get("system")), Domain(s.ServiceURI)))
	if !m.Get("partners").Present() {
		if m.Get("partner_listen").Present() || m.Get("partner_gateway").Present() {
			m.Get("partners").Require("partner_listen and partner_gateway need it")
		}
		return
	}
	if !isDomainName(string(s.Name)) {
		m.Get("system").Require("name this system for its partners, such as fire.example")
	}
	s.PartnerListen = cmp.Or(partnerAddress(m.Get("partner_listen")), net.JoinHostPort(loopback, partnerPort))
	taken := []string{string(s.Name)}
	for _, item := range m.Get("partners").List() {
		p := l.partnerSystem(item)
		names := append([]string{string(p.Name)}, p.Domains...)
		slices.Sort(names)
		for _, name := range slices.Compact(names) {
			if slices.Contains(taken, name) {
				item.Errorf("%s belongs to another system already; a name or a domain has one owner", name)
			}
			taken = append(taken, name)
		}
		s.Partners = append(s.Partners, p)
	}
	if n := m.Get("partner_gateway"); n.Present() {
		s.Gateway = partnerGateway(n, s.PartnerListen)
	}
}

// partnerGateway reads the gateway server. Unless told otherwise, that reaches the server where the server listens for partners.
func partnerGateway(n strictyaml.Node, partnerListen string) *PartnerGateway {
	m := n.Map("address", "listen", "server")
	g := &PartnerGateway{
		Address: partnerAddress(m.Get("address").Require("say where the server reaches the gateway server")),
		Server:  cmp.Or(partnerAddress(m.Get("server")), partnerListen),
		Listen:  each(partnerAddress)(m.Get("listen").Require("list the gateway server's inner and outer address")),
	}
	if host, _, _ := net.SplitHostPort(g.Server); isEveryAddress(host) {
		m.Get("server").Require("say where the gateway server reaches the server")
	}
	return g
}

func (l *loader) partnerSystem(n strictyaml.Node) PartnerSystem {
	m := n.Map("system", "address", "ca_file", "domains", "may_regroup_users", "may_cancel_others")
	p := PartnerSystem{
		Name:            SystemName(l.domain(m.Get("system").Require("name the partner MC system, such as police.example"))),
		Address:         partnerAddress(m.Get("address").Require("give it like mc.police.example:" + partnerPort)),
		Domains:         each(l.domain)(m.Get("domains")),
		MayRegroupUsers: m.Get("may_regroup_users").Bool(false),
		MayCancelOthers: m.Get("may_cancel_others").Bool(false),
	}
	if len(p.Domains) == 0 {
		p.Domains = []string{string(p.Name)}
	}
	if named := m.Get("ca_file").Require(`name the ca.pem that the partner's "mcue provision" wrote`); named.Present() {
		p.CAFile = named.Path()
		if _, err := os.Stat(p.CAFile); err != nil {
			named.Warnf("no-partner-ca", "%s is not there, so %s cannot connect; get the ca.pem beside that fleet's bundles",
				p.CAFile, p.Name)
		}
	}
	return p
}

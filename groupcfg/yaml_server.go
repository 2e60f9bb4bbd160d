package groupcfg

import (
	"cmp"
	"crypto/x509"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/base/textfile"
)

const loopback = "127.0.0.1"

func serverKeys(more ...string) []string {
	return append([]string{"address", "service_uri", "outbound_proxy", "xcap_root", "alert_path", "ca_file"}, more...)
}

func (l *loader) deviceServer(n strictyaml.Node) *Server {
	m := n.Map(serverKeys("token_file", "public_id", "digest_user", "digest_password_file")...)
	s := l.server(m)
	s.Token = l.secretFile(m.Get("token_file").Require("name the file that holds the user's access token"))
	s.PublicID, s.DigestUser = uri[string](l, m.Get("public_id")), l.text(m.Get("digest_user"))
	s.DigestPassword = l.secretFile(m.Get("digest_password_file"))
	return &s
}

// fleetServer listens on loopback unless the file says otherwise.
func (l *loader) fleetServer(n strictyaml.Node) *System {
	m := n.Map(serverKeys("listen", "xcap_listen", "metrics_listen", "report_period", "report_metres",
		"system", "partners", "partner_listen", "partner_gateway")...)
	s := &System{
		Server: l.server(m), Listen: each(endpoint)(m.Get("listen")),
		XCAPListen: hostPort(m.Get("xcap_listen"), m.Get("xcap_listen").Text(), ""), MetricsListen: hostPort(m.Get("metrics_listen"), m.Get("metrics_listen").Text(), ""),
		ReportPeriod: m.Get("report_period").Duration(time.Second, time.Hour, time.Minute), ReportMetres: m.Get("report_metres").Int(1, 100_000, 50),
	}
	if _, port, _ := net.SplitHostPort(s.Address.HostPort); s.Listen == nil {
		s.Listen = []Endpoint{{s.Address.Transport, net.JoinHostPort(loopback, port)}}
		if s.Address.Transport == UDP { // Large requests need it.
			s.Listen = append(s.Listen, Endpoint{TCP, s.Listen[0].HostPort})
		}
	}
	if root, err := url.Parse(s.XCAPRoot); err == nil && s.XCAPRoot != "" {
		s.XCAPListen = cmp.Or(s.XCAPListen, net.JoinHostPort(loopback, cmp.Or(root.Port(), map[string]string{"http": "80"}[root.Scheme], "443")))
	}
	l.interconnection(m, s)
	return s
}

func (l *loader) server(m strictyaml.Map) Server {
	s := Server{
		Address:    endpoint(m.Get("address").Require("give it like tls://mc.fire.example:5061")),
		Proxy:      endpoint(m.Get("outbound_proxy")),
		ServiceURI: uri[string](l, m.Get("service_uri").Require("give the server's public service identity, such as sip:mcptt@fire.example")),
		XCAPRoot:   strings.TrimSuffix(m.Get("xcap_root").Text(), "/"),
		AlertPath:  AlertPath(m.Get("alert_path").Choice("both", "on-network", "off-network", "fallback")),
	}
	if root, err := url.Parse(s.XCAPRoot); s.XCAPRoot != "" && (err != nil || root.Host == "" || (root.Scheme != "https" && root.Scheme != "http")) {
		m.Get("xcap_root").Errorf("%q is not a URL; write it like https://mc.fire.example:8443/xcap", s.XCAPRoot)
	}
	if named := m.Get("ca_file"); named.Present() {
		var ok bool
		if s.CA, ok = textfile.Read(named.Path(), "", named.Place, &l.List); ok && !x509.NewCertPool().AppendCertsFromPEM([]byte(s.CA)) {
			named.Errorf("%s holds no certificate in PEM", named.Path())
		}
	}
	first := cmp.Or(s.Proxy, s.Address)
	if host := net.ParseIP(first.Host()); (first.Transport != TLS || strings.HasPrefix(s.XCAPRoot, "http:")) && !host.IsLoopback() && first.Host() != "localhost" {
		m.Warnf("no-tls", "tokens and alerts cross the network in the clear; use tls:// and https://")
	}
	return s
}

// endpoint takes TLS where no transport is named.
func endpoint(n strictyaml.Node) Endpoint {
	if !n.Present() {
		return Endpoint{}
	}
	scheme, address, named := strings.Cut(n.Text(), "://")
	if !named {
		scheme, address = "tls", scheme
	}
	transport := slices.Index(transportNames(), strings.ToLower(scheme))
	if transport < 0 || address == "" {
		n.Errorf("%q will not do; write tls://, tcp:// or udp://, then a host and port", n.Text())
		return Endpoint{}
	}
	port := "5060"
	if Transport(transport) == TLS {
		port = "5061"
	}
	return Endpoint{Transport(transport), hostPort(n, address, port)}
}

// hostPort checks an address, and adds the usual port if it has none.
func hostPort(n strictyaml.Node, address, usualPort string) string {
	if address == "" {
		return ""
	}
	if !strings.Contains(address, ":") || strings.HasSuffix(address, "]") {
		address += ":" + usualPort
	}
	host, port, _ := net.SplitHostPort(address)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || strings.ContainsAny(host, " /@<>;") {
		n.Errorf("%q is not a host and port; write it like localhost:%s", n.Text(), cmp.Or(usualPort, "8080"))
	}
	return address
}

func (l *loader) secretFile(named strictyaml.Node) Secret {
	if !named.Present() {
		return ""
	}
	text, ok := textfile.Read(named.Path(), "", named.Place, &l.List)
	if text = strings.TrimSpace(text); ok && (text == "" || strings.Contains(text, "\n")) {
		named.Errorf("%s must hold one line, the secret alone", named.Path())
	}
	return Secret(text)
}

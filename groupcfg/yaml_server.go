package groupcfg

import (
	"cmp"
	"crypto/x509"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/base/strictyaml"
	"github.com/mcue/mcue/internal/base/textfile"
)

func serverKeys(more ...string) []string {
	return append([]string{"address", "service_uri", "outbound_proxy", "xcap_root", "alert_path", "ca_file"}, more...)
}

func (l *loader) deviceServer(n strictyaml.Node) *Server {
	m := n.Map(serverKeys("token_file", "public_id", "digest_user", "digest_password_file")...)
	s := l.server(m)
	s.Token = l.secretFile(m.Get("token_file").Require("name the file that holds the user's access token"))
	s.PublicID = uri[string](l, m.Get("public_id"))
	s.DigestUser = l.text(m.Get("digest_user"))
	s.DigestPassword = l.secretFile(m.Get("digest_password_file"))
	return &s
}

// fleetServer reads the server of a fleet file, which listens on loopback unless the file says otherwise.
func (l *loader) fleetServer(n strictyaml.Node) *System {
	m := n.Map(serverKeys("listen", "xcap_listen", "metrics_listen", "report_period", "report_metres",
		"system", "partners", "partner_listen", "partner_gateway")...)
	s := &System{
		Server:        l.server(m),
		Listen:        each(endpoint)(m.Get("listen")),
		XCAPListen:    hostPort(m.Get("xcap_listen"), ""),
		MetricsListen: hostPort(m.Get("metrics_listen"), ""),
		ReportPeriod:  m.Get("report_period").Duration(time.Second, time.Hour, time.Minute),
		ReportMetres:  m.Get("report_metres").Int(1, 100_000, 50),
	}
	if s.Listen == nil {
		_, port, _ := net.SplitHostPort(s.Address.HostPort)
		s.Listen = []Endpoint{{s.Address.Transport, net.JoinHostPort(loopback, port)}}
		if s.Address.Transport == UDP { // A request that is too large for UDP comes by TCP.
			s.Listen = append(s.Listen, Endpoint{TCP, s.Listen[0].HostPort})
		}
	}
	if root, err := url.Parse(s.XCAPRoot); err == nil && s.XCAPRoot != "" {
		s.XCAPListen = cmp.Or(s.XCAPListen, net.JoinHostPort(loopback, webPort(root)))
	}
	l.interconnection(m, s)
	return s
}

// server reads what a device file and a fleet file both say of the server.
func (l *loader) server(m strictyaml.Map) Server {
	const serviceRemedy = "give the server's public service identity, such as sip:mcptt@fire.example"
	s := Server{
		Address:    endpoint(m.Get("address").Require("give it like tls://mc.fire.example:5061")),
		Proxy:      endpoint(m.Get("outbound_proxy")),
		ServiceURI: uri[string](l, m.Get("service_uri").Require(serviceRemedy)),
		XCAPRoot:   strings.TrimSuffix(m.Get("xcap_root").Text(), "/"),
		AlertPath:  AlertPath(m.Get("alert_path").Choice("both", "on-network", "off-network", "fallback")),
	}
	if s.XCAPRoot != "" && !isWebURL(s.XCAPRoot) {
		m.Get("xcap_root").Errorf("%q is not a URL; write it like https://mc.fire.example:8443/xcap", s.XCAPRoot)
	}
	overlay(&s.CA, m.Get("ca_file"), l.authorityFile)
	firstHop := cmp.Or(s.Proxy, s.Address)
	sipInTheClear := firstHop.Transport != TLS && !isLoopback(firstHop.Host())
	if sipInTheClear || isRemotePlainHTTP(s.XCAPRoot) {
		m.Warnf("no-tls", "tokens and alerts cross the network in the clear; use tls:// and https://")
	}
	return s
}

// authorityFile reads the certificates to trust, as PEM.
func (l *loader) authorityFile(named strictyaml.Node) string {
	text, ok := textfile.Read(named.Path(), "", named.Place, &l.List)
	if ok && !x509.NewCertPool().AppendCertsFromPEM([]byte(text)) {
		named.Errorf("%s holds no certificate in PEM", named.Path())
	}
	return text
}

// secretFile reads a token or a password, and returns "" if no file is named.
func (l *loader) secretFile(named strictyaml.Node) Secret {
	if !named.Present() {
		return ""
	}
	text, ok := textfile.Read(named.Path(), "", named.Place, &l.List)
	text = strings.TrimSpace(text)
	if ok && (text == "" || strings.Contains(text, "\n")) {
		named.Errorf("%s must hold one line, the secret alone", named.Path())
	}
	return Secret(text)
}

package groupcfg

import (
	"cmp"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/mcue/mcue/internal/base/strictyaml"
)

const loopback = "127.0.0.1"

// endpoint reads a SIP address. It takes TLS where no transport is named.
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
	return Endpoint{Transport(transport), checkHostPort(n, address, port)}
}

// hostPort reads an address, and adds the usual port if it has none. Without a usual port, the address must give one.
func hostPort(n strictyaml.Node, usualPort string) string {
	return checkHostPort(n, n.Text(), usualPort)
}

// checkHostPort is like hostPort, for an address that is only a part of n's text.
func checkHostPort(n strictyaml.Node, address, usualPort string) string {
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

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// isEveryAddress reports whether a listener on the host takes connections on all of a machine's addresses.
func isEveryAddress(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

func isWebURL(text string) bool {
	u, err := url.Parse(text)
	if err != nil {
		return false
	}
	return u.Host != "" && (u.Scheme == "https" || u.Scheme == "http")
}

// isRemotePlainHTTP reports whether a request to a URL would leave the machine unencrypted.
func isRemotePlainHTTP(text string) bool {
	u, err := url.Parse(text)
	return err == nil && u.Scheme == "http" && !isLoopback(u.Hostname())
}

// webPort returns the port of a URL, or else the usual one for its scheme.
func webPort(u *url.URL) string {
	if u.Scheme == "http" {
		return cmp.Or(u.Port(), "80")
	}
	return cmp.Or(u.Port(), "443")
}

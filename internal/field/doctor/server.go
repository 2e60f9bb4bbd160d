package doctor

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

const (
	// notice is how long before its end a certificate is a problem.
	notice = 30 * 24 * time.Hour
	// renew makes the server's certificate again, if it is the fleet's own.
	renew = "mcue provision FLEET --out FOLDER"
)

// server checks that the server answers, and its certificate. It does not log on, which would displace the agent.
func (p Patient) server(ctx context.Context) []Check {
	if p.Device.Server == nil {
		return nil
	}
	next := cmp.Or(p.Device.Server.Proxy, p.Device.Server.Address)
	t, certificate := topic{name: "server"}, topic{"certificate", "of the server"}
	chain, err := mcclient.Probe(ctx, *p.Device.Server)
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		check := validity(certificate, untrusted.UnverifiedCertificates, renew)
		if check.Code != "certificate-expired" {
			check = certificate.problem("certificate-untrusted", command("openssl", "s_client", "-showcerts", "-connect", next.HostPort),
				"%v: alerts go off network only; correct server.ca_file or server.address", untrusted.Err)
		}
		return []Check{t.skipped("%v takes connections, but was asked nothing because of its certificate", next), check}
	}
	checks := []Check{t.fine("%v answers; the token was not tried", next)}
	if err != nil {
		remedy := command("ping", "-c", "3", next.Host())
		if errors.Is(err, syscall.ECONNREFUSED) { // The host is there.
			remedy = "mcue server --config FLEET"
		}
		checks[0] = t.problem("server-unreachable", remedy, "%v does not answer (%v): alerts go off network only", next, err)
	} else if p.Agent != nil && p.Agent.Server.State == api.ServerConnected {
		checks[0] = t.fine("%v answers, and the agent is logged on", next)
	}
	switch {
	case len(chain) > 0:
		return append(checks, validity(certificate, chain, renew))
	case next.Transport == groupcfg.TLS:
		return append(checks, certificate.skipped("the server has shown none"))
	}
	return checks
}

// certificates checks those in the configuration.
func (p Patient) certificates(context.Context) (checks []Check) {
	if server := p.Device.Server; server != nil {
		// Only the CA that lasts longest counts: one that has expired is harmless beside its successor.
		if trusted := parse(server.CA); len(trusted) > 0 {
			last := slices.MaxFunc(trusted, byExpiry)
			const remedy = "cp NEW_CA_FILE CA_FILE && mcue reload"
			checks = append(checks, validity(topic{"certificate", "of the CA"}, []*x509.Certificate{last}, remedy))
		}
	}
	if chain := parse(string(p.Device.Gateway.Certificate)); len(chain) > 0 {
		checks = append(checks, validity(topic{"certificate", "of the gateway"}, chain, "cp NEW_FILE CERTIFICATE_FILE && mcue reload"))
	}
	return checks
}

// parse returns the certificates that can be read in PEM text.
func parse(text string) (certificates []*x509.Certificate) {
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			certificates = append(certificates, certificate)
		}
	}
	return certificates
}

func byExpiry(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }

// validity checks the dates of a chain, which lasts only as long as the first of it to expire.
func validity(t topic, chain []*x509.Certificate, remedy string) Check {
	now := time.Now()
	first := slices.MinFunc(chain, byExpiry)
	end, today := first.NotAfter.Format(time.DateOnly), now.Format(time.DateOnly)
	switch {
	case now.After(first.NotAfter):
		return t.problem("certificate-expired", remedy,
			"the certificate %s expired on %s, and by this device's clock it is %s", t.subject, end, today)
	case now.Before(chain[0].NotBefore):
		return t.problem("certificate-expired", "timedatectl set-ntp true",
			"the certificate %s is not valid yet, by this device's clock, which says %s", t.subject, today)
	case now.Add(notice).After(first.NotAfter):
		return t.problem("certificate-expiring", remedy, "the certificate %s expires on %s", t.subject, end)
	}
	return t.fine("valid until %s", end)
}

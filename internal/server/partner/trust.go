// Package partner carries SIP between MC systems, over mutual TLS, directly or through a gateway server.
//
// Each system opens its own connection for its own requests. Nothing here names a host: a request is
// from and to a system's name, which is also all that its certificate says.
package partner

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/mcue/mcue/groupcfg"
)

// Trust is a system's own certificate, and for each system the CA that vouches for it. It never changes.
type Trust struct {
	system      *groupcfg.System
	certificate tls.Certificate
	roots       map[groupcfg.SystemName]*x509.CertPool
}

// NewTrust reads the partners' CAs. A partner whose CA cannot be read cannot connect, and has an error.
// The certificate's chain ends with the system's own CA, by which its server and its gateway server know each other.
func NewTrust(system *groupcfg.System, certificate tls.Certificate) (*Trust, []error) {
	t := &Trust{
		system:      system,
		certificate: certificate,
		roots:       map[groupcfg.SystemName]*x509.CertPool{system.Name: x509.NewCertPool()},
	}
	if own, err := x509.ParseCertificate(certificate.Certificate[len(certificate.Certificate)-1]); err == nil {
		t.roots[system.Name].AddCert(own)
	}
	var errs []error
	for _, p := range system.Partners {
		t.roots[p.Name] = x509.NewCertPool()
		if err := readCA(t.roots[p.Name], p.CAFile); err != nil {
			errs = append(errs, err)
		}
	}
	return t, errs
}

func readCA(into *x509.CertPool, path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	found := into.AppendCertsFromPEM(text)
	if !found {
		return fmt.Errorf("%s holds no certificate in PEM", path)
	}
	return nil
}

// Equal reports whether connections made under one trust may stay under the other. It accepts nil.
func (t *Trust) Equal(other *Trust) bool {
	if t == nil || other == nil {
		return t == other
	}
	sameRoute := func(a, b groupcfg.PartnerSystem) bool {
		return a.Name == b.Name && t.routeTo(a.Name) == other.routeTo(b.Name)
	}
	sameCertificate := t.certificate.Leaf.Equal(other.certificate.Leaf)
	sameCAs := maps.EqualFunc(t.roots, other.roots, (*x509.CertPool).Equal)
	return sameCertificate && sameCAs && slices.EqualFunc(t.system.Partners, other.system.Partners, sameRoute)
}

// hop is the next end of a connection: where it is, and whom it must show itself to be.
type hop struct {
	address string
	name    groupcfg.SystemName
}

// directTo returns the hop to a partner's own address, or the zero hop for a system that is no partner.
func (t *Trust) directTo(system groupcfg.SystemName) hop {
	for _, p := range t.system.Partners {
		if p.Name == system {
			return hop{p.Address, p.Name}
		}
	}
	return hop{}
}

// routeTo returns our server's first hop towards a partner, which is our gateway server if there is one.
func (t *Trust) routeTo(system groupcfg.SystemName) hop {
	if gateway := t.system.Gateway; gateway != nil {
		return hop{gateway.Address, t.system.Name}
	}
	return t.directTo(system)
}

func (t *Trust) clientConfig(to hop) *tls.Config {
	return &tls.Config{
		MinVersion:           tls.VersionTLS13,
		ServerName:           string(to.name),
		RootCAs:              t.roots[to.name],
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &t.certificate, nil },
	}
}

func (t *Trust) serverConfig() *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{t.certificate},
		// Each system has its own CA, so the chain is checked below, and not against one pool.
		ClientAuth: tls.RequireAnyClientCert,
		VerifyConnection: func(state tls.ConnectionState) error {
			if t.identify(state.PeerCertificates) == "" {
				return errors.New("the certificate is no partner's")
			}
			return nil
		},
	}
}

// identify returns the system whose own CA has put its name in a certificate, or "".
// No partner's CA can therefore vouch for another partner.
func (t *Trust) identify(chain []*x509.Certificate) groupcfg.SystemName {
	if len(chain) == 0 {
		return ""
	}
	intermediates := x509.NewCertPool()
	for _, certificate := range chain[1:] {
		intermediates.AddCert(certificate)
	}
	for _, name := range slices.Sorted(maps.Keys(t.roots)) {
		_, err := chain[0].Verify(x509.VerifyOptions{
			DNSName:       string(name),
			Roots:         t.roots[name],
			Intermediates: intermediates,
			KeyUsages:     []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		})
		if err == nil {
			return name
		}
	}
	return ""
}

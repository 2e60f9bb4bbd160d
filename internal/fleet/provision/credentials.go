package provision

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/platform"
)

const (
	authorityFile  = "ca.pem"
	serverFile     = "server.pem"
	apiTokenSuffix = ".api-token"
	partnerFile    = "partner.pem"

	year          = 365 * 24 * time.Hour
	authorityLife = 30 * year
	// A server certificate is made again once it has less than a year left.
	serverLife = 5 * year
)

func tokenFile(user announce.UserID) string { return secretName(string(user.Canonical())) + ".token" }

// apiTokenFile holds the token of a hosted user at their gateway.
func apiTokenFile(user announce.UserID) string {
	return secretName(string(user.Canonical())) + apiTokenSuffix
}

// makeToken returns the token in a file, making it first if there is none.
func (s Secrets) makeToken(file string) (groupcfg.Secret, error) {
	text, _, err := s.keep(file, func() ([]byte, error) { return []byte(rand.Text() + "\n"), nil })
	return groupcfg.Secret(strings.TrimSpace(string(text))), err
}

// Token returns a user's access token, or "" if the user has not been provisioned.
func (s Secrets) Token(user announce.UserID) groupcfg.Secret {
	text, _ := os.ReadFile(filepath.Join(string(s), tokenFile(user)))
	return groupcfg.Secret(strings.TrimSpace(string(text)))
}

// ServerCertificate returns the certificate and key that [Write] made, or that were put in their place.
func (s Secrets) ServerCertificate() (tls.Certificate, error) { return s.certificate(serverFile) }

// PartnerCertificate returns the certificate that names the system, and no host, to its partners.
// The CA's certificate follows it in the chain.
func (s Secrets) PartnerCertificate() (tls.Certificate, error) { return s.certificate(partnerFile) }

func (s Secrets) certificate(name string) (tls.Certificate, error) {
	path := filepath.Join(string(s), name)
	return tls.LoadX509KeyPair(path, path)
}

// certify makes sure of a CA and a server certificate for the system's names, and returns the CA's certificate as PEM.
func (s Secrets) certify(organization string, system *groupcfg.System, now time.Time) (string, error) {
	text, path, err := s.keep(authorityFile, func() ([]byte, error) {
		return issue(&x509.Certificate{
			Subject:               pkix.Name{CommonName: "mcue CA", Organization: []string{organization}},
			NotAfter:              now.Add(authorityLife),
			IsCA:                  true,
			BasicConstraintsValid: true,
			KeyUsage:              x509.KeyUsageCertSign,
		}, nil)
	})
	if err != nil {
		return "", err
	}
	authority, err := tls.X509KeyPair(text, text)
	if err != nil {
		return "", fmt.Errorf("%s is damaged: %w; restore it, since devices trust only that CA", path, err)
	}
	authorityPEM := string(certificatePEM(authority.Leaf.Raw))

	hosts := []string{system.Address.Host()}
	if root, err := url.Parse(system.XCAPRoot); err == nil && root.Host != "" {
		hosts = append(hosts, root.Hostname())
	}
	if err := s.renew(serverFile, hosts, &authority, now); err != nil || len(system.Partners) == 0 {
		return authorityPEM, err
	}
	return authorityPEM, s.renew(partnerFile, []string{string(system.Name)}, &authority, now)
}

// renew makes a certificate, unless the one that is there has the names and a year to run.
func (s Secrets) renew(name string, hosts []string, authority *tls.Certificate, now time.Time) error {
	if current, err := s.certificate(name); err == nil && stillServes(current.Leaf, hosts, now) {
		return nil
	}
	template := serverTemplate(hosts, now)
	var chain []byte
	if name == partnerFile {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageClientAuth)
		// With the CA's certificate in it, this file is the only secret that a gateway server needs.
		chain = certificatePEM(authority.Leaf.Raw)
	}
	text, err := issue(template, authority)
	if err != nil {
		return err
	}
	return platform.WriteFile(filepath.Join(string(s), name), append(text, chain...), 0o600)
}

func stillServes(certificate *x509.Certificate, hosts []string, now time.Time) bool {
	lacksHost := slices.ContainsFunc(hosts, func(host string) bool { return certificate.VerifyHostname(host) != nil })
	return !lacksHost && certificate.NotAfter.After(now.Add(year))
}

func serverTemplate(hosts []string, now time.Time) *x509.Certificate {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: hosts[0]},
		NotAfter:    now.Add(serverLife),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, host := range slices.Compact(hosts) {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return template
}

func certificatePEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}

// issue returns a new certificate and its key, as PEM. Without an issuer it signs itself.
func issue(template *x509.Certificate, issuer *tls.Certificate) ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotBefore = time.Unix(0, 0) // A device without a battery clock must connect too.
	certificate, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return append(certificatePEM(certificate), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...), nil
}

// equip returns a user's device, with its way into the server if there is one, and the tokens of the users that it hosts.
func (s Secrets) equip(fleet *groupcfg.Fleet, user groupcfg.Profile, authorityPEM string) (*groupcfg.Device, error) {
	var errs []error
	token := func(file string) groupcfg.Secret {
		secret, err := s.makeToken(file)
		errs = append(errs, err)
		return secret
	}
	device := fleet.Device(user)
	for i := range device.Gateway.Users {
		hosted := &device.Gateway.Users[i]
		hosted.APIToken = token(apiTokenFile(hosted.Profile.ID))
		if device.Server != nil {
			hosted.ServerToken = token(tokenFile(hosted.Profile.ID))
		}
	}
	if device.Server != nil {
		server := *device.Server // The fleet's devices share the original.
		server.CA += authorityPEM
		server.Token = token(tokenFile(user.ID))
		device.Server = &server
	}
	return device, errors.Join(errs...)
}

// SelfSigned returns a certificate for some hosts and its key, as PEM.
func SelfSigned(hosts []string) ([]byte, error) {
	template := serverTemplate(hosts, time.Time{})
	// This date means "no expiry" (RFC 5280 4.1.2.5). Clients pin the certificate, and the device's clock may be decades out.
	template.NotAfter = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	return issue(template, nil)
}

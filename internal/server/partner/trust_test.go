package partner

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/testenv"
)

const fleetWithPartner = `organization: %[1]s
interfaces: [e0]
server:
  address: localhost
  service_uri: sip:mcptt@%[1]s
  system: %[1]s
  partners: [{system: other, address: localhost, ca_file: other.pem}]
users: [{id: "sip:a@%[1]s"}]
groups: [{id: "sip:ops@%[1]s", members: all}]
`

// provisioned makes a new CA, and returns its file and the certificate that it gives to a system of some name.
func provisioned(t *testing.T, name groupcfg.SystemName) (caFile string, certificate tls.Certificate) {
	dir := t.TempDir()
	fleetFile, _, err := provision.WriteFleet(dir, fmt.Sprintf(fleetWithPartner, name))
	testenv.Must(t, err)
	certificate, err = provision.SecretsOf(fleetFile).PartnerCertificate()
	testenv.Must(t, err)
	return filepath.Join(dir, "ca.pem"), certificate
}

func TestACertificateNeedsBothAPartnersNameAndThatPartnersCA(t *testing.T) {
	_, fire := provisioned(t, "fire")
	policeCA, police := provisioned(t, "police")
	// The CA that fire holds for "ems" has issued a certificate in the name of the police.
	emsCA, misnamed := provisioned(t, "police")
	_, stranger := provisioned(t, "police")
	trust, errs := NewTrust(&groupcfg.System{
		Name:     "fire",
		Partners: []groupcfg.PartnerSystem{{Name: "police", CAFile: policeCA}, {Name: "ems", CAFile: emsCA}},
	}, fire)
	if len(errs) > 0 {
		t.Fatal(errs)
	}

	for name, c := range map[string]struct {
		shown tls.Certificate
		want  groupcfg.SystemName
	}{
		"our own":     {fire, "fire"},
		"a partner's": {police, "police"},
		"a partner's name from another partner's CA": {misnamed, ""},
		"a partner's name from an unknown CA":        {stranger, ""},
	} {
		var chain []*x509.Certificate
		for _, der := range c.shown.Certificate {
			certificate, err := x509.ParseCertificate(der)
			testenv.Must(t, err)
			chain = append(chain, certificate)
		}
		if got := trust.identify(chain); got != c.want {
			t.Errorf("%s: identified as %q, want %q", name, got, c.want)
		}
	}
}

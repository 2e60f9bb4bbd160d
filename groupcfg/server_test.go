package groupcfg_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

func TestServerBlock(t *testing.T) {
	const rest = `, service_uri: "sip:s@x", token_file: t}`
	for address, want := range map[string]string{
		"mc.example":      "tls://mc.example:5061 ",
		"'UDP://[::1]'":   "udp://[::1]:5060 ",
		"tcp://mc.x:5070": "tcp://mc.x:5070 no-tls",

		"localhost, xcap_root: 'http://mc.x/xcap'": "tls://localhost:5061 no-tls",
	} {
		d := load(t, "d.yaml", minimal+"\nserver: {address: "+address+rest, "t", "\ufefft0ken\r\n").Device
		got := fmt.Sprint(d.Server.Address, " ", codes(d.Warnings))
		tokenShows := strings.Contains(fmt.Sprintf("%+v %#v", d.Server, d.Server), "t0ken")
		if got != want || d.Server.Token != "t0ken" || tokenShows {
			t.Errorf("%s gives %q, or its token is wrong or shows", address, got)
		}
	}
	for block, want := range map[string]string{
		"address: http://x":          "write tls://, tcp:// or udp://",
		"address: 'x:70000'":         "not a host and port",
		"address: x, ca_file: t":     "holds no certificate",
		"address: x, xcap_root: x/y": "not a URL",
	} {
		wantError(t, want, "d.yaml", minimal+"\nserver: {"+block+rest, "t", "t0ken")
	}
}

func TestDocumentsLeaveTheButtonItsGroup(t *testing.T) {
	d := load(t, "d.yaml", minimal).Device
	d.Groups[0].Keys = []prose.Key{{1}}
	own := d.Groups[0]
	profile := &groupcfg.Profile{ID: d.User.ID, Rights: groupcfg.DefaultRights}
	next, err := d.WithDocuments(profile, []groupcfg.Group{{ID: "sip:new@x"}, {ID: own.ID}})
	testenv.Must(t, err)
	stillReachable := next.Groups[0].Address == own.Address && len(next.Groups[0].Keys) == 1
	if len(next.Groups) != 2 || next.User.SelectedGroup != own.ID || !stillReachable {
		t.Errorf("the device became %+v", next)
	}
	if _, err := d.WithDocuments(&groupcfg.Profile{ID: "sip:other@x"}, nil); err == nil {
		t.Error("another user's profile was taken")
	}
}

func TestDocumentsMoveNoAddressAndWarnOfWhatWasNotProvisioned(t *testing.T) {
	d := load(t, "d.yaml", minimal).Device
	d.Groups[0].Keys = []prose.Key{{1}}
	own, elsewhere := d.Groups[0], netip.MustParseAddr("239.9.9.9")
	for name, documents := range map[string]struct {
		profile groupcfg.Profile
		group   groupcfg.Group
	}{
		"a new address":         {group: groupcfg.Group{ID: own.ID, Address: elsewhere}},
		"a new emergency group": {groupcfg.Profile{EmergencyGroup: "sip:new@x"}, groupcfg.Group{ID: "sip:new@x"}},
		"a new selected group":  {groupcfg.Profile{SelectedGroup: "sip:new@x"}, groupcfg.Group{ID: "sip:new@x"}},
		"a group without a key": {group: groupcfg.Group{ID: "sip:new@x", Address: elsewhere}},
	} {
		documents.profile.ID = d.User.ID
		next, err := d.WithDocuments(&documents.profile, []groupcfg.Group{documents.group})
		testenv.Must(t, err)
		if next.Groups[0].Address != own.Address || !strings.Contains(codes(next.Warnings), "not-provisioned") {
			t.Errorf("%s: the group is on %v, with %v", name, next.Groups[0].Address, next.Warnings)
		}
	}
}

func TestPartners(t *testing.T) {
	fleet := func(server string) string {
		return `{organization: O, users: [{id: "sip:a@fire"}], groups: [{id: "sip:g@fire", members: all}], ` +
			`server: {address: x, service_uri: "sip:s@Fire", ` + server + "}}"
	}
	const police = "{system: Police, address: 'tls://p', ca_file: f.yaml"
	const gateway = "partner_gateway: {address: g, listen: [g]}"
	s := load(t, "f.yaml", fleet("partners: ["+police+", domains: [police, k9]}], "+gateway)).Fleet.System
	got := fmt.Sprintln(s.Name, s.PartnerListen, s.Partners[0].Address, *s.Gateway,
		groupcfg.PartnerOf(s, announce.UserID("SIP:x@K9:5060;a=b")), groupcfg.PartnerOf(s, announce.UserID("sip:k9@fire")))
	if want := "fire 127.0.0.1:5062 p:5062 {g:5062 127.0.0.1:5062 [g:5062]} police \n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	for server, want := range map[string]string{
		"partner_listen: x":                                                    "partner_listen and partner_gateway need it",
		"partners: [{system: police, address: p}]":                             "ca.pem",
		"partners: [{system: 'a b', address: p, ca_file: c}]":                  "not a domain name",
		"partners: [{system: p, address: 'tcp://p', ca_file: c}]":              "only by TLS",
		"partners: [" + police + "}, " + police + "}]":                         "belongs to another system",
		"system: other, partners: [" + police + ", domains: [fire]}]":          "could speak for them",
		"partners: [" + police + "}], partner_listen: '0.0.0.0:1', " + gateway: "where the gateway server reaches",
	} {
		wantError(t, want, "f.yaml", fleet(server))
	}
}

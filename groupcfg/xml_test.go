package groupcfg_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/japanese"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// everyParameter sets all of tables A.4-1 to A.4-3 but the areas, with markup in the names.
const everyParameter = `organization: "Fire & <Rescue>"
interfaces: [e0]
users:
  - id: sip:a&b@x
    name: "]]><b a='1'>"
    emergency_group: "sip:ops@x"
    call_follows_alert: true
    implicit_affiliations: ["sip:ops@x"]
    n2: 3
    functional_aliases: ["sip:chief@x"]
    rights: [regroup, cancel-others, no-cancel]
groups:
  - id: sip:ops@x
    name: "Löschzug \"1\" <&>"
    aliases: ["sip:operations@x"]
    owner: County
    services: [mcvideo, mcdata]
    members:
      - {id: "sip:a&b@x", priority: 7, participant_type: dispatcher, kms: kms.x,
         mcvideo: {id: "sip:v@x", priority: 1}, mcdata: {id: "sip:d@x", kms: kms.y}}
    subordinates: ["sip:sub@x"]
    group_level: 2
    user_level: 3
    preconfigured: true
    broadcast: true
    regroup: true
    nc6: 40
    enabled: false
    temporary: true
    may_list_members: ["sip:a&b@x"]
    may_retrieve: ["sip:a&b@x"]
    may_alert: members
    relay_service_code: 00C0DE
    partners: [ems.example, {system: police.example, services: [mcptt, mcdata]}]
    l2_group_id: 00A1B2
    ip_version: 6
    pppp: 2
    priority: 9
`

func TestWhatWeWriteReadsBack(t *testing.T) {
	fleet := load(t, "f.yaml", everyParameter).Fleet
	document, err := fleet.Groups[0].Document()
	testenv.Must(t, err)
	if d := diff(fleet.Groups, load(t, "g.xml", string(document)).Groups); d != "" {
		t.Error(d)
	}
	if d := diff(&fleet.Users[0], load(t, "p.xml", string(fleet.Users[0].Document())).Profile); d != "" {
		t.Error(d)
	}
}

func TestWhatWeWriteIsValid(t *testing.T) {
	withArc := load(t, "g.xml", testenv.ReadFile(t, "../testdata/config/group.xml")).Groups
	for _, fleet := range []*groupcfg.Fleet{exampleFleet(t), load(t, "f.yaml", everyParameter).Fleet, {Groups: withArc}} {
		for _, g := range fleet.Groups {
			document, err := g.Document()
			testenv.Must(t, err)
			testenv.ValidateXML(t, document)
		}
		for _, user := range fleet.Users {
			testenv.ValidateXML(t, user.Document())
		}
	}
}

func TestDeviceFileNamesDocuments(t *testing.T) {
	group, profile := testenv.ReadFile(t, "../testdata/config/group.xml"), testenv.ReadFile(t, "../testdata/config/profile.xml")
	const file = "user: {profile: p.xml}\ninterfaces: [e0]\ngroups: [{file: g.xml, priority: 4}]\n"
	want := load(t, "d.yaml", file, "g.xml", group, "p.xml", profile).Device
	g := want.Groups[0]
	got := fmt.Sprint(want.User.ID, " ", want.User.EmergencyGroup, want.User.Rights.Names(),
		g.Name, " ", g.Address, g.Priority, g.PPPP, g.AllowsAlert(want.User.ID), len(g.Members))
	if got != "sip:engine1@fire.example sip:ops@fire.example[alert cancel off-network]Löschzug 1 239.255.7.1 4 2 true 2" {
		t.Error(got)
	}

	variants := resavings(t, group)
	variants["declared Latin-1"] = strings.NewReplacer("UTF-8", "ISO-8859-1", "ö", "\xf6").Replace(group)
	variants["other prefixes"] = strings.NewReplacer("<g:", "<mcptt:", "</g:", "</mcptt:", "xmlns:g=", "xmlns:mcptt=").Replace(group)
	for name, variant := range variants {
		if d := diff(want, load(t, "d.yaml", file, "g.xml", variant, "p.xml", profile).Device); d != "" {
			t.Errorf("%s:\n%s", name, d)
		}
	}

	shiftJIS, err := japanese.ShiftJIS.NewEncoder().String(strings.NewReplacer("UTF-8", "Shift_JIS", "Löschzug 1", "消防").Replace(group))
	testenv.Must(t, err)
	if name := load(t, "g.xml", shiftJIS).Groups[0].Name; name != "消防" {
		t.Errorf("Shift JIS reads as %q", name)
	}
	other := load(t, "d.yaml", file, "g.xml", group, "p.xml", strings.ReplaceAll(profile, "engine1", "medic1")).Device
	if other.Groups[0].Members != nil {
		t.Error("a user whom the rules do not name is given the member list")
	}
}

func TestThirdPartyDocuments(t *testing.T) {
	read := func(name string) *groupcfg.Config {
		return load(t, "f.xml", testenv.ReadFile(t, testenv.Reference(t, "3gpp/"+name)))
	}
	g := read("samples/cims-group-document.xml").Groups[0]
	hasMembers := len(g.Members) == 3 && g.Members[2].MCData != nil
	if !hasMembers || !g.MayListMembers.Members || len(g.Services) != 2 {
		t.Errorf("%+v", g)
	}
	g = read("examples/group-document.xml").Groups[0]
	if g.L2GroupID.String() != "00A1B2" || !g.PermittedArea.Contains(announce.Location{Lat: 48.01, Lon: 2.09}) {
		t.Errorf("%+v", g)
	}
	p := read("examples/user-profile.xml").Profile
	hasLists := len(p.FunctionalAliases) == 1 && len(p.Groups) == 1
	if p.N2 != 8 || p.Rights != groupcfg.DefaultRights || !hasLists {
		t.Errorf("%+v", p)
	}
}

func TestBadDocuments(t *testing.T) {
	group := testenv.ReadFile(t, "../testdata/config/group.xml")
	for want, text := range map[string]string{
		"not valid XML: unexpected EOF":                    group[:len(group)/2],
		`is in namespace "urn:other"`:                      `<group xmlns="urn:other"/>`,
		"entities are not expanded":                        `<!DOCTYPE g [<!ENTITY e SYSTEM "secret">]><g>&e;</g>`,
		"deeper than the limit of 64":                      strings.Repeat("<a>", 65) + strings.Repeat("</a>", 65),
		"off-network-ProSe-layer-2-group-id: \"00A1B2C3\"": strings.Replace(group, "00A1B2", "00A1B2C3", 1),
	} {
		wantError(t, want, "g.xml", text)
	}
}

// RFC 4745: a rule applies only if all of its conditions hold, so one that cannot be judged must grant nothing.
func TestARuleWithAnUnknownConditionGrantsNothing(t *testing.T) {
	const document = `<group xmlns="urn:oma:xml:poc:list-service" xmlns:cp="urn:ietf:params:xml:ns:common-policy"
		xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0"><list-service uri="sip:ops@x"><cp:ruleset><cp:rule id="r">
		<cp:conditions>%s</cp:conditions>
		<cp:actions><g:allow-MCPTT-emergency-alert>true</g:allow-MCPTT-emergency-alert></cp:actions>
		</cp:rule></cp:ruleset></list-service></group>`
	for conditions, want := range map[string]bool{
		`<is-list-member/>`:                          true,
		`<is-list-member/><cp:sphere value="work"/>`: false,
	} {
		config := load(t, "g.xml", fmt.Sprintf(document, conditions))
		granted := config.Groups[0].AllowsAlert("sip:a@x")
		warned := strings.Contains(codes(config.Warnings), "rule-ignored")
		if granted != want || warned == want {
			t.Errorf("%s grants the right: %v, with the warnings %q", conditions, granted, codes(config.Warnings))
		}
	}
}

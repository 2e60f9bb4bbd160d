package groupcfg_test

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

func exampleFleet(t *testing.T) *groupcfg.Fleet {
	t.Helper()
	config, err := groupcfg.Load("../examples/fleet/fleet.yaml")
	testenv.Must(t, err)
	if len(config.Warnings) > 0 {
		t.Errorf("the example has warnings: %v", config.Warnings)
	}
	testenv.Must(t, config.Fleet.SupplyKeys(func(announce.GroupID) (prose.Key, error) { return prose.NewKey(), nil }))
	return config.Fleet
}

func TestDeviceGetsOnlyWhatIsItsOwn(t *testing.T) {
	fleet := exampleFleet(t)
	var got []string
	for _, user := range fleet.Users {
		d := fleet.Device(user)
		line := fmt.Sprint(user.Name, " ", d.Interfaces, " areas=", len(d.AlertAreas))
		for _, g := range d.Groups {
			line += fmt.Sprintf(", %s keys=%d members=%d", g.Name, len(g.Keys), len(g.Members))
			hasHierarchy := g.GroupLevel != 0 || g.Subordinates != nil
			hasServerRules := g.Nc6 != 0 || g.Partners != nil || g.MayRetrieve.Members
			if hasHierarchy || hasServerRules {
				t.Errorf("%s is given the server's parameters of %s", user.ID, g.Name)
			}
		}
		got = append(got, line)
	}
	want := []string{
		"Incident Command [eth0 wlan0] areas=1, ops keys=1 members=5, command keys=1 members=0, " +
			"rescue keys=0 members=3, mutual aid keys=0 members=0",
		"Engine 1 [wlan0] areas=0, ops keys=1 members=0, mutual aid keys=0 members=0",
		"Engine 2 [wlan0] areas=0, ops keys=1 members=0, mutual aid keys=0 members=0",
		"Rescue 1 [wlan0] areas=1, ops keys=1 members=0, rescue keys=0 members=3, mutual aid keys=0 members=0",
		"Rüstwagen 2 [wlan0] areas=1, ops keys=1 members=0, command keys=1 members=0, rescue keys=0 members=3, mutual aid keys=0 members=0",
	}
	if d := diff(want, got); d != "" {
		t.Error(d)
	}
}

const (
	smallFleet = "organization: Fire\ninterfaces: [e0]\nroster: r.csv\ndefaults: {emergency_group: ops}\n" +
		"groups: [{id: 'sip:ops@x', name: ops, l2_group_id: 001001}, {id: 'sip:ems@x', name: first aid, l2_group_id: 001002}]\n"
	roster = "id,name,groups,emergency_group,n2\nsip:a@x,Zoë,\"ops, first aid\",first aid,2\nsip:b@x,B,ops,,\n"
)

func TestRosterAsPeopleSaveIt(t *testing.T) {
	want, variants := load(t, "f.yaml", smallFleet, "r.csv", roster).Fleet.Users, resavings(t, roster)
	if len(want) != 2 {
		t.Fatalf("%+v", want)
	}
	firstIsRight := want[0].Name == "Zoë" && want[0].EmergencyGroup == "sip:ems@x" && len(want[0].Groups) == 2
	if !firstIsRight || want[1].EmergencyGroup != "sip:ops@x" {
		t.Fatalf("%+v", want)
	}
	variants["semicolons"] = "sep=;\n" + strings.NewReplacer(", ", ", ", ",", ";").Replace(roster)
	variants["tabs"] = strings.NewReplacer(", ", ";", ",", "\t").Replace(roster)
	variants["title and empty rows"] = "Duty roster, March,,,\n\n,,,,\n" + strings.ReplaceAll(roster, "\n", "\n,,,,\n\n")
	variants["case and padding"] = "ID , Name,GROUPS,Emergency Group,N2,Station\n" +
		" sip:a@x , Zoë , \"OPS | First  Aid\",sip:ems@X,2.0E+00,north\nsip:b@x,B,Ops\n"
	for name, variant := range variants {
		if d := diff(want, load(t, "f.yaml", smallFleet, "r.csv", variant).Fleet.Users); d != "" {
			t.Errorf("%s:\n%s", name, d)
		}
	}

	named := strings.Replace(smallFleet, "r.csv", "{file: r.csv, encoding: windows-1251}", 1)
	if got := load(t, "f.yaml", named, "r.csv", "id,name,groups\nsip:a@x,\xcf\xee\xf1\xf2,ops\n").Fleet.Users[0].Name; got != "Пост" {
		t.Errorf("a named code page reads as %q", got)
	}
}

func TestBadRosters(t *testing.T) {
	for want, text := range map[string]string{
		`r.csv: has no header row with a column "id"`:              "sip:a@x,A,ops\n",
		"r.csv:3: id: SIP:a@X is already listed at r.csv:2":        "id,groups\nsip:a@x,ops\nSIP:a@X,ops\n",
		`r.csv:4: groups: there is no group "opz"; did you mean`:   "title\nid,groups\n\nsip:a@x,opz\n",
		`r.csv:1: rihgts: unknown column; did you mean "rights"?`:  "id,groups,rihgts\nsip:a@x,ops,no-alert\n",
		"r.csv:3: has more cells than the header":                  "id,groups\nsip:b@x,ops\nsip:a@x,ops,first aid\n",
		"r.csv:3: extraneous or missing":                           "id,groups\nsip:b@x,ops\nsip:a@x,\"ops\n",
		"r.csv:2: groups: sip:a@x is in 0 groups":                  "id,groups\nsip:a@x,\n",
		"r.csv:2: emergency_group: sip:a@x is not a member of ops": "id,groups,emergency_group\nsip:a@x,first aid,ops\n",
	} {
		wantError(t, want, "f.yaml", smallFleet, "r.csv", text)
	}
	for want, setting := range map[string]string{
		"nc6: is 1, but the group has 2 members": "nc6: 1",
		"sip:z@x is not a user of this fleet":    "members: ['sip:z@x']",
	} {
		wantError(t, want, "f.yaml", strings.Replace(smallFleet, "name: ops", "name: ops, "+setting, 1), "r.csv", roster)
	}
}

func signingKey(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(slices.Repeat([]byte{seed}, ed25519.SeedSize))
}

func bundle(t *testing.T, d *groupcfg.Device, serial uint64, key ed25519.PrivateKey) *groupcfg.Bundle {
	t.Helper()
	signed, err := groupcfg.SignBundle(d, serial, time.Unix(0, 0), key)
	testenv.Must(t, err)
	opened, err := groupcfg.OpenBundle(signed)
	testenv.Must(t, err)
	return opened
}

func TestBundleHoldsTheWholeDevice(t *testing.T) {
	fleet := exampleFleet(t)
	example, err := groupcfg.Load("../examples/device.yaml")
	testenv.Must(t, err)
	for _, want := range []*groupcfg.Device{fleet.Device(fleet.Users[0]), example.Device} {
		if d := diff(want, bundle(t, want, 1, signingKey(1)).Device); d != "" {
			t.Error(d)
		}
	}
}

func TestAnyChangeToABundleIsRefused(t *testing.T) {
	signed := bundle(t, load(t, "d.yaml", minimal).Device, 1, signingKey(1)).Signed
	for i := range signed {
		altered := slices.Clone(signed)
		altered[i] ^= 1
		for _, data := range [][]byte{altered, signed[:i]} {
			if _, err := groupcfg.OpenBundle(data); err == nil {
				t.Fatalf("accepted with byte %d changed or cut", i)
			}
		}
	}
}

func TestWhichBundleMayTakeOver(t *testing.T) {
	d, ours, theirs := load(t, "d.yaml", minimal).Device, signingKey(1), signingKey(2)
	inForce, foreign := bundle(t, d, 5, ours), bundle(t, d, 1, theirs)
	for name, test := range map[string]struct {
		err  error
		want string
	}{
		"the first":              {foreign.Succeeds(nil, nil), "<nil>"},
		"the same":               {inForce.Succeeds(inForce, nil), "<nil>"},
		"a newer":                {bundle(t, d, 6, ours).Succeeds(inForce, nil), "<nil>"},
		"an older":               {bundle(t, d, 4, ours).Succeeds(inForce, nil), "older than the one in force"},
		"another signer's":       {bundle(t, d, 6, theirs).Succeeds(inForce, nil), "this device trusts key"},
		"the first, not trusted": {foreign.Succeeds(nil, inForce.Signer), "this device trusts key"},
		"a newly trusted one's":  {foreign.Succeeds(inForce, foreign.Signer), "<nil>"},
	} {
		if !strings.Contains(fmt.Sprint(test.err), test.want) {
			t.Errorf("%s: %v; want %s", name, test.err, test.want)
		}
	}
}

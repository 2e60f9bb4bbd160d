package groupcfg_test

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/unicode/norm"

	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

const (
	userLines = "user: {id: 'sip:engine1@x', organization: Fire}\ninterfaces: [e0]\n"
	minimal   = userLines + "groups: [{id: 'sip:ops@x', name: ops, l2_group_id: 00A1B2}]\n"
)

func load(t *testing.T, namesAndContents ...string) *groupcfg.Config {
	t.Helper()
	config, err := groupcfg.Load(testenv.WriteFiles(t, namesAndContents...))
	testenv.Must(t, err)
	return config
}

// wantError requires each line of want to be part of a line of the error, and no other line.
func wantError(t *testing.T, want string, namesAndContents ...string) {
	t.Helper()
	path := testenv.WriteFiles(t, namesAndContents...)
	_, err := groupcfg.Load(path)
	got := strings.Split(strings.ReplaceAll(fmt.Sprint(err), filepath.Dir(path)+string(filepath.Separator), ""), "\n")
	if !slices.EqualFunc(got, strings.Split(want, "\n"), strings.Contains) {
		t.Errorf("error:\n%s\nwant:\n%s", strings.Join(got, "\n"), want)
	}
}

func diff[T any](want, got T) string {
	return cmp.Diff(want, got,
		cmpopts.EquateComparable(netip.Addr{}), cmpopts.EquateEmpty(), cmpopts.IgnoreFields(groupcfg.Device{}, "Warnings"))
}

func codes(warnings []groupcfg.Warning) string {
	var all []string
	for _, w := range warnings {
		all = append(all, w.Code)
	}
	return strings.Join(all, " ")
}

func TestExampleDeviceFile(t *testing.T) {
	config, err := groupcfg.Load("../examples/device.yaml")
	testenv.Must(t, err)
	d := config.Device
	got := fmt.Sprint(d.User.EmergencyGroup, d.User.Rights.Names(),
		d.Groups[0].Address, d.Groups[1].Address, d.Groups[2].Address, len(d.Groups[0].Members), d.Warnings)
	if want := "sip:ops@fire.example[alert cancel off-network emergency-call] 239.0.161.178 ff12::8000:a1b3 239.255.0.1 2 []"; got != want {
		t.Errorf("%s\nwant %s", got, want)
	}
}

func TestDefaults(t *testing.T) {
	d := load(t, "d.yaml", minimal).Device
	want := groupcfg.OffNetwork{Timing: emergency.Resilient, TFE1: 30 * time.Second, TFE2: 5 * time.Second}
	if d.OffNetwork != want || d.User.Rights != groupcfg.DefaultRights {
		t.Errorf("%+v, rights %v", d.OffNetwork, d.User.Rights.Names())
	}
}

func TestLayer2IDNeverPassesThroughANumber(t *testing.T) {
	for written, want := range map[string]string{
		"001000": "001000", "123456": "123456", "0x00a1b2": "00A1B2", "00:A1:B2": "00A1B2",
		"12:34:56": "123456", "1e5000": "1E5000", "0b1010": "0B1010", "' a1b2 '": "00A1B2",
	} {
		d := load(t, "d.yaml", userLines+"groups:\n- id: sip:ops@x\n  l2_group_id: "+written).Device
		if got := d.Groups[0].L2GroupID.String(); got != want {
			t.Errorf("%s reads as %s", written, got)
		}
	}
}

func TestAllErrorsAtOnce(t *testing.T) {
	wantError(t, `d.yaml:2: user.id: "engine1@x" is not a URI; write it like sip:engine1@x
d.yaml:3: user.emergency_group: there is no group "opps"; did you mean "ops"?
d.yaml:4: interface: unknown key; did you mean "interfaces"?
d.yaml:8: groups[1].l2_group_id: 00A1B2 is also the layer-2 group ID of ops
d.yaml:9: groups[1].multicast: 10.0.0.1 is not a multicast address
d.yaml:10: groups[2].l2_grup_id: unknown key; did you mean "l2_group_id"?
d.yaml:10: groups[2].key_file: cannot read none.key
d.yaml:11: off_network.timing: "standart" is not known; did you mean "standard"?
d.yaml:11: off_network.tfe1: tfe1 (6s) is too short for tfe2 (5s)
d.yaml:12: location.fixed: latitude 151.2 is not between -90 and 90; lat and lon look swapped`,
		"d.yaml", `user:
  id: engine1@x
  emergency_group: opps
interface: [e0]
groups:
  - {id: "sip:ops@x", name: ops, l2_group_id: 00A1B2}
  - id: sip:fire@x
    l2_group_id: 0xa1b2
    multicast: 10.0.0.1
  - {id: "sip:ems@x", l2_grup_id: 00A1B3, key_file: none.key}
off_network: {timing: standart, tfe1: 6s}
location: {fixed: {lat: 151.2, lon: -33.9}}
`)
}

func TestBadDeviceFiles(t *testing.T) {
	many := userLines + "groups:\n"
	for i := range groupcfg.MaxGroups + 1 {
		many += fmt.Sprintf("- {id: 'sip:g%d@x', l2_group_id: %06X}\n", i, 0x1000+i)
	}
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x]\n"
	for i := range 12 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 9))
	}
	const oneIDTwice = "groups: [{id: 'sip:ops@x', l2_group_id: 001001}, {id: 'SIP:ops@X', l2_group_id: 001002}]"
	for want, text := range map[string]string{
		"d.yaml: is empty":                   "# nothing\n",
		"d.yaml:2: not valid YAML":           "user:\n\tid: x\n",
		"second document":                    minimal + "---\n" + minimal,
		"is already set on line 2":           minimal + "interfaces: [e1]\n",
		"write a time with its unit":         minimal + "off_network: {tfe2: 5}\n",
		"from 10ms to 60s":                   minimal + "off_network: {tfe1: 61s}\n",
		"a receiver without a fix":           minimal + "location: {fixed: {lat: 0, lon: 0}}\n",
		"with a decimal point":               minimal + "location: {fixed: {lat: '48,1', lon: 11}}\n",
		"has the id sip:ops@x":               userLines + oneIDTwice,
		"contradicts the address":            userLines + "groups: [{id: 'sip:ops@x', multicast: 239.1.1.1, ip_version: 6}]",
		"key_file: is missing":               userLines + "groups: [{id: 'sip:ops@x', multicast: 239.1.1.1, send_plain: true}]",
		"open to forgery":                    userLines + "groups: [{id: 'sip:ops@x', multicast: 239.1.1.1, key_file: }]",
		"holds a control character":          strings.Replace(minimal, "Fire", `"a\eb"`, 1),
		"the limit of 255":                   strings.Replace(minimal, "Fire", strings.Repeat("x", 256), 1),
		"a device takes at most 256":         many,
		"when its aliases are expanded":      bomb,
		"nested deeper than the limit of 64": strings.Repeat("[", 70) + strings.Repeat("]", 70),
		"deeper than the limit":              "&a [*a]",
		"larger than the limit of 8 MiB":     minimal + strings.Repeat("#", 8<<20),
		"its code page cannot be told":       strings.Replace(minimal, "Fire", "\xcf\xee\xe6\xe0\xf0", 1),
	} {
		wantError(t, want, "d.yaml", text)
	}
}

func TestWarnings(t *testing.T) {
	for want, text := range map[string]string{
		"address-in-common-use": strings.Replace(minimal, "00A1B2", "FFFFFA", 1),
		"no-emergency-group":    strings.Replace(minimal, "}]", "}, {id: 'sip:b@x', l2_group_id: 001001}]", 1),
		"cannot-alert":          strings.Replace(minimal, "}]", ", preconfigured: true}]", 1),
		"cannot-cancel":         strings.Replace(minimal, "Fire", "Fire, rights: [no-cancel]", 1),
		"encoding-guessed":      strings.Replace(minimal, "Fire", "Feuerwehr M\xfcnchen", 1),
		"swapped-coordinates": minimal + "location: {fixed: {lat: 48.1, lon: 11.5}}\n" +
			"alert_areas: [{name: a, enter: {type: Polygon, coordinates: [[[48, 11], [49, 11], [49, 12]]]}}]",
	} {
		if got := codes(load(t, "d.yaml", text).Warnings); got != want {
			t.Errorf("warned of %q; want %q", got, want)
		}
	}
}

// resavings returns text as different editors would save it.
func resavings(t *testing.T, text string) map[string]string {
	t.Helper()
	encode := func(e encoding.Encoding) string {
		encoded, err := e.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		testenv.Must(t, err)
		return encoded
	}
	return map[string]string{
		"BOM": "\ufeff" + text, "old Mac": strings.ReplaceAll(text, "\n", "\r"), "decomposed": norm.NFD.String(text),
		"UTF-16LE":      encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"bare UTF-16BE": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"Windows-1252":  encode(charmap.Windows1252),
	}
}

func TestDeviceFileAsPeopleSaveIt(t *testing.T) {
	text := strings.Replace(minimal, "Fire", "Feuerwehr München", 1)
	want, variants := load(t, "d.yaml", text).Device, resavings(t, text)
	untidy := strings.NewReplacer("user:", "USER :", "'sip:ops@x'", "' sip:ops@x '", "[e0]", "e0")
	variants["case and padding"] = untidy.Replace(text) + "Off_Network: {timing: Resilient}\n"
	for name, variant := range variants {
		if d := diff(want, load(t, "d.yaml", variant).Device); d != "" {
			t.Errorf("%s:\n%s", name, d)
		}
	}
}

func FuzzLoad(f *testing.F) {
	for _, path := range []string{"../examples/device.yaml", "../testdata/config/group.xml", "../testdata/config/profile.xml"} {
		f.Add(testenv.ReadFile(f, path))
	}
	f.Fuzz(func(t *testing.T, text string) {
		// A file that names others could have the fuzzer read any path.
		if lower := strings.ToLower(text); strings.Contains(lower, "/dev") || strings.Contains(lower, "/proc") {
			return
		}
		if config, err := groupcfg.Load(testenv.WriteFiles(t, "f", text)); (config == nil) == (err == nil) {
			t.Errorf("%v, %v", config, err)
		}
	})
}

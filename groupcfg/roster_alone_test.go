package groupcfg_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func loadRosterAlone(t *testing.T, content, encoding string) (*groupcfg.Roster, error) {
	t.Chdir(t.TempDir())
	testenv.Must(t, os.Mkdir("lists", 0o700))
	path := filepath.Join("lists", "crew.csv")
	testenv.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return groupcfg.LoadRoster(path, encoding)
}

func TestARosterIsReadWithoutItsFleet(t *testing.T) {
	const windows1251 = "Crew\r\nID;Name;Groups;Emergency group;Rights;Priority\r\n" +
		"sip:a@x;\xc8\xe2\xe0\xed;ops, air;Ops;no-cancel;20,00\r\n" +
		"sip:b@x;;;;;\r\n"
	roster, err := loadRosterAlone(t, windows1251, "windows-1251")
	testenv.Must(t, err)
	want := &groupcfg.Roster{Users: []groupcfg.RosterUser{
		{ID: "sip:a@x", Name: "Иван", Groups: []string{"ops", "air"}, Rights: []string{"no-cancel"}, Priority: new(uint8(20))},
		{ID: "sip:b@x"},
	}}
	if diff := cmp.Diff(want, roster); diff != "" {
		t.Error(diff)
	}
}

func TestARosterWithoutItsFleetHasEachCellChecked(t *testing.T) {
	for row, want := range map[string]string{
		"sip:a@X,,,,":           "id: sip:a@X is already listed at lists/crew.csv:2",
		"b,,,,":                 `id: "b" is not a URI`,
		",1,,,":                 "id: is missing",
		"sip:b@x,256,,,":        `priority: "256" will not do`,
		"sip:b@x,,regrup,,":     `rights: there is no right "regrup"`,
		"sip:b@x,,,wlan 0,":     `interfaces: "wlan 0" is not an interface name`,
		"sip:b@x,,,,many":       `n2: "many" will not do`,
		"sip:b@x,,,,,,,surplus": "has more cells than the header",
	} {
		_, err := loadRosterAlone(t, "id,priority,rights,interfaces,n2\nsip:a@x,,,,\n"+row+"\n", "")
		if err == nil || !strings.HasPrefix(err.Error(), "lists/crew.csv:3: "+want) {
			t.Errorf("%s: got %v; want line 3 and %s", row, err, want)
		}
	}
}

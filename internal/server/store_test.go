package server

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func sampleFleet(t *testing.T) *groupcfg.Fleet {
	config, err := groupcfg.Load(testenv.WriteFiles(t, "fleet.yaml", `organization: County Fire
interfaces: [e0]
server: {address: localhost, service_uri: "sip:mcptt@x"}
users: [{id: "sip:a@x"}, {id: "sip:b@x"}]
groups: [{id: "sip:ops@x", members: all}]
`))
	testenv.Must(t, err)
	return config.Fleet
}

// Each folder of testdata/server was left by a server that was killed with two alerts open, or by the upgrade of that store.
func TestStoreOfEveryFormatVersionOpens(t *testing.T) {
	folders := testenv.Glob(t, "../../testdata/server/v*")
	for _, folder := range folders {
		dir := t.TempDir()
		testenv.Must(t, os.CopyFS(dir, os.DirFS(folder)))
		s, records, err := openStore(dir, sampleFleet(t))
		clients, alerts := records.Clients, records.Alerts
		testenv.Must(t, err)
		s.close()
		a, alert, held := clients[0], alerts[0], alerts[0].Stored
		got := fmt.Sprintf("%d %v %v %v %.2f; %d %v %v %v %s %s %.2f %v %v %d",
			len(clients), a.Key.User, a.Groups, a.Aliases, a.Position.Lat,
			len(alerts), alert.Postings[0].On, held.User, held.State, held.Organization, held.Alias, held.Location.Lon,
			alert.Sender == a.Key, alert.Postings[0].Told[clients[1].Key], len(alert.Raisers))
		want := "2 sip:a@x [sip:ops@x] [sip:chief@x] 48.50; " +
			"2 sip:ops@x sip:a@x active County Fire sip:chief@x 11.50 true true 1"
		if got != want {
			t.Errorf("%s holds\n%s\nwant\n%s", folder, got, want)
		}
	}
}

func TestStoreInUseOrFromALaterReleaseIsRefused(t *testing.T) {
	dir := t.TempDir()
	s, _, err := openStore(dir, sampleFleet(t))
	testenv.Must(t, err)
	testenv.Must(t, s.apply([]write{{metaBucket, []byte("version"), []byte("99")}}))
	for _, want := range []string{"in use", "later release"} {
		if _, _, err := openStore(dir, sampleFleet(t)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		s.close()
	}
}

// Each folder of testdata/incident was left by a server that was killed with a regroup, a partner's user and a relayed alert.
func TestIncidentOfEveryFormatVersionOpens(t *testing.T) {
	for _, folder := range testenv.Glob(t, "../../testdata/incident/v*/server") {
		dir := t.TempDir()
		testenv.Must(t, os.CopyFS(dir, os.DirFS(folder)))
		s, records, err := openStore(dir, sampleFleet(t))
		testenv.Must(t, err)
		s.close()
		relayed, regroup, guest := records.Alerts[0], records.Regroups[0], records.Guests[0]
		got := fmt.Sprintln(relayed.Stored.User, relayed.Stored.Open(), len(relayed.Relays), relayed.Stored.ID != 0,
			len(relayed.Postings[0].Partners),
			regroup.ID, regroup.Systems, guest.User, guest.Groups)
		want := "sip:crew@fire.example true 1 true 1 " +
			"sip:bridge@fire.example [fire.example police.example] sip:car7@police.example [sip:ops@fire.example]\n"
		if got != want {
			t.Errorf("%s holds\n%swant\n%s", folder, got, want)
		}
	}
}

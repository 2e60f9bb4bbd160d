package tak

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

var noon = time.Date(2026, 1, 5, 12, 0, 0, 0, time.FixedZone("", 3600))

func statusWith(heard ...api.Heard) api.Status {
	return api.Status{Time: noon, User: "sip:gate@x", Heard: heard, Groups: []api.Group{
		{ID: "sip:open@x"}, {ID: "sip:secret@x", Sealed: true}, {ID: "sip:shared@x", Sealed: true},
		{ID: "sip:joint@x", Sealed: true, Regroup: &api.Regroup{Preconfigured: "sip:shared@x"}},
	}}
}

func alertOf(user, group string, state api.AlertState) api.Heard {
	return api.Heard{
		Member:  api.Member{User: announce.UserID("sip:" + user + "@x")},
		Group:   announce.GroupID("sip:" + group + "@x"),
		State:   state,
		EndedAt: noon,
	}
}

func TestEventsHaveWhatATAKClientRequires(t *testing.T) {
	m := marker{Heard: alertOf("engine-12", "open", api.Active)}
	m.Organization, m.Location = "Fire", &api.Location{Lat: 48.1173, Lon: -0.00001, Accuracy: new(15.0)}
	const head = `<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<event version="2.0" uid="mcue-UID-9-1-1" type="%s" how="m-g" ` +
		`time="2026-01-05T11:00:00.000Z" start="2026-01-05T11:00:00.000Z" stale="2026-01-05T11:00:15.000Z">` +
		`<point lat="48.1173" lon="-0.00001" hae="9999999" ce="15" le="9999999"></point><detail>%s</detail></event>`
	digest := sha256.Sum256([]byte("sip:engine-12@x"))
	for m.State = range map[api.AlertState]bool{api.Active: true, api.Cancelled: true} {
		want := fmt.Sprintf(head, "b-a-o-can", `<emergency cancel="true">engine-12</emergency>`)
		if m.State == api.Active {
			want = fmt.Sprintf(head, "b-a-o-tbl", `<link uid="mcue-UID" type="a-f-G-U-C" relation="p-p"></link>`+
				`<contact callsign="engine-12-Alert"></contact>`+
				`<emergency type="911 Alert">engine-12</emergency><remarks>sip:engine-12@x Fire</remarks>`)
		}
		if got := string(m.encode(noon)); got != strings.ReplaceAll(want, "UID", hex.EncodeToString(digest[:8])) {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestAPeersTextStaysText(t *testing.T) {
	hostile := `"/><emergency cancel="true">` + "\x00\xff" + strings.Repeat(`"`, 1000)
	m := marker{alertOf(hostile, "secret", api.Lost), true}
	m.Organization = hostile
	var read event
	data := m.encode(noon)
	err := xml.Unmarshal(data, &read)
	if err != nil || len(data) > 1400 {
		t.Fatalf("%v: %d bytes: %s", err, len(data), data)
	}
	isAlarm := !read.Emergency.Cancel && read.Type == "b-a-o-tbl"
	marked := strings.HasSuffix(read.Contact.Callsign, " (UNVERIFIED) (LOST)-Alert")
	if !isAlarm || !marked || read.Point != (point{"0", "0", unknown, unknown, unknown}) {
		t.Errorf("got %s", data)
	}
}

func TestWhatIsShown(t *testing.T) {
	old := alertOf("old", "open", api.Cancelled)
	old.EndedAt = noon.Add(-cancelRepeats - time.Second)
	status := statusWith(
		alertOf("a", "open", api.Active), alertOf("hidden", "secret", api.Active), alertOf("b", "shared", api.Active),
		alertOf("c", "joint", api.Lost), alertOf("unknown", "gone", api.Active), alertOf("a", "shared", api.Cancelled),
		alertOf("d", "open", api.Cancelled), alertOf("e", "gone", api.Cancelled), old,
	)
	status.Alert = &api.OwnAlert{Group: "sip:open@x", State: api.Active}
	var got []string
	for _, m := range (chart{status: status, sealedGroups: []announce.GroupID{"sip:shared@x"}}).markers() {
		got = append(got, fmt.Sprint(m.User, " ", m.State))
		if m.User == "sip:e@x" && bytes.Contains(m.encode(noon), []byte(">e<")) {
			t.Error("a cancel on an unknown group names its user")
		}
	}
	want := []string{"sip:gate@x active", "sip:a@x active", "sip:b@x active", "sip:c@x lost", "sip:d@x cancelled", "sip:e@x cancelled"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestAChangeGoesAtOnceAndEverythingEachPeriod(t *testing.T) {
	var b beacon
	first, second := marker{Heard: alertOf("a", "open", api.Active)}, marker{Heard: alertOf("b", "open", api.Active)}
	for _, step := range []struct {
		after time.Duration
		shown []marker
		want  int
	}{
		{0, []marker{first}, 1}, {time.Second, []marker{first}, 0}, {time.Second, []marker{first, second}, 1},
		{2 * time.Second, []marker{first, {Heard: alertOf("b", "open", api.Cancelled)}}, 1},
		{3 * time.Second, []marker{first, {Heard: alertOf("b", "open", api.Cancelled)}}, 2},
	} {
		if due := b.due(noon.Add(step.after), step.shown); len(due) != step.want {
			t.Errorf("after %v: %d events; want %d", step.after, len(due), step.want)
		}
	}
}

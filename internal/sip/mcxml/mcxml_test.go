package mcxml

import (
	"errors"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

const (
	client = "urn:uuid:00000000-0000-4000-8000-000000000001"
	// hostile tries to end an element, a part and a message.
	hostile = "</mc-org><alert-ind>false</alert-ind>]]>&amp;\"\r\n--mcptt--\r\n\r\nMESSAGE sip:x SIP/2.0"
)

// bodies has one of each kind that is both written and read.
func bodies() map[string]Body {
	groups := []announce.GroupID{"sip:g@x", "sip:h@x;a=b&c"}
	triggers := Triggers{LeastInterval: time.Second, PeriodID: "p", Period: time.Minute, DistanceID: "d", Metres: 50}
	return map[string]Body{
		"log-on": {Info: &Info{Token: "t0ken", ClientID: client}},
		"alert": {
			Info:     &Info{RequestURI: "sip:g@x", Alert: True, ClientID: client, Alias: "sip:chief@x"},
			Location: &Location{Report: &Report{Emergency: true, Position: &announce.Location{Lat: -33.86, Lon: -70.65}}},
		},
		"notification": {
			Info:     &Info{RequestURI: "sip:b@x", CallingUser: "sip:a@x", CallingGroup: "sip:g@x", Alert: True, Organization: hostile},
			Location: &Location{Report: &Report{Emergency: true}},
		},
		"cancel": {Info: &Info{RequestURI: "sip:g@x", Alert: False, Emergency: False, OriginatedBy: "sip:a@x"}},
		"receipt": {Info: &Info{
			Alert: True, ClientID: client, AlertReceived: True, EmergencyReceived: True,
			Extension: Extension{AcknowledgedBy: []announce.UserID{"sip:b@x"}},
		}},
		"partner": {Info: &Info{CallingUser: "sip:a@x", Extension: Extension{
			AlertID: "1-f", Resync: False, AsksRegroups: true, ListsRegroups: true, InRegroups: groups,
			RegroupResult: &RegroupResult{
				ID: "sip:r@x", Removed: true, Unacknowledged: []announce.UserID{"sip:b@x"}, More: 2,
				Unreachable: []groupcfg.SystemName{"y"},
			},
		}}},
		"relayed": {Info: &Info{RequestURI: "sip:g@x", Extension: Extension{
			RelayTaken: true, AirID: 1<<64 - 1, Unverified: true, Leased: true, Lost: true,
			Relayed: &Relayed{
				Type: announce.Answer, Originator: "sip:a@x", Senders: []announce.UserID{"sip:b@x"},
				Lease: time.Second, Note: hostile, Serial: 7,
			},
		}}},
		"records": {Info: &Info{RequestURI: "sip:g@x", Alert: False, Extension: Extension{
			Renews: true, HeardAgo: time.Second, Abilities: Abilities{Records: true, Beats: true, OnlySpeaks: true},
			Records: []announce.Record{
				{Alert: 1<<64 - 1, Press: announce.EveryPress, Age: time.Second, CancelledBy: hostile, Earlier: announce.Earlier{2, 3}},
				{Alert: 4, Press: 1, Beat: 5, Lasted: time.Hour, Lease: time.Minute},
			},
		}}},
		"regroup": {Regroups: []Regroup{{
			ID: "sip:r@x", Template: "sip:t@x", Groups: groups, Requester: "sip:a@x", Broadcast: true, Proposal: true,
			Services: []groupcfg.Service{groupcfg.MCPTT, groupcfg.MCData},
			Members:  []announce.UserID{"sip:b@x"},
			Systems:  []groupcfg.SystemName{"x", "y"},
		}}},
		"user regroup": {Regroups: []Regroup{{ID: "sip:r@x", Template: "sip:t@x", Users: []announce.UserID{"sip:b@x"}}}},
		"removal":      {Regroups: []Regroup{{ID: "sip:r@x", Remove: true}}},
		"areas":        {Info: &Info{AssociatedGroup: "sip:g@x", AlertArea: True, GroupArea: False}},
		"report": {Location: &Location{Report: &Report{ID: hostile, Triggers: []string{"p"}, Position: &announce.Location{
			Lat: 48.1173, Lon: 11.5167, Altitude: new(545.0), Accuracy: new(1.0), Time: time.Unix(1.7e9, 0),
		}}}},
		"request":       {Location: &Location{RequestID: "r"}},
		"configuration": {Location: &Location{Configuration: &Configuration{Update: true, Normal: triggers, Emergency: &triggers}}},
		"affiliate":     {Presence: &Presence{User: "sip:a@x", PublishID: "1", Tuples: []Tuple{{Client: client, Groups: groups}}}},
		"affiliated":    {Presence: &Presence{User: "sip:a@x", Notification: true, Tuples: []Tuple{{Client: client, Groups: groups}}}},
		"aliases": {
			Info: &Info{RequestURI: "sip:a@x", AboutAliases: true},
			Presence: &Presence{
				User: "sip:a@x", AboutAliases: true, Notification: true, PublishID: "1",
				Tuples: []Tuple{{Client: client, Aliases: []groupcfg.FunctionalAlias{"sip:chief@x"}}},
			},
		},
		"command": {Command: &Command{Affiliate: groups[:1], Deaffiliate: groups[1:]}},
	}
}

func TestEveryBodyRoundTrips(t *testing.T) {
	for name, want := range bodies() {
		got, err := Decode(want.Encode())
		if diff := cmp.Diff(want, got, cmpopts.EquateApprox(0, 3e-5)); diff != "" || err != nil { // the step of TS 23.032
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestEveryBodyIsValid(t *testing.T) {
	all := bodies()
	all["documents"] = Body{Resources: &Resources{Paths: []string{GroupPath("sip:g@x"), ProfilePath("sip:a@x")}}}
	for name, body := range all {
		t.Run(name, func(t *testing.T) {
			for _, part := range []Body{
				{Info: body.Info}, {Location: body.Location}, {Presence: body.Presence},
				{Command: body.Command}, {Regroups: body.Regroups}, {Resources: body.Resources},
			} {
				if _, document := part.Encode(); document != nil {
					testenv.ValidateXML(t, document)
				}
			}
		})
	}
}

func sample(t *testing.T, name string) string {
	return testenv.ReadFile(t, testenv.Reference(t, "3gpp/samples/"+name))
}

func TestOtherImplementationsBodiesAreRead(t *testing.T) {
	read := func(contentType, text string) Body {
		body, err := Decode(contentType, []byte(text))
		testenv.Must(t, err)
		return body
	}
	multipartBody := regexp.MustCompile(`(?s)Content-Type: (multipart[^\r\n]*).*?\r?\n\r?\n(.*)`)
	head := multipartBody.FindStringSubmatch(sample(t, "cims-publish-poc-settings.sip"))
	for _, body := range []Body{read(typeInfo, sample(t, "ella-mcpttinfo-register.xml")), read(head[1], head[2])} {
		if !strings.HasPrefix(string(body.Info.Token), "eyJ") || !strings.HasPrefix(string(body.Info.ClientID), "urn:uuid:") {
			t.Errorf("a log-on reads as %+v", body.Info)
		}
	}
	p := read(TypePresence, sample(t, "ella-affiliation-publish.xml")).Presence
	if p.Notification || p.PublishID == "" || len(p.Tuples[0].Groups) != 2 {
		t.Errorf("the PUBLISH reads as %+v", p)
	}
	p = read(TypePresence, sample(t, "ella-affiliation-notify.xml")).Presence
	if len(p.Tuples[0].Groups) != 1 || !p.Tuples[0].Unsettled || p.Tuples[1].Groups != nil {
		t.Errorf("the NOTIFY reads as %+v", p)
	}
	if body := read("application/simple-filter+xml", sample(t, "ella-affiliation-filter.xml")); !cmp.Equal(body, Body{}) {
		t.Errorf("the filter is not skipped: %+v", body)
	}
}

func TestAnAlertIsReadInAnyKnownForm(t *testing.T) {
	info := func(params string) string {
		return `<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params>` + params + `</m:mcptt-Params></m:mcpttinfo>`
	}
	bare := info(`<m:unknown/><m:alert-ind> 1 </m:alert-ind>`)
	broken := "--b\r\nContent-Type: " + typeLocation + "\r\n\r\n<oops\r\n"
	sound := "--b\r\ncontent-type: " + typeInfo + "\r\n\r\n" + bare + "\r\n"
	for name, form := range map[string][2]string{
		"bare":                  {typeInfo + "; charset=UTF-8", bare},
		"with a broken part":    {`multipart/mixed; boundary="b"`, broken + sound + "--b--"},
		"without the last line": {"multipart/mixed;boundary=b", "--b\r\nContent-Type: " + typeInfo + "\r\n\r\n" + bare + "\r\n"},
	} {
		if body, err := Decode(form[0], []byte(form[1])); err != nil || body.Info.Alert != True {
			t.Errorf("%s: %+v, %v", name, body.Info, err)
		}
	}
	if _, err := Decode(typeInfo, []byte(info(`<m:alert-ind type="Encrypted"/>`))); !errors.Is(err, ErrEncrypted) {
		t.Errorf("an encrypted element gives %v", err)
	}
	if _, err := Decode(typeInfo, []byte(info("&t0ken;"))); err == nil || strings.Contains(err.Error(), "t0ken") {
		t.Errorf("bad XML gives %v", err)
	}
}

// FuzzDecode requires that whatever is read can be passed on, and then means the same.
func FuzzDecode(f *testing.F) {
	for _, body := range bodies() {
		contentType, data := body.Encode()
		f.Add(contentType, data)
	}
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		first, err := Decode(contentType, data)
		if err != nil {
			return
		}
		second, err := Decode(first.Encode())
		if diff := cmp.Diff(first.Info, second.Info, cmpopts.IgnoreFields(Info{}, "AcknowledgedBy")); diff != "" || err != nil {
			t.Errorf("%v\n%s", err, diff)
		}
	})
}

func TestRegroupExamplesAreRead(t *testing.T) {
	type shape struct {
		groups, users int
		remove        bool
	}
	for name, want := range map[string]shape{"groups": {groups: 2}, "users": {users: 2}, "remove": {remove: true}} {
		body, err := Decode(typeRegroup, []byte(testenv.ReadFile(t, testenv.Reference(t, "3gpp/examples/regroup-"+name+".xml"))))
		testenv.Must(t, err)
		r := body.Regroups[0]
		got := shape{len(r.Groups), len(r.Users), r.Remove}
		if r.ID == "" || r.Template == "" || got != want {
			t.Errorf("%s reads as %+v", name, r)
		}
	}
}

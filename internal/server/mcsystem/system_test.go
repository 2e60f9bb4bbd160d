package mcsystem_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const fleetFile = `organization: Fire
interfaces: [e0]
server: {address: localhost, service_uri: "sip:mcptt@x"}
defaults: {implicit_affiliations: [ops]}
users:
  - {id: "sip:a@x", functional_aliases: ["sip:chief@x"]}
  - {id: "sip:b@x", n2: 1}
  - {id: "sip:mute@x", rights: [no-alert]}
  - {id: "sip:boss@x", rights: [cancel-others, recommend-affiliation, affiliate-others]}
alert_areas: [{name: pit, held_by: server, enter: {type: Polygon, coordinates: [[[20,20],[21,20],[21,21]]]}}]
groups:
  - {id: "sip:ops@x", name: ops, members: all}
  - {id: "sip:ems@x", members: all}
  - {id: "sip:off@x", members: all, enabled: false}
  - {id: "sip:template@x", members: all, preconfigured: true}
  - {id: "sip:quiet@x", members: all, may_alert: nobody}
  - {id: "sip:staff@x", members: ["sip:boss@x"]}
  - {id: "sip:site@x", members: all, permitted_area: {type: Polygon, coordinates: [[[10,10],[12,10],[12,12]]]}}
`

type scene struct {
	*mcsystem.System
	t *testing.T
}

func now() time.Time { return time.Unix(1e9, 0) }

func key(name string) mcsystem.ClientKey {
	return mcsystem.ClientKey{User: announce.UserID("sip:" + name + "@x"), ID: "c"}
}

func loadFleet(t *testing.T, text string) *groupcfg.Fleet {
	config, err := groupcfg.Load(testenv.WriteFiles(t, "fleet.yaml", text))
	testenv.Must(t, err)
	return config.Fleet
}

func newScene(t *testing.T, names ...string) scene { return sceneOf(t, fleetFile, names...) }

// sceneOf starts the system of a fleet file, with some users logged on, outside every area.
func sceneOf(t *testing.T, fleet string, names ...string) scene {
	s := scene{mcsystem.New(now(), loadFleet(t, fleet), mcsystem.Records{}), t}
	for _, name := range names {
		s.LogOn(now(), key(name), mcxml.Abilities{})
		s.move(name, announce.Location{Lat: 48, Lon: 2})
	}
	s.Effects()
	return s
}

func (s scene) move(name string, to announce.Location) {
	s.handle(key(name), mcxml.Body{Location: &mcxml.Location{Report: &mcxml.Report{Position: &to}}})
}

// want requires a verdict's status and warning code.
func (s scene) want(what string, got mcxml.Verdict, status int, warning mcxml.WarningCode) {
	s.t.Helper()
	if got.Status != status || got.Warning != warning {
		s.t.Errorf("%s got %v; want %d with warning %d", what, got, status, warning)
	}
}

func (s scene) wantOpen(alerts int) {
	s.t.Helper()
	if got := s.OpenAlerts(); got != alerts {
		s.t.Errorf("%d alerts are open; want %d", got, alerts)
	}
}

func aliasesOf(user announce.UserID, aliases ...groupcfg.FunctionalAlias) *mcxml.Presence {
	return &mcxml.Presence{User: user, AboutAliases: true, Tuples: []mcxml.Tuple{{Client: "c", Aliases: aliases}}}
}

func (s scene) handle(from mcsystem.ClientKey, body mcxml.Body) (verdict mcxml.Verdict) {
	s.Handle(now(), from, body, func(v mcxml.Verdict) { verdict = v })
	return verdict
}

func (s scene) publish(from mcsystem.ClientKey, p *mcxml.Presence) (verdict mcxml.Verdict) {
	s.Publish(from, p, func(v mcxml.Verdict) { verdict = v })
	return verdict
}

func (s scene) send(name string, info mcxml.Info) mcxml.Verdict {
	return s.handle(key(name), mcxml.Body{Info: &info})
}

// tells requires the notifications since the last call, and has each acknowledged.
func (s scene) tells(want ...string) {
	s.t.Helper()
	var got []string
	for _, d := range s.Effects().Deliveries {
		if info := d.Body.Info; d.Receipt != nil && info.Alert == mcxml.True {
			got = append(got, fmt.Sprintf("%s: alert of %s, %s, as %q, at %v",
				d.To.User, info.CallingUser, info.Organization, info.Alias, d.Body.Location.Report.Position.Lat))
		} else if d.Receipt != nil {
			got = append(got, fmt.Sprintf("%s: cancel by %s", d.To.User, info.CallingUser))
		} else if info != nil && info.AcknowledgedBy != nil {
			got = append(got, fmt.Sprint(d.To.User, ": acknowledged by ", info.AcknowledgedBy))
		}
		if d.Receipt != nil {
			s.Delivered(now(), d.To, d.Receipt)
		}
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		s.t.Errorf("told:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestEachCheckHasItsRefusal(t *testing.T) {
	for _, c := range []struct {
		user, group string
		status      int
		warning     mcxml.WarningCode
	}{
		{"a", "nowhere", 404, 163},
		{"a", "off", 403, 115},
		{"a", "template", 403, 168},
		{"a", "staff", 403, 120},
		{"a", "quiet", 403, 100},
		{"a", "site", 403, 100},
		{"mute", "ops", 403, 100},
		{"b", "ems", 486, 102},
		{"boss", "ops", 404, 141},
	} {
		s := newScene(t, "a", "b", "mute")
		verdict := s.send(c.user, mcxml.Info{RequestURI: "sip:" + c.group + "@x", Alert: mcxml.True})
		s.tells()
		if verdict.Status != c.status || verdict.Warning != c.warning || s.OpenAlerts() != 0 {
			t.Errorf("%+v: %v", c, verdict)
		}
	}
}

func TestAlertIsCompletedReplayedAndAcknowledged(t *testing.T) {
	s := newScene(t, "a", "b")
	alert := mcxml.Info{RequestURI: "sip:ops@x", Alert: mcxml.True, Alias: "sip:chief@x", Organization: "Forged", CallingUser: "sip:boss@x"}
	s.send("a", alert)
	s.tells(`sip:b@x: alert of sip:a@x, Fire, as "", at 48`)
	s.Advance(s.Deadline())
	s.tells("sip:a@x: acknowledged by [sip:b@x]")

	s.publish(key("a"), aliasesOf("sip:a@x", alert.Alias))
	s.Unreachable(key("b"))
	s.send("a", alert)
	s.LogOn(now(), key("boss"), mcxml.Abilities{})
	s.tells(`sip:boss@x: alert of sip:a@x, Fire, as "sip:chief@x", at 48`)

	s.send("boss", mcxml.Info{RequestURI: "sip:ops@x", Alert: mcxml.False, OriginatedBy: "sip:a@x"})
	s.tells()
	s.LogOn(now(), key("b"), mcxml.Abilities{})
	s.tells("sip:b@x: cancel by sip:boss@x")
	if left := s.Unsettled(); left != 0 {
		t.Errorf("everyone knows of the cancel, but %d are unsettled", left)
	}
}

func TestOthersAffiliationsNeedTheirRights(t *testing.T) {
	s := newScene(t, "a", "b", "boss")
	recommend := func(from, to string, group announce.GroupID) mcxml.Verdict {
		return s.handle(key(from), mcxml.Body{
			Info:    &mcxml.Info{RequestURI: "sip:" + to + "@x"},
			Command: &mcxml.Command{Affiliate: []announce.GroupID{group}},
		})
	}
	s.want("a recommendation", recommend("boss", "a", "sip:ems@x"), 200, 0)
	s.want("one without the right", recommend("b", "a", "sip:ems@x"), 403, mcxml.WarnNotAllowed)
	s.want("one to a non-member", recommend("boss", "a", "sip:staff@x"), 403, mcxml.WarnNotAffiliated)
	s.want("one past N2", recommend("boss", "b", "sip:ems@x"), 486, mcxml.WarnTooManyAffiliations)
	s.want("one to a user who is away", recommend("boss", "mute", "sip:ems@x"), 480, 0)

	noGroups := &mcxml.Presence{User: "sip:a@x", Tuples: []mcxml.Tuple{{Client: "c"}}}
	s.want("de-affiliating another", s.publish(key("b"), noGroups), 403, mcxml.WarnNotAllowed)
	s.want("watching another", s.MayWatch(key("b"), "sip:a@x"), 403, mcxml.WarnNotAllowed)
	s.want("another's alias", s.publish(key("b"), aliasesOf("sip:b@x", "sip:chief@x")), 403, mcxml.WarnAliasForbidden)
	if s.GroupFor("sip:a@x", "sip:staff@x") != nil || s.GroupFor("sip:boss@x", "sip:staff@x") == nil {
		t.Error("a group document is not for its members alone")
	}
}

func TestOnlyAnAbsentClientMakesRoom(t *testing.T) {
	s := newScene(t, "a")
	var verdict mcxml.Verdict
	for n := range 8 {
		verdict = s.LogOn(now(), mcsystem.ClientKey{User: "sip:a@x", ID: mcxml.ClientID(fmt.Sprint(n))}, mcxml.Abilities{})
	}
	s.want("the ninth client", verdict, 486, mcxml.WarnTooManyClients)

	s.Unreachable(key("a"))
	verdict = s.LogOn(now(), mcsystem.ClientKey{User: "sip:a@x", ID: "new"}, mcxml.Abilities{})
	s.want("a new client, with one away,", verdict, 200, 0)
	if s.Client(key("a")) != nil {
		t.Error("the absent client is still there")
	}
}

func TestAlertStaysOpenWhileAnyOfTheUsersDevicesHoldsIt(t *testing.T) {
	s, second := newScene(t, "a", "boss"), mcsystem.ClientKey{User: "sip:a@x", ID: "second"}
	s.LogOn(now(), second, mcxml.Abilities{})
	var got []int
	for _, step := range []struct {
		from  mcsystem.ClientKey
		alert mcxml.Flag
	}{
		{key("a"), mcxml.True},
		{second, mcxml.True},
		{second, mcxml.False},
		{key("a"), mcxml.False},
		{key("a"), mcxml.False},
		{key("boss"), mcxml.False},
	} {
		info := &mcxml.Info{RequestURI: "sip:ops@x", Alert: step.alert}
		if step.from == key("boss") {
			info.OriginatedBy = "sip:a@x"
		}
		got = append(got, s.handle(step.from, mcxml.Body{Info: info}).Status, s.OpenAlerts())
	}
	if !slices.Equal(got, []int{200, 1, 200, 1, 403, 1, 200, 0, 200, 0, 403, 0}) {
		t.Errorf("the statuses and open alerts are %v", got)
	}
}

func TestClientThatWasAwayLearnsWhatItMissed(t *testing.T) {
	s := newScene(t, "a", "boss")
	publish := func(from string, groups ...announce.GroupID) int {
		s.publish(key(from), &mcxml.Presence{User: "sip:a@x", Tuples: []mcxml.Tuple{{Client: "c", Groups: groups}}})
		return len(s.Client(key("a")).Groups)
	}
	s.move("a", announce.Location{Lat: 20.1, Lon: 20.9})
	s.Effects()
	s.Unreachable(key("a"))
	publish("boss")

	entries := 0
	for range 2 {
		s.LogOn(now(), key("a"), mcxml.Abilities{})
		for _, d := range s.Effects().Deliveries {
			if d.Body.Info != nil && d.Body.Info.AlertArea == mcxml.True {
				entries++
				s.Delivered(now(), d.To, d.Receipt)
			}
		}
	}
	if first, again := publish("a", "sip:ops@x"), publish("a", "sip:ops@x"); entries != 1 || first != 0 || again != 1 {
		t.Errorf("told of the area %d times; asking for the group gave %d, then %d", entries, first, again)
	}
}

package mcclient

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// scene plays the server to a client.
type scene struct {
	*Client
	t       *testing.T
	now     time.Time
	last    Request
	notices []NoticeKind
}

func newScene(t *testing.T, state State) *scene {
	s := &scene{Client: NewClient(groupcfg.Profile{ID: "sip:a@x"}, state, rand.New(rand.NewPCG(1, 2))), t: t, now: time.Unix(1e9, 0)}
	s.SetAccount(Account{User: "sip:a@x"})
	s.SetOnline(s.now, true)
	return s
}

// raise draws an ID that no scene has had.
func (s *scene) raise(group announce.GroupID) {
	s.Raise(s.now, group, announce.Record{Alert: announce.AlertID(rand.Uint64() | 1), Press: 1, Beat: 1, Lease: 30 * time.Second})
}

func (s *scene) cancel() {
	s.Cancel(emergency.Record{
		User: "sip:a@x", Group: s.alert.group, ID: s.alert.id, Press: 2, CancelledBy: "sip:a@x", Cancelled: s.now,
	}, nil)
}

func describe(body mcxml.Body) string {
	switch {
	case body.Presence != nil:
		return fmt.Sprint("publish ", body.Presence.Tuples[0].Groups)
	case body.Regroups != nil:
		return "regroup"
	case body.Info == nil:
		return fmt.Sprint("report ", body.Location.Report.ID, body.Location.Report.Triggers)
	case body.Info.Alert == mcxml.True:
		return "alert " + body.Info.RequestURI
	}
	return "cancel " + body.Info.RequestURI
}

// sends lets time pass, and requires what is then sent.
func (s *scene) sends(after time.Duration, want string) {
	s.t.Helper()
	s.now = s.now.Add(after)
	wakes := !s.Deadline().IsZero() && !s.Deadline().After(s.now)
	if after > 0 && want != "" && !wakes {
		s.t.Fatalf("it would not wake for %q", want)
	}
	effects := s.Advance(s.now)
	var got []string
	for _, s.last = range effects.Requests {
		got = append(got, describe(s.last.Body))
	}
	for _, notice := range effects.Notices {
		s.notices = append(s.notices, notice.Kind)
	}
	if strings.Join(got, ", ") != want {
		s.t.Fatalf("sent %q, want %q", got, want)
	}
}

func (s *scene) answer(status int) { s.Answered(s.now, s.last.ID, mcxml.Verdict{Status: status}) }

func (s *scene) notify(groups ...announce.GroupID) {
	s.Receive(s.now, mcxml.Body{Presence: &mcxml.Presence{User: "sip:a@x", Tuples: []mcxml.Tuple{{Client: s.ID(), Groups: groups}}}})
}

func TestCancelNeverOvertakesItsAlertNorANewAlertTheCancel(t *testing.T) {
	s := newScene(t, State{})
	s.raise("g")
	s.sends(0, "alert g")
	s.cancel()
	s.sends(time.Second, "")
	s.answer(200)
	s.sends(0, "cancel g")
	s.raise("g")
	s.sends(time.Second, "")
	s.answer(200)
	s.sends(0, "alert g")
	s.answer(200)
	s.sends(time.Hour, "")
	if held := s.State().Debts; len(held) != 1 || !held[0].Alerts[len(held[0].Alerts)-1].Open() {
		t.Errorf("the server may hold %v", held)
	}
}

func TestAlertIsSentUntilItIsAccepted(t *testing.T) {
	s := newScene(t, State{})
	s.raise("g")
	s.sends(0, "alert g")
	s.answer(503)
	s.sends(retryAfterFailure, "alert g")
	s.answer(403)
	if alert, _ := s.Delivery(); alert.Result != Refused || s.Urgent() {
		t.Errorf("a refusal leaves %+v", alert)
	}
	s.sends(retryAfterRefusal, "alert g")
	s.answer(200)
	s.SetOnline(s.now, false)
	s.SetOnline(s.now, true)
	s.sends(0, "alert g")
}

func TestCancelOfAnUnansweredAlertOutlastsARestart(t *testing.T) {
	s := newScene(t, State{})
	s.raise("g")
	s.sends(0, "alert g")
	s.SetOnline(s.now, false)
	s.cancel()
	id := s.ID()

	s = newScene(t, s.State())
	s.raise("h")
	s.sends(0, "alert h")
	s.answer(200)
	s.sends(0, "cancel g")
	s.answer(200)
	s.sends(time.Hour, "")
	if s.ID() != id {
		t.Errorf("the client ID went from %s to %s", id, s.ID())
	}
}

func TestTheServersOwnChangesAreNotUndone(t *testing.T) {
	s := newScene(t, State{ClientID: "c", Wanted: []announce.GroupID{"g", "h"}})
	s.sends(0, "")
	s.notify()
	s.sends(0, "publish [g h]")
	s.answer(200)
	s.notify("g", "h")
	s.notify("h", "i")
	s.sends(time.Minute, "")

	var outcomes []Outcome
	s.Affiliate(s.now, []announce.GroupID{"j", "k"}, true, func(o []Outcome) { outcomes = o })
	s.sends(0, "publish [h i j k]")
	s.answer(200)
	s.notify("h", "i", "j")
	s.sends(notifyPatience, "")
	if !slices.Equal(outcomes, []Outcome{{"j", Accepted, ""}, {"k", Refused, reasonUnknown}}) {
		t.Errorf("the outcomes are %v", outcomes)
	}
}

func TestAskLapses(t *testing.T) {
	s := newScene(t, State{})
	s.Receive(s.now, mcxml.Body{Info: &mcxml.Info{CallingUser: "sip:boss@x"}, Command: &mcxml.Command{Affiliate: []announce.GroupID{"g"}}})
	s.sends(askPatience-1, "")
	id := s.Asks()[0].ID
	s.sends(1, "")
	if s.Answer(s.now, id, true, nil) || !slices.Equal(s.notices, []NoticeKind{Asked, AskExpired}) {
		t.Errorf("it could be answered late, or the notices are %v", s.notices)
	}
}

func TestLocationReports(t *testing.T) {
	s := newScene(t, State{})
	s.Receive(s.now, mcxml.Body{Location: &mcxml.Location{RequestID: "r"}})
	s.sends(0, "report r[]")

	s.SetLocation(&announce.Location{Lat: 48, Lon: 2})
	s.Receive(s.now, mcxml.Body{Location: &mcxml.Location{Configuration: &mcxml.Configuration{
		Normal: mcxml.Triggers{LeastInterval: 5 * time.Second, PeriodID: "p", Period: time.Minute, DistanceID: "d", Metres: 100},
	}}})
	s.sends(0, "")
	s.sends(5*time.Second, "report [d]")
	s.SetLocation(&announce.Location{Lat: 48.0008, Lon: 2}) // 89 m
	s.sends(time.Minute-1, "")
	s.sends(1, "report [p]")
	s.SetLocation(&announce.Location{Lat: 48.0018, Lon: 2})
	s.sends(4*time.Second, "")
	s.sends(time.Second, "report [d]")
}

func TestAlertKeepsItsGroupAndAliasAcrossAnOutage(t *testing.T) {
	for _, affiliated := range [][]announce.GroupID{nil, {"g"}} {
		s := newScene(t, State{ClientID: "c", Affiliated: affiliated, Aliases: []groupcfg.FunctionalAlias{"chief"}})
		s.profile.ImplicitAffiliations = []announce.GroupID{"g"}
		s.raise("g")
		s.sends(0, "alert g")
		s.notify("g")
		s.sends(0, "")
		if s.last.Body.Info.Alias != "chief" || s.Affiliation("g") != "affiliated" {
			t.Errorf("the alert was %+v, and the group is %s", s.last.Body.Info, s.Affiliation("g"))
		}
	}
}

// Another maker's server sends none of our elements: no result, and no cancel to a user who has left.
func TestRegroupWithAPlainServer(t *testing.T) {
	s := newScene(t, State{ClientID: "c"})
	notify := func(groups ...announce.GroupID) {
		s.Receive(s.now, mcxml.Body{Presence: &mcxml.Presence{User: "sip:a@x", Tuples: []mcxml.Tuple{{Client: "c", Groups: groups}}}})
	}
	regroup := mcxml.Regroup{ID: "sip:r@x", Template: "sip:t@x", Groups: []announce.GroupID{"sip:g@x", "sip:h@x"}}
	notify(regroup.Groups...)
	var outcome Outcome
	s.RequestRegroup(s.now, regroup, func(o Outcome, result *mcxml.RegroupResult) {
		outcome = o
		if result != nil {
			t.Errorf("it made up the result %+v", result)
		}
	})
	s.sends(0, "regroup")
	s.Answered(s.now, s.last.ID, mcxml.Acceptance())
	s.Receive(s.now, mcxml.Body{Regroups: []mcxml.Regroup{regroup}})
	s.sends(resultPatience, "")
	notify("sip:h@x")
	stays := !s.Regroups()[0].Ended
	notify()
	if outcome.Result != Accepted || !stays || !s.Regroups()[0].Ended {
		t.Errorf("the outcome is %+v; it stayed with one group: %v; now %+v", outcome, stays, s.Regroups())
	}
}

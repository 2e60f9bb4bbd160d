package probe

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func testersDevice() *groupcfg.Device {
	member := func(id announce.UserID, name string) groupcfg.Member {
		return groupcfg.Member{Identity: groupcfg.Identity{ID: id}, Name: name}
	}
	return &groupcfg.Device{
		User: groupcfg.Profile{ID: "sip:tester@fire"},
		Groups: []groupcfg.Group{
			{Members: []groupcfg.Member{member("sip:e1@fire", "Engine 1"), member("sip:chief@fire", "")}},
			{Members: []groupcfg.Member{member("sip:e1@FIRE", "Engine 1"), member("sip:m1@ems", "Medic 1")}},
		},
	}
}

func (r *roll) names() string {
	var names []string
	for _, listener := range r.all() {
		names = append(names, strings.ToLower(listener.Name))
	}
	return strings.Join(names, " ")
}

func TestExpectedUsersAreFoundByAnyOfTheirNames(t *testing.T) {
	for expected, want := range map[string]string{
		"sip:new@x":         "sip:chief@police sip:new@x",
		"engine 1":          "sip:chief@police sip:e1@fire",
		"E1,Engine 1":       "sip:chief@police sip:e1@fire",
		"Medic 1":           "sip:chief@police sip:m1@ems",
		"chief@fire":        "sip:chief@fire sip:chief@police",
		"chief@police":      "sip:chief@police",
		"tester":            "sip:chief@police sip:tester@fire",
		"stranger,Stranger": "sip:chief@police stranger",
	} {
		r := newRoll()
		r.listener("sip:chief@police")
		testenv.Must(t, r.expect(strings.Split(expected, ","), testersDevice()))
		if got := r.names(); got != want || r.size() != len(r.all()) {
			t.Errorf("expecting %s gives %s, counted as %d; want %s", expected, got, r.size(), want)
		}
	}
}

func TestANameThatFitsTwoUsersIsRefused(t *testing.T) {
	r := newRoll()
	r.listener("sip:chief@police")
	err := r.expect([]string{"chief"}, testersDevice())
	ambiguous, _ := errors.AsType[AmbiguousNameError](err)
	if !slices.Equal(ambiguous.Users, []announce.UserID{"sip:chief@fire", "sip:chief@police"}) {
		t.Errorf("got %v; want both chiefs", err)
	}
}

func TestAUserWhoComesIntoRangeTakesThePlaceOfTheirName(t *testing.T) {
	r := newRoll()
	testenv.Must(t, r.expect([]string{"late", "absent"}, testersDevice()))
	r.listener("sip:late@x")
	if got, want := r.names(), "sip:late@x absent"; got != want {
		t.Errorf("got %s; want %s", got, want)
	}
}

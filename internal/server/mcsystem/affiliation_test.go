package mcsystem_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// affiliationFleet has two groups with the same square as their area.
const affiliationFleet = `organization: Fire
interfaces: [e0]
server: {address: localhost, service_uri: "sip:mcptt@x"}
users: [{id: "sip:a@x", n2: 2}]
groups:
  - {id: "sip:one@x", members: all}
  - {id: "sip:two@x", members: all}
  - {id: "sip:three@x", members: all}
  - id: sip:permitted@x
    members: all
    permitted_area: {type: Polygon, coordinates: [[[10,10],[12,10],[12,12],[10,12]]]}
  - id: sip:mandatory@x
    members: all
    mandatory_area: {type: Polygon, coordinates: [[[10,10],[12,10],[12,12],[10,12]]]}
`

func inside() announce.Location  { return announce.Location{Lat: 11, Lon: 11} }
func outside() announce.Location { return announce.Location{Lat: 13, Lon: 11} }

func (s scene) affiliate(client mcsystem.ClientKey, groups ...announce.GroupID) {
	s.t.Helper()
	presence := &mcxml.Presence{User: client.User, Tuples: []mcxml.Tuple{{Client: client.ID, Groups: groups}}}
	s.want("the PUBLISH", s.publish(client, presence), 200, 0)
}

func (s scene) wantGroups(when string, client mcsystem.ClientKey, want ...announce.GroupID) {
	s.t.Helper()
	if got := s.Client(client).Groups; !slices.Equal(got, want) {
		s.t.Errorf("%s the client is in %v; want %v", when, got, want)
	}
}

// TS 24.379 6.3.2.4.
func TestBothAreasBarEntryButOnlyTheMandatoryOneRemoves(t *testing.T) {
	s := sceneOf(t, affiliationFleet, "a")
	s.affiliate(key("a"), "sip:permitted@x", "sip:mandatory@x")
	s.wantGroups("before it has entered", key("a"))
	s.move("a", inside())
	s.wantGroups("inside", key("a"), "sip:permitted@x", "sip:mandatory@x")
	s.move("a", outside())
	s.wantGroups("after leaving", key("a"), "sip:permitted@x")
	s.move("a", inside())
	s.wantGroups("after returning", key("a"), "sip:permitted@x", "sip:mandatory@x")
}

func TestAUserInEmergencyIsNotRemovedForLeavingTheMandatoryArea(t *testing.T) {
	s := sceneOf(t, affiliationFleet, "a")
	s.move("a", inside())
	s.send("a", mcxml.Info{RequestURI: "sip:mandatory@x", Alert: mcxml.True})
	s.move("a", outside())
	s.wantGroups("in emergency", key("a"), "sip:mandatory@x")
	s.send("a", mcxml.Info{RequestURI: "sip:mandatory@x", Alert: mcxml.False})
	s.move("a", outside())
	s.wantGroups("after the cancel", key("a"))
}

func TestN2BoundsTheDistinctGroupsOfAllAUsersClients(t *testing.T) {
	s := sceneOf(t, affiliationFleet, "a")
	s.affiliate(key("a"), "sip:one@x", "sip:two@x", "sip:three@x")
	s.wantGroups("having asked for three,", key("a"), "sip:one@x", "sip:two@x")

	s.LogOn(now(), phone(), mcxml.Abilities{})
	s.affiliate(phone(), "sip:three@x", "sip:two@x")
	s.wantGroups("as the user's second,", phone(), "sip:two@x")
}

func TestAReloadThatLowersN2TakesTheLatestGroups(t *testing.T) {
	s := sceneOf(t, affiliationFleet, "a")
	s.affiliate(key("a"), "sip:one@x", "sip:two@x")
	s.Configure(loadFleet(t, strings.Replace(affiliationFleet, "n2: 2", "n2: 1", 1)))
	s.wantGroups("after the reload", key("a"), "sip:one@x")
}

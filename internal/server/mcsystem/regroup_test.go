package mcsystem_test

import (
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const regroupFleet = `organization: Fire
interfaces: [e0]
server: {address: localhost, service_uri: "sip:mcptt@x"}
defaults: {implicit_affiliations: [one, two, three, four]}
users: [{id: "sip:a@x"}, {id: "sip:boss@x", rights: [regroup]}]
groups:
  - {id: "sip:one@x", name: one, members: all}
  - {id: "sip:two@x", name: two, members: all}
  - {id: "sip:three@x", name: three, members: all}
  - {id: "sip:four@x", name: four, members: all}
  - {id: "sip:template@x", members: all, preconfigured: true}
`

func (s scene) regroup(id announce.GroupID, groups ...announce.GroupID) mcxml.Verdict {
	request := mcxml.Regroup{ID: id, Template: "sip:template@x", Groups: groups}
	return s.handle(key("boss"), mcxml.Body{Regroups: []mcxml.Regroup{request}})
}

func (s scene) cancelRegroup(id announce.GroupID) mcxml.Verdict {
	return s.handle(key("boss"), mcxml.Body{Regroups: []mcxml.Regroup{{ID: id, Remove: true}}})
}

// TS 23.280 10.2.4A.2.1 step 3.
func TestAGroupIsInAtMostOneRegroup(t *testing.T) {
	s := sceneOf(t, regroupFleet, "a", "boss")
	s.want("the first regroup", s.regroup("sip:north@x", "sip:one@x", "sip:two@x"), 200, 0)
	s.want("one that overlaps it", s.regroup("sip:south@x", "sip:two@x", "sip:three@x"), 403, mcxml.WarnRegrouped)
	s.want("one with its ID", s.regroup("sip:north@x", "sip:three@x", "sip:four@x"), 403, mcxml.WarnRegroupIDInUse)
	s.want("its cancel", s.cancelRegroup("sip:north@x"), 200, 0)
	s.want("the one that overlapped it", s.regroup("sip:south@x", "sip:two@x", "sip:three@x"), 200, 0)
}

func TestARegroupCannotBeCancelledWhileAnAlertIsOpenOnIt(t *testing.T) {
	s := sceneOf(t, regroupFleet, "a", "boss")
	s.want("the regroup", s.regroup("sip:north@x", "sip:one@x", "sip:two@x"), 200, 0)
	s.want("the alert", s.send("a", mcxml.Info{RequestURI: "sip:north@x", Alert: mcxml.True}), 200, 0)
	s.want("the regroup's cancel", s.cancelRegroup("sip:north@x"), 403, mcxml.WarnRegroupInEmergency)
	s.want("the alert's cancel", s.send("a", mcxml.Info{RequestURI: "sip:north@x", Alert: mcxml.False}), 200, 0)
	s.want("the regroup's cancel after that", s.cancelRegroup("sip:north@x"), 200, 0)
}

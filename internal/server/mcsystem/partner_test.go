package mcsystem_test

import (
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// partnerFleet has a group of its own that is open to two partners, and one group of the police.
const partnerFleet = `organization: Fire
interfaces: [e0]
server:
  address: localhost
  service_uri: sip:mcptt@x
  partners:
    - {system: police, address: localhost, ca_file: police.pem, may_cancel_others: true}
    - {system: ems, address: localhost, ca_file: ems.pem}
users: [{id: "sip:a@x"}]
groups:
  - {id: "sip:ops@x", members: all, partners: [{system: police, all_users: true}, {system: ems, all_users: true}]}
  - {id: "sip:patrol@police", members: all}
`

func TestAPartnerRaisesAlertsOnlyForThoseItSpeaksFor(t *testing.T) {
	for name, c := range map[string]struct {
		user  announce.UserID
		group announce.GroupID
		taken bool
	}{
		"its own user, on our group":          {"sip:car@police", "sip:ops@x", true},
		"a third system's user, on our group": {"sip:medic@ems", "sip:ops@x", false},
		"our user, on our group":              {"sip:a@x", "sip:ops@x", false},
		"a third system's user, on its group": {"sip:medic@ems", "sip:patrol@police", true},
		"our user, on its group":              {"sip:a@x", "sip:patrol@police", false},
	} {
		s := sceneOf(t, partnerFleet)
		info := &mcxml.Info{CallingUser: c.user, CallingGroup: c.group, Alert: mcxml.True}
		verdict := s.HandlePartner(now(), "police", mcxml.Body{Info: info})
		opened := s.OpenAlerts() > 0
		if verdict.OK() != c.taken || opened != c.taken {
			t.Errorf("%s: got %v, and %d alerts are open", name, verdict, s.OpenAlerts())
		}
	}
}

// toldToPartner returns the alert that the system has sent to a partner since its effects were last taken.
func (s scene) toldToPartner(partner groupcfg.SystemName) *mcxml.Info {
	s.t.Helper()
	for _, request := range s.Effects().Requests {
		if info := request.Body.Info; request.To == partner && info != nil && info.Alert == mcxml.True {
			return info
		}
	}
	s.t.Fatalf("%s was sent no alert", partner)
	return nil
}

func TestAPartnersUserCancelsOurUsersAlertOnlyIfThatPartnerMay(t *testing.T) {
	for partner, c := range map[groupcfg.SystemName]struct {
		status  int
		warning mcxml.WarningCode
		open    int
	}{
		"police": {200, 0, 0},
		"ems":    {403, mcxml.WarnNotAllowed, 1},
	} {
		t.Run(string(partner), func(t *testing.T) {
			s := sceneOf(t, partnerFleet, "a")
			guest := announce.UserID("sip:dispatch@" + partner)
			s.PartnerUp(now(), partner)
			s.HandlePartner(now(), partner, mcxml.Body{Presence: &mcxml.Presence{
				User:   guest,
				Tuples: []mcxml.Tuple{{Client: "all", Groups: []announce.GroupID{"sip:ops@x"}}},
			}})
			s.send("a", mcxml.Info{RequestURI: "sip:ops@x", Alert: mcxml.True})

			cancel := &mcxml.Info{CallingUser: guest, CallingGroup: "sip:ops@x", Alert: mcxml.False, OriginatedBy: "sip:a@x"}
			cancel.AlertID = s.toldToPartner(partner).AlertID
			s.want("the cancel", s.HandlePartner(now(), partner, mcxml.Body{Info: cancel}), c.status, c.warning)
			s.wantOpen(c.open)
		})
	}
}

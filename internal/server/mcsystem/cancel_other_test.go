package mcsystem_test

import (
	"testing"

	"github.com/mcue/mcue/internal/sip/mcxml"
)

const cancelFleet = `organization: Fire
interfaces: [e0]
server: {address: localhost, service_uri: "sip:mcptt@x"}
users:
  - {id: "sip:a@x"}
  - {id: "sip:mate@x"}
  - {id: "sip:boss@x", rights: [cancel-others]}
  - {id: "sip:outsider@x", rights: [cancel-others]}
groups:
  - {id: "sip:ops@x", members: ["sip:a@x", "sip:mate@x", "sip:boss@x"]}
  - {id: "sip:ems@x", members: all}
`

func TestCancellingAnothersAlertNeedsTheRightAndAPlaceInTheGroup(t *testing.T) {
	for name, c := range map[string]struct {
		canceller, on string
		status        int
		warning       mcxml.WarningCode
		open          int
	}{
		"a member with the right":         {"boss", "sip:ops@x", 200, 0, 0},
		"a member without the right":      {"mate", "sip:ops@x", 403, mcxml.WarnNotAllowed, 1},
		"an outsider with the right":      {"outsider", "sip:ops@x", 403, mcxml.WarnNotAllowed, 1},
		"an outsider, by their own group": {"outsider", "sip:ems@x", 403, mcxml.WarnNotAllowed, 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := sceneOf(t, cancelFleet, "a", c.canceller)
			s.want("the alert", s.send("a", mcxml.Info{RequestURI: "sip:ops@x", Alert: mcxml.True}), 200, 0)
			verdict := s.send(c.canceller, mcxml.Info{RequestURI: c.on, Alert: mcxml.False, OriginatedBy: "sip:a@x"})
			s.want("the cancel", verdict, c.status, c.warning)
			s.wantOpen(c.open)
		})
	}
}

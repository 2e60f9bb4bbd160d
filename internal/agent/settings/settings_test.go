package settings_test

import (
	"net/netip"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const template, flood announce.GroupID = "sip:spare@sim.invalid", "sip:flood@sim.invalid"

// regrouped returns the settings of a device with a server and a preconfigured group, which is in one regroup.
func regrouped(r mcxml.Regroup) *settings.InForce {
	device := sim.Config(0)
	device.Server = &groupcfg.Server{}
	spare := device.Groups[0]
	spare.ID, spare.Name = template, "spare"
	spare.Address = netip.MustParseAddr("239.1.2.3")
	spare.Preconfigured = true
	device.Groups = append(device.Groups, spare)

	s := settings.New(nil)
	s.Provision(device)
	s.ApplyRegroups([]mcclient.Regroup{{Regroup: r}})
	return s
}

func TestARegroupTakesItsTemplatesAddress(t *testing.T) {
	s := regrouped(mcxml.Regroup{ID: flood, Template: template})
	if g := s.Group(flood); g == nil || g.Address != s.Group(template).Address || !g.AllowsAlert(s.User()) {
		t.Errorf("the regroup is %+v", g)
	}
}

func TestNoRegroupMovesAnOrdinaryGroup(t *testing.T) {
	ops := sim.Config(0).Groups[0]
	s := regrouped(mcxml.Regroup{ID: ops.ID, Template: template})
	if g := s.Group(ops.ID); g.Address != ops.Address || s.IsRegroup(ops.ID) {
		t.Errorf("the group is now %+v", g)
	}
}

func TestOnlyItsRequesterAlertsOnABroadcastRegroup(t *testing.T) {
	self := sim.Config(0).User.ID
	for requester, want := range map[announce.UserID]bool{self: true, "sip:other@sim.invalid": false} {
		s := regrouped(mcxml.Regroup{ID: flood, Template: template, Broadcast: true, Requester: requester})
		if got := s.Group(flood).AllowsAlert(self); got != want {
			t.Errorf("on the regroup of %s, alerting is allowed: %v", requester, got)
		}
	}
}

func TestANewerConfigurationDropsTheServersDocuments(t *testing.T) {
	device := sim.Config(0)
	device.Server = &groupcfg.Server{Token: "old"}
	s := settings.New(nil)
	s.Provision(device)
	if changed, err := s.TakeDocuments(&settings.Documents{}); err != nil || !changed {
		t.Fatalf("the documents were not taken: %v", err)
	}

	device.Server = &groupcfg.Server{Token: "renewed"}
	s.Provision(device)
	if s.Documents() == nil {
		t.Error("a new token has dropped them")
	}
	device.User.Organization = "Another"
	s.Provision(device)
	if s.Documents() != nil {
		t.Error("they outrank a configuration that was given later")
	}
}

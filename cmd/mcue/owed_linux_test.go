package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestAGatewayDeliversWhatItOwesAfterARestart(t *testing.T) {
	s := newSystem(t, "rights: [cancel-others,", "rights: [relay, cancel-others,")
	gate, dispatcher := s.relaying("", "{relay: true}")
	send := s.stranger()
	outage := func(kind announce.Type, want api.AlertState) {
		s.server.Kill()
		gate.awaitServer(api.ServerConnecting)
		from := radio(t, send, kind)
		gate.awaitHeard(from, want)
		gate.Stop()
		testenv.Must(t, s.server.Start(t.Context()))
		gate.start()
		dispatcher.awaitHeard(from, want)
	}
	outage(announce.Alert, api.Lost)
	outage(announce.Cancel, api.Cancelled)
}

func TestACancelOwedAtAHandoverGoesOnInItsUsersName(t *testing.T) {
	s := newSystem(t)
	radio, relief, dispatcher := s.join("a"), s.join("b"), s.join("boss")
	relief.Stop()
	former := &unit{user: radio.user}
	radio.raise()
	dispatcher.awaitHeard(former, api.Active)

	testenv.Must(t, os.WriteFile(radio.Config, []byte(testenv.ReadFile(t, relief.Config)), 0o600))
	radio.cli("reload", 2, `is in emergency on this device; run "mcue cancel" first`)
	s.server.Kill()
	radio.cancel()
	radio.cli("reload", 0, "Reloaded")
	radio.Kill()
	testenv.Must(t, s.server.Start(t.Context()))
	if user := radio.start().status().User; user != relief.user {
		t.Fatalf("the device is %s's", user)
	}
	dispatcher.awaitHeard(former, api.Cancelled)
}

func TestAHostedUserIsNotRemovedWithACancelOwed(t *testing.T) {
	s := newSystem(t, `{id: "sip:boss@x", `, `{id: "sip:boss@x", gateway: {users: ["sip:a@x"]}, `)
	gate, dispatcher := s.join("boss"), s.join("b")
	hosted := gate.hosted("a")
	hosted.raise()
	dispatcher.awaitHeard(hosted, api.Active)
	s.server.Kill()
	hosted.cancel()

	_, _, err := provision.WriteFleet(filepath.Dir(s.server.FleetFile), testFleet)
	testenv.Must(t, err)
	gate.cli("reload", 2, "has a cancel still to deliver")
	testenv.Must(t, s.server.Start(t.Context()))
	dispatcher.awaitHeard(hosted, api.Cancelled)
	testenv.Eventually(t, "the reload is accepted", func() bool {
		_, err := gate.Reload(t.Context(), api.ReloadRequest{})
		return err == nil
	})
}

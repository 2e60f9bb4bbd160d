package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// write puts a file beside a unit's device file.
func (u *unit) write(name, content string) string {
	path := u.file(name)
	testenv.Must(u.t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// rewrite changes a unit's device file.
func (u *unit) rewrite(replacements ...string) {
	u.write("device.yaml", strings.NewReplacer(replacements...).Replace(testenv.ReadFile(u.t, u.Config)))
}

// hosted returns a hosted user, as a unit that shares its gateway's process.
func (u *unit) hosted(name string) *unit {
	device := *u.Device
	device.Client = u.As(name)
	return &unit{Device: &device, t: u.t, user: announce.UserID("sip:" + name + "@x")}
}

func TestHostedUsersOverHTTPS(t *testing.T) {
	const origin, token, otherToken = "https://198.18.0.2:8443", "Bearer 0123456789abcdef", "Bearer fedcba9876543210"
	const watchLine = "    - {id: 'sip:watch@x', api_token_file: watch.token}\n"
	const phoneLine = "    - {id: 'sip:phone@x', api_token_file: phone.token}\n"
	b := newBed(t)
	gate := b.prepare(lantest.NewHost(t), "gate", opsGroup+"gateway:\n  listen: 198.18.0.2\n  users:\n"+watchLine+phoneLine)
	gate.write("watch.token", token[7:])
	gate.write("phone.token", otherToken[7:])
	gate.start().await("cannot listen yet", func(s api.Status) bool { return strings.Contains(fmt.Sprint(s.Warnings), "listen-failed") })
	b.plug(gate.Host)
	peer, watch := b.start("peer", opsGroup), gate.hosted("watch")
	gate.awaitWarnings()

	web := webClient{t, peer.Host, filepath.Join(gate.StateDir, "gateway.crt")}
	web.await(`^200 .*"user":"sip:watch@x","emergency":true`, "POST "+origin+"/v1/alert", "Authorization", token)
	peer.awaitHeard(watch, api.Active)
	web.await(`"acknowledged_by":\[({[^}]*},?){3}]`, "GET "+origin+"/v1/status", "Authorization", token)
	web.await(`^200 {"changed":false.*"user":"sip:phone@x"`, "DELETE "+origin+"/v1/alert", "Authorization", otherToken)
	for _, refused := range [][]string{
		{"401", "DELETE /v1/alert"},
		{"401", "GET /v1/events", "Authorization", "Bearer 0123456789abcdeX"},
		{"403", "DELETE /v1/alert", "Authorization", otherToken, "Mcue-As", "watch"},
		{"403", "DELETE /v1/alert", "Authorization", token, "Origin", "https://other.example"},
		{"403", "DELETE /v1/alert", "Authorization", token, "Host", "other.example:8443"},
		{"403", "POST /v1/reload", "Authorization", token},
		{"404", "POST /v1/console", "Authorization", token},
	} {
		if answer := web.do(strings.Replace(refused[1], " ", " "+origin, 1), refused[2:]...); !strings.HasPrefix(answer, refused[0]) {
			t.Errorf("%q gave %s", refused, answer)
		}
	}

	// Neither a file that leaves the user out nor a crash ends the alert, and the certificate lasts.
	gate.rewrite(watchLine, "")
	gate.cli("reload", 2, "watch@x, who is in emergency")
	gate.Kill()
	web.trusted = gate.write("pinned", testenv.ReadFile(t, web.trusted))
	gate.start()
	web.await(`"emergency":true`, "GET "+origin+"/v1/status", "Authorization", token)
	gate.awaitHeard(watch, api.Active)
	gate.cli("cancel", 0, "hosted user sip:watch@x is in emergency")
	gate.cli("status --as wach", 1, "not hosted here")
	gate.cli("console --as watch", 0, origin+"/#"+token[7:])
	gate.cli("cancel --as watch@x --wait 20s", 0, "Cancel received")
	gate.cli("reload", 0, "Reloaded")
	web.await("^401", "GET "+origin+"/v1/status", "Authorization", token)
}

func TestGatewayOfAFleet(t *testing.T) {
	s := newSystem(t, `{id: "sip:boss@x", `, `{id: "sip:boss@x", gateway: {users: ["sip:a@x"]}, `)
	gate, dispatcher := s.join("boss"), s.join("b")
	hosted := gate.hosted("a")
	hosted.awaitAffiliation("ops", "affiliated")
	hosted.raise()
	dispatcher.await("has it from the server", func(s api.Status) bool {
		return len(s.Heard) == 1 && s.Heard[0].OnServer && s.Heard[0].User == hosted.user
	})
	hosted.await("has the server's own word", func(s api.Status) bool {
		return acceptedByServer(s.Alert.Server) && s.Alert.Server.Via == ""
	})
	if gate.status().Emergency {
		t.Error("the gateway's own user is in emergency too")
	}
}

// relaying starts "boss" as a relay on the group "air", and "a" as a dispatcher who has only the server.
func (s *system) relaying(groupSettings, gateway string) (gate, dispatcher *unit) {
	const common = "off_network: {tfe1: 1500ms, tfe2: 300ms}\n" +
		"server: {address: 'tcp://198.18.0.2', service_uri: 'sip:mcptt@x', token_file: token}\n"
	secrets := provision.SecretsOf(s.server.FleetFile)
	start := func(name, settings string) *unit {
		u := s.prepare(lantest.NewHost(s.t), name, common+settings)
		u.write("token", string(secrets.Token(u.user)))
		u.write("b.token", string(secrets.Token("sip:b@x")))
		u.write("key", strings.Repeat("ab", 32))
		u.rewrite("organization: Test", "organization: Test, implicit_affiliations: [air]")
		s.plug(u.Host)
		u.start().awaitAffiliation("air", "affiliated")
		return u
	}
	return start("boss", "groups: [{id: 'sip:air@x', name: air, l2_group_id: 00A1B2"+groupSettings+"}]\ngateway: "+gateway),
		start("a", "groups: [{id: 'sip:air@x', name: air, l2_group_id: 00FFFF"+groupSettings+"}]")
}

// radio has another maker's device send one message as "b", and returns that user.
func radio(t *testing.T, send func(uint16, []byte), kind announce.Type) *unit {
	message := announce.Message{Type: kind, Group: "sip:air@x", Originator: "sip:b@x", Sender: "sip:b@x", Organization: "Other"}
	payload, err := message.Encode()
	testenv.Must(t, err)
	send(announce.Port, payload)
	return &unit{user: "sip:b@x"}
}

func TestRelayNeedsTheRightOrTheUsersCredentials(t *testing.T) {
	s := newSystem(t)
	gate, dispatcher := s.relaying("", "{relay: true}")
	send := s.stranger()
	radio(t, send, announce.Alert)
	gate.awaitWarnings("no-tls", "relay-refused")
	if heard := dispatcher.status().Heard; len(heard) != 0 {
		t.Fatalf("the server took it: %+v", heard)
	}
	radio(t, send, announce.Cancel)

	gate.rewrite("relay: true", "relay: true, credentials: [{user: 'sip:b@x', token_file: b.token}]")
	gate.cli("reload", 0, "Reloaded")
	dispatcher.await("hears the radio", func(s api.Status) bool {
		radio(t, send, announce.Alert)
		return len(s.Heard) == 1 && s.Heard[0].User == "sip:b@x" && s.Heard[0].State == api.Active
	})
	dispatcher.awaitHeard(radio(t, send, announce.Cancel), api.Cancelled)
}

func TestRelayNeverPassesAnUnverifiedAlertOnAsVerified(t *testing.T) {
	s := newSystem(t, "rights: [cancel-others,", "rights: [relay, cancel-others,")
	_, dispatcher := s.relaying(", key_file: key", "{relay: true, credentials: [{user: 'sip:b@x', token_file: b.token}]}")
	send := s.stranger()
	dispatcher.await("hears the radio", func(s api.Status) bool {
		radio(t, send, announce.Alert)
		return len(s.Heard) == 1
	})
	dispatcher.awaitHeard(&unit{user: "sip:b@x"}, api.Lost)
	if heard := dispatcher.status().Heard; len(heard) != 1 || heard[0].Verified {
		t.Errorf("%+v", heard)
	}
}

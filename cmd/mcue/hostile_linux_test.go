package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/prose"
)

func sealedGroup(t *testing.T) string {
	keyFile := testenv.WriteFiles(t, "ops.key", prose.NewKey().Hex())
	return fmt.Sprintf("groups: [{id: 'sip:ops@x', l2_group_id: 00A1B2, key_file: %q}]\n", keyFile)
}

func TestForgedCancel(t *testing.T) {
	for _, name := range []string{"open", "sealed"} {
		t.Run(name, func(t *testing.T) {
			b, group := newBed(t), map[string]string{"open": opsGroup, "sealed": sealedGroup(t)}[name]
			a, listener := b.start("a", group), b.start("b", group)
			a.raise()
			a.awaitConfirmed()
			b.stranger()(announce.Port, encode(t, announce.Message{Type: announce.Cancel, Originator: a.user, Sender: a.user}))
			a.awaitWarnings("false-cancel")
			b.stranger()(announce.Port, encode(t, announce.Message{Type: announce.Alert, Originator: "sip:later@x"}))
			listener.await("has read on past the cancel", func(s api.Status) bool { return len(s.Heard) == 2 })
			listener.awaitHeard(a, api.Active)
			if got := strings.Count(listener.LogText(), "heard-cancelled"); got != 0 {
				t.Errorf("it was shown cancelled %d times", got)
			}
		})
	}
}

func TestSealedAlertGetsThroughAFlood(t *testing.T) {
	b, group := newBed(t), sealedGroup(t)
	a, listener, send := b.start("a", group), b.start("b", group), b.stranger()
	forged := 0
	flood := func() {
		for range 500 {
			forged++
			user := announce.UserID(fmt.Sprint("sip:", forged, "@forged"))
			send(announce.Port, encode(t, announce.Message{Type: announce.Alert, Originator: user}))
			send(announce.CompanionPort, fmt.Appendf(nil, "\xa3\x00\x01\x01\x01\x05\x58\x30%48d", forged))
		}
	}
	testenv.Eventually(t, "the table is full", func() bool {
		flood()
		return strings.Contains(listener.LogText(), "limit of 4,096")
	})
	a.raise()
	testenv.Eventually(t, "the real alert is confirmed", func() bool {
		flood()
		return len(a.status().Alert.AcknowledgedBy) == 1
	})
	if s := listener.status(); s.Heard[0].User != a.user || len(s.Heard) > emergency.MaxHeard || s.Counters.Sent > 20 {
		t.Errorf("%s is first of %d; %d datagrams sent for %d received",
			s.Heard[0].User, len(s.Heard), s.Counters.Sent, s.Counters.Received)
	}
}

func TestPeersTextStaysText(t *testing.T) {
	const attack = "\x1b]0;x\a\x1b[2J\u009b\u202e\r\ntime=forged \xff"
	b := newBed(t)
	a, send := b.start("a", opsGroup), b.stranger()
	a.raise()
	send(announce.Port, encode(t, announce.Message{Type: announce.Alert, Originator: "sip:" + attack, Organization: attack}))
	send(announce.Port, encode(t, announce.Message{Type: announce.Cancel, Originator: a.user, Sender: attack}))
	send(announce.CompanionPort, encode(t, announce.Message{Type: announce.Answer, Originator: a.user, Sender: attack, Note: attack}))
	a.await("has all three", func(s api.Status) bool { return len(s.Heard)+len(s.Warnings)+len(s.Alert.Responses) == 3 })
	a.Stop()
	a.start().await("has kept the alert", func(s api.Status) bool { return len(s.Heard) == 1 })

	outputs := map[string]string{"the agent's log": a.LogText()}
	for _, command := range []string{"status", "status --json", "log", "log --json", "alert", "respond nobody"} {
		output, _ := exec.CommandContext(t.Context(), "mcue", append(strings.Fields(command), "--socket", a.Socket)...).CombinedOutput()
		outputs[command] = string(output)
	}
	for name, output := range outputs {
		tookEffect := strings.ContainsAny(output, "\x1b\a\r\u009b\u202e") || strings.Contains(output, "\ntime=forged")
		if tookEffect || !strings.Contains(output, "forged") {
			t.Errorf("%s: %q", name, output)
		}
	}
}

func TestControlSocket(t *testing.T) {
	a := newBed(t).prepare(lantest.NewHost(t), "a", opsGroup).start()
	if info, err := os.Stat(a.Socket); err != nil || info.Mode().Perm() != 0o660 {
		t.Errorf("the socket's mode is %v, %v", info.Mode(), err)
	}
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", a.Socket)
	}
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true, DialContext: dial}}
	for _, step := range []struct{ route, body, want string }{
		{"GET /v1/status", "", `200 .*"emergency":false,.*"alert":null,"heard":\[\]`},
		{"DELETE /v1/alert", "", `200 {"changed":false`},
		{"POST /v1/alert", `{"grop": "ops"}`, `400 {"error":{"code":"invalid".*grop`},
		{"POST /v1/alert", `{"group": "opps"}`, `404 .*did you mean`},
		{"POST /v1/alert", strings.Repeat(" ", 65<<10), `413 .*64 KiB`},
		{"POST /v1/location", `{"lat": 48}`, `400 .*both lat and lon`},
		{"POST /v1/alert", "", `200 {"changed":true,"saved":true,.*"acknowledged_by":\[\],"cancel_acknowledged_by":\[\]`},
		{"POST /v1/alert", "{}", `200 {"changed":false`},
		{"GET /v1/log?limit=1", "", `200 \[{"time":"[^"]+","type":"raised"`},
		{"PUT /v1/alert", "", `405`},
	} {
		method, path, _ := strings.Cut(step.route, " ")
		request, err := http.NewRequestWithContext(t.Context(), method, "http://mcue"+path, strings.NewReader(step.body))
		testenv.Must(t, err)
		response, err := client.Do(request)
		testenv.Must(t, err)
		body, _ := io.ReadAll(response.Body)
		_ = response.Body.Close()
		if got := fmt.Sprintf("%d %s", response.StatusCode, body); !regexp.MustCompile("^" + step.want).MatchString(got) {
			t.Errorf("%s %.20s: %s", step.route, step.body, got)
		}
	}
}

package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// These tests have SIP software that is not ours on the other side. They show that the SIP is sound, not MCPTT interoperability.

// runPeer starts a program on a host, and returns the function that sends it some signals and waits for it to succeed.
func runPeer(t *testing.T, host *nslan.Host, program string, args ...string) (wait func(...os.Signal)) {
	var output bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = t.TempDir()
	cmd.Stdout, cmd.Stderr = &output, &output
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) } // It leads a process group of its own.
	testenv.Must(t, host.Start(cmd))
	finish := sync.OnceValue(cmd.Wait)
	t.Cleanup(func() {
		_ = finish() // A test that needs the program to succeed calls wait.
		if t.Failed() {
			errorLog, _ := os.ReadFile(filepath.Join(cmd.Dir, "errors"))
			t.Logf("%s:\n%.6000s\n%.6000s", program, errorLog, &output)
		}
	})
	return func(signals ...os.Signal) {
		for _, signal := range signals {
			testenv.Must(t, cmd.Process.Signal(signal))
		}
		testenv.Must(t, finish())
	}
}

func peerFile(t *testing.T, name string) string {
	path, err := filepath.Abs(filepath.Join("../../testdata/sip", name))
	testenv.Must(t, err)
	return path
}

func sipp(t *testing.T, host *nslan.Host, scenario, options string) (wait func(...os.Signal)) {
	common := " -t t1 -nostdin -timeout 25 -timeout_error -trace_err -error_file errors -sf " + peerFile(t, scenario)
	return runPeer(t, host, testenv.Program(t, "sipp"), strings.Fields(options+common)...)
}

func TestSIPpAsServer(t *testing.T) {
	b, host := newBed(t), lantest.NewHost(t)
	b.plug(host)
	finished := sipp(t, host, "server.xml", "-i 198.18.0.2 -p 5060")
	a := b.start("a", "groups: [{id: 'sip:ops@x'}]\nlocation: {fixed: {lat: 48, lon: 2}}\n"+fmt.Sprintf(
		"server: {address: 'tcp://198.18.0.2', service_uri: 'sip:mcptt@x', token_file: %q, digest_password_file: %q}",
		testenv.WriteFiles(t, "token", "t0ken"), testenv.WriteFiles(t, "password", "s3cret")))
	a.await("hears SIPp's alert", func(s api.Status) bool { return len(s.Heard) == 1 && s.Heard[0].Organization == "Mutual Aid" })
	a.cli("alert --wait 20s", 0, "Accepted by the server")
	a.cancel()
	a.await("has its cancel refused", func(s api.Status) bool { return s.Alert.CancelServer.State == api.DecisionRefused })
	a.cli("status", 0, `REFUSED by the server: that is not allowed, due to local policy \(403, warning 100\)`)
	finished(syscall.SIGUSR1) // Each request is a call to SIPp, and the number of keep-alives varies.
}

func TestSIPpAsClient(t *testing.T) {
	s := newSystem(t)
	b, boss, host := s.join("b"), s.join("boss"), lantest.NewHost(t)
	s.plug(host)
	options := fmt.Sprintf("198.18.0.2:5060 -i %v -m 1 -key token %s -oocsf %s",
		nslan.Address(s.hosts).Addr(), s.tokenOfA(), peerFile(t, "answer.xml"))
	finished := sipp(t, host, "client.xml", options)
	finished()

	// Its headers and its body claimed to be the boss, but its token was a's.
	b.await("has the alert as a's", func(s api.Status) bool {
		return len(s.Heard) == 1 && s.Heard[0].User == "sip:a@x" && s.Heard[0].State == api.Cancelled
	})
	boss.await("has it too", func(s api.Status) bool { return len(s.Heard) == 1 })
}

func TestThroughKamailio(t *testing.T) {
	kamailio := testenv.Program(t, "kamailio")
	s := newSystem(t, "address: tls://198.18.0.2", "address: tcp://198.18.0.2\n  outbound_proxy: tcp://198.18.0.3")
	proxy := lantest.NewHost(t)
	s.plug(proxy)
	runPeer(t, proxy, kamailio, "-f", peerFile(t, "kamailio.cfg"), "-DD", "-E", "-Y", ".")
	a, b, boss := s.join("a"), s.join("b"), s.join("boss")
	alertThroughServer(a, b, boss)
	boss.cli("affiliate ems --user sip:b@x", 0, "accepted")
	b.awaitAffiliation("ems", "affiliated")
	if metrics := s.get("/metrics"); !strings.Contains(metrics, "mcue_server_connections 1\n") {
		t.Errorf("the three clients do not share the proxy's connection:\n%s", metrics)
	}
}

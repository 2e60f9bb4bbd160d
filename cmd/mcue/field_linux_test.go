package main

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// launch runs a command on a unit's host, with that unit's files as the defaults. The function that it returns waits for the end.
func (u *unit) launch(command string) (cmd *exec.Cmd, finish func(code int, pattern string) string) {
	cmd = exec.CommandContext(u.t.Context(), "mcue", strings.Fields(command)...)
	cmd.Dir = filepath.Dir(u.Socket)
	cmd.Env = append(os.Environ(), "MCUE_CONFIG="+u.Config, "MCUE_SOCKET="+u.Socket, "MCUE_STATE_DIR="+u.StateDir)
	var stdout strings.Builder
	stderr, err := os.Create(u.file("stderr"))
	testenv.Must(u.t, err)
	defer stderr.Close()
	cmd.Stdout, cmd.Stderr = &stdout, stderr
	testenv.Must(u.t, u.Host.Start(cmd))
	return cmd, func(code int, pattern string) string {
		u.t.Helper()
		_ = cmd.Wait() // The exit code is checked next.
		output := stdout.String() + testenv.ReadFile(u.t, u.file("stderr"))
		if cmd.ProcessState.ExitCode() != code || !regexp.MustCompile("(?s)"+pattern).MatchString(output) {
			u.t.Fatalf("mcue %s: %v, want %d and %s\n%s", command, cmd.ProcessState, code, pattern, output)
		}
		return stdout.String()
	}
}

// run returns a command's standard output.
func (u *unit) run(command string, code int, pattern string) string {
	u.t.Helper()
	_, finish := u.launch(command)
	return finish(code, pattern)
}

func (u *unit) file(name string) string { return filepath.Join(filepath.Dir(u.Socket), name) }

func (u *unit) awaitFile(name, part string) {
	u.t.Helper()
	testenv.Eventually(u.t, name+" has "+part, func() bool {
		data, _ := os.ReadFile(u.file(name)) // It may not be there yet.
		return strings.Contains(string(data), part)
	})
}

// laptop is plugged in, and runs no agent.
func (b *bed) laptop(name, settings string) *unit {
	u := b.prepare(lantest.NewHost(b.t), name, settings)
	u.port = b.plug(u.Host)
	return u
}

const sealedOps = "groups: [{id: 'sip:ops@x', name: ops, l2_group_id: 00A1B2, key_file: key}]\n"

func (u *unit) withKey() *unit {
	u.write("key", strings.Repeat("ab", 32))
	return u
}

func TestPingAndCoverageWalk(t *testing.T) {
	b := newBed(t)
	near, far := b.laptop("=near", sealedOps).withKey().start(), b.laptop("far", sealedOps).withKey().start()
	withMembers := strings.Replace(sealedOps, "}", ", members: ['sip:tester@x', 'sip:absent@x']}", 1)
	tester := b.laptop("tester", withMembers+at(48.1, -11.5)).withKey()
	tester.run("ping --count 2", 0, `sip:=near@x +[12] of 2 .* ms\nsip:absent@x +0 of 2 +100%.*sip:far@x +[12] of 2 .*2 agents in range`)
	b.laptop("stranger", opsGroup).run("ping --count 1 --interval 300ms", 4, "0 agents in range")

	walk, finish := tester.launch("ping --interval 300ms --out walk.csv")
	tester.awaitFile("walk.csv", ",48.1,-11.5,sip:far@x,yes,")
	testenv.Must(t, b.SetApart(far.port, true))
	near.raise()
	tester.awaitFile("walk.csv", ",48.1,-11.5,sip:far@x,no,")
	tester.awaitFile("stderr", "REAL ALERT from sip:=near@x")
	testenv.Must(t, walk.Process.Signal(os.Interrupt))
	finish(0, "2 agents in range")
	tester.run("ping --out walk.csv", 1, "exists already")

	walk, finish = tester.launch("ping --interval 100ms --out walk.geojson")
	tester.awaitFile("walk.geojson", `"round":2`)
	testenv.Must(t, walk.Process.Kill())
	finish(-1, "")
	var file struct {
		Features []struct {
			Geometry struct{ Coordinates [2]float64 }
		}
	}
	err := json.Unmarshal([]byte(testenv.ReadFile(t, tester.file("walk.geojson"))), &file)
	if err != nil || file.Features[1].Geometry.Coordinates != [2]float64{-11.5, 48.1} {
		t.Errorf("the file of a walk that was killed: %v: %v", err, file)
	}
	if status := far.status(); len(status.Heard)+len(status.Exercises)+len(status.Warnings) > 0 {
		t.Errorf("a ping showed: %+v", status)
	}
}

func TestMonitorAndDecode(t *testing.T) {
	b := newBed(t)
	listener, tester := b.laptop("listener", sealedOps).withKey().start(), b.laptop("tester", sealedOps).withKey()
	monitor, finish := tester.launch("monitor --out ops.pcapng")
	tester.awaitFile("stderr", "Listening on e0")
	if received := listener.status().Counters.Received; received != 0 {
		t.Errorf("the monitor sent %d datagrams", received)
	}
	listener.raise()
	b.stranger()(announce.Port, []byte("\x11\x00\x09sip:ops@x\x00\x20cut"))
	tester.awaitFile("ops.pcapng", "cut")
	testenv.Eventually(t, "the sealed alert is recorded", func() bool {
		return len(testenv.ReadFile(t, tester.file("ops.pcapng"))) > 600
	})
	testenv.Must(t, monitor.Process.Signal(os.Interrupt))
	const opened = `198.18.0.2 > 239.0.161.178:8810  ALERT from sip:listener@x of Test on sip:ops@x \(sealed\)`
	const bad = "ALERT is BAD: originating user ID at octet 13 is cut short"
	if output := finish(0, opened); !strings.Contains(output, bad) || len(listener.status().Alert.AcknowledgedBy) != 0 {
		t.Errorf("the monitor missed the bad message, or replied:\n%s", output)
	}
	tester.run("decode ops.pcapng", 0, `SEALED FRAME \(no key was given\)`)
	tester.run("decode ops.pcapng --config device.yaml", 0, opened)
	tester.run("decode ops.pcapng --key-file key --group sip:ops@x", 0, opened)
	tester.run("decode ops.pcapng --key-file key --group sip:other@x", 0, "none of the keys opens it")

	fields, err := exec.CommandContext(t.Context(), testenv.Program(t, "tshark"),
		"-r", tester.file("ops.pcapng"), "-o", "udp.check_checksum:TRUE", "-T", "fields",
		"-e", "frame.interface_name", "-e", "ip.src", "-e", "ip.dst", "-e", "udp.dstport", "-e", "udp.checksum.status").Output()
	const companion = "e0\t198.18.0.2\t239.0.161.178\t8810\t1\n"
	if err != nil || !bytes.Contains(fields, []byte(companion)) || !bytes.Contains(fields, []byte("\t8809\t1\n")) {
		t.Errorf("tshark: %v\n%s", err, fields)
	}
}

func TestLiveDrill(t *testing.T) {
	s := newSystem(t, "rights: [cancel-others,", "rights: [relay, cancel-others,")
	gate, dispatcher := s.relaying("", "{relay: true, tak: {interface: e0, address: '239.0.161.178:8809'}}\n"+
		"hooks: [{on: [alert, heard, cancelled, lost], run: [/no/such/siren]}]")
	const air = "groups: [{id: 'sip:air@x', name: air, l2_group_id: 00A1B2}]\n"
	tester, observer := s.laptop("tester", air), s.laptop("observer", air)
	monitor, endMonitor := observer.launch("monitor")
	observer.awaitFile("stderr", "Listening")

	drill, finish := tester.launch("drill --live --duration 1m --json --report r.html --report r.csv")
	gate.await("shows the exercise", func(s api.Status) bool { return len(s.Exercises) == 1 && len(s.Heard) == 0 })
	gate.cli("status", 0, "No alerts heard.*EXERCISE +by sip:tester@x on air")
	tester.awaitFile("stderr", "sip:boss@x confirms the exercise")
	testenv.Must(t, drill.Process.Signal(os.Interrupt))
	finish(0, `^{"passed":true,"network":"live","devices":2,"heard":1,"acknowledged":1,"cancel_heard":1,"cancel_acknowledged":1,`)
	tester.awaitFile("r.html", "EXERCISE PASSED")
	tester.awaitFile("r.csv", "EXERCISE,1,sip:tester@x,air,sip:boss@x,no,")
	gate.cli("log", 0, "EXERCISE by sip:tester@x on air.*EXERCISE by sip:tester@x has ended")
	tester.run("drill --live --duration 1s --expect sip:absent@x", 1, "sip:absent@x +unknown +NOT CONFIRMED.*EXERCISE FAILED")

	// TAK is set to send to the MONP port, and the hook could only fail, so either would show.
	testenv.Must(t, monitor.Process.Signal(os.Interrupt))
	if traffic := endMonitor(0, "EXERCISE ALERT ACK"); strings.Contains(traffic, ":8809") {
		t.Errorf("something left the companion port:\n%s", traffic)
	}
	gate.awaitWarnings("no-tls")
	if len(dispatcher.status().Heard)+len(dispatcher.status().Exercises) > 0 {
		t.Error("the exercise reached the server")
	}

	_, finish = tester.launch("drill --live --duration 1m")
	gate.await("shows another exercise", func(s api.Status) bool { return len(s.Exercises) == 1 })
	if result := gate.raise(); len(result.Exercises) != 0 {
		t.Error("the exercise stayed in view beside a real alert")
	}
	finish(1, "EXERCISE ABANDONED: REAL ALERT from sip:boss@x")
	gate.awaitWarnings("no-tls", "hook-failed")
	tester.run("drill --live", 1, "REAL ALERT")
}

func TestLiveDrillAfterOneThatWasKilledAndAnAlertForAnotherGroup(t *testing.T) {
	b := newBed(t)
	listener, tester := b.start("listener", opsGroup), b.laptop("tester", opsGroup)
	drill, finish := tester.launch("drill --live --duration 1m")
	listener.await("shows the exercise", func(s api.Status) bool { return len(s.Exercises) == 1 })
	testenv.Must(t, drill.Process.Kill())
	finish(-1, "")

	_, finish = tester.launch("drill --live --timing standard --duration 1m --json")
	tester.awaitFile("stderr", "sip:listener@x confirms the exercise")
	payload, err := announce.Message{Type: announce.Alert, Group: "sip:Ops@x", Originator: "sip:c@x"}.Encode()
	testenv.Must(t, err)
	b.stranger()(announce.Port, payload)
	finish(1, `"abandoned":"REAL ALERT from sip:c@x on sip:Ops@x"`)
	listener.awaitWarnings("similar-group")
}

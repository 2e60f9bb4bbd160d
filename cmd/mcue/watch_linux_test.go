package main

import (
	"bufio"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestWatchShowsEventsAndSaysWhenItLosesTheAgent(t *testing.T) {
	b := newBed(t)
	a := b.start("a", opsGroup+at(48, 11.01))
	listener := b.start("b", opsGroup+at(48, 11))
	watch := exec.CommandContext(t.Context(), "mcue", "watch", "--socket", listener.Socket)
	output, err := watch.StdoutPipe()
	testenv.Must(t, err)
	watch.Stderr = watch.Stdout
	testenv.Must(t, watch.Start())
	lines := bufio.NewScanner(output)
	expect := func(text string) {
		t.Helper()
		for !strings.Contains(lines.Text(), text) {
			if !lines.Scan() {
				t.Fatalf("it never printed %q", text)
			}
		}
	}

	expect("Watching")
	a.raise()
	expect("ALERT from sip:a@x, Test, on ops: 745 m E (090°)")
	listener.Kill()
	expect("LOST THE AGENT")
	_ = watch.Wait() // The exit code is checked next.
	if watch.ProcessState.ExitCode() != exitNoAgent {
		t.Error(watch.ProcessState)
	}
}

func TestHangUpReloadsWithoutAGap(t *testing.T) {
	b := newBed(t)
	a, listener := b.start("a", opsGroup+"off_network: {timing: standard, tfe2: 10ms}"), b.start("b", opsGroup)
	a.raise()
	for _, name := range []string{"one", "two", "three"} {
		group := fmt.Sprintf("{id: 'sip:%s@x', l2_group_id: 0B000%d}, ", name, len(listener.status().Groups))
		listener.rewrite("groups: [", "groups: ["+group)
		testenv.Must(t, listener.Signal(syscall.SIGHUP))
		listener.await("has group "+name, func(s api.Status) bool { return strings.Contains(string(s.Groups[0].ID), name) })
	}
	sent := a.cancel().Counters.Sent
	listener.await("has received every datagram", func(s api.Status) bool { return s.Counters.Received == sent })
}

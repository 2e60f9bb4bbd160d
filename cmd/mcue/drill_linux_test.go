package main

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestDrill(t *testing.T) {
	// In a user namespace that maps nobody, a process can make no further namespace.
	confined := &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}
	ordinaryUser := &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: 1000, Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: 1000, Size: 1}},
	}
	for name, test := range map[string]struct {
		as                   *syscall.SysProcAttr
		args, network, notes string
		devices, heard       int
	}{
		"as root":                 {nil, "", "namespaces", "unit6 switches on", 6, 5},
		"as an ordinary user":     {ordinaryUser, "", "namespaces", "unit6 switches on", 6, 5},
		"without namespaces":      {confined, "", "memory", "runs in memory, because", 6, 5},
		"a crowd":                 {nil, "--devices 200 --memory", "memory", "199 of 199", 200, 199},
		"coverage loss":           {nil, "coverage-loss", "namespaces", "the server accepts the cancel", 6, 5},
		"coverage loss in memory": {nil, "coverage-loss --memory", "memory", "the server accepts the cancel", 6, 5},
		"mutual aid":              {nil, "mutual-aid", "namespaces", "command cancels the regroup", 6, 8},
		"mutual aid in memory":    {nil, "mutual-aid --memory", "memory", "command cancels the regroup", 6, 8},
		"gateway":                 {nil, "gateway", "namespaces", "engine switches off", 7, 22},
		"nobody hears":            {nil, "--devices 3 --loss 1", "namespaces", "... waiting for", 3, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lantest.Need(t)
			var notes strings.Builder
			cmd := exec.CommandContext(t.Context(), "mcue", strings.Fields("drill --json "+test.args)...)
			cmd.SysProcAttr = test.as
			cmd.Stderr = &notes
			output, _ := cmd.Output()
			var r debrief.Result
			err := json.Unmarshal(output, &r)
			passed := test.heard > 0
			rightVerdict := r.Passed == passed && cmd.ProcessState.Success() == passed
			rightField := r.Network == test.network && r.Devices == test.devices
			rightCounts := r.Heard == test.heard && r.Acknowledged == test.heard && (r.CancelAcknowledged > 0) == passed
			rightResult := rightVerdict && rightField && rightCounts
			if err != nil || !rightResult || !strings.Contains(notes.String(), test.notes) {
				t.Errorf("%v\n%.500s\n%s", cmd.ProcessState, output, &notes)
			}
		})
	}
}

func TestInterruptedDrillLeavesNothing(t *testing.T) {
	for _, signal := range []os.Signal{os.Interrupt, os.Kill} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			lantest.Need(t)
			cmd := exec.CommandContext(t.Context(), "mcue", "drill", "--timing", "standard")
			stdout, err := cmd.StdoutPipe()
			testenv.Must(t, err)
			testenv.Must(t, cmd.Start())
			for lines := bufio.NewScanner(stdout); lines.Scan(); {
				if strings.Contains(lines.Text(), "raises") {
					break
				}
			}
			family := descendants(strconv.Itoa(cmd.Process.Pid))
			if len(family) < 6 {
				t.Fatalf("the drill has only the processes %v", family)
			}
			socket := strings.Split(testenv.ReadFile(t, "/proc/"+family[1]+"/cmdline"), "\x00")[7]

			testenv.Must(t, cmd.Process.Signal(signal))
			_, _ = io.Copy(io.Discard, stdout)
			if cmd.Wait() == nil {
				t.Error("it claims success")
			}
			for _, pid := range family {
				testenv.Eventually(t, "process "+pid+" has ended", func() bool {
					cmdline, _ := os.ReadFile("/proc/" + pid + "/cmdline")
					return len(cmdline) == 0
				})
			}
			if _, err := os.Stat(filepath.Dir(filepath.Dir(socket))); err == nil {
				t.Errorf("the folder of %s is left", socket)
			}
		})
	}
}

// descendants lists parents before their children.
func descendants(parent string) (pids []string) {
	files, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, file := range files {
		if status, _ := os.ReadFile(file); strings.Contains(string(status), "\nPPid:\t"+parent+"\n") {
			pid := filepath.Base(filepath.Dir(file))
			pids = append(append(pids, pid), descendants(pid)...)
		}
	}
	return pids
}

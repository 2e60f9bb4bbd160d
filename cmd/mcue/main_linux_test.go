package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"
	"github.com/vishvananda/netlink"

	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// TestMain makes this binary serve as mcue too, so that the tests run real processes, under the race detector if it is on.
func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) != "mcue" {
		lantest.Enter()
		if nslan.InSandbox() {
			_ = netlink.LinkSetUp(nslan.Named("lo")) // The tests that need it would fail.
		}
		_ = flag.Set("test.parallel", fmt.Sprint(max(runtime.NumCPU(), 4))) // These tests mostly wait.
		_ = os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0")
	}
	testscript.Main(m, map[string]func(){"mcue": main})
}

// TestScripts runs testdata/scripts. A script whose name starts with "lan-" runs agents, which
// share the loopback interface of the sandbox; each such script has layer-2 IDs of its own.
func TestScripts(t *testing.T) {
	scripts := testenv.Glob(t, "../../testdata/scripts/*.txtar")
	repository, err := filepath.Abs("../..")
	testenv.Must(t, err)
	for _, script := range scripts {
		t.Run(filepath.Base(script), func(t *testing.T) {
			if strings.HasPrefix(filepath.Base(script), "lan-") {
				lantest.Need(t)
			}
			testscript.Run(t, testscript.Params{
				Files: []string{script}, RequireExplicitExec: true,
				Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "eventually": eventually},
				Setup: func(env *testscript.Env) error {
					env.Vars = append(env.Vars, "REPO="+repository, "MCUE_STATE_DIR=state", "MCUE_SOCKET=sock", "MCUE_CONFIG=device.yaml")
					return nil
				},
			})
		})
	}
}

// exits CODE COMMAND... requires an exit code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	if exit, ok := errors.AsType[*exec.ExitError](ts.Exec(args[1], args[2:]...)); ok {
		code = exit.ExitCode()
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d; want %s", code, args[0])
	}
}

// eventually PATTERN COMMAND... repeats a command until its output matches.
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	end := time.Now().Add(testenv.Patience)
	for {
		err := ts.Exec(args[1], args[2:]...)
		if err == nil && pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
		if time.Now().After(end) {
			ts.Fatalf("no match for %s", pattern)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for commands := []*cobra.Command{newRoot()}; len(commands) > 0; commands = append(commands[1:], commands[0].Commands()...) {
		if c := commands[0]; !strings.Contains(c.Example, fmt.Sprint("  ", c.CommandPath())) || c.Short == "" {
			t.Errorf("%s has no example of itself, or no summary", c.CommandPath())
		}
	}
}

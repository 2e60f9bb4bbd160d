package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// TestKillAtRandomInstants kills an agent while its user raises and cancels as fast as it answers.
// Whatever it last confirmed must stand after the restart, unless a later press got further.
func TestKillAtRandomInstants(t *testing.T) {
	b, seed := newBed(t), rand.Uint64()
	t.Logf("seed %d", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	a, listener := b.start("a", opsGroup), b.start("b", opsGroup)

	// progress orders the states: a later raise is further on, and so is the cancel of the same one.
	progress := func(s api.Status) int64 {
		if s.Alert == nil {
			return 0
		}
		raised := 2 * s.Alert.RaisedAt.UnixNano()
		if s.Emergency {
			return raised
		}
		return raised + 1
	}
	for range 200 {
		confirmed := a.status()
		process, presses := a.Process, 1+random.IntN(3)
		killer := time.AfterFunc(time.Duration(random.IntN(15_000))*time.Microsecond, func() { _ = process.Signal(os.Kill) })
		interrupted := false
		for ; presses > 0 && !interrupted; presses-- {
			result, err := press(t.Context(), a, !confirmed.Emergency)
			interrupted = err != nil || !result.Saved
			if !interrupted {
				confirmed = result.Status
			}
		}
		time.Sleep(time.Duration(random.IntN(2000)) * time.Microsecond)
		killer.Stop()
		a.Kill()

		resumed := a.start().status()
		wentBack := progress(resumed) < progress(confirmed)
		ranAhead := progress(resumed) > progress(confirmed) && !interrupted
		if wentBack || ranAhead || len(resumed.Warnings) > 0 {
			t.Fatalf("confirmed %+v\nresumed %+v, with %v", confirmed.Alert, resumed.Alert, resumed.Warnings)
		}
	}

	a.raise()
	a.awaitConfirmed()
	a.raise() // It returns once all before it is saved, the roster too.
	listener.Stop()
	a.Kill()
	a.start().awaitConfirmed()
	a.cancel()
	a.Kill()
	listener.start().awaitHeard(a, api.Active)
	a.start()
	listener.awaitHeard(a, api.Cancelled)
}

func press(ctx context.Context, u *unit, raise bool) (api.Result, error) {
	if raise {
		return u.Raise(ctx, api.AlertRequest{})
	}
	return u.Cancel(ctx, api.CancelRequest{})
}

func TestDamagedStateFallsBack(t *testing.T) {
	a := newBed(t).start("a", opsGroup)
	a.raise()
	a.Kill()
	testenv.Must(t, os.Truncate(filepath.Join(a.StateDir, "alert.cbor"), 20))
	a.start().awaitWarnings("state-damaged")
	if !a.status().Emergency {
		t.Error("the emergency ended")
	}
	a.Stop()
	for _, name := range []string{"alert.cbor", "alert.copy.cbor"} {
		testenv.Must(t, os.Truncate(filepath.Join(a.StateDir, name), 0))
	}
	a.start().awaitWarnings("state-lost")
}

func TestAlertGoesOutWithABadDisk(t *testing.T) {
	for name, spoil := range map[string]func(dir string) error{
		"full": func(dir string) error {
			_ = os.WriteFile(filepath.Join(dir, "ballast"), make([]byte, 1<<20), 0o600)
			return nil
		},
		"read-only": func(dir string) error { return syscall.Mount("", dir, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, "") },
	} {
		t.Run(name, func(t *testing.T) {
			b, disk := newBed(t), t.TempDir()
			testenv.Must(t, nslan.MountScratch(disk, 64<<10))
			t.Cleanup(func() { _ = syscall.Unmount(disk, syscall.MNT_DETACH) })
			testenv.Must(t, spoil(disk))
			listener, a := b.start("b", opsGroup), b.prepare(lantest.NewHost(t), "a", opsGroup)
			b.plug(a.Host)
			a.StateDir = filepath.Join(disk, "state")
			if result := a.start().raise(); result.Saved || !strings.Contains(fmt.Sprint(result.Warnings), "state-not-saved") {
				t.Errorf("saved %v, warnings %v", result.Saved, result.Warnings)
			}
			exchange(a, listener)
		})
	}
}

func TestDiskThatFillsUpStillSavesTheAlert(t *testing.T) {
	b, disk := newBed(t), t.TempDir()
	testenv.Must(t, nslan.MountScratch(disk, 256<<10))
	t.Cleanup(func() { _ = syscall.Unmount(disk, syscall.MNT_DETACH) })
	a := b.prepare(lantest.NewHost(t), "a", opsGroup) // It is killed before its disk is taken away.
	a.StateDir = disk
	a.start().Stop()
	_ = os.WriteFile(filepath.Join(disk, "ballast"), make([]byte, 1<<20), 0o600)
	a.start()
	testenv.Eventually(t, "the alert is saved", func() bool { return a.raise().Saved })
}

func TestLiveAlertResumesThoughTheFileIsNowBad(t *testing.T) {
	b := newBed(t)
	a := b.start("a", opsGroup)
	a.raise()
	a.Kill()
	testenv.Must(t, os.WriteFile(a.Config, []byte("usr: typo"), 0o600))
	listener := b.start("b", opsGroup)
	a.start().awaitWarnings("config-refused")
	listener.awaitHeard(a, api.Active)
}

// The agent's timers run on while it is stopped, as they do not in a suspend; this shows only that no backlog follows.
func TestStoppedProcessSendsNoBacklog(t *testing.T) {
	const tfe2 = 100 * time.Millisecond
	a := newBed(t).start("a", opsGroup+"off_network: {timing: standard, tfe2: 100ms}")
	began := time.Now()
	a.raise()
	testenv.Must(t, a.Signal(syscall.SIGSTOP))
	stopped := time.Now()
	time.Sleep(20 * tfe2)
	pause := time.Since(stopped)
	testenv.Must(t, a.Signal(syscall.SIGCONT))
	sent := a.status().Counters.Sent
	if running := time.Since(began) - pause; sent < 2 || sent > uint64(5+running/tfe2) {
		t.Errorf("%d ALERTs in %v of running", sent, running)
	}
}

// Each folder of testdata/state was left by an agent that was killed in emergency, with
// its group removed by a reload and another added by a server. Every later release must open each of them whole.
func TestStateOfEveryFormatVersionOpens(t *testing.T) {
	folders := testenv.Glob(t, "../../testdata/state/v*")
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) {
			a := newBed(t).prepare(lantest.NewHost(t), "a", "")
			testenv.Must(t, os.CopyFS(a.StateDir, os.DirFS(folder)))
			a.Config = "missing.bundle" // So the stored bundle is the one in force.
			s := a.start().status()
			journal, err := a.Log(t.Context(), 0)
			testenv.Must(t, err)
			own, heard := s.Alert, s.Heard[0]
			got := fmt.Sprint(
				s.User, s.Emergency, own.Group, own.AcknowledgedBy[0].User, own.Responses[0].Note, s.Location.Lat,
				heard.User, heard.State, heard.Verified, heard.Location.Lon, heard.Response.Note,
				journal[0].Type, len(journal) > 8,
				s.Groups[0].Keys != nil, s.Groups[1].Name, s.Groups[1].Affiliation,
			)
			want := fmt.Sprint(
				"sip:a@x", true, "sip:ops@x", "sip:b@x", "on my way", 48.5,
				"sip:b@x", api.Lost, true, 11.25, "hold on",
				api.EventStarted, true,
				true, "cached", "affiliating",
			)
			// The heard alert is lost only once the clock has passed TFE1.
			got = strings.Replace(got, string(api.Active), string(api.Lost), 1)
			if got != want {
				t.Errorf("%s\nwant %s", got, want)
			}
			a.awaitWarnings("config-refused", "no-interface", "server-unreachable")
		})
	}
}

// Each folder of testdata/incident was left by a gateway that was killed in a regroup, with a timer running,
// its console open and a hosted user in a silent emergency.
func TestGatewayStateOfEveryFormatVersionOpens(t *testing.T) {
	for _, folder := range testenv.Glob(t, "../../testdata/incident/v*/gateway") {
		t.Run(filepath.Base(filepath.Dir(folder)), func(t *testing.T) {
			gate := newBed(t).prepare(lantest.NewHost(t), "gate", "")
			testenv.Must(t, os.CopyFS(gate.StateDir, os.DirFS(folder)))
			gate.Config = "missing.bundle"
			own, hosted := gate.start().status(), gate.hosted("wearable").status()
			regroup := own.Groups[len(own.Groups)-1]
			got := fmt.Sprintln(own.CheckIn.Seconds, regroup.ID, regroup.Regroup.Groups, len(own.Heard), hosted.Emergency, hosted.Silent)
			regrouped := []string{"sip:ops@fire.example", "sip:patrol@police.example"}
			want := fmt.Sprintln(7200, "sip:bridge@fire.example", regrouped, 2, true, true)
			if got != want {
				t.Errorf("%s\nwant %s", got, want)
			}
			_, token, _ := strings.Cut(gate.consoleAddresses()[0], "#")
			if !strings.Contains(testenv.ReadFile(t, filepath.Join(folder, "console.cbor")), token) {
				t.Error("the console has a new token")
			}
		})
	}
}

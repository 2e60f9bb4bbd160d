package platform_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/platform"
)

// plugged is a button whose device is a pipe.
type plugged struct {
	platform.Button
	t       *testing.T
	holds   atomic.Int32
	reports chan error
}

func followButton(t *testing.T, hold time.Duration) *plugged {
	button := platform.Button{Device: filepath.Join(t.TempDir(), "event0"), Key: 0x94, Hold: hold}
	b := &plugged{Button: button, t: t, reports: make(chan error, 100)}
	go b.Follow(t.Context(), func() { b.holds.Add(1) }, func(err error) { b.reports <- err })
	if err := <-b.reports; !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("a missing device gives %v", err)
	}
	return b
}

// plug makes the device appear with some events. Unplugging waits until all are read.
func (b *plugged) plug(recording string) (unplug func()) {
	hidden := b.Device + ".new"
	testenv.Must(b.t, unix.Mkfifo(hidden, 0o600))
	pipe, err := os.OpenFile(hidden, os.O_RDWR, 0)
	testenv.Must(b.t, err)
	_, err = pipe.Write(testenv.InputEvents(b.t, recording))
	testenv.Must(b.t, errors.Join(err, os.Rename(hidden, b.Device), <-b.reports))
	return func() {
		testenv.Must(b.t, errors.Join(os.Remove(b.Device), pipe.Close()))
		if err := <-b.reports; err == nil {
			b.t.Error("unplugging was not reported")
		}
	}
}

// TestButtonRecordings feeds each recording at once, as to a reader that was held up. The recordings are synthetic.
func TestButtonRecordings(t *testing.T) {
	files := testenv.Glob(t, "../testdata/button/*.events")
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			b, recording := followButton(t, time.Second), testenv.ReadFile(t, file)
			unplug := b.plug(recording)
			unplug()
			if !strings.Contains(recording, fmt.Sprintf("# holds: %d\n", b.holds.Load())) {
				t.Errorf("%d holds", b.holds.Load())
			}
		})
	}
}

func TestButtonActsWhileStillHeldAndAgainAfterBeingUnplugged(t *testing.T) {
	t.Parallel()
	b := followButton(t, 100*time.Millisecond)
	for want := range int32(2) {
		unplug := b.plug("E: 1.000000 0001 0094 1")
		testenv.Eventually(t, "the hold is reported", func() bool { return b.holds.Load() == want+1 })
		unplug()
	}
}

func TestAFileIsNoButton(t *testing.T) {
	reports := make(chan error)
	file := testenv.WriteFiles(t, "events", string(testenv.InputEvents(t, "E: 1.000000 0001 0094 1\nE: 9.000000 0001 0094 0")))
	button := platform.Button{Device: file, Key: 0x94, Hold: time.Second}
	go button.Follow(t.Context(), func() { t.Error("it was held") }, func(err error) { reports <- err })
	if err := <-reports; err == nil || !strings.Contains(err.Error(), "not an input device") {
		t.Error(err)
	}
}

//go:build unix

package platform_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/platform"
)

func openDir(t *testing.T) (*platform.StateDir, string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "state")
	dir, err := platform.OpenStateDir(path)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = dir.Close() })
	return dir, path
}

func TestAnyDamageFallsBackToTheSameValue(t *testing.T) {
	dir, path := openDir(t)
	file := platform.NewStateFile[string](dir, "alert", 1)
	const want = "new \xff"
	testenv.Must(t, file.Save("old"))
	testenv.Must(t, file.Save(want))
	main := filepath.Join(path, "alert.cbor")
	good, err := os.ReadFile(main)
	testenv.Must(t, err)

	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 0x10
		for _, damaged := range [][]byte{good[:i], flipped} {
			testenv.Must(t, os.WriteFile(main, damaged, 0o600))
			got, err := file.Load()
			if damage, ok := errors.AsType[*platform.DamageError](err); got != want || !ok || !damage.Recovered {
				t.Fatalf("with %x: %q, %v", damaged, got, err)
			}
		}
	}
}

func TestUnreadableStateIsKept(t *testing.T) {
	dir, path := openDir(t)
	testenv.Must(t, platform.NewStateFile[string](dir, "alert", 2).Save("from a later release"))
	got, err := platform.NewStateFile[string](dir, "alert", 1).Load()
	if damage, ok := errors.AsType[*platform.DamageError](err); got != "" || !ok || damage.Recovered {
		t.Errorf("%q, %v", got, err)
	}
	_, err = os.Stat(filepath.Join(path, "alert.cbor.damaged"))
	testenv.Must(t, err)
}

func TestStateDirIsExclusiveAndTidy(t *testing.T) {
	dir, path := openDir(t)
	if _, err := platform.OpenStateDir(path); !errors.Is(err, platform.ErrLocked) {
		t.Errorf("second open: %v", err)
	}
	testenv.Must(t, dir.Close())
	for _, name := range []string{".alert.cbor123", ".profile"} {
		testenv.Must(t, os.WriteFile(filepath.Join(path, name), nil, 0o600))
	}
	dir, err := platform.OpenStateDir(path)
	testenv.Must(t, err)
	if left, _ := os.ReadDir(path); len(left) != 1 || left[0].Name() != ".profile" {
		t.Errorf("left %v", left)
	}

	testenv.Must(t, os.RemoveAll(path))
	testenv.Must(t, platform.NewStateFile[int](dir, "alert", 1).Save(1))
	testenv.Must(t, dir.Close())
}

func TestJournalIsBoundedAndKeepsTheNewest(t *testing.T) {
	const limit, count = 2000, 1000
	dir, path := openDir(t)
	journal := platform.NewJournal[int](dir, 1, limit)
	all := make([]int, count)
	for i := range all {
		all[i] = i
	}
	for chunk := range slices.Chunk(all, 90) {
		testenv.Must(t, journal.Append(chunk...))
	}
	got, err := platform.ReadJournal[int](path, 1)
	testenv.Must(t, err)
	if len(got) < 50 || !slices.Equal(got, all[count-len(got):]) {
		t.Errorf("kept %v", got)
	}
	files, _ := os.ReadDir(path)
	for _, file := range files {
		if info, _ := file.Info(); len(files) != 2 || info.Size() > limit/2 {
			t.Errorf("%s, one of %d files, takes %d bytes", file.Name(), len(files), info.Size())
		}
	}
}

func TestJournalSurvivesATornTail(t *testing.T) {
	for torn := int64(1); torn < 15; torn++ {
		dir, path := openDir(t)
		journal := platform.NewJournal[string](dir, 1, 1<<20)
		testenv.Must(t, journal.Append("first", "second"))
		name := filepath.Join(path, "journal.cbor")
		info, err := os.Stat(name)
		testenv.Must(t, err)
		testenv.Must(t, os.Truncate(name, info.Size()-torn))
		testenv.Must(t, journal.Append("third"))
		if got, err := platform.ReadJournal[string](path, 1); err != nil || !slices.Equal(got, []string{"first", "third"}) {
			t.Errorf("with %d bytes torn: %q, %v", torn, got, err)
		}
	}
}

func TestAWriteAfterCloseDoesNotTakeTheFolderBack(t *testing.T) {
	path := t.TempDir()
	dir, err := platform.OpenStateDir(path)
	testenv.Must(t, err)
	testenv.Must(t, dir.Close())
	if err := platform.NewStateFile[int](dir, "late", 1).Save(1); err == nil {
		t.Error("the write has succeeded")
	}
	next, err := platform.OpenStateDir(path)
	testenv.Must(t, err)
	testenv.Must(t, next.Close())
}

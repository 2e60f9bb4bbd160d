package platform

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/internal/lab/testenv"
)

// A second descriptor for the same open folder is what a child process has between its fork and its exec.
func TestCloseFreesTheFolderThoughAChildSharesItsDescriptor(t *testing.T) {
	path := t.TempDir()
	dir, err := OpenStateDir(path)
	testenv.Must(t, err)
	shared, err := unix.Dup(int(dir.held.Fd()))
	testenv.Must(t, err)
	defer func() { testenv.Must(t, unix.Close(shared)) }()

	testenv.Must(t, dir.Close())
	next, err := OpenStateDir(path)
	testenv.Must(t, err)
	testenv.Must(t, next.Close())
}

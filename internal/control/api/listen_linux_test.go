package api

import (
	"net"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestTheSocketIsForItsOwnerAndGroupWhateverTheUmask(t *testing.T) {
	t.Chdir(t.TempDir()) // A socket's path must be short.
	for _, umask := range []int{0, 0o077} {
		before := unix.Umask(umask)
		listener, err := Listen(t.Context(), "mcue.sock", "--socket")
		unix.Umask(before)
		testenv.Must(t, err)
		info, err := os.Stat("mcue.sock")
		testenv.Must(t, err)
		if mode := info.Mode().Perm(); mode != 0o660 {
			t.Errorf("with umask %o the mode is %o", umask, mode)
		}
		testenv.Must(t, listener.Close())
	}
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.Must(t, os.WriteFile("file", nil, 0o600))
	other, err := net.ListenUnix("unix", &net.UnixAddr{Name: "other.sock"})
	testenv.Must(t, err)
	other.SetUnlinkOnClose(false)
	for _, path := range []string{"file", "other.sock", "@abstract"} {
		if _, err := Listen(t.Context(), path, "--socket"); err == nil {
			t.Errorf("%s was taken", path)
		}
	}
	testenv.Must(t, other.Close())
	listener, err := Listen(t.Context(), "other.sock", "--socket")
	testenv.Must(t, err)
	testenv.Must(t, listener.Close())
}

//go:build unix

package platform

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/google/renameio/v2"
	"golang.org/x/sys/unix"
)

// replaceFile syncs the new content before it takes the name.
func replaceFile(path string, data []byte, mode fs.FileMode) error {
	inSameFolder := renameio.WithTempDir(filepath.Dir(path))
	pending, err := renameio.NewPendingFile(path, inSameFolder, renameio.WithStaticPermissions(mode))
	if err != nil {
		return err
	}
	defer func() { _ = pending.Cleanup() }()
	if _, err := pending.Write(data); err != nil {
		return err
	}
	return pending.CloseAtomicallyReplace()
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// lock takes a folder for this process. The kernel releases it however the process ends.
func lock(folder *os.File) error {
	err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return err
}

// unlock comes before the folder is closed. A child process that has forked but not yet started shares the descriptor,
// and closing alone would leave the lock with that child.
func unlock(folder *os.File) {
	_ = unix.Flock(int(folder.Fd()), unix.LOCK_UN) // It fails only for a descriptor that is closed already.
}

package platform

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

// ErrLocked means that another agent holds the state folder.
var ErrLocked = errors.New("state folder is in use by another agent")

// StateDir is a folder that one agent holds. It is safe for concurrent use.
type StateDir struct {
	path string

	mu     sync.Mutex
	held   *os.File
	closed bool
}

// OpenStateDir creates and locks a state folder. It fails only with [ErrLocked]:
// a bad disk must not stop the agent, so other faults are left for each write to find, and to retry.
func OpenStateDir(path string) (*StateDir, error) {
	d := &StateDir{path: path}
	if err := d.hold(); errors.Is(err, ErrLocked) {
		return nil, err
	}
	return d, nil
}

// hold makes sure that the folder exists and is locked, even if it was deleted meanwhile.
// The lock is on the folder itself, which works on a read-only or full disk too.
func (d *StateDir) hold() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return fmt.Errorf("%s: %w", d.path, os.ErrClosed)
	}
	if d.held != nil {
		if isAt(d.held, d.path) {
			return nil
		}
		_ = d.held.Close()
		d.held = nil
	}

	if err := os.MkdirAll(d.path, 0o700); err != nil {
		return err
	}
	folder, err := os.Open(d.path)
	if err != nil {
		return err
	}
	if err := lock(folder); err != nil {
		_ = folder.Close()
		return fmt.Errorf("%s: %w", d.path, err)
	}
	d.held = folder
	// The folder may be new, so its parent is synced. That may fail, since the agent need not be allowed to open it.
	_ = syncFolder(filepath.Dir(d.path))
	d.removeLeftovers(folder)
	return nil
}

// isAt reports whether an open file is still the one that a path names.
func isAt(file *os.File, path string) bool {
	opened, openedErr := file.Stat()
	named, namedErr := os.Stat(path)
	return openedErr == nil && namedErr == nil && os.SameFile(opened, named)
}

// removeLeftovers deletes the temporary files of writes that a crash cut short.
// Each is named as its state file is, with a dot in front and digits behind.
func (d *StateDir) removeLeftovers(folder *os.File) {
	names, _ := folder.Readdirnames(0)
	for _, name := range names {
		if strings.HasPrefix(name, ".") && strings.HasSuffix(strings.TrimRight(name, "0123456789"), stateSuffix) {
			_ = os.Remove(filepath.Join(d.path, name))
		}
	}
}

// Close releases the folder. A write that starts later fails, since another agent may hold the folder by then.
func (d *StateDir) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	if d.held == nil {
		return nil
	}
	unlock(d.held)
	return d.held.Close()
}

package platform

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

const stateSuffix = ".cbor"

// StateFile is one stored value. It is kept in two copies, written one after
// the other, so that the last good copy is as new as the one that it stands in for.
type StateFile[T any] struct {
	dir    *StateDir
	copies [2]string
	codec  codec[T]
}

// NewStateFile names a value in dir. It is written as the given format version, and read up to that version.
func NewStateFile[T any](dir *StateDir, name string, version uint32) *StateFile[T] {
	base := filepath.Join(dir.path, name)
	return &StateFile[T]{
		dir:    dir,
		copies: [2]string{base + stateSuffix, base + ".copy" + stateSuffix},
		codec:  newCodec[T](version),
	}
}

// DamageError reports a state file that could not be read.
type DamageError struct {
	// Recovered means that the other copy was good, and was loaded.
	Recovered bool
	Err       error
}

func (e *DamageError) Error() string { return e.Err.Error() }
func (e *DamageError) Unwrap() error { return e.Err }

// Load returns the stored value, or the zero value if there is none. The value
// is usable even with an error, which is always a [*DamageError]. A damaged
// copy is kept under the suffix ".damaged".
func (f *StateFile[T]) Load() (T, error) {
	var damage error
	for _, path := range f.copies {
		value, err := f.read(path)
		switch {
		case err == nil && damage == nil:
			return value, nil
		case err == nil:
			return value, &DamageError{Recovered: true, Err: damage}
		case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR):
			// A copy that was never written is not damaged.
		default:
			_ = os.Rename(path, path+".damaged")
			if damage == nil {
				damage = fmt.Errorf("%s: %w", path, err)
			}
		}
	}
	var none T
	if damage != nil {
		return none, &DamageError{Err: damage}
	}
	return none, nil
}

// ReadState returns the value in a state folder that an agent may hold, or the zero value. It changes nothing.
func ReadState[T any](dir, name string, version uint32) T {
	f := NewStateFile[T](&StateDir{path: dir}, name, version)
	for _, path := range f.copies {
		if value, err := f.read(path); err == nil {
			return value
		}
	}
	var none T
	return none
}

func (f *StateFile[T]) read(path string) (value T, err error) {
	data, err := os.ReadFile(path)
	if err == nil {
		value, _, err = f.codec.decode(data)
	}
	return value, err
}

// Save returns once the value would survive a power cut. It blocks on the disk.
func (f *StateFile[T]) Save(value T) error {
	data, err := f.codec.encode(value)
	if err != nil {
		return err
	}
	if err := f.dir.hold(); err != nil {
		return err
	}
	if err := f.saveFirstCopy(data); err != nil {
		return err
	}
	if err := replaceFile(f.copies[1], data, 0o600); err != nil {
		return err
	}
	return syncFolder(f.dir.path)
}

// saveFirstCopy gives up the second copy if the disk is full. One new copy is worth more than two old ones.
func (f *StateFile[T]) saveFirstCopy(data []byte) error {
	err := replaceFile(f.copies[0], data, 0o600)
	if !errors.Is(err, syscall.ENOSPC) {
		return err
	}
	if removeErr := os.Remove(f.copies[1]); removeErr != nil {
		return err
	}
	return replaceFile(f.copies[0], data, 0o600)
}

// WriteFile replaces a file atomically, and returns once it would survive a power cut.
func WriteFile(path string, data []byte, mode fs.FileMode) error {
	if err := replaceFile(path, data, mode); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

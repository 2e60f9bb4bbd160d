package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// newFile creates a file, and its folder if need be. It never overwrites one.
func newFile(path string, mode fs.FileMode) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%s exists already, and is left as it is; remove it, or name another file", path)
	}
	return file, err
}

// createFile writes a new file whole, or leaves none.
func createFile(path, content string, mode fs.FileMode) error {
	file, err := newFile(path, mode)
	if err != nil {
		return err
	}
	_, err = file.WriteString(content)
	err = errors.Join(err, file.Sync(), file.Close())
	if err != nil {
		_ = os.Remove(path) // The first error is the one to report.
	}
	return err
}

//go:build !unix

package platform

import (
	"errors"
	"io/fs"
	"os"

	"github.com/google/renameio/v2/maybe"
)

// replaceFile is not atomic here. That is enough for the files that commands write; no agent runs.
func replaceFile(path string, data []byte, mode fs.FileMode) error {
	return maybe.WriteFile(path, data, mode)
}

func syncFolder(string) error { return nil }

func lock(*os.File) error { return errors.ErrUnsupported }

func unlock(*os.File) {}

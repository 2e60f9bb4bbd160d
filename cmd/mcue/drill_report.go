package main

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/debrief"
)

// reportFile is where one report of a drill will go. Its folder is opened before the drill,
// so that a mistake shows at once, and because the sandbox will cover /tmp.
type reportFile struct {
	path   string
	folder *os.Root
}

// openReports refuses to replace a file with the report of a live exercise, since it may be the only record of another.
func openReports(paths []string, live bool) ([]reportFile, error) {
	var reports []reportFile
	for _, path := range paths {
		if _, err := os.Lstat(path); err == nil && live {
			return nil, usageErrorf("%s exists already, and is left as it is; remove it, or name another file", path)
		}
		folder, err := os.OpenRoot(filepath.Dir(path))
		if err != nil {
			return nil, usageErrorf("--report: %w", err)
		}
		reports = append(reports, reportFile{path, folder})
	}
	return reports, nil
}

// writeReports writes as many as it can, and closes their folders.
func writeReports(stderr *display.Printer, reports []reportFile, result debrief.Result) error {
	var failures error
	for _, report := range reports {
		err := report.write(result)
		if err == nil {
			stderr.Linef(display.Quiet, "Wrote %s.", report.path)
		}
		failures = errors.Join(failures, err, report.folder.Close())
	}
	return failures
}

func (r reportFile) write(result debrief.Result) error {
	format := debrief.Format(r.path)
	data, err := format(result)
	if err != nil {
		return err
	}
	return r.folder.WriteFile(filepath.Base(r.path), data, 0o644)
}

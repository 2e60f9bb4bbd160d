package platform

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// The journal is two files. When the newer is full it replaces the older.
const (
	journalNewer = "journal" + stateSuffix
	journalOlder = "journal.old" + stateSuffix
)

// Journal is a size-bounded sequence of entries in a state folder. It is not safe for concurrent use.
type Journal[T any] struct {
	dir   *StateDir
	limit int64
	codec codec[T]
}

// NewJournal returns the journal of dir, which takes at most limit bytes.
// Text in its entries must be valid UTF-8, so that none can pass for the start of a record.
func NewJournal[T any](dir *StateDir, version uint32, limit int64) *Journal[T] {
	return &Journal[T]{dir, limit, newCodec[T](version)}
}

// Append adds entries. They then survive a crash of the process, and after [Journal.Sync] a power cut.
func (j *Journal[T]) Append(entries ...T) error {
	if err := j.dir.hold(); err != nil {
		return err
	}
	newer := filepath.Join(j.dir.path, journalNewer)
	var size int64
	if info, err := os.Stat(newer); err == nil {
		size = info.Size()
	}
	var pending []byte
	for _, entry := range entries {
		data, err := j.codec.encode(entry)
		if err != nil {
			return err
		}
		if size+int64(len(pending)+len(data)) > j.limit/2 {
			if err := appendFile(newer, pending); err != nil {
				return err
			}
			if err := os.Rename(newer, filepath.Join(j.dir.path, journalOlder)); err != nil {
				return err
			}
			size = 0
			pending = nil
		}
		pending = append(pending, data...)
	}
	return appendFile(newer, pending)
}

// Sync blocks until what was appended is on the disk.
func (j *Journal[T]) Sync() error {
	file, err := os.OpenFile(filepath.Join(j.dir.path, journalNewer), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close(), syncFolder(j.dir.path))
}

func appendFile(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Close())
}

// ReadJournal returns the entries in a state folder, oldest first. It needs no
// lock. A torn or damaged record costs only itself.
func ReadJournal[T any](dir string, version uint32) ([]T, error) {
	codec := newCodec[T](version)
	var entries []T
	for _, name := range []string{journalOlder, journalNewer} {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		entries = append(entries, codec.decodeAll(data)...)
	}
	return entries, nil
}

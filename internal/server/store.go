package server

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/fxamacker/cbor/v2"
	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/server/mcsystem"
)

// storeVersion is the format of server.db. testdata/server holds a sample of each.
const storeVersion = "2"

const (
	metaBucket    = "meta"
	clientBucket  = "clients"
	alertBucket   = "records"
	regroupBucket = "regroups"
	guestBucket   = "guests"
	// alertBucketV1 held one alert for each user and group, in version 1.
	alertBucketV1 = "alerts"
)

// store holds the system's records as CBOR, under their CBOR keys.
type store struct {
	db      *bolt.DB
	encoder cbor.EncMode
}

// write is one change. A nil value deletes.
type write struct {
	bucket     string
	key, value []byte
}

// openStore opens the store in a folder, making or upgrading it if need be, and returns all that it holds.
func openStore(dir string, fleet *groupcfg.Fleet) (_ *store, records mcsystem.Records, err error) {
	path := filepath.Join(dir, "server.db")
	s, err := openFile(path)
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, records, fmt.Errorf("%s is in use by another server; stop that one, or give this one its own --state-dir", path)
	}
	if err != nil {
		return nil, records, fmt.Errorf("%s: %w; choose another folder with --state-dir", path, err)
	}
	err = s.db.Update(func(tx *bolt.Tx) error {
		if err := s.bringUpToDate(tx, fleet); err != nil {
			return err
		}
		return errors.Join(
			readAll(tx, clientBucket, &records.Clients),
			readAll(tx, alertBucket, &records.Alerts),
			readAll(tx, regroupBucket, &records.Regroups),
			readAll(tx, guestBucket, &records.Guests),
		)
	})
	if err != nil {
		s.close()
		return nil, records, fmt.Errorf("%s: %w", path, err)
	}
	return s, records, nil
}

func openFile(path string) (*store, error) {
	encoder, err := cbor.EncOptions{Time: cbor.TimeRFC3339Nano}.EncMode()
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Second})
	if err != nil {
		return nil, err
	}
	return &store{db: db, encoder: encoder}, nil
}

// bringUpToDate leaves the store in the format of storeVersion, and refuses that of a later release.
func (s *store) bringUpToDate(tx *bolt.Tx, fleet *groupcfg.Fleet) error {
	meta, err := tx.CreateBucketIfNotExists([]byte(metaBucket))
	if err != nil {
		return err
	}
	switch version := string(meta.Get([]byte("version"))); version {
	case "", storeVersion:
	case "1":
		if err := s.upgrade(tx, fleet); err != nil {
			return err
		}
	default:
		return fmt.Errorf("format version %q is from a later release", version)
	}
	return meta.Put([]byte("version"), []byte(storeVersion))
}

// upgrade rewrites the alerts of version 1. It is all one transaction, so a crash leaves the old store or the new.
func (s *store) upgrade(tx *bolt.Tx, fleet *groupcfg.Fleet) error {
	var old []*mcsystem.AlertV1
	if err := readAll(tx, alertBucketV1, &old); err != nil {
		return err
	}
	bucket, err := tx.CreateBucket([]byte(alertBucket))
	if err != nil {
		return err
	}
	for _, alert := range mcsystem.Upgrade(time.Now(), fleet, old) {
		w := writeOf(s, alertBucket, alert.Key, alert)
		err = errors.Join(err, bucket.Put(w.key, w.value))
	}
	return errors.Join(err, tx.DeleteBucket([]byte(alertBucketV1)))
}

func readAll[T any](tx *bolt.Tx, name string, records *[]*T) error {
	bucket, err := tx.CreateBucketIfNotExists([]byte(name))
	if err != nil {
		return err
	}
	return bucket.ForEach(func(_, value []byte) error {
		record := new(T)
		*records = append(*records, record)
		return cbor.Unmarshal(value, record)
	})
}

// writesOf returns the writes for the records that have changed, as they are now.
func writesOf[K comparable, T any](s *store, bucket string, changed keySet[K], find func(K) *T) (writes []write) {
	for key := range changed {
		writes = append(writes, writeOf(s, bucket, key, find(key)))
	}
	return writes
}

// writeOf returns the write of one record, which deletes the key if the record is nil.
func writeOf[K comparable, T any](s *store, bucket string, key K, record *T) write {
	w := write{bucket: bucket}
	w.key, _ = s.encoder.Marshal(key) // These types always encode.
	if record != nil {
		w.value, _ = s.encoder.Marshal(record)
	}
	return w
}

// apply returns once the writes would survive a power cut.
func (s *store) apply(writes []write) error {
	return s.db.Update(func(tx *bolt.Tx) (err error) {
		for _, w := range writes {
			if bucket := tx.Bucket([]byte(w.bucket)); w.value == nil {
				err = errors.Join(err, bucket.Delete(w.key))
			} else {
				err = errors.Join(err, bucket.Put(w.key, w.value))
			}
		}
		return err
	})
}

func (s *store) close() { _ = s.db.Close() } // Every commit is on the disk already.

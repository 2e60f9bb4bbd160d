package daemon

import (
	"errors"
	"sync/atomic"

	"github.com/mcue/mcue/internal/agent/storage"
)

var errStillSaving = errors.New("the disk has not finished writing")

// watchedStore remembers how the latest save of the user's own state ended.
type watchedStore struct {
	storage.Store
	outcome atomic.Pointer[error]
}

func (s *watchedStore) SaveOwn(state storage.OwnState) error {
	s.outcome.Store(&errStillSaving)
	err := s.Store.SaveOwn(state)
	s.outcome.Store(&err)
	return err
}

// unsaved returns why the latest state is not on the disk, or nil.
func (s *watchedStore) unsaved() error {
	if outcome := s.outcome.Load(); outcome != nil {
		return *outcome
	}
	return nil
}

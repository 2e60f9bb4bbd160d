package storage

import (
	"slices"
	"sync"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
)

// Store is where an agent keeps its state and journal. Its methods may block,
// and different ones are called at the same time.
type Store interface {
	// Load returns what could be read, and an error for each file that could not.
	Load() (Stored, []error)
	SaveOwn(OwnState) error
	SaveHeard(HeardState) error
	Append([]api.Event) error
	Journal() ([]api.Event, error)
}

// The format versions. testdata/state holds a folder in each.
const (
	stateVersion   = 1
	journalVersion = 1
)

const ownFile = "alert"

type diskStore struct {
	path    string
	own     *platform.StateFile[OwnState]
	heard   *platform.StateFile[HeardState]
	journal *platform.Journal[api.Event]
}

// DiskStore keeps the state in a folder, which was opened from path. The journal takes at most journalLimit bytes.
func DiskStore(dir *platform.StateDir, path string, journalLimit int64) Store {
	return &diskStore{
		path:    path,
		own:     platform.NewStateFile[OwnState](dir, ownFile, stateVersion),
		heard:   platform.NewStateFile[HeardState](dir, "heard", stateVersion),
		journal: platform.NewJournal[api.Event](dir, journalVersion, journalLimit),
	}
}

func (s *diskStore) Load() (Stored, []error) {
	own, ownErr := s.own.Load()
	heard, heardErr := s.heard.Load()
	return Stored{own, heard}, slices.DeleteFunc([]error{ownErr, heardErr}, func(err error) bool { return err == nil })
}

func (s *diskStore) SaveOwn(state OwnState) error     { return s.own.Save(state) }
func (s *diskStore) SaveHeard(state HeardState) error { return s.heard.Save(state) }
func (s *diskStore) Journal() ([]api.Event, error)    { return ReadJournal(s.path) }

// Append forces out only what the user did. The rest comes in crowds, and is left to the kernel's writeback.
func (s *diskStore) Append(events []api.Event) error {
	byUser := func(e api.Event) bool {
		return e.Type == api.EventRaised || e.Type == api.EventCancelling || e.Type == api.EventResponding
	}
	if err := s.journal.Append(events...); err != nil || !slices.ContainsFunc(events, byUser) {
		return err
	}
	return s.journal.Sync()
}

// ReadOwn reads what a state folder holds of its user, whether or not an agent holds it.
func ReadOwn(path string) OwnState { return platform.ReadState[OwnState](path, ownFile, stateVersion) }

// ReadJournal reads the journal in a state folder, whether or not an agent holds it.
func ReadJournal(path string) ([]api.Event, error) {
	return platform.ReadJournal[api.Event](path, journalVersion)
}

// MemoryStore keeps the state for as long as it exists, for short-lived agents. The zero value is empty.
type MemoryStore struct {
	mu      sync.Mutex
	stored  Stored
	journal []api.Event
}

func (s *MemoryStore) locked(work func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	work()
}

// Load implements [Store].
func (s *MemoryStore) Load() (stored Stored, _ []error) {
	s.locked(func() { stored = s.stored })
	return stored, nil
}

// SaveOwn implements [Store].
func (s *MemoryStore) SaveOwn(state OwnState) error {
	s.locked(func() { s.stored.Own = state })
	return nil
}

// SaveHeard implements [Store].
func (s *MemoryStore) SaveHeard(state HeardState) error {
	s.locked(func() { s.stored.Heard = state })
	return nil
}

// Append implements [Store].
func (s *MemoryStore) Append(events []api.Event) error {
	s.locked(func() { s.journal = append(s.journal, events...) })
	return nil
}

// Journal implements [Store].
func (s *MemoryStore) Journal() (events []api.Event, _ error) {
	s.locked(func() { events = slices.Clone(s.journal) })
	return events, nil
}

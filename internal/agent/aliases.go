package agent

import (
	"github.com/mcue/mcue/internal/agent/onnetwork"
	"github.com/mcue/mcue/internal/agent/storage"
)

type (
	Stored      = storage.Stored
	OwnState    = storage.OwnState
	HeardState  = storage.HeardState
	Store       = storage.Store
	MemoryStore = storage.MemoryStore
	ServerPort  = onnetwork.Port
)

var (
	DiskStore   = storage.DiskStore
	ReadOwn     = storage.ReadOwn
	ReadJournal = storage.ReadJournal
)

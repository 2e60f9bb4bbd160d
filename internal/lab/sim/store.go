package sim

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/fxamacker/cbor/v2"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/server/mcsystem"
)

// Store stands in for a server's database. The zero value is an empty one.
type Store struct {
	Clients  Bucket[mcsystem.ClientKey, mcsystem.Client]
	Alerts   Bucket[mcsystem.AlertKey, mcsystem.Alert]
	Regroups Bucket[announce.GroupID, mcsystem.Regroup]
	Guests   Bucket[announce.UserID, mcsystem.Guest]
}

// Bucket holds records of type T, as CBOR.
type Bucket[K comparable, T any] map[K][]byte

// commit writes the records that the effects name.
func (s *Store) commit(core *mcsystem.System, effects mcsystem.Effects) {
	s.Clients.keep(effects.Clients, core.Client)
	s.Alerts.keep(effects.Alerts, core.Alert)
	s.Regroups.keep(effects.Regroups, core.Regroup)
	s.Guests.keep(effects.Guests, core.Guest)
}

func (s *Store) records() mcsystem.Records {
	return mcsystem.Records{Clients: s.Clients.all(), Alerts: s.Alerts.all(), Regroups: s.Regroups.all(), Guests: s.Guests.all()}
}

func (b *Bucket[K, T]) keep(keys []K, find func(K) *T) {
	if *b == nil {
		*b = make(Bucket[K, T])
	}
	for _, key := range slices.Compact(keys) {
		if record := find(key); record != nil {
			(*b)[key] = encode(record)
		} else {
			delete(*b, key)
		}
	}
}

func (b *Bucket[K, T]) all() (records []*T) {
	for _, data := range slices.SortedFunc(maps.Values(*b), slices.Compare) {
		records = append(records, decode[T](data))
	}
	return records
}

// encoder keeps fractions of a second, as the real files do.
var encoder = sync.OnceValues(cbor.EncOptions{Time: cbor.TimeRFC3339Nano}.EncMode)

// encode and decode panic on an error, since the product made the value.
func encode(value any) []byte {
	mode, err := encoder()
	if err != nil {
		panic(err)
	}
	data, err := mode.Marshal(value)
	if err != nil {
		panic(fmt.Errorf("a %T cannot be stored: %w", value, err))
	}
	return data
}

func decode[T any](data []byte) *T {
	value := new(T)
	if err := cbor.Unmarshal(data, value); err != nil {
		panic(fmt.Errorf("a stored %T cannot be read back: %w", value, err))
	}
	return value
}

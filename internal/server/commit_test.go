package server

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// steppedServer returns a server without sockets or a loop, so that a test decides when a write of the store ends.
func steppedServer(t *testing.T) *server {
	fleet := sampleFleet(t)
	store, records, err := openStore(t.TempDir(), fleet)
	testenv.Must(t, err)
	t.Cleanup(store.close)
	return &server{
		ctx:       t.Context(),
		log:       slog.New(slog.DiscardHandler),
		calls:     make(chan func()),
		metrics:   newMetrics(),
		system:    mcsystem.New(time.Now(), fleet, records),
		directory: newDirectory(),
		committer: committer{store: store},
	}
}

func TestASuccessIsGivenOnlyOnceItIsStored(t *testing.T) {
	for name, c := range map[string]struct {
		storeWorks bool
		want       int
	}{
		"the store works": {true, 200},
		"the store fails": {false, 500},
	} {
		t.Run(name, func(t *testing.T) {
			s := steppedServer(t)
			if !c.storeWorks {
				s.store.close()
			}
			client := mcsystem.ClientKey{User: "sip:a@x", ID: "1"}
			s.system.LogOn(time.Now(), client, mcxml.Abilities{})
			var answers []int
			s.system.Handle(time.Now(), client, mcxml.Body{Info: alert()}, func(verdict mcxml.Verdict) {
				s.confirm(verdict, func(verdict mcxml.Verdict) { answers = append(answers, verdict.Status) })
			})
			s.flush()
			if len(answers) > 0 {
				t.Errorf("the alert got %v before the write had ended", answers)
			}

			endWrite := <-s.calls
			endWrite()
			if !slices.Equal(answers, []int{c.want}) {
				t.Errorf("the alert got %v, want %d", answers, c.want)
			}
			if retries := s.next.hasChanges(); retries == c.storeWorks {
				t.Errorf("whether the write is to be tried again: %v", retries)
			}
		})
	}
}

package daemon

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/platform"
)

const (
	// homesFolder holds a state folder for each hosted user.
	homesFolder = "users"
	// hostedJournalLimit is the most bytes that the journal of a hosted user takes.
	hostedJournalLimit = 1 << 20
)

var notInFileName = regexp.MustCompile(`[^A-Za-z0-9@.-]`)

// homeName returns the name of a hosted user's folder: their ID for people to read, and a digest that makes it unique.
// Folders on devices have these names, so the form must never change.
func homeName(user announce.UserID) string {
	id := string(user.Canonical())
	readable := notInFileName.ReplaceAllString(strings.TrimPrefix(id, "sip:"), "_")
	return fmt.Sprintf("%.64s-%.8x", readable, sha256.Sum256([]byte(id)))
}

// homes hands out the state folders of the hosted users.
type homes struct {
	stateDir string
	held     sync.WaitGroup
}

// open holds a user's folder until ctx ends.
func (h *homes) open(ctx context.Context, user announce.UserID) (storage.Store, platform.Clock) {
	path := filepath.Join(h.stateDir, homesFolder, homeName(user))
	dir, err := platform.OpenStateDir(path)
	if err != nil { // Another agent holds the folder. This user's alert must go out all the same.
		return lockedOut{new(storage.MemoryStore), err}, platform.SystemClock(ctx)
	}
	h.held.Add(1)
	context.AfterFunc(ctx, func() {
		defer h.held.Done()
		dir.Close()
	})
	return storage.DiskStore(dir, path, hostedJournalLimit), platform.SystemClock(ctx)
}

// wait returns once every folder is free for the next agent.
func (h *homes) wait() { h.held.Wait() }

// lockedOut is a store that says why nothing is saved.
type lockedOut struct {
	*storage.MemoryStore
	reason error
}

func (s lockedOut) SaveOwn(storage.OwnState) error { return s.reason }

// unfinishedHomes names the folders of the hosted users who have an alert, a timer or a cancel still to deliver.
func unfinishedHomes(stateDir string) (names []string) {
	entries, _ := os.ReadDir(filepath.Join(stateDir, homesFolder)) // A device that hosts nobody has no such folder.
	for _, entry := range entries {
		if storage.ReadOwn(filepath.Join(stateDir, homesFolder, entry.Name())).Unfinished() {
			names = append(names, entry.Name())
		}
	}
	return names
}

// keepsEmergencies refuses a configuration that would silence a user's alert, timer or cancel: only a person ends those.
func keepsEmergencies(stateDir string, device *groupcfg.Device) error {
	for _, name := range unfinishedHomes(stateDir) {
		livesHere := func(user groupcfg.HostedUser) bool { return homeName(user.Profile.ID) == name }
		if !slices.ContainsFunc(device.Gateway.Users, livesHere) {
			user := name[:max(strings.LastIndex(name, "-"), 0)] // The digest is left out.
			return fmt.Errorf(`it leaves out the hosted user %s, who is in emergency, has a timer running `+
				`or has a cancel still to deliver; run "mcue cancel" and "mcue check-in --stop" with --as %[1]s, `+
				`and wait until "mcue status" shows the cancel as accepted`, user)
		}
	}
	// This check comes last. Its refusal may only put the configuration off, and the agent then takes that up later
	// without asking again, so nothing else may be wrong with it.
	return storage.ReadOwn(stateDir).Admit(device)
}

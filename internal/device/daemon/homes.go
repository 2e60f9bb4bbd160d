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

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/platform"
)

const (
	// homesFolder holds a state folder for each hosted user.
	homesFolder        = "users"
	hostedJournalLimit = 1 << 20
)

var notInFileName = regexp.MustCompile(`[^A-Za-z0-9@.-]`)

// homeName is readable, and told apart by a digest. It never changes.
func homeName(user announce.UserID) string {
	id := string(user.Canonical())
	return fmt.Sprintf("%.64s-%.8x", notInFileName.ReplaceAllString(strings.TrimPrefix(id, "sip:"), "_"), sha256.Sum256([]byte(id)))
}

func homes(stateDir string) func(context.Context, announce.UserID) (agent.Store, platform.Clock) {
	return func(ctx context.Context, user announce.UserID) (agent.Store, platform.Clock) {
		path := filepath.Join(stateDir, homesFolder, homeName(user))
		dir, err := platform.OpenStateDir(path)
		if err != nil { // Someone runs an agent in it. An alert must go out all the same.
			return lockedOut{new(agent.MemoryStore), err}, platform.SystemClock(ctx)
		}
		context.AfterFunc(ctx, func() { _ = dir.Close() })
		return agent.DiskStore(dir, path, hostedJournalLimit), platform.SystemClock(ctx)
	}
}

// lockedOut is a store that says why nothing is saved.
type lockedOut struct {
	*agent.MemoryStore
	reason error
}

func (s lockedOut) SaveOwn(agent.OwnState) error { return s.reason }

func unfinishedHomes(stateDir string) (names []string) {
	entries, _ := os.ReadDir(filepath.Join(stateDir, homesFolder)) // There may be none.
	for _, entry := range entries {
		if agent.ReadOwn(filepath.Join(stateDir, homesFolder, entry.Name())).Unfinished() {
			names = append(names, entry.Name())
		}
	}
	return names
}

// keepsEmergencies refuses a configuration that would silence a user's alert, timer or cancel: only a person ends those.
func keepsEmergencies(stateDir string, device *groupcfg.Device) error {
	for _, name := range unfinishedHomes(stateDir) {
		if !slices.ContainsFunc(device.Gateway.Users, func(user groupcfg.HostedUser) bool { return homeName(user.Profile.ID) == name }) {
			user := name[:max(strings.LastIndex(name, "-"), 0)]
			return fmt.Errorf(`it leaves out the hosted user %s, who is in emergency, has a timer running `+
				`or has a cancel still to deliver; run "mcue cancel" and "mcue check-in --stop" with --as %[1]s, `+
				`and wait until "mcue status" shows the cancel as accepted`, user)
		}
	}
	// This comes last, since the agent takes a handover up by itself if nothing else was in the way.
	return agent.ReadOwn(stateDir).Admit(device)
}

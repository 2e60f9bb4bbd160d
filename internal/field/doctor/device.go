package doctor

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
)

const (
	// staleAfter is the age at which a position may send help to the wrong place.
	staleAfter   = 5 * time.Minute
	gpsdPatience = 3 * time.Second
)

// stateFolder tries a write in the folder or, so as not to make that, in the nearest one above it that exists.
func (p Patient) stateFolder(context.Context) []Check {
	t := topic{name: "state folder"}
	dir := nearestFolder(p.StateDir)
	err := tryWrite(dir)
	remedy := command("install", "-d", "-m", "700", "-o", strconv.Itoa(os.Geteuid()), p.StateDir)
	switch {
	case err == nil:
		return []Check{t.fine("%s can be written", p.StateDir)}
	case errors.Is(err, fs.ErrPermission) && p.Agent != nil:
		return []Check{t.skipped("%s is not this user's; the agent warns if it cannot write there", p.StateDir)}
	case errors.Is(err, syscall.EROFS):
		remedy = `mount -o remount,rw "$(` + command("findmnt", "-no", "TARGET", "-T", dir) + `)"`
	case errors.Is(err, syscall.ENOSPC):
		remedy = command("df", "-h", dir)
	case errors.Is(err, syscall.ENOTDIR):
		remedy = "mcue run --state-dir FOLDER"
	}
	return []Check{t.problem("state-unwritable", remedy, "%s cannot be written (%v): an alert would not survive a restart",
		p.StateDir, cmp.Or(errors.Unwrap(err), err))}
}

// nearestFolder returns a path if it exists, or else the nearest above it that does.
func nearestFolder(dir string) string {
	for {
		_, err := os.Lstat(dir)
		if !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
			return dir
		}
		dir = filepath.Dir(dir)
	}
}

// tryWrite puts a file on the disk, and removes it.
func tryWrite(dir string) error {
	file, err := os.CreateTemp(dir, ".doctor")
	if err != nil {
		return err
	}
	_, err = file.Write(make([]byte, 4096))
	err = cmp.Or(err, file.Sync(), file.Close())
	_ = os.Remove(file.Name())
	return err
}

// position checks where an alert would say that its user is.
func (p Patient) position(ctx context.Context) []Check {
	t := topic{name: "position"}
	source := p.Device.Location
	at := api.DescribeLocation(cmp.Or(source.Fixed, p.Stored))
	remedy := "mcue location set --lat LAT --lon LON"
	if p.Agent != nil {
		at = p.Agent.Location
	}
	if source.GPSD != "" {
		remedy = command("gpspipe", "-w", "-n", "10", source.GPSD)
		fix, err := firstFix(ctx, source.GPSD)
		switch {
		case errors.Is(err, platform.ErrNoFix):
			return []Check{t.problem("no-fix", remedy,
				"the receiver has no fix: an alert carries an old position, or none; check its antenna, and its view of the sky")}
		case err != nil:
			return []Check{t.problem("gpsd-unreachable", "systemctl restart gpsd",
				"cannot reach gpsd (%v): an alert carries an old position, or none", err)}
		}
		at = api.DescribeLocation(&fix)
	}
	switch {
	case at == nil:
		return []Check{t.skipped("none is configured, and no other is known; without one an alert says nothing of where its user is")}
	case at.Time.IsZero():
		return []Check{t.fine("%.5f, %.5f", at.Lat, at.Lon)}
	case time.Since(at.Time) > staleAfter:
		return []Check{t.problem("stale-position", remedy,
			"the position is %v old by this device's clock: help may go to the wrong place",
			time.Since(at.Time).Round(time.Second))}
	}
	return []Check{t.fine("%.5f, %.5f, from %v ago", at.Lat, at.Lon, max(time.Since(at.Time), 0).Round(time.Second))}
}

// firstFix waits a little for gpsd to report a position.
func firstFix(ctx context.Context, address string) (fix announce.Location, err error) {
	ctx, stop := context.WithTimeout(ctx, gpsdPatience)
	defer stop()
	err = platform.ErrNoFix
	platform.FollowGPSD(ctx, address, func(reported announce.Location, failure error) {
		if ctx.Err() != nil {
			return
		}
		fix, err = reported, failure
		if !errors.Is(err, platform.ErrNoFix) {
			stop()
		}
	})
	return fix, err
}

// button opens the emergency button, if there is one. A running agent knows better, since it has the rights.
func (p Patient) button(ctx context.Context) (checks []Check) {
	b := p.Device.Button
	if b == nil || p.Agent != nil {
		return nil
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	t := topic{name: "button"}
	platform.Button(*b).Follow(ctx, func() {}, func(err error) {
		stop()
		if err != nil {
			checks = append(checks, t.problem("no-button", "evtest", "the emergency button does NOT WORK: %v", err))
		} else {
			checks = append(checks, t.fine("%s can be read", b.Device))
		}
	})
	return checks
}

// hooks looks for each hook's program, without running it.
func (p Patient) hooks(context.Context) (checks []Check) {
	for _, hook := range p.Device.Hooks {
		t := topic{"hook", filepath.Base(hook.Run[0])}
		path, err := exec.LookPath(hook.Run[0])
		if err == nil {
			checks = append(checks, t.fine("%s is a program; it was not run", path))
			continue
		}
		remedy := command("editor", p.Config)
		if errors.Is(err, fs.ErrPermission) {
			remedy = command("chmod", "+x", hook.Run[0])
		}
		checks = append(checks, t.problem("hook-failed", remedy,
			"the hook cannot be run (%v); for a program beside the file, write ./NAME", err))
	}
	return checks
}

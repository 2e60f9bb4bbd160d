package platform

import (
	"context"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// ReportToServiceManager tells systemd, if that started the process, that it is ready once probe first succeeds.
// If a watchdog is set it then feeds that for as long as probe succeeds, until ctx ends.
func ReportToServiceManager(ctx context.Context, probe func(context.Context) error) {
	limit, _ := daemon.SdWatchdogEnabled(false) // A value that cannot be read means none.
	state := daemon.SdNotifyReady
	for probe(ctx) == nil {
		_, _ = daemon.SdNotify(false, state) // A failure is ignored, since the next notice may get through.
		state = daemon.SdNotifyWatchdog
		if limit == 0 {
			return
		}
		select {
		case <-time.After(limit / 3):
		case <-ctx.Done():
			return
		}
	}
}

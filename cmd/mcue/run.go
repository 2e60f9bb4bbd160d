package main

import (
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/device/daemon"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the agent",
		Long: `Run the agent, in the foreground, logging to standard error. Stopping it cancels
nothing: an alert resumes at the next start. SIGHUP reloads the configuration.`,
		Example: "  mcue run\n  mcue run --config engine1.bundle --trust fleet.pub",
		Args:    noArguments,
	}
	o := daemon.Options{Paths: daemon.DefaultPaths()}
	cmd.Flags().StringVar(&o.Config, "config", o.Config, "the device file or bundle, or set MCUE_CONFIG")
	cmd.Flags().StringVar(&o.StateDir, "state-dir", o.StateDir, "the folder for state and journal, or set MCUE_STATE_DIR")
	cmd.Flags().StringVar(&o.Socket, "socket", o.Socket, "the control socket, or set MCUE_SOCKET")
	trust := withTrust(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if o.Config == "" || o.StateDir == "" || o.Socket == "" {
			return usageErrorf("--config, --state-dir and --socket cannot be empty")
		}
		o.Trust = trust.path
		tuneRuntime()
		o.Reloads, o.Log = serviceSignalsAndLog(cmd)
		return withInitHint(o.Config, daemon.Run(cmd.Context(), o))
	}
	return cmd
}

// tuneRuntime suits Go's runtime to a device with a battery and little memory, unless the environment says otherwise.
func tuneRuntime() {
	// The agent is one loop. A second scheduler thread would only spin at each wake-up, which costs battery.
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	// Repeats allocate nothing, so collecting early costs little, and a flood needs less memory.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(30)
	}
}

// serviceSignalsAndLog sets a process up to run unattended:
// neither a closed log nor a closed terminal may end an emergency.
func serviceSignalsAndLog(cmd *cobra.Command) (reloads <-chan os.Signal, log *slog.Logger) {
	signal.Ignore(syscall.SIGPIPE)
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	return hangUps, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
}

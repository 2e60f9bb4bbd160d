package mcue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/device/daemon"
)

// Options is what [Start] runs an agent with. A relative path starts from the working directory at the time of Start.
type Options struct {
	// Config is the path of the device file or the bundle. It is required.
	Config string
	// StateDir is the folder for the agent's state and journal, which is made if need be. It is required, and should
	// survive a reboot: an alert resumes from it.
	StateDir string
	// Trust is the path of the fleet.pub that "mcue provision" wrote. If it is set, Config must be a bundle that is
	// signed by that key.
	Trust string
	// Socket is where to open the control socket, such as [DefaultSocket]. The mcue command and [Dial] then reach the
	// agent, from any process of the same user or group. If it is empty, no socket is opened.
	Socket string
	// Logger gets a record for each event. If it is nil, nothing is logged.
	Logger *slog.Logger
}

// DefaultSocket returns where "mcue run" would listen for this user, and so where the mcue command looks first.
func DefaultSocket() string { return daemon.DefaultPaths().Socket }

// Start runs an agent in this process, with all that the configuration asks for: links, server, hooks, button and
// hosted users. It returns once the agent takes commands, and any alert in the state folder has resumed. A link or a
// server that is down is no error: the agent keeps trying, and says so in the warnings of its [Status].
//
// The context bounds only the start. The agent then runs until [Agent.Close].
//
// Start leaves the process as it is. It handles no signal, changes no setting of the runtime, writes nothing to the
// standard streams, never exits, and does not report to systemd.
//
// A Config or Trust that cannot be used is an [*Error] with [CodeBadConfig]. A state folder that another agent holds
// is [ErrStateInUse]. On a system other than Linux the error is [errors.ErrUnsupported].
//
// While the state folder holds a live alert, a bad Config, Trust or Socket does not stop the start: the agent runs with
// the last good configuration, and keeps trying the socket. A refused bundle always gives way to the last accepted one.
// The status then has a warning about the configuration.
func Start(ctx context.Context, options Options) (*Agent, error) {
	if runtime.GOOS != "linux" {
		return nil, fmt.Errorf("an agent runs only on Linux, not on %s: %w", runtime.GOOS, errors.ErrUnsupported)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	settings, err := options.forDaemon()
	if err != nil {
		return nil, err
	}
	running, err := daemon.Start(context.WithoutCancel(ctx), settings)
	if errors.As(err, new(daemon.ConfigError)) {
		return nil, badConfig(err)
	}
	if err != nil {
		return nil, err
	}

	pipe := api.NewPipe()
	running.Serve(pipe)
	client := pipe.Client()
	return connect(ctx, client, func() error {
		client.Close()
		if err := running.Stop(); err != nil {
			return fmt.Errorf("the agent has stopped, but its state is not saved: %w", err)
		}
		return nil
	})
}

func (o Options) forDaemon() (daemon.Options, error) {
	if o.Config == "" || o.StateDir == "" {
		return daemon.Options{}, &Error{Code: CodeInvalid, Message: "Options.Config and Options.StateDir cannot be empty"}
	}
	return daemon.Options{
		Paths:         daemon.Paths{Config: absolute(o.Config), StateDir: absolute(o.StateDir), Socket: absolute(o.Socket)},
		Trust:         absolute(o.Trust),
		Log:           cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
		SocketSetting: "Options.Socket",
	}, nil
}

// absolute keeps a path right if the program later changes its working directory. It leaves an empty path empty.
func absolute(path string) string {
	whole, err := filepath.Abs(path)
	if path == "" || err != nil {
		return path
	}
	return whole
}

// badConfig gives a refused file the form that it has when [Agent.Reload] refuses it.
func badConfig(err error) error {
	return &Error{Code: CodeBadConfig, Message: err.Error(), Details: strings.Split(err.Error(), "\n")}
}

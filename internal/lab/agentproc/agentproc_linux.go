// Package agentproc runs real agents, as processes, on the hosts of a private LAN.
package agentproc

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan"
)

// Process is an mcue that runs on a host. It is not safe for concurrent use.
type Process struct {
	Host *nslan.Host
	// Program is the mcue to run.
	Program string
	LogFile string
	// Env is added to its environment.
	Env []string

	process *os.Process
	exited  chan struct{}
}

// launch runs mcue, and returns once it is ready.
func (p *Process) launch(ctx context.Context, ready func() bool, args ...string) error {
	log, err := os.OpenFile(p.LogFile, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(p.Program, args...) //nolint:noctx // The process outlives the call; Stop and Kill end it.
	cmd.Args[0] = "mcue"
	cmd.Stderr = log
	cmd.Env = append(os.Environ(), p.Env...)
	if err := p.Host.Start(cmd); err != nil {
		return err
	}
	exited := make(chan struct{})
	p.process = cmd.Process
	p.exited = exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // The log says why.
	}()

	for !ready() {
		select {
		case <-time.After(2 * time.Millisecond):
		case <-exited:
			return fmt.Errorf("mcue %s ended at once: %s", args[0], p.LogText())
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// LogText returns all that it has logged.
func (p *Process) LogText() string {
	text, _ := os.ReadFile(p.LogFile)
	return string(text)
}

// PID returns its process ID.
func (p *Process) PID() int { return p.process.Pid }

// Signal sends it a signal. It is safe for concurrent use until the next start.
func (p *Process) Signal(signal os.Signal) error { return p.process.Signal(signal) }

// Stop asks it to stop, and waits until it has.
func (p *Process) Stop() { p.end(os.Interrupt) }

// Kill ends it as a power cut would, and waits until it is gone.
func (p *Process) Kill() { p.end(os.Kill) }

func (p *Process) end(signal os.Signal) {
	if p.process != nil {
		_ = p.process.Signal(signal) // It may have ended already.
		<-p.exited
	}
}

// Device is an agent's process, its files, and a client of it.
type Device struct {
	Process
	*api.Client
	// The files may be changed before Start.
	Config, StateDir, Socket string
}

// New prepares a device in a folder of its own, with the given device file or bundle.
func New(program string, host *nslan.Host, dir, configuration string) (*Device, error) {
	d := &Device{
		Process:  Process{Host: host, Program: program, LogFile: filepath.Join(dir, "log")},
		Config:   filepath.Join(dir, "device.yaml"),
		StateDir: filepath.Join(dir, "state"),
		Socket:   filepath.Join(dir, "sock"),
	}
	d.Client = api.NewClient(d.Socket)
	return d, errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(d.Config, []byte(configuration), 0o600))
}

// Start runs the agent, and returns once it answers.
func (d *Device) Start(ctx context.Context) error {
	d.Close() // The client's connections are to the process before.
	return d.launch(ctx, func() bool {
		_, err := d.Status(ctx)
		return err == nil
	}, "run", "--config", d.Config, "--state-dir", d.StateDir, "--socket", d.Socket)
}

// Server is an MC service server's process.
type Server struct {
	Process
	FleetFile string
}

// NewServer prepares the server of a fleet that has been provisioned.
func NewServer(program string, host *nslan.Host, fleetFile string) *Server {
	return &Server{Process{Host: host, Program: program, LogFile: fleetFile + ".log"}, fleetFile}
}

// Start runs the server, and returns once it listens.
func (s *Server) Start(ctx context.Context) error {
	const ready = "msg=ready"
	before := strings.Count(s.LogText(), ready)
	return s.launch(ctx, func() bool { return strings.Count(s.LogText(), ready) > before }, "server", "--config", s.FleetFile)
}

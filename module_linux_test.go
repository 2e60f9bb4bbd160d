package mcue_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mcue/mcue"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

const modulePath = "github.com/mcue/mcue"

// buildOutside builds a program in a module of its own, and returns the binary.
// That module requires the same versions as this one, so the module cache has all that it needs.
func buildOutside(t *testing.T, source string) string {
	checkout, err := os.Getwd()
	testenv.Must(t, err)
	goMod := strings.Replace(testenv.ReadFile(t, "go.mod"), modulePath, "maker.example/radio", 1) +
		fmt.Sprintf("\nrequire %[1]s v0.0.0\n\nreplace %[1]s => %q\n", modulePath, checkout)
	dir := filepath.Dir(testenv.WriteFiles(t, "go.mod", goMod, "go.sum", testenv.ReadFile(t, "go.sum"), "main.go", source))
	build := exec.CommandContext(t.Context(), testenv.Program(t, "go"), "build", "-buildvcs=false", "-o", "program")
	build.Dir = dir
	build.Env = append(os.Environ(), "GOPROXY=off", "GOWORK=off", "GOFLAGS=-mod=readonly")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return filepath.Join(dir, "program")
}

func TestTheProgramInTheManualBuilds(t *testing.T) {
	_, fromProgram, _ := strings.Cut(testenv.ReadFile(t, "docs/embedding.md"), "```go\n")
	program, _, _ := strings.Cut(fromProgram, "```")
	buildOutside(t, program)
}

// outsideDevice is a host on a private LAN that runs the outside program.
type outsideDevice struct {
	t                              *testing.T
	host                           *nslan.Host
	program, config, state, socket string
}

func newOutsideDevice(t *testing.T, lan *nslan.LAN, n int, program string) outsideDevice {
	host, err := lan.AddHost(n)
	testenv.Must(t, err)
	t.Cleanup(host.Close)
	config := fmt.Sprintf(`{user: {id: "sip:unit%d@x"}, interfaces: [e0], groups: [{id: "sip:ops@x", l2_group_id: 00A1B2}]}`, n)
	return outsideDevice{
		t:       t,
		host:    host,
		program: program,
		config:  testenv.WriteFiles(t, "device.yaml", config),
		state:   t.TempDir(),
		socket:  filepath.Join(shortTempDir(t), "mcue.sock"),
	}
}

func (d outsideDevice) command(mode string) *exec.Cmd {
	ctx, stop := context.WithTimeout(d.t.Context(), 4*testenv.Patience)
	d.t.Cleanup(stop)
	cmd := exec.CommandContext(ctx, d.program, mode, d.config, d.state)
	cmd.Env = append(os.Environ(), "MCUE_SOCKET="+d.socket)
	return cmd
}

// serve starts an agent that answers alerts, and returns once it is ready.
func (d outsideDevice) serve() *exec.Cmd {
	cmd := d.command("serve")
	cmd.Stderr = os.Stderr
	stdout, err := cmd.StdoutPipe()
	testenv.Must(d.t, errors.Join(err, d.host.Start(cmd)))
	d.t.Cleanup(func() { _ = cmd.Wait() }) // The end of the test has killed it.
	_, err = bufio.NewReader(stdout).ReadString('\n')
	testenv.Must(d.t, err)
	return cmd
}

// raise runs an incident to its end. The program must print its own lines, and the library none.
func (d outsideDevice) raise(mode string) {
	var output strings.Builder
	cmd := d.command(mode)
	cmd.Stdout = &output
	cmd.Stderr = &output
	err := errors.Join(d.host.Start(cmd), cmd.Wait())
	const want = "raised\nresponded sip:unit0@x on my way\ncancel-acknowledged sip:unit0@x\n"
	if err != nil || output.String() != want {
		d.t.Errorf("%s: %v, with the output:\n%s", mode, err, &output)
	}
}

func TestAProgramInAnotherModule(t *testing.T) {
	lan := lantest.New(t)
	program := buildOutside(t, testenv.ReadFile(t, "testdata/embedding/program/main.go"))
	systemd := pretendToBeSystemd(t)
	responder := newOutsideDevice(t, lan, 0, program)
	responder.serve()

	embedded := newOutsideDevice(t, lan, 1, program)
	embedded.raise("start")

	dialled := newOutsideDevice(t, lan, 2, program)
	service := dialled.serve()
	dialled.raise("dial")

	heard := statusOf(t, dial(t, responder.socket)).Heard
	if len(heard) != 2 || heard[0].Open() || heard[1].Open() {
		t.Errorf("the responder has %+v; want both alerts, cancelled", heard)
	}

	// "mcue run" would catch this signal. An embedded agent leaves it alone, so the process dies without a last event.
	events := subscribe(t, dial(t, dialled.socket))
	testenv.Must(t, service.Process.Signal(syscall.SIGTERM))
	if err := service.Wait(); err == nil || err.Error() != "signal: terminated" {
		t.Errorf("SIGTERM gave %v", err)
	}
	drain(t, events, mcue.ErrNoAgent)

	if told := systemd(); told != "" {
		t.Errorf("systemd was told %q", told)
	}
}

// pretendToBeSystemd sets NOTIFY_SOCKET, and returns a function that gives the first thing sent there, if any.
func pretendToBeSystemd(t *testing.T) (firstMessage func() string) {
	address := &net.UnixAddr{Net: "unixgram", Name: filepath.Join(shortTempDir(t), "notify")}
	conn, err := net.ListenUnixgram(address.Net, address)
	testenv.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	t.Setenv("NOTIFY_SOCKET", address.Name)
	return func() string {
		// An empty message ends the queue, so that the read need not wait.
		testenv.Must(t, errorOf(conn.WriteTo(nil, address)))
		message := make([]byte, 100)
		n, _, err := conn.ReadFrom(message)
		testenv.Must(t, err)
		return string(message[:n])
	}
}

package mcue_test

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mcue/mcue"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestStartSaysWhatIsWrongAndHoldsNothing(t *testing.T) {
	busy := newOptions(t, "")
	start(t, busy)
	good := newOptions(t, "")
	misspelt := newOptions(t, "silnet: true\n").Config
	for _, test := range []struct {
		change func(*mcue.Options)
		code   mcue.ErrorCode
		text   string
	}{
		{func(o *mcue.Options) { o.Config = "" }, mcue.CodeInvalid, "Options.Config"},
		{func(o *mcue.Options) { o.StateDir = "" }, mcue.CodeInvalid, "Options.StateDir"},
		{func(o *mcue.Options) { o.Config = "missing.yaml" }, mcue.CodeBadConfig, "missing.yaml"},
		{func(o *mcue.Options) { o.Config = misspelt }, mcue.CodeBadConfig, "silnet"},
		{func(o *mcue.Options) { o.Trust = good.Config }, mcue.CodeBadConfig, "not a fleet's public key"},
		{func(o *mcue.Options) { o.Socket = busy.Socket }, "", "choose another with Options.Socket"},
	} {
		options := good
		test.change(&options)
		_, err := mcue.Start(t.Context(), options)
		if err == nil || codeOf(err) != test.code || !strings.Contains(err.Error(), test.text) {
			t.Errorf("got %v; want %q with the code %q", err, test.text, test.code)
		}
	}
	if _, err := mcue.Start(t.Context(), busy); !errors.Is(err, mcue.ErrStateInUse) {
		t.Errorf("a second agent in one folder: %v", err)
	}
	start(t, good)
}

func TestTheContextBoundsOnlyTheStart(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	agent, err := mcue.Start(ctx, newOptions(t, ""))
	testenv.Must(t, err)
	defer closeAndLog(agent)
	stop()
	if _, err := mcue.Start(ctx, newOptions(t, "")); !errors.Is(err, context.Canceled) {
		t.Errorf("with a context that has ended: %v", err)
	}
	raise(t, agent)
}

func TestWithTrustOnlyTheFleetsBundleStarts(t *testing.T) {
	const fleet = `
groups: [{id: "sip:ops@fire.example", l2_group_id: 00A1B2}]
organization: County Fire
interfaces: [mcue-example]
users: [{id: "sip:engine1@fire.example", groups: ["sip:ops@fire.example"]}]
`
	provisioned := func() (bundle, key string) {
		_, bundles, err := provision.WriteFleet(t.TempDir(), fleet)
		testenv.Must(t, err)
		bundle = bundles["sip:engine1@fire.example"]
		return bundle, filepath.Join(filepath.Dir(bundle), "fleet.pub")
	}
	ours, key := provisioned()
	strangers, _ := provisioned()
	for _, config := range []string{exampleConfig, strangers} {
		_, err := mcue.Start(t.Context(), mcue.Options{Config: config, StateDir: t.TempDir(), Trust: key})
		if codeOf(err) != mcue.CodeBadConfig || !strings.Contains(err.Error(), "signed") {
			t.Errorf("%s: %v", config, err)
		}
	}
	options := mcue.Options{Config: ours, StateDir: t.TempDir(), Trust: key}
	testenv.Must(t, start(t, options).Close())

	// A key that cannot be read stops the start, unless an alert is waiting to resume.
	keyless := options
	keyless.Trust += ".missing"
	if _, err := mcue.Start(t.Context(), keyless); codeOf(err) != mcue.CodeBadConfig {
		t.Errorf("without its key it starts with %v", err)
	}
	agent := start(t, options)
	raise(t, agent)
	testenv.Must(t, agent.Close())
	agent = start(t, keyless)
	if _, err := agent.Reload(t.Context()); codeOf(err) != mcue.CodeBadConfig || !statusOf(t, agent).Emergency {
		t.Errorf("without its key a reload gives %v, and the status is %+v", err, statusOf(t, agent))
	}
}

func TestReloadReadsTheSameFileAfterAChangeOfDirectory(t *testing.T) {
	options := newOptions(t, "")
	t.Chdir(filepath.Dir(options.Config))
	agent := start(t, mcue.Options{Config: "device.yaml", StateDir: "state"})
	t.Chdir(t.TempDir())

	text := testenv.ReadFile(t, options.Config) + "    - id: sip:medic2@fire.example\n"
	testenv.Must(t, os.WriteFile(options.Config, []byte(text), 0o600))
	testenv.Must(t, errorOf(agent.Reload(t.Context())))
	raise(t, agent.As("medic2"))

	testenv.Must(t, os.WriteFile(options.Config, []byte("user: ["), 0o600))
	if _, err := agent.Reload(t.Context()); codeOf(err) != mcue.CodeBadConfig {
		t.Errorf("a broken file: %v", err)
	}
}

func TestALiveAlertResumesThoughTheFileIsBroken(t *testing.T) {
	options := newOptions(t, "")
	agent := start(t, options)
	id := raise(t, agent)
	testenv.Must(t, errors.Join(agent.Close(), os.WriteFile(options.Config, []byte("user: ["), 0o600)))
	if status := statusOf(t, start(t, options)); !status.Emergency || status.Alert.ID != id {
		t.Errorf("got %+v", status.Alert)
	}
}

func TestCloseSaysIfTheStateIsNotSaved(t *testing.T) {
	options := newOptions(t, "")
	options.StateDir = filepath.Join(options.Config, "under-a-file")
	agent := start(t, options)
	result, err := agent.Raise(t.Context(), mcue.AlertRequest{})
	if err != nil || !result.Emergency || result.Saved {
		t.Errorf("got %+v, %v; want an alert that is not saved", result, err)
	}
	if err := agent.Close(); err == nil || !errors.Is(agent.Close(), err) {
		t.Errorf("got %v, and then %v", err, agent.Close())
	}
}

// stuckWriter never returns until the test ends, and says when it has first been written to.
type stuckWriter struct {
	written chan<- struct{}
	until   <-chan struct{}
}

func (w stuckWriter) Write(data []byte) (int, error) {
	select {
	case w.written <- struct{}{}:
	default:
	}
	<-w.until
	return len(data), nil
}

func TestAStuckLoggerHoldsNothingUp(t *testing.T) {
	written := make(chan struct{}, 1)
	options := newOptions(t, "")
	options.Logger = slog.New(slog.NewTextHandler(stuckWriter{written, t.Context().Done()}, nil))
	agent := start(t, options)
	<-written
	raise(t, agent)
	testenv.Must(t, agent.Close())
}

func openFiles(t *testing.T) int { return len(testenv.Glob(t, "/proc/self/fd/*")) }

// plugIn gives the sandbox its loopback, and the examples' interface with nobody at the other end.
func plugIn(t *testing.T) {
	lantest.Need(t)
	link := &netlink.Veth{LinkAttrs: netlink.NewLinkAttrs(), PeerName: "nobody"}
	link.Name = "mcue-example"
	testenv.Must(t, netlink.LinkAdd(link))
	t.Cleanup(func() { testenv.Must(t, netlink.LinkDel(link)) })
	address, err := netlink.ParseAddr(nslan.Address(0).String())
	testenv.Must(t, errors.Join(err, netlink.AddrAdd(link, address)))
	for _, name := range []string{"lo", link.Name, link.PeerName} {
		testenv.Must(t, netlink.LinkSetUp(nslan.Named(name)))
	}
}

func TestCloseReleasesEverythingAndStartResumesTheAlerts(t *testing.T) {
	plugIn(t)
	// The ports are the sandbox's own. The server takes connections and never answers, and gpsd is absent.
	server, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:5060")
	testenv.Must(t, err)
	defer func() { _ = server.Close() }()
	options := newOptions(t, `  listen: 127.0.0.1:8443
metrics_listen: 127.0.0.1:9809
location: {gpsd: "127.0.0.1:2947"}
server: {address: "tcp://127.0.0.1:5060", service_uri: "sip:mcptt@fire.example", token_file: token}
hooks: [{on: [alert], run: [sleep, "600"]}]
`)
	testenv.Must(t, os.WriteFile(filepath.Join(filepath.Dir(options.Config), "token"), []byte(rand.Text()), 0o600))
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // A collection would close the files that have leaked.
	goroutines, files := runtime.NumGoroutine(), openFiles(t)

	var ids [2]mcue.AlertID
	for round := range 10 {
		agent, err := mcue.Start(t.Context(), options)
		testenv.Must(t, err)
		for i, user := range []*mcue.Agent{agent, agent.As("medic1")} {
			if round == 0 {
				ids[i] = raise(t, user)
			}
			if alert := statusOf(t, user).Alert; alert == nil || alert.ID != ids[i] || alert.State != mcue.AlertActive {
				t.Fatalf("round %d: alert %s has become %+v", round, ids[i], alert)
			}
			_, err := user.Events(t.Context())
			testenv.Must(t, err)
		}
		testenv.Must(t, errorOf(agent.Console(t.Context(), mcue.ConsoleRequest{})))
		testenv.Must(t, agent.Close())
		wantFree(t, "tcp", "127.0.0.1:8443")
		wantFree(t, "tcp", "127.0.0.1:9809")
		wantFree(t, "unix", options.Socket)
	}
	testenv.Eventually(t, "every goroutine has ended", func() bool { return runtime.NumGoroutine() <= goroutines })
	testenv.Eventually(t, "every file is closed", func() bool { return openFiles(t) <= files })
}

func wantFree(t *testing.T, network, address string) {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), network, address)
	testenv.Must(t, err)
	testenv.Must(t, listener.Close())
}

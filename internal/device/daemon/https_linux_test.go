package daemon

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestMain(m *testing.M) {
	lantest.Enter()
	os.Exit(m.Run())
}

const medicsToken = "the-token-of-the-medic"

// gateway is a daemon that hosts one user, with a client of its HTTPS listener. Its port is the sandbox's own.
type gateway struct {
	*Daemon
	t         *testing.T
	client    *http.Client
	tokenFile string
}

func startGateway(t *testing.T) gateway {
	lantest.Need(t)
	testenv.Must(t, netlink.LinkSetUp(nslan.Named("lo")))
	config := testenv.WriteFiles(t, "device.yaml", `
user: {id: "sip:engine@x"}
interfaces: [absent0]
groups: [{id: "sip:ops@x", l2_group_id: 00A1B2}]
gateway: {listen: "127.0.0.1:8443", users: [{id: "sip:medic@x", api_token_file: token}]}
`)
	g := gateway{t: t, tokenFile: filepath.Join(filepath.Dir(config), "token")}
	testenv.Must(t, os.WriteFile(g.tokenFile, []byte(medicsToken), 0o600))
	paths := Paths{Config: config, StateDir: t.TempDir()}
	var err error
	g.Daemon, err = Start(t.Context(), Options{Paths: paths, Log: slog.New(slog.DiscardHandler)})
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, g.Stop()) })

	pinned := x509.NewCertPool()
	testenv.Eventually(t, "there is a certificate", func() bool {
		text, _ := os.ReadFile(filepath.Join(paths.StateDir, certificateFile))
		return pinned.AppendCertsFromPEM(text)
	})
	g.client = &http.Client{Timeout: testenv.Patience, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: pinned}}}
	return g
}

// get waits for the listener, which restarts whenever a token changes.
func (g gateway) get(path, token string) *http.Response {
	request, err := http.NewRequestWithContext(g.t.Context(), http.MethodGet, "https://127.0.0.1:8443"+path, nil)
	testenv.Must(g.t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	testenv.Eventually(g.t, "the listener is open", func() bool {
		conn, err := new(net.Dialer).DialContext(g.t.Context(), "tcp", request.Host)
		return err == nil && conn.Close() == nil
	})
	response, err := g.client.Do(request)
	testenv.Must(g.t, err)
	return response
}

// userOf returns the user that a token acts for, or "" if the token is refused.
func (g gateway) userOf(token string) announce.UserID {
	response := g.get("/v1/status", token)
	defer response.Body.Close()
	var status api.Status
	testenv.Must(g.t, json.NewDecoder(response.Body).Decode(&status))
	return status.User
}

func TestOverHTTPSOnlyATokenActsAndOnlyForItsOwnUser(t *testing.T) {
	g := startGateway(t)
	for token, want := range map[string]announce.UserID{medicsToken: "sip:medic@x", "": "", medicsToken[:16]: ""} {
		if got := g.userOf(token); got != want {
			t.Errorf("the token %q acts for %q; want %q", token, got, want)
		}
	}
}

func TestATokenThatIsWithdrawnLosesItsStream(t *testing.T) {
	g := startGateway(t)
	stream := g.get("/v1/events", medicsToken)
	defer stream.Body.Close()
	testenv.Must(t, os.WriteFile(g.tokenFile, []byte("another-token-altogether"), 0o600))
	_, err := g.services.gateway.Own.Reload(t.Context(), api.ReloadRequest{})
	testenv.Must(t, err)
	if _, err := io.Copy(io.Discard, stream.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the stream ended with %v; want it cut off", err)
	}
	if user := g.userOf(medicsToken); user != "" {
		t.Errorf("the old token acts for %s", user)
	}
}

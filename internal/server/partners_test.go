package server

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/memlan"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// hiddenFleet has inner addresses, an inner host name, and a service URI that names another.
const hiddenFleet = `organization: %[1]s
server:
  address: localhost:%[3]s
  service_uri: sip:mcptt@core7.%[1]s
  system: %[1]s
  partner_listen: 127.0.0.1:%[4]s
  partner_gateway: {address: "localhost:%[5]s", listen: ["127.0.0.1:%[5]s", "127.0.0.1:%[6]s"]}
  partners: [{system: %[2]s, address: "%[7]s", ca_file: ../%[2]s/ca.pem}]
defaults: {selected_group: own, implicit_affiliations: [own]}
users: [{id: "sip:boss@%[1]s", rights: [regroup]}]
groups:
  - {id: "sip:own@%[1]s", name: own, members: all, partners: [{system: %[2]s, all_users: true}]}
  - {id: "sip:own@%[2]s", name: theirs, members: all}
  - {id: "sip:aid@fire", name: aid, members: all, preconfigured: true, partners: [%[2]s]}
`

// hiddenSystem is a server behind a gateway server, with one user.
type hiddenSystem struct {
	name, fleetFile string
	// ports are the server's for clients and for its gateway, and the gateway's inner and outer one.
	ports [4]string
	// tap is where the partner's gateway server believes this one's to be.
	tap  net.Listener
	user *agent.Agent
}

func listenOnLoopback(t *testing.T) net.Listener {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func (s *hiddenSystem) certificate(t *testing.T) tls.Certificate {
	certificate, err := provision.SecretsOf(s.fleetFile).PartnerCertificate()
	testenv.Must(t, err)
	return certificate
}

func newHiddenSystems(t *testing.T) (fire, police *hiddenSystem) {
	dir, systems := t.TempDir(), []*hiddenSystem{{name: "fire", tap: listenOnLoopback(t)}, {name: "police", tap: listenOnLoopback(t)}}
	var running sync.WaitGroup
	var reserved []net.Listener
	t.Cleanup(running.Wait)
	for i, s := range systems {
		for j := range s.ports {
			reserved = append(reserved, listenOnLoopback(t))
			_, s.ports[j], _ = net.SplitHostPort(reserved[len(reserved)-1].Addr().String())
		}
		home, other := filepath.Join(dir, s.name), systems[1-i]
		testenv.Must(t, os.Mkdir(home, 0o700))
		text := fmt.Sprintf(hiddenFleet, s.name, other.name, s.ports[0], s.ports[1], s.ports[2], s.ports[3], other.tap.Addr())
		file, bundles, err := provision.WriteFleet(home, text)
		testenv.Must(t, err)
		config, err := groupcfg.Load(bundles[announce.UserID("sip:boss@"+s.name)])
		testenv.Must(t, err)
		s.fleetFile = file
		s.user = agent.New(agent.Options{
			Device:  config.Bundle.Device,
			Network: memlan.New(0, 0).Plug(),
			Store:   new(storage.MemoryStore),
			Clock:   new(memlan.Clock),
			Log:     slog.New(slog.DiscardHandler),
		})
	}
	for _, listener := range reserved {
		_ = listener.Close()
	}
	for _, run := range []func(context.Context, Options) error{RunGateway, Run} {
		for _, s := range systems {
			ready := make(chan error, 2)
			running.Go(func() {
				ready <- run(t.Context(), Options{
					FleetFile: s.fleetFile, Secrets: provision.SecretsOf(s.fleetFile), StateDir: filepath.Dir(s.fleetFile),
					Log: slog.New(slog.DiscardHandler), Ready: func() { ready <- nil },
				})
			})
			testenv.Must(t, <-ready)
		}
	}
	for _, s := range systems {
		running.Go(func() { s.user.Run(t.Context()) })
	}
	return systems[0], systems[1]
}

// crossing gathers all that passes between two gateway servers.
type crossing struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (c *crossing) Write(data []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.text.Write(data)
}

// read sits before one gateway server. It has both systems' keys, and so can open the TLS.
func (c *crossing) read(t *testing.T, from, to *hiddenSystem) {
	theirs, ours := to.certificate(t), from.certificate(t)
	listener := tls.NewListener(to.tap, &tls.Config{
		Certificates: []tls.Certificate{theirs},
		ClientAuth:   tls.RequireAnyClientCert,
		VerifyConnection: func(state tls.ConnectionState) error {
			_, err := fmt.Fprintf(c, "hello %s %s\n", state.ServerName, state.PeerCertificates[0].Raw)
			return err
		},
	})
	dialer := to.dialer(t, ours)
	go func() {
		for in, err := listener.Accept(); err == nil; in, err = listener.Accept() {
			out, err := dialer.DialContext(t.Context(), "tcp", "127.0.0.1:"+to.ports[3])
			if err != nil {
				_ = in.Close()
				continue
			}
			for _, pair := range [][2]net.Conn{{in, out}, {out, in}} {
				go func() {
					_, _ = io.Copy(pair[0], io.TeeReader(pair[1], c))
					_ = pair[0].Close()
				}()
			}
		}
	}()
}

func (s *hiddenSystem) dialer(t *testing.T, as tls.Certificate) *tls.Dialer {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(testenv.ReadFile(t, filepath.Join(filepath.Dir(s.fleetFile), "ca.pem"))))
	return &tls.Dialer{Config: &tls.Config{RootCAs: roots, ServerName: s.name, Certificates: []tls.Certificate{as}}}
}

func (s *hiddenSystem) await(t *testing.T, what string, holds func(api.Status) bool) {
	t.Helper()
	testenv.Eventually(t, s.name+" "+what, func() bool {
		status, err := s.user.Status(t.Context())
		return err == nil && holds(status)
	})
}

// TS 23.280 10.8.3.2a, and every other procedure between systems.
func TestNothingInnerCrossesBetweenGatewayServers(t *testing.T) {
	t.Parallel()
	var c crossing
	fire, police := newHiddenSystems(t)
	c.read(t, fire, police)
	c.read(t, police, fire)
	must := func(_ api.Result, err error) { testenv.Must(t, err) }

	must(fire.user.Affiliate(t.Context(), api.AffiliationRequest{Groups: []string{"theirs"}}))
	fire.await(t, "is affiliated", func(s api.Status) bool { return s.Groups[1].Affiliation == "affiliated" })
	must(police.user.Raise(t.Context(), api.AlertRequest{}))
	police.await(t, "has its alert confirmed", func(s api.Status) bool { return len(s.Alert.AcknowledgedBy) == 1 })
	for _, group := range []string{"sip:unknown@police", "theirs"} {
		must(fire.user.Regroup(t.Context(), api.RegroupRequest{Groups: []string{"own", group}, ID: "incident"}))
	}
	must(police.user.Cancel(t.Context(), api.CancelRequest{}))
	fire.await(t, "has the cancel", func(s api.Status) bool { return s.Heard[0].State == api.Cancelled })
	must(fire.user.CancelRegroup(t.Context(), api.RegroupCancelRequest{Regroup: "incident"}))

	c.mu.Lock()
	defer c.mu.Unlock()
	crossed := c.text.String()
	for _, wanted := range []string{
		"hello police", "PUBLISH sip:police ", "MESSAGE sip:fire ", "alert-ind>", "acknowledged-by",
		">create<", ">remove<", "SIP/2.0 480", "regroup-result",
	} {
		if !strings.Contains(crossed, wanted) {
			t.Errorf("nothing with %q crossed", wanted)
		}
	}
	inner := "localhost|core7|urn:uuid|Contact|Route"
	for _, s := range []*hiddenSystem{fire, police} {
		inner += `|:(` + strings.Join(s.ports[:3], "|") + `)\b`
	}
	if leak := regexp.MustCompile(".*(" + inner + ").*").FindString(crossed); leak != "" {
		t.Errorf("this crossed: %q", leak)
	}
	// All here share one IP address, so a second Via is what would give an inner one away.
	vias := strings.Count(crossed, "\r\nVia: ")
	messages := strings.Count(crossed, "\r\nCSeq: ")
	if vias != messages || regexp.MustCompile(`Via: .*,`).MatchString(crossed) {
		t.Errorf("%d messages crossed, with %d Via headers", messages, vias)
	}
}

func TestOnlyAPartnersOwnCertificateOpensAndOnlyAtTheGateway(t *testing.T) {
	t.Parallel()
	fire, police := newHiddenSystems(t)
	_, impostor := newHiddenSystems(t) // the same name, under another CA
	forClients, err := provision.SecretsOf(fire.fleetFile).ServerCertificate()
	testenv.Must(t, err)
	for name, c := range map[string]struct {
		as           tls.Certificate
		port         string
		from, speaks string
		status       int
	}{
		"a partner":                           {police.certificate(t), fire.ports[3], "police", "police", 200},
		"a partner, for a user of ours":       {police.certificate(t), fire.ports[3], "police", "fire", 403},
		"a partner that claims to be another": {police.certificate(t), fire.ports[3], "ems", "ems", 403},
		"a partner, past the gateway server":  {police.certificate(t), fire.ports[1], "police", "police", 403},
		"another CA":                          {impostor.certificate(t), fire.ports[3], "police", "police", 0},
		"our certificate for clients":         {forClients, fire.ports[1], "police", "police", 0},
	} {
		presence := &mcxml.Presence{User: announce.UserID("sip:boss@" + c.speaks), Tuples: []mcxml.Tuple{{Client: "all"}}}
		contentType, data := mcxml.Body{Presence: presence}.Encode()
		flow, err := sipflow.Dial(t.Context(), groupcfg.Endpoint{HostPort: "127.0.0.1:" + c.port}, fire.dialer(t, c.as).Config, nil)
		testenv.Must(t, err)
		response, err := flow.Do(&sipflow.Request{
			Method:  sipflow.Publish,
			URI:     "sip:fire",
			From:    sipflow.Party{URI: "sip:" + c.from, Tag: "t"},
			To:      sipflow.Party{URI: "sip:fire"},
			CallID:  "c",
			CSeq:    1,
			Headers: sipflow.Headers{{"Content-Type", contentType}},
			Body:    data,
		}, testenv.Patience)
		flow.Close(nil)
		status := 0
		if err == nil {
			status = response.Status
		}
		if status != c.status {
			t.Errorf("%s: got %d, want %d", name, status, c.status)
		}
	}
}

package server

import (
	"fmt"
	"log/slog"
	"os"
	"syscall"
	"testing"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// running is a server on loopback that takes two connections, and has one user.
type running struct {
	t         *testing.T
	address   groupcfg.Endpoint
	fleetFile string
	token     groupcfg.Secret
	reloads   chan os.Signal
}

const oneUserFleet = `organization: Fire
interfaces: [e0]
server: {address: "%v", service_uri: "sip:s@x"}
users: [{id: "%s"}]
groups: [{id: "sip:ops@x", members: all}]
`

func startServer(t *testing.T) *running {
	free := listenOnLoopback(t)
	address := groupcfg.Endpoint{Transport: groupcfg.TCP, HostPort: free.Addr().String()}
	file, _, err := provision.WriteFleet(t.TempDir(), fmt.Sprintf(oneUserFleet, address, "sip:a@x"))
	testenv.Must(t, err)
	testenv.Must(t, free.Close())

	results := make(chan error, 2)
	reloads := make(chan os.Signal)
	o := Options{
		FleetFile:       file,
		Reloads:         reloads,
		Secrets:         provision.SecretsOf(file),
		StateDir:        t.TempDir(),
		Log:             slog.New(slog.DiscardHandler),
		Ready:           func() { results <- nil },
		connectionLimit: 2,
	}
	go func() { results <- Run(t.Context(), o) }()
	testenv.Must(t, <-results)
	t.Cleanup(func() { testenv.Must(t, <-results) })
	return &running{t: t, address: address, fleetFile: file, token: o.Secrets.Token("sip:a@x"), reloads: reloads}
}

// dial makes a connection that accepts every request.
func (r *running) dial() *sipflow.Flow {
	accept := func(_ *sipflow.Flow, _ *sipflow.Request, respond func(sipflow.Response)) {
		respond(sipflow.Response{Status: 200})
	}
	flow, err := sipflow.Dial(r.t.Context(), r.address, nil, accept)
	testenv.Must(r.t, err)
	return flow
}

// status is zero if the connection has been closed.
func status(flow *sipflow.Flow, method sipflow.Method, info *mcxml.Info) int {
	contentType, body := mcxml.Body{Info: info}.Encode()
	response, err := flow.Do(&sipflow.Request{
		Method:  method,
		URI:     "sip:s@x",
		From:    sipflow.Party{URI: "sip:a@x", Tag: "1"},
		To:      sipflow.Party{URI: "sip:a@x"},
		CallID:  sipflow.NewID(),
		CSeq:    1,
		Headers: sipflow.Headers{{"Contact", "<sip:a@h>"}, {"Content-Type", contentType}},
		Body:    body,
	}, testenv.Patience)
	if err != nil {
		return 0
	}
	return response.Status
}

func alert() *mcxml.Info { return &mcxml.Info{RequestURI: "sip:ops@x", Alert: mcxml.True} }

func logOn(flow *sipflow.Flow, token groupcfg.Secret, client mcxml.ClientID) int {
	return status(flow, sipflow.Register, &mcxml.Info{Token: token, ClientID: client})
}

func wantStatus(t *testing.T, what string, got, want int) {
	t.Helper()
	if got != want {
		t.Errorf("%s got %d, want %d", what, got, want)
	}
}

func TestOnlyUsersKeepAUserOut(t *testing.T) {
	s := startServer(t)
	first, stranger := s.dial(), s.dial()
	wantStatus(t, "the first client", logOn(first, s.token, "1"), 200)
	wantStatus(t, "a wrong token", logOn(stranger, "wrong", "2"), 403)
	wantStatus(t, "the stranger's alert", status(stranger, sipflow.Message, alert()), 404)
	wantStatus(t, "the second client", logOn(s.dial(), s.token, "2"), 200)
	wantStatus(t, "the stranger, who had to give way,", status(stranger, sipflow.Options, nil), 0)
	wantStatus(t, "the third client", logOn(s.dial(), s.token, "3"), 0)
	wantStatus(t, "the first client's alert", status(first, sipflow.Message, alert()), 200)
}

func TestAReloadCutsOffAUserWhoseTokenIsNoLongerGood(t *testing.T) {
	s := startServer(t)
	flow := s.dial()
	wantStatus(t, "the log-on", logOn(flow, s.token, "1"), 200)

	testenv.Must(t, os.WriteFile(s.fleetFile, fmt.Appendf(nil, oneUserFleet, s.address, "sip:b@x"), 0o600))
	s.reloads <- syscall.SIGHUP
	testenv.Eventually(t, "the connection is closed", func() bool { return flow.Context().Err() != nil })
	wantStatus(t, "the old token", logOn(s.dial(), s.token, "1"), 403)
}

func TestRateLimitSparesTheAlert(t *testing.T) {
	s := startServer(t)
	flow := s.dial()
	logOn(flow, s.token, "1")
	served := 0
	for served < 5000 && status(flow, sipflow.Options, nil) == 200 {
		served++
	}
	if got := status(flow, sipflow.Message, alert()); served < requestBurst || served == 5000 || got != 200 {
		t.Errorf("%d requests were served, and then the alert got %d", served, got)
	}
}

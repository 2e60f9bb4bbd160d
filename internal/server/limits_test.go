package server

import (
	"fmt"
	"log/slog"
	"net"
	"testing"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// startServer runs a server on loopback that takes two connections. It returns how to make one, and its user's token.
func startServer(t *testing.T) (dial func() *sipflow.Flow, token groupcfg.Secret) {
	free, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	address := groupcfg.Endpoint{Transport: groupcfg.TCP, HostPort: free.Addr().String()}
	file, _, err := provision.WriteFleet(t.TempDir(), fmt.Sprintf(`{organization: Fire, interfaces: [e0], server: {address: "%v", service_uri: "sip:s@x"},
  users: [{id: "sip:a@x"}], groups: [{id: "sip:ops@x", members: all}]}`, address))
	testenv.Must(t, err)
	testenv.Must(t, free.Close())

	results := make(chan error, 2)
	o := Options{
		FleetFile: file, Secrets: provision.SecretsOf(file), StateDir: t.TempDir(), Log: slog.New(slog.DiscardHandler),
		Ready: func() { results <- nil }, connectionLimit: 2,
	}
	go func() { results <- Run(t.Context(), o) }()
	testenv.Must(t, <-results)
	t.Cleanup(func() { testenv.Must(t, <-results) })
	return func() *sipflow.Flow {
		flow, err := sipflow.Dial(t.Context(), address, nil, func(_ *sipflow.Flow, _ *sipflow.Request, respond func(sipflow.Response)) {
			respond(sipflow.Response{Status: 200})
		})
		testenv.Must(t, err)
		return flow
	}, o.Secrets.Token("sip:a@x")
}

// status is zero if the connection has been closed.
func status(flow *sipflow.Flow, method sipflow.Method, info *mcxml.Info) int {
	contentType, body := mcxml.Body{Info: info}.Encode()
	response, err := flow.Do(&sipflow.Request{
		Method: method, URI: "sip:s@x", From: sipflow.Party{URI: "sip:a@x", Tag: "1"}, To: sipflow.Party{URI: "sip:a@x"}, CallID: sipflow.NewID(), CSeq: 1,
		Headers: sipflow.Headers{{"Contact", "<sip:a@h>"}, {"Content-Type", contentType}}, Body: body,
	}, testenv.Patience)
	if err != nil {
		return 0
	}
	return response.Status
}

func alert() *mcxml.Info { return &mcxml.Info{RequestURI: "sip:ops@x", Alert: mcxml.True} }

func TestOnlyUsersKeepAUserOut(t *testing.T) {
	dial, token := startServer(t)
	logOn := func(flow *sipflow.Flow, token groupcfg.Secret, client mcxml.ClientID) int {
		return status(flow, sipflow.Register, &mcxml.Info{Token: token, ClientID: client})
	}
	first, stranger := dial(), dial()
	got := fmt.Sprint(logOn(first, token, "1"), logOn(stranger, "wrong", "2"), status(stranger, sipflow.Message, alert()),
		logOn(dial(), token, "2"), status(stranger, sipflow.Options, nil), logOn(dial(), token, "3"), status(first, sipflow.Message, alert()))
	if want := "200 403 404 200 0 0 200"; got != want {
		t.Errorf("the statuses are %s, want %s", got, want)
	}
}

func TestRateLimitSparesTheAlert(t *testing.T) {
	dial, token := startServer(t)
	flow := dial()
	status(flow, sipflow.Register, &mcxml.Info{Token: token, ClientID: "1"})
	served := 0
	for served < 5000 && status(flow, sipflow.Options, nil) == 200 {
		served++
	}
	if got := status(flow, sipflow.Message, alert()); served < requestBurst || served == 5000 || got != 200 {
		t.Errorf("%d requests were served, and then the alert got %d", served, got)
	}
}

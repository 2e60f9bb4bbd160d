package main

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const (
	serverAddress = "127.0.0.1:5061"
	serverFleet   = `organization: Sim
interfaces: [e0]
server: {address: "` + serverAddress + `", service_uri: "sip:mcptt@sim"}
defaults: {implicit_affiliations: [ops]}
groups: [{id: "sip:ops@sim", name: ops, l2_group_id: 00A1B2, members: all}]
users:
`
)

// server times one alert's way to every client, through mcue and through the bare SIP library, and then a restart.
func (b *bench) server(ctx context.Context) error {
	header("Clients", "Bare sipgo", "mcue", "Ratio", "Against 100", "All back after a restart")
	var hundred time.Duration
	for _, clients := range []int{100, 1000} {
		bare, ours, back, err := b.fanOut(ctx, clients)
		b.cleanUp()
		if err != nil {
			return err
		}
		if clients == 100 {
			hundred = ours
		}
		row(fmt.Sprint(clients), show(bare), show(ours), ratio(ours, bare), ratio(ours, hundred), show(back))
	}
	return nil
}

// fanOut returns the median times for an alert to reach all clients, and how long they take to log on after a restart.
func (b *bench) fanOut(ctx context.Context, clients int) (bare, ours, back time.Duration, err error) {
	const outage = 30 * time.Second // Long enough for every client to reach its longest pause.
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return 0, 0, 0, err
	}
	text := serverFleet
	for n := range clients + 1 {
		text += fmt.Sprintf("  - id: sip:unit%04d@sim\n", n)
	}
	fleet, bundles, err := provision.WriteFleet(dir, text)
	if err != nil {
		return 0, 0, 0, err
	}
	_, hosts, err := b.network(2)
	if err != nil {
		return 0, 0, 0, err
	}
	server := agentproc.NewServer(b.mcue, hosts[0], fleet)
	b.cleanUps = append(b.cleanUps, server.Kill)
	if err := server.Start(ctx); err != nil {
		return 0, 0, 0, err
	}
	if _, err := b.startBare(hosts[1], "sipgo", fleet); err != nil {
		return 0, 0, 0, err
	}
	var crowds [2]*bareProcess // The first talks to mcue, and the second to the bare library.
	for i, host := range hosts {
		crowds[i], err = b.startBare(host, "clients", fleet+"\n"+bundles["sip:unit0000@sim"])
		if err != nil {
			return 0, 0, 0, err
		}
	}

	var times [2][]time.Duration
	for round := range 2 * 21 {
		time.Sleep(300 * time.Millisecond)
		crowds[round%2].prompt()
		line, _ := crowds[round%2].read()
		took, err := time.ParseDuration(strings.TrimSpace(line))
		if err != nil {
			return 0, 0, 0, err
		}
		times[round%2] = append(times[round%2], took)
	}

	server.Kill()
	time.Sleep(outage)
	began := time.Now()
	err = server.Start(ctx)
	if err == nil {
		_, err = crowds[0].read()
	}
	return percentile(times[1], 50), percentile(times[0], 50), time.Since(began), err
}

func alertAt() *mcxml.Location {
	return &mcxml.Location{Report: &mcxml.Report{Emergency: true, Position: &announce.Location{Lat: 48.1173, Lon: 11.5167}}}
}

// tally counts for a crowd of sessions.
type tally struct {
	users          int64
	online, alerts atomic.Int64
	allAlerted     chan struct{}
}

// counted is the listener of one session, and keeps the crowd's tally.
type counted struct {
	*tally
	connected bool
}

func (c *counted) Online() {
	c.connected = true
	if c.online.Add(1) == c.users {
		fmt.Println("ready")
	}
}

func (c *counted) Offline(error) {
	if c.connected {
		c.connected = false
		c.online.Add(-1)
	}
}

func (c *counted) Receive(body mcxml.Body) {
	if body.Info != nil && body.Info.CallingUser != "" && c.alerts.Add(1) == c.users-1 {
		c.allAlerted <- struct{}{}
	}
}

func (*counted) Unreadable(error)               {}
func (*counted) Answered(uint64, mcxml.Verdict) {}
func (*counted) Documents([][]byte, error)      {}

// sessionCrowd runs the agent's session for each user of a fleet, and prints a line whenever all have logged on.
// For each line of input the first raises an alert, and it prints how long that took to reach all the others.
func sessionCrowd() error {
	fleetFile, bundleFile, _ := strings.Cut(os.Args[1], "\n")
	fleet, err := groupcfg.Load(fleetFile)
	if err != nil {
		return err
	}
	bundle, err := groupcfg.Load(bundleFile)
	if err != nil {
		return err
	}
	t := &tally{users: int64(len(fleet.Fleet.Users)), allAlerted: make(chan struct{}, 1)}
	var sessions []*mcclient.Session
	for _, user := range fleet.Fleet.Users {
		account := mcclient.Account{
			Server: *bundle.Bundle.Device.Server,
			User:   user.ID,
			Client: "urn:uuid:00000000-0000-4000-8000-000000000000",
		}
		account.Server.Token = provision.SecretsOf(fleetFile).Token(user.ID)
		session := mcclient.NewSession(account, &counted{tally: t})
		sessions = append(sessions, session)
		go session.Run(context.Background())
	}
	lines := bufio.NewScanner(os.Stdin)
	for lines.Scan() {
		t.alerts.Store(0)
		began := time.Now()
		alert := mcxml.Body{Info: &mcxml.Info{RequestURI: "sip:ops@sim", Alert: mcxml.True}, Location: alertAt()}
		sessions[0].Send(mcclient.Request{Body: alert})
		<-t.allAlerted
		fmt.Println(time.Since(began))
	}
	return lines.Err()
}

// bareSipgo accepts everything. For each MESSAGE it sends every other registered client one ready-made notification.
func bareSipgo() error {
	certificate, err := provision.SecretsOf(os.Args[1]).ServerCertificate()
	if err != nil {
		return err
	}
	slog.SetDefault(slog.New(slog.DiscardHandler))
	agent, _ := sipgo.NewUA() // Only options can make these three fail.
	server, _ := sipgo.NewServer(agent)
	client, _ := sipgo.NewClient(agent)
	at := alertAt()
	at.Report.Position.Time = time.Now()
	contentType, body := mcxml.Body{Location: at, Info: &mcxml.Info{
		RequestURI:   "sip:unit0001@sim",
		CallingUser:  "sip:unit0000@sim",
		CallingGroup: "sip:ops@sim",
		Alert:        mcxml.True,
		Organization: "Sim",
	}}.Encode()

	var registered sync.Map
	notify := func(address string) {
		request := sip.NewRequest(sip.MESSAGE, sip.Uri{User: "unit0001", Host: "sim"})
		for _, h := range [][2]string{
			{"P-Asserted-Identity", "<sip:mcptt@sim>"},
			{"P-Asserted-Service", mcxml.ICSI},
			{"Accept-Contact", mcxml.RequireMCPTT},
			{"Accept-Contact", mcxml.RequireICSI},
			{"Content-Type", contentType},
		} {
			request.AppendHeader(sip.NewHeader(h[0], h[1]))
		}
		request.SetBody(body)
		request.SetTransport("TLS")
		request.SetDestination(address)
		_, _ = client.Do(context.Background(), request) // A failure shows as a round that never ends.
	}
	server.OnNoRoute(func(request *sip.Request, tx sip.ServerTransaction) {
		_ = tx.Respond(sip.NewResponseFromRequest(request, 200, "OK", nil))
		if request.Method == sip.REGISTER {
			registered.Store(request.Source(), true)
		}
		if request.Method == sip.MESSAGE {
			for address := range registered.Range {
				if address != request.Source() {
					go notify(fmt.Sprint(address))
				}
			}
		}
	})
	fmt.Println("ready")
	config := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{certificate}}
	return server.ListenAndServeTLS(context.Background(), "tls", serverAddress, config)
}

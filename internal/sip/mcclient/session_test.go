package mcclient

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// listenOnBoth accepts every request, by UDP and TCP on one port of loopback, and reports the transport and method of each.
func listenOnBoth(t *testing.T) (groupcfg.Endpoint, chan string) {
	var tcp, udp sipflow.Listener
	testenv.Eventually(t, "a port is free for both", func() bool {
		var err error
		tcp, err = sipflow.Listen(t.Context(), groupcfg.Endpoint{Transport: groupcfg.TCP, HostPort: "127.0.0.1:0"}, nil)
		testenv.Must(t, err)
		udp, err = sipflow.Listen(t.Context(), groupcfg.Endpoint{Transport: groupcfg.UDP, HostPort: tcp.Addr.String()}, nil)
		return err == nil
	})
	seen := make(chan string, 100)
	for _, listener := range []sipflow.Listener{tcp, udp} {
		go listener.Serve(t.Context(), func(f *sipflow.Flow, request *sipflow.Request, respond func(sipflow.Response)) {
			seen <- fmt.Sprint(f.Transport, " ", request.Method)
			respond(sipflow.Response{Status: 200, Headers: sipflow.Headers{{"Expires", "1"}}})
		}, func(*sipflow.Flow) bool { return true })
	}
	return groupcfg.Endpoint{Transport: groupcfg.UDP, HostPort: tcp.Addr.String()}, seen
}

func TestOversizeRequestGoesByTCPAndAStrangerIsIgnored(t *testing.T) {
	address, seen := listenOnBoth(t)
	account := Account{User: "sip:a@x", Server: groupcfg.Server{ServiceURI: "sip:s@x"}}
	c := &connection{Session: NewSession(account, nil), ctx: t.Context(), end: func(error) {}}
	var err error
	c.flow, err = c.dial(address)
	testenv.Must(t, err)
	udp := c.flow

	// With no observer, serving this would panic. It is queued before the first response.
	stranger, err := net.DialUDP("udp", nil, udp.Local.(*net.UDPAddr)) //nolint:forcetypeassert // It is a UDP flow.
	testenv.Must(t, err)
	defer stranger.Close()
	_, err = stranger.Write([]byte("MESSAGE sip:a@x SIP/2.0\r\nVia: SIP/2.0/UDP h;branch=z9hG4bK1\r\n" +
		"From: <sip:s@x>\r\nTo: <sip:a@x>\r\nCall-ID: 1\r\nCSeq: 1 MESSAGE\r\n\r\n"))
	testenv.Must(t, err)

	for _, step := range []struct {
		size int
		want groupcfg.Transport
	}{{sipflow.MaxUDP, groupcfg.UDP}, {sipflow.MaxUDP + 1, groupcfg.TCP}, {1000, groupcfg.TCP}} {
		request := c.newRequest(sipflow.Message, mcxml.Body{}, sipflow.Header{"Subject", "x"})
		request.Headers.Set("Subject", strings.Repeat("x", 1+step.size-udp.Size(request)))
		if _, verdict := c.do(request); !verdict.OK() || <-seen != step.want.String()+" MESSAGE" {
			t.Errorf("%d bytes did not go by %v: %v", step.size, step.want, verdict)
		}
	}
}

// quiet is an observer of a server that sends no request.
type quiet struct{ Observer }

func (quiet) Online() {}

func TestAllThatExpiresIsRefreshedOnTheSameConnection(t *testing.T) {
	address, seen := listenOnBoth(t)
	address.Transport = groupcfg.TCP
	session := NewSession(Account{User: "sip:a@x", Server: groupcfg.Server{Address: address, ServiceURI: "sip:s@x"}}, quiet{})
	go func() { _ = session.connect(t.Context()) }()
	counts := make(map[string]int)
	testenv.Eventually(t, "each has been refreshed", func() bool {
		for len(seen) > 0 {
			counts[<-seen]++
		}
		return counts["tcp REGISTER"] >= 3 && counts["tcp PUBLISH"] >= 3 && counts["tcp SUBSCRIBE"] >= 6
	})
}

func TestOnlyAServerWithATrustedCertificateIsReached(t *testing.T) {
	own, err := provision.SelfSigned([]string{"127.0.0.1"})
	testenv.Must(t, err)
	other, err := provision.SelfSigned([]string{"127.0.0.1"})
	testenv.Must(t, err)
	certificate, err := tls.X509KeyPair(own, own)
	testenv.Must(t, err)
	address := groupcfg.Endpoint{Transport: groupcfg.TLS, HostPort: "127.0.0.1:0"}
	listener, err := sipflow.Listen(t.Context(), address, &tls.Config{Certificates: []tls.Certificate{certificate}})
	testenv.Must(t, err)
	address.HostPort = listener.Addr.String()
	go listener.Serve(t.Context(), func(_ *sipflow.Flow, _ *sipflow.Request, respond func(sipflow.Response)) {
		respond(sipflow.Response{Status: 200})
	}, func(*sipflow.Flow) bool { return true })

	_, err = Probe(t.Context(), groupcfg.Server{Address: address, ServiceURI: "sip:s@x", CA: string(own)})
	testenv.Must(t, err)
	_, err = Probe(t.Context(), groupcfg.Server{Address: address, ServiceURI: "sip:s@x", CA: string(other)})
	if _, refused := errors.AsType[*tls.CertificateVerificationError](err); !refused {
		t.Errorf("a server that the CA has not signed gives %v", err)
	}
}

// inbox is an observer that counts the bodies it is given.
type inbox struct {
	Observer
	received int
}

func (i *inbox) Receive(mcxml.Body) { i.received++ }

func TestADeputyConfirmsNothingInItsUsersName(t *testing.T) {
	for name, test := range map[string]struct {
		deputy bool
		info   mcxml.Info
		status int
	}{
		"an alert to the user's device": {false, mcxml.Info{Alert: mcxml.True}, 200},
		"an alert to a deputy":          {true, mcxml.Info{Alert: mcxml.True}, 403},
		"a cancel to a deputy":          {true, mcxml.Info{Alert: mcxml.False}, 403},
		"a receipt to a deputy":         {true, mcxml.Info{Alert: mcxml.True, AlertReceived: mcxml.True}, 200},
	} {
		observer := &inbox{}
		c := &connection{Session: NewSession(Account{Deputy: test.deputy}, observer), ctx: t.Context()}
		contentType, data := mcxml.Body{Info: &test.info}.Encode()
		response := c.take(&sipflow.Request{Method: sipflow.Message, Headers: sipflow.Headers{{"Content-Type", contentType}}, Body: data})
		taken := observer.received > 0
		if response.Status != test.status || taken != (test.status == 200) {
			t.Errorf("%s is answered %d, and taken: %v; want %d", name, response.Status, taken, test.status)
		}
	}
}

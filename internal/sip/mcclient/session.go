package mcclient

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// The pause before connecting again doubles from firstPause to longestPause, or to urgentPause
// while an alert waits. Each pause is then cut by up to half at random, so that a fleet does not return in step.
const (
	firstPause   = 250 * time.Millisecond
	longestPause = 10 * time.Second
	urgentPause  = time.Second
)

// Account is whom a session acts for, and where. It is stored with a cancel that is owed, and its keys never change.
type Account struct {
	Server groupcfg.Server `cbor:"1,keyasint"`
	User   announce.UserID `cbor:"2,keyasint"`
	Client mcxml.ClientID  `cbor:"3,keyasint"`
	// Deputy means that the device only speaks for the user, and so takes no alerts in their name.
	Deputy bool `cbor:"-"`
	// Relay means that the device announces the server's alerts off network.
	Relay bool `cbor:"-"`
}

// Abilities returns what the account's client says of itself at log-on.
func (a Account) Abilities() mcxml.Abilities {
	return mcxml.Abilities{Records: true, Beats: a.Relay && !a.Deputy, OnlySpeaks: a.Deputy}
}

// Observer is told what a session learns. Its methods may block briefly, and are called from several goroutines.
type Observer interface {
	// Online is called once the user is authorised, and Offline after each failure.
	Online()
	Offline(reason error)
	// Receive gives a MESSAGE or a presence NOTIFY. The server is answered only once it has returned.
	Receive(mcxml.Body)
	// Unreadable reports a request from the server that could not be read, and may have been an alert.
	Unreadable(reason error)
	// Answered gives the verdict on a request of [Session.Send].
	Answered(id uint64, verdict mcxml.Verdict)
	// Documents gives the profile and the group documents, each time that they are fetched.
	Documents(documents [][]byte, err error)
}

// RefusedError is a server's refusal to register or authorise the user.
type RefusedError struct{ mcxml.Verdict }

func (e RefusedError) Error() string { return e.Explain(mcxml.Matter{Act: "log on"}) }

// Session keeps a user connected, for ever. It is safe for concurrent use.
type Session struct {
	account  Account
	observer Observer
	tls      *tls.Config

	// current is the connection on which the user is authorised, or nil.
	current atomic.Pointer[connection]
	urgent  atomic.Bool
	// hurry cuts a pause short, and wakes the watchdog.
	hurry chan struct{}
}

// NewSession returns a session that connects once [Session.Run] is called.
func NewSession(account Account, observer Observer) *Session {
	return &Session{account: account, observer: observer, tls: trusting(account.Server), hurry: make(chan struct{}, 1)}
}

// trusting returns the TLS settings for a server: its own CA if it has one, and otherwise the system's.
func trusting(server groupcfg.Server) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if server.CA != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(server.CA))
	}
	return config
}

// Probe asks a server, or its proxy, for any answer to OPTIONS, without a token. It returns the certificates that it was shown.
func Probe(ctx context.Context, server groupcfg.Server) ([]*x509.Certificate, error) {
	ctx, stop := context.WithTimeout(ctx, dialPatience)
	defer stop()
	refuse := func(_ *sipflow.Flow, _ *sipflow.Request, respond func(sipflow.Response)) {
		respond(sipflow.Response{Status: 403})
	}
	flow, err := sipflow.Dial(ctx, cmp.Or(server.Proxy, server.Address), trusting(server), refuse)
	if err != nil {
		return nil, err
	}
	defer flow.Close(context.Canceled)
	_, err = flow.Do(&sipflow.Request{
		Method: sipflow.Options,
		URI:    server.ServiceURI,
		From:   sipflow.Party{URI: "sip:anonymous@anonymous.invalid", Tag: sipflow.NewID()},
		To:     sipflow.Party{URI: server.ServiceURI},
		CallID: sipflow.NewID(),
		CSeq:   1,
	}, dialPatience)
	return flow.PeerCertificates(), err
}

// Run connects and reconnects until ctx ends. It does not log off, which would end the affiliations.
func (s *Session) Run(ctx context.Context) {
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		began := time.Now()
		err := s.connect(ctx)
		if ctx.Err() != nil {
			return
		}
		s.observer.Offline(err)
		wasOnline := s.current.Swap(nil) != nil
		if wasOnline && time.Since(began) > firstPause { // A connection that drops at once does not reset the pause.
			pause = firstPause
		}
		if s.urgent.Load() && !errors.As(err, new(RefusedError)) {
			pause = min(pause, urgentPause)
		}
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-s.hurry:
		case <-ctx.Done():
			return
		}
	}
}

// SetUrgent says whether an alert waits for the server. While one does, a dead connection is noticed, and replaced, sooner.
func (s *Session) SetUrgent(urgent bool) {
	wasUrgent := s.urgent.Swap(urgent)
	if urgent && !wasUrgent {
		s.Hurry()
	}
}

// Hurry has a session that is pausing try again now, as when a link has come back.
func (s *Session) Hurry() {
	select {
	case s.hurry <- struct{}{}:
	default:
	}
}

// Send sends a request of the client, and never blocks.
func (s *Session) Send(request Request) {
	go func() { s.observer.Answered(request.ID, s.Do(request)) }()
}

// Do is like Send, but waits, and tells the observer nothing.
func (s *Session) Do(request Request) mcxml.Verdict {
	if c := s.current.Load(); c != nil {
		return c.perform(request)
	}
	return mcxml.Verdict{Text: notConnected}
}

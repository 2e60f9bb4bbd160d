package daemon

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net"
	"net/url"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/console"
)

const consoleVersion = 1

// consoleState is the file console.cbor, which lets an open page find the agent again after a restart.
// Its CBOR keys must never change.
type consoleState struct {
	// Token is empty while the console is closed.
	Token   groupcfg.Secret `cbor:"1,keyasint"`
	Address string          `cbor:"2,keyasint"`
}

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// consoleAddressLocked returns where the console listens: as configured, else as chosen when it was opened, else "".
func (s *services) consoleAddressLocked() string {
	return cmp.Or(s.device.ConsoleListen, s.console.Load().Address)
}

// keepConsoleLocked makes the console's listener match its address and the tokens.
// If opened is not nil, it is a listener on that address to use first.
func (s *services) keepConsoleLocked(opened net.Listener) {
	address := s.consoleAddressLocked()
	settings := ""
	if address != "" {
		settings = address + s.tokenDigestLocked()
	}
	s.localConsole.keep(s.ctx, settings, func(ctx context.Context) {
		open := func() (net.Listener, error) {
			if opened == nil {
				return listen(ctx, address)
			}
			listener := opened
			opened = nil
			return listener, nil
		}
		remote := api.Remote{ByToken: s.byToken, IsOwnHost: isLoopback, Page: console.Page()}
		s.keepServing(ctx, "the console", open, remote.Handler())
	})
}

// setConsoleLocked puts a state in force. It does so even if it returns an error, which is from saving the state.
func (s *services) setConsoleLocked(state consoleState, opened net.Listener) error {
	s.console.Store(&state)
	s.keepConsoleLocked(opened)
	s.keepHTTPSLocked()
	return s.consoleFile.Save(state)
}

// Console implements [api.Device].
func (s *services) Console(user string, request api.ConsoleRequest) (api.Console, error) {
	agent, token, err := s.gateway.Find(user)
	if err != nil {
		return api.Console{}, err
	}
	hosted := agent != s.gateway.Own
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case hosted && request.Close:
		const message = "a hosted user's console is closed by removing their api_token_file, and reloading"
		return api.Console{}, &api.Error{Code: api.CodeConflict, Message: message}
	case hosted && token == "":
		const message = `that user has no token; make one with "mcue keygen FILE", name it as their api_token_file, and reload`
		return api.Console{}, &api.Error{Code: api.CodeConflict, Message: message}
	case request.Close:
		return api.Console{Addresses: []string{}}, s.setConsoleLocked(consoleState{}, nil)
	}
	return s.offerConsoleLocked(token)
}

// offerConsoleLocked returns the addresses for the hosted user with a token, or for "" the device's own user.
// It opens the console on loopback, unless the user is hosted and can use the HTTPS listener.
func (s *services) offerConsoleLocked(hostedToken groupcfg.Secret) (api.Console, error) {
	gateway := s.device.Gateway
	var described api.Console
	var origins []string
	if hostedToken == "" || gateway.Listen == "" {
		if err := s.openConsoleLocked(); err != nil {
			return api.Console{}, err
		}
		origins = append(origins, "http://"+s.consoleAddressLocked())
	}
	if gateway.Listen != "" {
		presented, err := s.certificate(gateway)
		if err != nil {
			return api.Console{}, err
		}
		_, port, _ := net.SplitHostPort(gateway.Listen)
		origins = append(origins, "https://"+net.JoinHostPort(hostsOf(gateway)[0], port))
		described.Fingerprint = fmt.Sprintf("%X", sha256.Sum256(presented.Leaf.Raw))
	}
	// The token goes in the fragment, which a browser never sends, and so it is in no log.
	token := cmp.Or(hostedToken, s.console.Load().Token)
	for _, origin := range origins {
		described.Addresses = append(described.Addresses, origin+"/#"+url.PathEscape(string(token)))
	}
	return described, nil
}

// openConsoleLocked gives the console a token and an address, if it lacks them. The kernel chooses the port.
func (s *services) openConsoleLocked() error {
	before := *s.console.Load()
	state := before
	var opened net.Listener
	if s.consoleAddressLocked() == "" {
		var err error
		opened, err = listen(s.ctx, "127.0.0.1:0")
		if err != nil {
			return fmt.Errorf("%w; is the loopback interface up?", err)
		}
		state.Address = opened.Addr().String()
	}
	if state.Token == "" {
		state.Token = groupcfg.Secret(rand.Text())
	}
	if state != before {
		_ = s.setConsoleLocked(state, opened) // The agent warns of a bad disk.
	}
	return nil
}

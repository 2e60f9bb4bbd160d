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

// consoleState is the file console.cbor, so that an open page finds the agent again after a restart. Its keys never change.
type consoleState struct {
	// Token is empty while the console is closed.
	Token   groupcfg.Secret `cbor:"1,keyasint"`
	Address string          `cbor:"2,keyasint"`
}

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// keepConsoleLocked takes a listener that is open already, or nil.
func (s *services) keepConsoleLocked(opened net.Listener) {
	address, settings := cmp.Or(s.device.ConsoleListen, s.console.Load().Address), ""
	if address != "" {
		settings = address + s.tokensLocked()
	}
	s.localConsole.keep(s.ctx, settings, func(ctx context.Context) {
		s.keepServing(ctx, "the console", func() (listener net.Listener, err error) {
			if listener, opened = opened, nil; listener != nil {
				return listener, nil
			}
			return listen(ctx, address)
		}, api.Remote{ByToken: s.byToken, IsOwnHost: isLoopback, Page: console.Page()}.Handler())
	})
}

// setConsoleLocked reports a failure to save, but has the state in force all the same.
func (s *services) setConsoleLocked(state consoleState, opened net.Listener) error {
	s.console.Store(&state)
	s.keepConsoleLocked(opened)
	s.keepHTTPSLocked()
	return s.consoleFile.Save(state)
}

// Console implements [api.Device].
func (s *services) Console(user string, request api.ConsoleRequest) (api.Console, error) {
	agent, token, err := s.gateway.Find(user)
	hosted := agent != s.gateway.Own
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case err != nil:
		return api.Console{}, err
	case hosted && request.Close:
		return api.Console{}, &api.Error{Code: api.CodeConflict, Message: "a hosted user's console is closed by removing their api_token_file, and reloading"}
	case hosted && token == "":
		return api.Console{}, &api.Error{Code: api.CodeConflict, Message: `that user has no token; make one with "mcue keygen FILE", name it as their api_token_file, and reload`}
	case request.Close:
		return api.Console{Addresses: []string{}}, s.setConsoleLocked(consoleState{}, nil)
	}
	var origins []string
	if !hosted || s.device.Gateway.Listen == "" {
		if err := s.openConsoleLocked(); err != nil {
			return api.Console{}, err
		}
		origins = append(origins, "http://"+cmp.Or(s.device.ConsoleListen, s.console.Load().Address))
	}
	var described api.Console
	if g := s.device.Gateway; g.Listen != "" {
		presented, err := s.certificate(g)
		if err != nil {
			return api.Console{}, err
		}
		_, port, _ := net.SplitHostPort(g.Listen)
		origins = append(origins, "https://"+net.JoinHostPort(hostsOf(g)[0], port))
		described.Fingerprint = fmt.Sprintf("%X", sha256.Sum256(presented.Leaf.Raw))
	}
	for _, origin := range origins { // A fragment is never sent, and so is in no log.
		described.Addresses = append(described.Addresses, origin+"/#"+url.PathEscape(string(cmp.Or(token, s.console.Load().Token))))
	}
	return described, nil
}

// openConsoleLocked has the kernel choose a port, the first time.
func (s *services) openConsoleLocked() (err error) {
	state := *s.console.Load()
	var opened net.Listener
	if state.Address == "" && s.device.ConsoleListen == "" {
		if opened, err = listen(s.ctx, "127.0.0.1:0"); err != nil {
			return fmt.Errorf("%w; is the loopback interface up?", err)
		}
		state.Address = opened.Addr().String()
	}
	if state.Token = cmp.Or(state.Token, groupcfg.Secret(rand.Text())); state != *s.console.Load() {
		_ = s.setConsoleLocked(state, opened) // The agent warns of a bad disk.
	}
	return nil
}

package daemon

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"net"
	"path/filepath"
	"slices"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/console"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/platform"
)

// The agent's own certificate with its key, and alone, for clients to pin.
const keyFile, certificateFile = "gateway.key", "gateway.crt"

// hostsOf returns the names and addresses that clients use for a gateway.
func hostsOf(g groupcfg.Gateway) []string {
	host, _, _ := net.SplitHostPort(g.Listen) // The file was checked.
	if ip := net.ParseIP(host); host == "" || ip.IsUnspecified() || slices.Contains(g.Names, host) {
		return g.Names
	}
	return append(slices.Clone(g.Names), host)
}

// certificate returns the configured one, or else the agent's own, which it keeps for as long as that has the names.
func certificate(g groupcfg.Gateway, stateDir string) (tls.Certificate, error) {
	if g.Certificate != "" {
		return tls.X509KeyPair([]byte(g.Certificate), []byte(g.Certificate))
	}
	path, hosts := filepath.Join(stateDir, keyFile), hostsOf(g)
	if kept, err := tls.LoadX509KeyPair(path, path); err == nil && !slices.ContainsFunc(hosts, func(host string) bool { return kept.Leaf.VerifyHostname(host) != nil }) {
		return kept, nil
	}
	text, err := provision.SelfSigned(hosts)
	if err != nil {
		return tls.Certificate{}, err
	}
	public, _ := pem.Decode(text)
	// The agent warns of a bad disk, and a certificate that is not kept is better than no listener.
	_ = platform.WriteFile(filepath.Join(stateDir, certificateFile), pem.EncodeToMemory(public), 0o644)
	_ = platform.WriteFile(path, text, 0o600)
	return tls.X509KeyPair(text, text)
}

// tokensLocked is part of a listener's settings, so that a token that is withdrawn loses its open streams too.
func (s *services) tokensLocked() string {
	digest := sha256.New()
	for _, user := range s.device.Gateway.Users {
		digest.Write([]byte(string(user.Profile.ID) + "\n" + string(user.APIToken) + "\n"))
	}
	digest.Write([]byte(s.console.Load().Token))
	return string(digest.Sum(nil))
}

func (s *services) byToken(token groupcfg.Secret) api.Agent {
	if own := s.console.Load().Token; own != "" && subtle.ConstantTimeCompare([]byte(own), []byte(token)) == 1 {
		return s.gateway.Own
	}
	return s.gateway.ByToken(token)
}

func (s *services) keepHTTPSLocked() {
	g, settings := s.device.Gateway, ""
	if g.Listen != "" {
		settings = fmt.Sprint(g.Listen, g.Names, string(g.Certificate), s.tokensLocked())
	}
	s.https.keep(s.ctx, settings, func(ctx context.Context) {
		presented, failure := s.certificate(g)
		handler := api.Remote{ByToken: s.byToken, Page: console.Page(), IsOwnHost: func(host string) bool { return presented.Leaf.VerifyHostname(host) == nil }}.Handler()
		s.keepServing(ctx, "the hosted users", func() (net.Listener, error) {
			if failure != nil {
				return nil, failure
			}
			listener, err := listen(ctx, g.Listen)
			if err != nil {
				return nil, err
			}
			return tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{presented}, MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}}), nil
		}, handler)
	})
}

// certificate keeps the listener and a command from each making one.
func (s *services) certificate(g groupcfg.Gateway) (tls.Certificate, error) {
	s.certifying.Lock()
	defer s.certifying.Unlock()
	return certificate(g, s.paths.StateDir)
}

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

// The files of the certificate that the agent makes for itself, in the state folder.
const (
	// keyFile holds the certificate with its key.
	keyFile = "gateway.key"
	// certificateFile holds the certificate alone, for clients to pin.
	certificateFile = "gateway.crt"
)

// hostsOf returns the names and addresses that clients use for a gateway.
func hostsOf(g groupcfg.Gateway) []string {
	host, _, _ := net.SplitHostPort(g.Listen) // The address was checked when the configuration was read.
	everyAddress := host == "" || net.ParseIP(host).IsUnspecified()
	if everyAddress || slices.Contains(g.Names, host) {
		return g.Names
	}
	return append(slices.Clone(g.Names), host)
}

// covers reports whether a certificate is valid for each of some hosts.
func covers(certificate tls.Certificate, hosts ...string) bool {
	return !slices.ContainsFunc(hosts, func(host string) bool { return certificate.Leaf.VerifyHostname(host) != nil })
}

// certificate returns the configured certificate, or else the agent's own.
// The agent keeps its own for as long as that covers the gateway's hosts.
func (s *services) certificate(g groupcfg.Gateway) (tls.Certificate, error) {
	if g.Certificate != "" {
		return tls.X509KeyPair([]byte(g.Certificate), []byte(g.Certificate))
	}
	s.certifying.Lock()
	defer s.certifying.Unlock()
	path := filepath.Join(s.paths.StateDir, keyFile)
	hosts := hostsOf(g)
	if kept, err := tls.LoadX509KeyPair(path, path); err == nil && covers(kept, hosts...) {
		return kept, nil
	}
	text, err := provision.SelfSigned(hosts)
	if err != nil {
		return tls.Certificate{}, err
	}
	public, _ := pem.Decode(text)
	// The agent warns of a bad disk, and a certificate that is not kept is better than no listener.
	_ = platform.WriteFile(filepath.Join(s.paths.StateDir, certificateFile), pem.EncodeToMemory(public), 0o644)
	_ = platform.WriteFile(path, text, 0o600)
	return tls.X509KeyPair(text, text)
}

// tokenDigestLocked changes whenever a token does. It is part of a listener's settings, so that withdrawing a token
// restarts the listener and ends the streams that were opened with it.
func (s *services) tokenDigestLocked() string {
	digest := sha256.New()
	for _, user := range s.device.Gateway.Users {
		digest.Write([]byte(string(user.Profile.ID) + "\n" + string(user.APIToken) + "\n"))
	}
	digest.Write([]byte(s.console.Load().Token))
	return string(digest.Sum(nil))
}

// byToken returns the agent that a token acts for, or nil.
func (s *services) byToken(token groupcfg.Secret) api.Agent {
	if own := s.console.Load().Token; own != "" && subtle.ConstantTimeCompare([]byte(own), []byte(token)) == 1 {
		return s.gateway.Own
	}
	return s.gateway.ByToken(token)
}

// keepHTTPSLocked makes the gateway's listener match the configuration and the tokens.
func (s *services) keepHTTPSLocked() {
	g := s.device.Gateway
	settings := ""
	if g.Listen != "" {
		settings = fmt.Sprint(g.Listen, g.Names, string(g.Certificate), s.tokenDigestLocked())
	}
	s.https.keep(s.ctx, settings, func(ctx context.Context) {
		presented, failure := s.certificate(g)
		open := func() (net.Listener, error) {
			if failure != nil {
				return nil, failure
			}
			return listenTLS(ctx, g.Listen, presented)
		}
		remote := api.Remote{
			ByToken:   s.byToken,
			IsOwnHost: func(host string) bool { return covers(presented, host) },
			Page:      console.Page(),
		}
		s.keepServing(ctx, "the hosted users", open, remote.Handler())
	})
}

func listenTLS(ctx context.Context, address string, presented tls.Certificate) (net.Listener, error) {
	listener, err := listen(ctx, address)
	if err != nil {
		return nil, err
	}
	return tls.NewListener(listener, &tls.Config{
		Certificates: []tls.Certificate{presented},
		MinVersion:   tls.VersionTLS12,
		NextProtos:   []string{"h2", "http/1.1"},
	}), nil
}

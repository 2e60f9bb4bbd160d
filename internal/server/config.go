package server

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/safetext"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/server/partner"
)

// Options says how to run a server or a gateway server.
type Options struct {
	// FleetFile is read again for each signal on Reloads. The addresses to listen on are read only at the start.
	FleetFile string
	Reloads   <-chan os.Signal
	Secrets   provision.Secrets
	StateDir  string
	Log       *slog.Logger
	// Ready, if set, is called once the server listens.
	Ready func()

	// connectionLimit lets a test reach the limit without 10,000 sockets.
	connectionLimit int
}

// ConfigError means that there is no configuration to start with.
type ConfigError struct{ error }

func (e ConfigError) Unwrap() error { return e.error }

// configuration is all that a reload replaces.
type configuration struct {
	fleet       *groupcfg.Fleet
	certificate tls.Certificate
	// trust is nil without partners.
	trust *partner.Trust
	// users holds canonical IDs by the hash of their token, so that the time of a look-up says nothing of the token.
	users map[[sha256.Size]byte]announce.UserID
}

// userOf returns the user whose token this is, or "".
func (c *configuration) userOf(token groupcfg.Secret) announce.UserID {
	return c.users[sha256.Sum256([]byte(token))]
}

func (o Options) loadFleet() (*groupcfg.Fleet, error) {
	config, err := groupcfg.Load(o.FleetFile)
	if err != nil {
		return nil, err
	}
	if config.Fleet == nil || config.Fleet.System == nil {
		return nil, fmt.Errorf(`%s is not a fleet file with a "server" block`, o.FleetFile)
	}
	for _, warning := range config.Warnings {
		o.Log.Warn("configuration", "code", warning.Code, "message", safetext.Line(warning.Message))
	}
	return config.Fleet, nil
}

func (o Options) load() (*configuration, error) {
	fleet, err := o.loadFleet()
	if err != nil {
		return nil, err
	}
	c := &configuration{fleet: fleet, users: make(map[[sha256.Size]byte]announce.UserID)}
	c.certificate, err = o.Secrets.ServerCertificate()
	if err != nil {
		return nil, fmt.Errorf(`%w; run "mcue provision" first, or name its folder with --secrets`, err)
	}
	c.trust, err = o.loadTrust(fleet.System)
	if err != nil {
		return nil, err
	}
	for _, user := range c.fleet.Users {
		if token := o.Secrets.Token(user.ID); token != "" {
			c.users[sha256.Sum256([]byte(token))] = user.ID.Canonical()
		} else {
			o.Log.Warn(`a user has no token, and cannot log on; run "mcue provision"`, "user", user.ID)
		}
	}
	return c, nil
}

func (o Options) ready(attrs ...slog.Attr) {
	o.Log.LogAttrs(context.Background(), slog.LevelInfo, "ready", attrs...)
	if o.Ready != nil {
		o.Ready()
	}
}

// onReload calls reload for each signal, until ctx ends.
func (o Options) onReload(ctx context.Context, reload func() error) {
	for {
		select {
		case <-o.Reloads:
			if err := reload(); err != nil {
				o.Log.Error("the fleet file was refused, so the one before stays in force", "error", err)
			}
		case <-ctx.Done():
			return
		}
	}
}

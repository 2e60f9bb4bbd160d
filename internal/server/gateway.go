package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/server/partner"
)

// RunGateway runs the system's gateway server, instead of its server, until ctx ends.
// Of the secrets it needs only the partner certificate.
func RunGateway(ctx context.Context, o Options) error {
	gateway, first, err := o.loadGateway()
	if err != nil {
		return ConfigError{err}
	}
	var trust atomic.Pointer[partner.Trust]
	trust.Store(first)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if err := partner.ServeGateway(ctx, gateway.Listen, trust.Load, o.Log); err != nil {
		return fmt.Errorf("%w; stop what holds the port, or change server.partner_gateway.listen", err)
	}
	o.ready(slog.String("listening", strings.Join(gateway.Listen, " ")))
	o.onReload(ctx, func() error {
		_, reloaded, err := o.loadGateway()
		if err != nil {
			return err
		}
		trust.Store(reloaded)
		o.Log.Info("reloaded")
		return nil
	})
	return nil
}

func (o Options) loadGateway() (*groupcfg.PartnerGateway, *partner.Trust, error) {
	fleet, err := o.loadFleet()
	if err != nil {
		return nil, nil, err
	}
	if fleet.System.Gateway == nil {
		return nil, nil, errors.New(o.FleetFile + " has no server.partner_gateway")
	}
	trust, err := o.loadTrust(fleet.System)
	return fleet.System.Gateway, trust, err
}

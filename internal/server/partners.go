package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/safetext"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/server/partner"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// partnerLinks holds the links that were made under one trust.
type partnerLinks struct {
	trust *partner.Trust
	stop  context.CancelFunc
	// links has nil for a partner that is known to be down.
	links     map[groupcfg.SystemName]*partner.Link
	listening bool
}

// loadTrust returns nil for a system without partners.
func (o Options) loadTrust(system *groupcfg.System) (*partner.Trust, error) {
	if len(system.Partners) == 0 {
		return nil, nil
	}
	certificate, err := o.Secrets.PartnerCertificate()
	if err == nil {
		err = certificate.Leaf.VerifyHostname(string(system.Name))
	}
	if err != nil {
		return nil, fmt.Errorf(`no certificate for partners: %w; run "mcue provision" again, or name its folder with --secrets`, err)
	}
	trust, unusable := partner.NewTrust(system, certificate)
	for _, err := range unusable {
		o.Log.Warn("a partner cannot connect until its CA is there and this is reloaded", "error", err)
	}
	return trust, nil
}

// linkPartners makes the links anew if anything that they rest on has changed. It comes before the system is given a new fleet.
func (s *server) linkPartners(config *configuration) error {
	p := &s.partners
	if p.trust.Equal(config.trust) {
		return nil
	}
	if p.stop != nil {
		p.stop()
	}
	for name := range p.links {
		s.system.PartnerDown(time.Now(), name)
	}
	s.metrics.partners.Reset()
	ctx, stop := context.WithCancel(s.ctx)
	p.trust, p.stop, p.links = config.trust, stop, make(map[groupcfg.SystemName]*partner.Link)
	for _, system := range config.fleet.System.Partners {
		report := func(link *partner.Link, reason error) {
			s.post(func() {
				if ctx.Err() == nil {
					s.setLink(system.Name, link, reason)
				}
			})
		}
		go partner.Keep(ctx, config.trust, system.Name, func(link *partner.Link) { report(link, nil) }, func(reason error) { report(nil, reason) })
	}
	if p.listening || config.trust == nil {
		return nil
	}
	address := config.fleet.System.PartnerListen
	if err := partner.Serve(s.ctx, address, func() *partner.Trust { return s.config.Load().trust }, s.partnerRequest); err != nil {
		return fmt.Errorf("%w; stop what holds the port, or change server.partner_listen", err)
	}
	p.listening = true
	s.log.Info("listening", "partners", address)
	return nil
}

func (s *server) setLink(name groupcfg.SystemName, link *partner.Link, reason error) {
	before, known := s.partners.links[name]
	if s.partners.links[name] = link; link != nil {
		s.log.Info("partner connected", "system", name)
		s.metrics.partners.WithLabelValues(string(name)).Set(1)
		s.system.PartnerUp(time.Now(), name)
	} else if before != nil || !known {
		s.log.Warn("partner unreachable", "system", name, "error", safetext.Line(reason.Error()))
		s.metrics.partners.WithLabelValues(string(name)).Set(0)
		s.system.PartnerDown(time.Now(), name)
	}
}

func (s *server) askPartner(request mcsystem.PartnerRequest) {
	if link := s.partners.links[request.To]; link != nil {
		link.Send(request.Body, func(verdict mcxml.Verdict) {
			s.post(func() { s.system.PartnerAnswered(time.Now(), request.To, request.ID, verdict) })
		})
	}
}

func (s *server) partnerRequest(from groupcfg.SystemName, body mcxml.Body, reply func(mcxml.Verdict)) {
	s.post(func() {
		verdict := s.system.HandlePartner(time.Now(), from, body)
		s.logRequest(body, verdict, slog.String("partner", string(from)))
		s.confirm(verdict, reply)
	})
}

// RunGateway runs the system's gateway server, instead of its server, until ctx ends. Of the secrets it needs only the partner certificate.
func RunGateway(ctx context.Context, o Options) error {
	var trust atomic.Pointer[partner.Trust]
	load := func() (*groupcfg.PartnerGateway, error) {
		fleet, err := o.loadFleet()
		if err != nil {
			return nil, err
		}
		if fleet.System.Gateway == nil {
			return nil, errors.New(o.FleetFile + " has no server.partner_gateway")
		}
		loaded, err := o.loadTrust(fleet.System)
		if err == nil {
			trust.Store(loaded)
		}
		return fleet.System.Gateway, err
	}
	gateway, err := load()
	if err != nil {
		return ConfigError{err}
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if err := partner.ServeGateway(ctx, gateway.Listen, trust.Load, o.Log); err != nil {
		return fmt.Errorf("%w; stop what holds the port, or change server.partner_gateway.listen", err)
	}
	o.ready(slog.String("listening", strings.Join(gateway.Listen, " ")))
	o.onReload(ctx, func() error {
		_, err := load()
		if err == nil {
			o.Log.Info("reloaded")
		}
		return err
	})
	return nil
}

package server

import (
	"context"
	"fmt"
	"log/slog"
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
	// stop ends all the links.
	stop context.CancelFunc
	// links has nil for a partner that is known to be down.
	links map[groupcfg.SystemName]*partner.Link
	// listening means that the socket for partners' requests is open. It stays open across reloads.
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

// linkPartners makes the links anew if a certificate, a CA or a partner's address has changed.
// It must be called before the system is given the new fleet.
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
	p.trust = config.trust
	p.stop = stop
	p.links = make(map[groupcfg.SystemName]*partner.Link)
	for _, system := range config.fleet.System.Partners {
		go s.keepLink(ctx, config.trust, system.Name)
	}
	if p.listening || config.trust == nil {
		return nil
	}
	address := config.fleet.System.PartnerListen
	currentTrust := func() *partner.Trust { return s.config.Load().trust }
	if err := partner.Serve(s.ctx, address, currentTrust, s.partnerRequest); err != nil {
		return fmt.Errorf("%w; stop what holds the port, or change server.partner_listen", err)
	}
	p.listening = true
	s.log.Info("listening", "partners", address)
	return nil
}

// keepLink holds the link to one partner until ctx ends. It runs off the loop.
func (s *server) keepLink(ctx context.Context, trust *partner.Trust, name groupcfg.SystemName) {
	report := func(work func()) {
		s.post(func() {
			if ctx.Err() == nil { // Otherwise a reload has replaced this link.
				work()
			}
		})
	}
	up := func(link *partner.Link) { report(func() { s.linkUp(name, link) }) }
	down := func(reason error) { report(func() { s.linkDown(name, reason) }) }
	partner.Keep(ctx, trust, name, up, down)
}

func (s *server) linkUp(name groupcfg.SystemName, link *partner.Link) {
	s.partners.links[name] = link
	s.log.Info("partner connected", "system", name)
	s.metrics.partners.WithLabelValues(string(name)).Set(1)
	s.system.PartnerUp(time.Now(), name)
}

// linkDown reports an outage once, however many attempts to connect fail during it.
func (s *server) linkDown(name groupcfg.SystemName, reason error) {
	if link, known := s.partners.links[name]; known && link == nil {
		return
	}
	s.partners.links[name] = nil
	s.log.Warn("partner unreachable", "system", name, "error", safetext.Line(reason.Error()))
	s.metrics.partners.WithLabelValues(string(name)).Set(0)
	s.system.PartnerDown(time.Now(), name)
}

func (s *server) askPartner(request mcsystem.PartnerRequest) {
	if link := s.partners.links[request.To]; link != nil {
		link.Send(request.Body, func(verdict mcxml.Verdict) {
			s.post(func() { s.system.PartnerAnswered(time.Now(), request.To, request.ID, verdict) })
		})
	}
}

// partnerRequest takes a partner's request. It is called off the loop.
func (s *server) partnerRequest(from groupcfg.SystemName, body mcxml.Body, reply func(mcxml.Verdict)) {
	s.post(func() {
		verdict := s.system.HandlePartner(time.Now(), from, body)
		s.logRequest(body, verdict, slog.String("partner", string(from)))
		s.confirm(verdict, reply)
	})
}

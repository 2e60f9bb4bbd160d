package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// server is a running MC system. One goroutine, the loop, owns it. Others give the loop work by post or ask.
type server struct {
	// Any goroutine may use these.
	ctx     context.Context
	log     *slog.Logger
	calls   chan func()
	config  atomic.Pointer[configuration]
	metrics *metrics

	// Only the loop may use these.
	connectionLimit int
	system          *mcsystem.System
	partners        partnerLinks
	directory
	committer
}

// Run serves until ctx ends.
func Run(ctx context.Context, o Options) error {
	config, err := o.load()
	if err != nil {
		return ConfigError{err}
	}
	store, records, err := openStore(o.StateDir, config.fleet)
	if err != nil {
		return err
	}
	defer store.close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	const backlog = 256
	s := &server{
		ctx:             ctx,
		log:             o.Log,
		calls:           make(chan func(), backlog),
		metrics:         newMetrics(),
		connectionLimit: cmp.Or(o.connectionLimit, maxConnections),
		system:          mcsystem.New(time.Now(), config.fleet, records),
		directory:       newDirectory(),
		committer:       committer{store: store},
	}
	s.config.Store(config)
	if err := s.listen(config.fleet.System); err != nil {
		return fmt.Errorf("%w; stop what holds the port, or change server.listen", err)
	}
	if err := s.linkPartners(config); err != nil {
		return err
	}
	go o.onReload(ctx, func() error { return s.reload(o) })
	o.ready(slog.Int("users", len(config.fleet.Users)), slog.Int("open_alerts", s.system.OpenAlerts()))
	s.loop()
	return nil
}

func (s *server) listen(system *groupcfg.System) error {
	tlsConfig := &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &s.config.Load().certificate, nil },
	}
	for _, on := range system.Listen {
		listener, err := sipflow.Listen(s.ctx, on, tlsConfig)
		if err != nil {
			return err
		}
		s.log.Info("listening", "sip", on)
		go listener.Serve(s.ctx, s.receive, s.accept)
	}
	if !strings.HasPrefix(system.XCAPRoot, "https:") {
		tlsConfig = nil
	}
	if err := s.serveHTTP("xcap", system.XCAPListen, tlsConfig, s.xcapHandler()); err != nil {
		return err
	}
	return s.serveHTTP("metrics", system.MetricsListen, nil, s.metricsHandler())
}

// post hands work to the loop. It blocks while the loop is far behind, which stops the caller reading its connection.
func (s *server) post(work func()) {
	select {
	case s.calls <- work:
	case <-s.ctx.Done():
	}
}

// ask is like post, but waits, and reports whether the work was done.
func (s *server) ask(work func()) bool {
	done := make(chan struct{})
	s.post(func() {
		work()
		close(done)
	})
	select {
	case <-done:
		return true
	case <-s.ctx.Done():
		return false
	}
}

func (s *server) loop() {
	sweep := time.NewTicker(sweepPeriod)
	defer sweep.Stop()
	var due <-chan time.Time
	var dueAt time.Time
	for {
		s.flush()
		if next := s.system.Deadline(); !next.IsZero() && (due == nil || next.Before(dueAt)) {
			due = time.After(time.Until(next))
			dueAt = next
		}
		select {
		case work := <-s.calls:
			work()
		case <-due:
			due = nil
			s.system.Advance(time.Now())
		case <-sweep.C:
			s.sweep()
		case <-s.ctx.Done():
			return
		}
	}
}

// flush carries out the system's effects. An alert goes to the members at once.
// Whatever confirms something waits for the store, so that no crash can undo what a user was told.
func (s *server) flush() {
	effects := s.system.Effects()
	s.markDirty(effects)
	for _, request := range effects.Requests {
		s.askPartner(request)
	}
	for _, d := range effects.Deliveries {
		if isConfirmation(d.Body.Info) {
			s.onceStored(func() { s.deliver(d) }, nil)
		} else {
			s.deliver(d)
		}
	}
	for _, change := range effects.Changes {
		s.notifyWatchers(change)
	}
	s.commit()
}

// isConfirmation reports whether a MESSAGE is a receipt or the result of a regroup. info may be nil.
func isConfirmation(info *mcxml.Info) bool {
	if info == nil {
		return false
	}
	return info.AlertReceived != mcxml.Absent || info.EmergencyReceived != mcxml.Absent || info.RegroupResult != nil
}

// reload reads the configuration off the loop, and has the loop put it in force.
func (s *server) reload(o Options) error {
	config, err := o.load()
	if err != nil {
		return err
	}
	s.post(func() {
		s.config.Store(config)
		s.lockOut(config)
		if err := s.linkPartners(config); err != nil {
			s.log.Error("partners cannot connect", "error", err)
		}
		s.system.Configure(config.fleet)
		s.reviewSubscriptions()
		s.log.Info("reloaded", "users", len(config.fleet.Users), "groups", len(config.fleet.Groups))
	})
	return nil
}

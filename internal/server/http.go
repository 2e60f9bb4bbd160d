package server

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"
)

// serveHTTP serves a handler until the server stops, over TLS unless tlsConfig is nil.
// It does nothing without an address. name is for the log.
func (s *server) serveHTTP(name, address string, tlsConfig *tls.Config, handler http.Handler) error {
	if address == "" {
		return nil
	}
	listener, err := new(net.ListenConfig).Listen(s.ctx, "tcp", address)
	if err != nil {
		return err
	}
	listener = netutil.LimitListener(listener, maxConnections)
	if tlsConfig != nil {
		listener = tls.NewListener(listener, tlsConfig)
	}
	const patience = 30 * time.Second
	server := &http.Server{
		Handler:        handler,
		ReadTimeout:    patience,
		WriteTimeout:   patience,
		MaxHeaderBytes: 64 << 10,
		ErrorLog:       slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}
	context.AfterFunc(s.ctx, func() { _ = server.Close() })
	go func() { _ = server.Serve(listener) }() // Serve returns only once the server is closed.
	s.log.Info("listening", name, address)
	return nil
}

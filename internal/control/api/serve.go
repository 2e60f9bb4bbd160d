package api

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"
)

// Serve answers requests on a listener until ctx ends, and then closes it.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: maxRequest,
		ConnState: (&peers{open: make(map[netip.Addr]int)}).follow,
		ErrorLog:  slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // Any stranger could fill the log with failed handshakes.
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// peers keeps one host, perhaps a faulty one, from taking all the connections of a TCP listener.
type peers struct {
	mu   sync.Mutex
	open map[netip.Addr]int
}

func (p *peers) follow(conn net.Conn, state http.ConnState) {
	const mostPerHost = 300
	from, isTCP := conn.RemoteAddr().(*net.TCPAddr)
	if !isTCP || (state != http.StateNew && state != http.StateClosed) {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	host := from.AddrPort().Addr()
	if state == http.StateClosed {
		if p.open[host]--; p.open[host] == 0 {
			delete(p.open, host)
		}
	} else if p.open[host]++; p.open[host] > mostPerHost {
		_ = conn.Close() // It is refused either way.
	}
}

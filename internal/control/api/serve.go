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

const (
	// requestTimeout is how long a client may take over the header of a request, and again over its body.
	requestTimeout = 10 * time.Second
	// idleTimeout is how long the server keeps a connection that is not in use.
	idleTimeout = time.Minute
	// drainTimeout is how long a client that does not read can put off the end of [ServeAndDrain].
	drainTimeout = time.Second
	// maxPerHost bounds the TCP connections from one address.
	maxPerHost = 300
)

// Serve answers requests on a listener until ctx ends. It then closes the listener and every connection at once.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	return serve(ctx, newServer(handler), listener, func(*http.Server) {})
}

// ServeAndDrain is like [Serve], but gives the requests in progress a moment to finish.
// So a stream of events carries the agent's last ones.
func ServeAndDrain(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := newServer(handler)
	unused := &unusedConns{open: make(map[net.Conn]bool)}
	limit := server.ConnState
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		limit(conn, state)
		unused.follow(conn, state)
	}
	return serve(ctx, server, listener, func(server *http.Server) {
		unused.close()
		patience, stop := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
		defer stop()
		_ = server.Shutdown(patience) // Whatever has not finished is cut off next.
	})
}

// unusedConns holds the connections that have yet to send a request. [http.Server.Shutdown] would wait for them.
type unusedConns struct {
	mu   sync.Mutex
	open map[net.Conn]bool
}

func (u *unusedConns) follow(conn net.Conn, state http.ConnState) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if state == http.StateNew {
		u.open[conn] = true
	} else {
		delete(u.open, conn)
	}
}

func (u *unusedConns) close() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for conn := range u.open {
		_ = conn.Close()
	}
}

func newServer(handler http.Handler) *http.Server {
	connections := &hostLimit{open: make(map[netip.Addr]int)}
	return &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: requestTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxRequest,
		ConnState:         connections.follow,
		// Any stranger could fill a log with failed handshakes.
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug),
	}
}

// serve returns when the listener fails, or when ctx has ended, drain has returned and the server is closed.
func serve(ctx context.Context, server *http.Server, listener net.Listener, drain func(*http.Server)) error {
	closed := make(chan struct{})
	stopWatching := context.AfterFunc(ctx, func() {
		defer close(closed)
		drain(server)
		_ = server.Close()
	})
	defer stopWatching()
	err := server.Serve(listener)
	if !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	<-closed
	return nil
}

// hostLimit keeps one host, perhaps a faulty one, from taking all the connections of a TCP listener.
type hostLimit struct {
	mu   sync.Mutex
	open map[netip.Addr]int
}

func (l *hostLimit) follow(conn net.Conn, state http.ConnState) {
	from, isTCP := conn.RemoteAddr().(*net.TCPAddr)
	if !isTCP {
		return
	}
	host := from.AddrPort().Addr()
	l.mu.Lock()
	defer l.mu.Unlock()
	switch state {
	case http.StateNew:
		l.open[host]++
		if l.open[host] > maxPerHost {
			_ = conn.Close() // The server then reports it as closed, which takes it off the count.
		}
	case http.StateClosed:
		l.open[host]--
		if l.open[host] == 0 {
			delete(l.open, host)
		}
	default:
	}
}

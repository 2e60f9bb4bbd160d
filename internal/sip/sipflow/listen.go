package sipflow

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/mcue/mcue/groupcfg"
)

// Listener accepts flows.
type Listener struct {
	Addr net.Addr
	// Serve calls accept with each new flow before it reads from it, until ctx ends, and then closes
	// them all. accept reports whether to keep the flow.
	Serve func(ctx context.Context, handler Handler, accept func(*Flow) bool)
}

// Listen opens a listening socket, which closes when ctx ends.
func Listen(ctx context.Context, on groupcfg.Endpoint, tlsConfig *tls.Config) (Listener, error) {
	if on.Transport == groupcfg.UDP {
		return listenUDP(ctx, on)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", on.HostPort)
	if err != nil {
		return Listener{}, err
	}
	if on.Transport == groupcfg.TLS {
		listener = tls.NewListener(listener, tlsConfig)
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	serve := func(ctx context.Context, handler Handler, accept func(*Flow) bool) {
		serveStreams(ctx, listener, on.Transport, handler, accept)
	}
	return Listener{Addr: listener.Addr(), Serve: serve}, nil
}

func listenUDP(ctx context.Context, on groupcfg.Endpoint) (Listener, error) {
	addr, err := net.ResolveUDPAddr("udp", on.HostPort)
	if err != nil {
		return Listener{}, err
	}
	conn, err := net.ListenUDP("udp", addr)
	if err != nil {
		return Listener{}, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	serve := func(ctx context.Context, handler Handler, accept func(*Flow) bool) {
		servePeers(ctx, conn, handler, accept)
	}
	return Listener{Addr: conn.LocalAddr(), Serve: serve}, nil
}

// serveStreams makes a flow of each connection that a listener accepts.
func serveStreams(ctx context.Context, listener net.Listener, transport groupcfg.Transport, handler Handler, accept func(*Flow) bool) {
	for ctx.Err() == nil {
		conn, err := listener.Accept()
		if err != nil {
			time.Sleep(10 * time.Millisecond) // The process is most likely out of descriptors, which passes.
			continue
		}
		f := connFlow(transport, conn, handler)
		if admit(ctx, f, accept) {
			go func() { f.Close(f.readStream(conn)) }()
		}
	}
}

// admit ties a flow to ctx, if it is accepted.
func admit(ctx context.Context, f *Flow, accept func(*Flow) bool) bool {
	if !accept(f) {
		f.Close(errors.New("too many connections"))
		return false
	}
	untie := context.AfterFunc(ctx, func() { f.Close(ctx.Err()) })
	context.AfterFunc(f.ctx, func() { untie() })
	return true
}

// servePeers makes a flow of each address that sends SIP to a UDP socket.
func servePeers(ctx context.Context, conn *net.UDPConn, handler Handler, accept func(*Flow) bool) {
	var mu sync.Mutex
	peers := make(map[netip.AddrPort]*Flow)
	buffer := make([]byte, MaxMessage)
	for ctx.Err() == nil {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil || !bytes.Contains(buffer[:n], []byte("SIP/2.0")) {
			continue
		}
		mu.Lock()
		f, known := peers[from]
		if !known {
			write := func(data []byte) error {
				_, err := conn.WriteToUDPAddrPort(data, from)
				return err
			}
			release := func() {
				mu.Lock()
				defer mu.Unlock()
				delete(peers, from)
			}
			f = newFlow(groupcfg.UDP, conn.LocalAddr(), net.UDPAddrFromAddrPort(from), handler, write, release)
			peers[from] = f
		}
		mu.Unlock()
		open := f.ctx.Err() == nil
		if !known {
			open = admit(ctx, f, accept)
		}
		if open {
			f.receive(bytes.Clone(buffer[:n]))
		}
	}
}

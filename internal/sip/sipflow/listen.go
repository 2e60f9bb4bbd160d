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
		addr, err := net.ResolveUDPAddr("udp", on.HostPort)
		if err != nil {
			return Listener{}, err
		}
		conn, err := net.ListenUDP("udp", addr)
		if err != nil {
			return Listener{}, err
		}
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		return Listener{conn.LocalAddr(), func(ctx context.Context, h Handler, accept func(*Flow) bool) { servePeers(ctx, conn, h, accept) }}, nil
	}

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", on.HostPort)
	if err != nil {
		return Listener{}, err
	}
	if on.Transport == groupcfg.TLS {
		listener = tls.NewListener(listener, tlsConfig)
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	return Listener{listener.Addr(), func(ctx context.Context, handler Handler, accept func(*Flow) bool) {
		for ctx.Err() == nil {
			conn, err := listener.Accept()
			if err != nil {
				time.Sleep(10 * time.Millisecond) // Most likely out of descriptors, which passes.
				continue
			}
			f := connFlow(on.Transport, conn, handler)
			if admit(ctx, f, accept) {
				go func() { f.Close(f.readStream(conn)) }()
			}
		}
	}}, nil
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
	for buffer := make([]byte, MaxMessage); ctx.Err() == nil; {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil || !bytes.Contains(buffer[:n], []byte("SIP/2.0")) {
			continue
		}
		mu.Lock()
		f, known := peers[from]
		if !known {
			f = newFlow(groupcfg.UDP, conn.LocalAddr(), net.UDPAddrFromAddrPort(from), handler, func(data []byte) error {
				_, err := conn.WriteToUDPAddrPort(data, from)
				return err
			}, func() {
				mu.Lock()
				defer mu.Unlock()
				delete(peers, from)
			})
			peers[from] = f
		}
		mu.Unlock()
		if (known && f.ctx.Err() == nil) || (!known && admit(ctx, f, accept)) {
			f.receive(bytes.Clone(buffer[:n]))
		}
	}
}

package api

import (
	"context"
	"net"
	"sync"
)

// Pipe is a listener in memory, for a client in the agent's own process.
//
// Such a client could call the agent directly. Going through the same handler as the socket gives it the same checks,
// limits and errors, and leaves it no memory in common with the agent.
type Pipe struct {
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

// NewPipe returns a pipe that is open.
func NewPipe() *Pipe {
	return &Pipe{conns: make(chan net.Conn), closed: make(chan struct{})}
}

// Client returns a client of whatever serves the pipe.
func (p *Pipe) Client() *Client { return newClient(p.dial) }

func (p *Pipe) dial(ctx context.Context) (net.Conn, error) {
	client, server := net.Pipe()
	select {
	case p.conns <- server:
		return client, nil
	case <-p.closed:
		return nil, ErrNoAgent
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Accept implements [net.Listener].
func (p *Pipe) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

// Close implements [net.Listener].
func (p *Pipe) Close() error {
	p.closing.Do(func() { close(p.closed) })
	return nil
}

// Addr implements [net.Listener].
func (*Pipe) Addr() net.Addr { return &net.UnixAddr{Net: "pipe"} }

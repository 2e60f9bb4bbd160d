package sipflow

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/mcue/mcue/groupcfg"
)

// The timers of RFC 3261 17.1.2.2 and 17.2.2.
const (
	// Over UDP a request is sent again after t1, and then at doubling intervals of at most t2.
	t1, t2 = 500 * time.Millisecond, 4 * time.Second
	// udpMemory is how long a response is kept, in case its request is sent again.
	udpMemory = 64 * t1
)

// MaxUDP is the size in bytes past which a request must not go by UDP (RFC 3261 18.1.1).
const MaxUDP = 1300

const (
	// A peer that takes nothing for this long, or falls this far behind, is cut off, and so delays no other.
	writePatience = 10 * time.Second
	maxUnsent     = 16 << 20
	// maxRemembered bounds the responses kept for retransmitted requests.
	maxRemembered = 4096
)

// ErrTimeout means that no final response came in time.
var ErrTimeout = errors.New("no answer")

// Handler is given each request, in the order of arrival; while it runs the flow reads nothing.
// It must call respond once, and may do so after it has returned.
type Handler func(f *Flow, request *Request, respond func(Response))

// Flow is a connection, or a UDP peer. It is safe for concurrent use.
type Flow struct {
	Transport     groupcfg.Transport
	Local, Remote net.Addr

	secure  *tls.Conn // It is nil unless the transport is TLS.
	handler Handler
	write   func([]byte) error
	ctx     context.Context
	end     context.CancelCauseFunc

	mu        sync.Mutex
	lastHeard time.Time
	// pending holds the requests that await a response, by branch. It is nil once the flow has ended.
	pending map[string]*transaction
	// served holds the response to each recent UDP request, or nil while it is being handled.
	served map[string][]byte
	// unsent is the queue of a stream, and writing means that a goroutine is emptying it.
	unsent  []byte
	writing bool
}

type transaction struct {
	done  func(*Response, error)
	timer *time.Timer
}

// newFlow returns a flow that sends with write, and calls release once it has ended.
func newFlow(transport groupcfg.Transport, local, remote net.Addr, handler Handler, write func([]byte) error, release func()) *Flow {
	f := &Flow{
		Transport: transport,
		Local:     local,
		Remote:    remote,
		handler:   handler,
		write:     write,
		lastHeard: time.Now(),
		pending:   make(map[string]*transaction),
		served:    make(map[string][]byte),
	}
	f.ctx, f.end = context.WithCancelCause(context.Background())
	context.AfterFunc(f.ctx, func() {
		f.mu.Lock()
		pending := f.pending
		f.pending = nil
		f.mu.Unlock()
		for _, t := range pending {
			t.timer.Stop()
			t.done(nil, context.Cause(f.ctx))
		}
		release()
	})
	return f
}

// Close ends the flow and its transactions, for the given reason.
func (f *Flow) Close(reason error) { f.end(reason) }

// Context ends with the flow, and its cause says why.
func (f *Flow) Context() context.Context { return f.ctx }

// PeerCertificates returns what the peer has shown, once a message has come from it.
func (f *Flow) PeerCertificates() []*x509.Certificate {
	if f.secure == nil {
		return nil
	}
	return f.secure.ConnectionState().PeerCertificates
}

// Silence returns how long it is since anything was received.
func (f *Flow) Silence() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	return time.Since(f.lastHeard)
}

func (f *Flow) via(branch string) string {
	return fmt.Sprintf("SIP/2.0/%s %v;branch=%s;rport", strings.ToUpper(f.Transport.String()), f.Local, branch)
}

// newBranch returns the ID of a transaction, with the prefix that RFC 3261 8.1.1.7 requires.
func newBranch() string { return "z9hG4bK" + NewID() }

// Size returns how many bytes a request would take on this flow.
func (f *Flow) Size(request *Request) int { return len(request.serialise(f.via(newBranch()))) }

// Send starts a transaction. It never blocks, and calls done once, from another goroutine.
func (f *Flow) Send(request *Request, timeout time.Duration, done func(*Response, error)) {
	giveUp := time.Now().Add(timeout)
	branch := newBranch()
	data := request.serialise(f.via(branch))
	if len(data) > MaxMessage {
		// The peer would close the connection, and the same request would then close the next one too.
		go done(&Response{Status: 513, Reason: "Message Too Large"}, nil)
		return
	}
	interval := timeout
	if f.Transport == groupcfg.UDP {
		interval = min(t1, timeout)
	}

	f.mu.Lock()
	if f.pending == nil {
		f.mu.Unlock()
		go done(nil, context.Cause(f.ctx))
		return
	}
	t := &transaction{done: done}
	t.timer = time.AfterFunc(interval, func() {
		left := time.Until(giveUp)
		if left <= 0 {
			f.finish(branch, nil, ErrTimeout)
			return
		}
		f.mu.Lock()
		waiting := f.pending[branch] != nil
		interval = min(2*interval, t2)
		if waiting {
			t.timer.Reset(min(interval, left))
		}
		f.mu.Unlock()
		if waiting && f.Transport == groupcfg.UDP {
			f.transmit(data)
		}
	})
	f.pending[branch] = t
	f.mu.Unlock()
	f.transmit(data)
}

// Do is like Send, but waits.
func (f *Flow) Do(request *Request, timeout time.Duration) (response *Response, err error) {
	finished := make(chan struct{})
	f.Send(request, timeout, func(r *Response, failure error) {
		response, err = r, failure
		close(finished)
	})
	<-finished
	return response, err
}

func (f *Flow) finish(branch string, response *Response, err error) {
	f.mu.Lock()
	t := f.pending[branch]
	delete(f.pending, branch)
	f.mu.Unlock()
	if t != nil {
		t.timer.Stop()
		t.done(response, err)
	}
}

// transmit sends a datagram at once, or queues bytes for a stream. A stream's writer runs only while any are queued.
func (f *Flow) transmit(data []byte) {
	if f.Transport == groupcfg.UDP {
		if err := f.write(data); err != nil {
			f.Close(err)
		}
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.unsent) > maxUnsent {
		f.Close(errors.New("the peer does not read"))
		return
	}
	f.unsent = append(f.unsent, data...)
	if !f.writing {
		f.writing = true
		go f.writeUnsent()
	}
}

func (f *Flow) writeUnsent() {
	for {
		f.mu.Lock()
		data := f.unsent
		f.unsent = nil
		f.writing = len(data) > 0
		f.mu.Unlock()
		if len(data) == 0 {
			return
		}
		if err := f.write(data); err != nil {
			f.Close(err)
		}
	}
}

// receive handles one message. What is not SIP is dropped.
func (f *Flow) receive(data []byte) {
	request, response, branch, err := parse(data)
	if err != nil {
		return
	}
	f.mu.Lock()
	f.lastHeard = time.Now()
	f.mu.Unlock()
	if response != nil && response.Status >= 200 {
		f.finish(branch, response, nil)
		return
	}
	if request == nil || request.Method == "ACK" {
		return // Neither a provisional response nor an ACK is answered.
	}
	if f.Transport == groupcfg.UDP {
		f.serveOnce(fmt.Sprint(branch, request.CallID, request.CSeq), request)
		return
	}
	f.handler(f, request, func(r Response) { f.transmit(r.serialise(request)) })
}

// serveOnce hands a UDP request to the handler once, and answers a retransmission from memory,
// so that an old alert cannot follow its cancel (RFC 3261 17.2.2).
func (f *Flow) serveOnce(key string, request *Request) {
	f.mu.Lock()
	answer, seen := f.served[key]
	full := len(f.served) >= maxRemembered
	if !seen && !full {
		f.served[key] = nil
	}
	f.mu.Unlock()
	if answer != nil {
		f.transmit(answer)
	}
	if seen || full {
		return
	}
	f.handler(f, request, func(r Response) {
		answer := r.serialise(request)
		f.mu.Lock()
		f.served[key] = answer
		f.mu.Unlock()
		f.transmit(answer)
		time.AfterFunc(udpMemory, func() {
			f.mu.Lock()
			defer f.mu.Unlock()
			delete(f.served, key)
		})
	})
}

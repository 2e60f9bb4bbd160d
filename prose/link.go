package prose

import (
	"io"
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/mcue/mcue/announce"
)

// Interface is a network interface for a [Link] to use.
type Interface struct {
	Name  string
	Index int
	// Addrs holds the addresses that can be sent from. Without one the interface only listens.
	Addrs []netip.Addr
	// Epoch is changed by the caller to have the sockets opened afresh. One whose interface
	// was re-created is deaf, without an error, even if the new one has the same index.
	Epoch uint64
	// OnlyAddressed has it listen only in the IP versions that it can send in.
	OnlyAddressed bool
}

// source picks the address to send to a group from: one of the group's own scope if there is one.
func (i Interface) source(group netip.Addr) netip.Addr {
	var fallback netip.Addr
	for _, addr := range i.Addrs {
		if addr.Is4() != group.Is4() {
			continue
		}
		if addr.IsLinkLocalUnicast() == (group.Is6() && group.IsLinkLocalMulticast()) {
			return addr
		}
		fallback = addr
	}
	return fallback
}

// Attempt is what became of a send, or of opening sockets, on one interface.
type Attempt struct {
	Interface string
	Err       error
}

// Link sends and receives the datagrams of several groups on several interfaces.
//
// Each group and port has its own socket on each interface, bound to the group's
// address. So the kernel filters out unicast and other groups, no limit on
// memberships per socket applies, and a flood on one group fills only its own buffer.
//
// Reconcile, Leave and Close must be called from one goroutine; the rest may be used from another.
type Link struct {
	inbox, free chan *Batch
	readers     *readers

	listeners map[listenerKey]io.Closer
	senders   map[senderKey]*sender
	routes    atomic.Pointer[routes]
}

type listenerKey struct {
	index int
	epoch uint64
	group netip.AddrPort
}

type senderKey struct {
	index  int
	epoch  uint64
	source netip.Addr
}

// routes is an immutable view of the senders.
type routes struct {
	byGroup map[netip.Addr][]route
	// own holds the senders by their addresses, with the ones just replaced.
	own map[netip.Addr][]*sender
}

type route struct {
	name   string
	sender *sender
}

// Batch is some datagrams that arrived together, none of them the link's own.
type Batch struct {
	Datagrams []Datagram

	buffers batchBuffers
	free    chan<- *Batch
}

// Release hands the batch back, and ends the life of its payloads. Until then the link has one less to read into.
func (b *Batch) Release() {
	if b.free != nil {
		b.free <- b
	}
}

// batches is all the memory that receiving takes, however many sockets there are.
const batches = 4

// NewLink returns a link with no sockets yet.
func NewLink() *Link {
	l := &Link{
		inbox: make(chan *Batch, batches), free: make(chan *Batch, batches), readers: newReaders(),
		listeners: make(map[listenerKey]io.Closer), senders: make(map[senderKey]*sender),
	}
	for range batches {
		l.free <- &Batch{free: l.free}
	}
	l.routes.Store(&routes{})
	return l
}

// Inbox yields what is received. Each batch must be released.
func (l *Link) Inbox() <-chan *Batch { return l.inbox }

// Reconcile opens and closes sockets until they match the given interfaces and
// group addresses, leaving the rest undisturbed. It returns what failed; a
// failure affects nothing else, and the next call tries again.
func (l *Link) Reconcile(interfaces []Interface, groups []netip.Addr) []Attempt {
	var failures []Attempt
	listeners, senders := make(map[listenerKey]io.Closer), make(map[senderKey]*sender)
	next := &routes{byGroup: make(map[netip.Addr][]route), own: make(map[netip.Addr][]*sender)}
	for _, on := range interfaces {
		var failure error
		for _, group := range groups {
			if on.OnlyAddressed && !on.source(group).IsValid() {
				continue
			}
			for _, port := range []uint16{announce.Port, announce.CompanionPort} {
				key := listenerKey{on.Index, on.Epoch, netip.AddrPortFrom(group, port)}
				if _, err := keepOrOpen(listeners, l.listeners, key, func() (io.Closer, error) { return l.listen(on, key.group) }); err != nil {
					failure = err
				}
			}
			key := senderKey{on.Index, on.Epoch, on.source(group)}
			if !key.source.IsValid() {
				continue
			}
			s, err := keepOrOpen(senders, l.senders, key, func() (*sender, error) { return openSender(on, key.source, Direct) })
			if err != nil {
				failure = err
			} else if r := (route{on.Name, s}); !slices.Contains(next.byGroup[group], r) {
				next.byGroup[group] = append(next.byGroup[group], r)
			}
		}
		if failure != nil {
			failures = append(failures, Attempt{on.Name, failure})
		}
	}

	for _, s := range slices.AppendSeq(slices.Collect(maps.Values(senders)), maps.Values(l.senders)) {
		if own := next.own[s.local.Addr()]; !slices.Contains(own, s) {
			next.own[s.local.Addr()] = append(own, s)
		}
	}
	l.routes.Store(next)
	closeUnused(l.listeners, listeners)
	closeUnused(l.senders, senders)
	l.listeners, l.senders = listeners, senders
	return failures
}

func keepOrOpen[K comparable, S io.Closer](next, previous map[K]S, key K, open func() (S, error)) (S, error) {
	socket, ok := next[key]
	if !ok {
		socket, ok = previous[key]
	}
	if !ok {
		var err error
		if socket, err = open(); err != nil {
			return socket, err
		}
	}
	next[key] = socket
	return socket, nil
}

func closeUnused[K comparable, S io.Closer](previous, next map[K]S) {
	for key, socket := range previous {
		if _, kept := next[key]; !kept {
			_ = socket.Close()
		}
	}
}

// Send sends a datagram on every interface that has an address for it, and says how each went. It never blocks.
func (l *Link) Send(d Datagram) []Attempt {
	routes := l.routes.Load().byGroup[d.To.Addr()]
	attempts := make([]Attempt, 0, len(routes))
	for _, r := range routes {
		if d.Interface == "" || d.Interface == r.name {
			attempts = append(attempts, Attempt{r.name, r.sender.send(d)})
		}
	}
	return attempts
}

// Source returns the address that a group is sent to from on an interface. It is not valid if there is none.
func (l *Link) Source(name string, group netip.Addr) netip.Addr {
	for _, r := range l.routes.Load().byGroup[group] {
		if r.name == name {
			return r.sender.local.Addr()
		}
	}
	return netip.Addr{}
}

// Leave leaves every group until the next Reconcile. Sending goes on.
func (l *Link) Leave() {
	closeUnused(l.listeners, nil)
	l.listeners = nil
}

// Close closes every socket.
func (l *Link) Close() { l.Reconcile(nil, nil) }

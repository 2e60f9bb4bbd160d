package prose

import (
	"cmp"
	"io"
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

// source picks the address to send to a group from, and prefers one of the group's own scope.
// It is not valid if the interface has none in the group's IP version.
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

	sockets
	routes atomic.Pointer[routes]
}

// sockets is a set of open sockets.
type sockets struct {
	listeners map[listenerKey]io.Closer
	senders   map[senderKey]*sender
}

func newSockets() sockets {
	return sockets{listeners: make(map[listenerKey]io.Closer), senders: make(map[senderKey]*sender)}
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
	// own holds the senders by their addresses, to recognise the link's own datagrams when they loop back.
	// It includes the senders that were just replaced, whose datagrams may still be unread.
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

// batches is how many a link has. They are all the memory that receiving takes, however many sockets there are.
const batches = 4

// NewLink returns a link with no sockets yet.
func NewLink() *Link {
	l := &Link{
		inbox:   make(chan *Batch, batches),
		free:    make(chan *Batch, batches),
		readers: newReaders(),
		sockets: newSockets(),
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
	next := newSockets()
	nextRoutes := &routes{byGroup: make(map[netip.Addr][]route), own: make(map[netip.Addr][]*sender)}
	for _, on := range interfaces {
		var failure error // Only the last one on each interface is reported.
		for _, group := range groups {
			listenErr := l.keepListeners(next, on, group)
			sendErr := l.keepSender(next, nextRoutes, on, group)
			failure = cmp.Or(sendErr, listenErr, failure)
		}
		if failure != nil {
			failures = append(failures, Attempt{on.Name, failure})
		}
	}
	nextRoutes.addOwn(next.senders)
	nextRoutes.addOwn(l.senders)

	l.routes.Store(nextRoutes)
	closeUnused(l.listeners, next.listeners)
	closeUnused(l.senders, next.senders)
	l.sockets = next
	return failures
}

// keepListeners puts the sockets for both ports of a group on an interface into next.
func (l *Link) keepListeners(next sockets, on Interface, group netip.Addr) (failure error) {
	if on.OnlyAddressed && !on.source(group).IsValid() {
		return nil
	}
	for _, port := range []uint16{announce.Port, announce.CompanionPort} {
		key := listenerKey{on.Index, on.Epoch, netip.AddrPortFrom(group, port)}
		open := func() (io.Closer, error) { return l.listen(on, key.group) }
		_, err := keepOrOpen(next.listeners, l.listeners, key, open)
		failure = cmp.Or(err, failure)
	}
	return failure
}

// keepSender puts the socket that sends to a group on an interface into next, and routes the group to it.
// An interface without a suitable address gets none.
func (l *Link) keepSender(next sockets, nextRoutes *routes, on Interface, group netip.Addr) error {
	key := senderKey{on.Index, on.Epoch, on.source(group)}
	if !key.source.IsValid() {
		return nil
	}
	open := func() (*sender, error) { return openSender(on, key.source, Direct) }
	s, err := keepOrOpen(next.senders, l.senders, key, open)
	if err != nil {
		return err
	}
	if r := (route{on.Name, s}); !slices.Contains(nextRoutes.byGroup[group], r) {
		nextRoutes.byGroup[group] = append(nextRoutes.byGroup[group], r)
	}
	return nil
}

func (r *routes) addOwn(senders map[senderKey]*sender) {
	for _, s := range senders {
		if addr := s.local.Addr(); !slices.Contains(r.own[addr], s) {
			r.own[addr] = append(r.own[addr], s)
		}
	}
}

// keepOrOpen returns the socket for a key, and puts it into next. It opens one only if neither set has it.
func keepOrOpen[K comparable, S io.Closer](next, previous map[K]S, key K, open func() (S, error)) (S, error) {
	if socket, ok := next[key]; ok {
		return socket, nil
	}
	if socket, ok := previous[key]; ok {
		next[key] = socket
		return socket, nil
	}
	socket, err := open()
	if err == nil {
		next[key] = socket
	}
	return socket, err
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

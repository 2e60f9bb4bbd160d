package prose

import (
	"encoding/binary"
	"io"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/announce"
)

const (
	batchSize = 32
	// slotSize holds the longest alert that is read in full. A longer one loses only its optional tail.
	slotSize = 3*announce.MaxText + announce.MaxLocation + 64
	// headSize holds most datagrams. The heads lie together, so that a batch of
	// acknowledgements touches two pages of memory rather than one each.
	headSize = 256
)

// batchBuffers is the memory for one recvmmsg(2). That is called directly, because
// x/net allocates an address for every datagram.
//
// Each datagram is read into a head and, if it is longer, on into a slot, just past room for a copy of that head.
type batchBuffers struct {
	headers [batchSize]struct {
		unix.Msghdr
		length uint32
	}
	vectors [batchSize][2]unix.Iovec
	heads   [batchSize][headSize]byte
	sources [batchSize][unix.SizeofSockaddrInet6]byte
	stamps  [batchSize]struct {
		unix.Cmsghdr
		arrived unix.Timespec
	}
	slots *[batchSize][slotSize]byte
}

// prepare allocates the slots, and points each header at its buffers. It waits for the first read,
// so that a batch which is never used costs little.
func (b *batchBuffers) prepare() {
	b.slots = new([batchSize][slotSize]byte)
	for i := range batchSize {
		head, tail := &b.vectors[i][0], &b.vectors[i][1]
		head.Base = &b.heads[i][0]
		head.SetLen(headSize)
		tail.Base = &b.slots[i][headSize]
		tail.SetLen(slotSize - headSize)

		header := &b.headers[i]
		header.Name = &b.sources[i][0]
		header.Iov = head
		header.SetIovlen(2)
		header.Control = (*byte)(unsafe.Pointer(&b.stamps[i]))
	}
}

// read returns how many datagrams it has read.
func (b *batchBuffers) read(fd uintptr) (int, unix.Errno) {
	if b.slots == nil {
		b.prepare()
	}
	// The kernel overwrites these two lengths in each call.
	for i := range batchSize {
		b.headers[i].Namelen = unix.SizeofSockaddrInet6
		b.headers[i].SetControllen(int(unsafe.Sizeof(b.stamps[i])))
	}
	// The call cannot block, and a raw one spares waking the runtime's monitor thread for every datagram.
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&b.headers)), batchSize, 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

func (b *batchBuffers) datagram(i int, to netip.AddrPort) Datagram {
	d := Datagram{To: to, Payload: b.heads[i][:]}
	length := b.headers[i].length
	if length > headSize {
		d.Payload = b.slots[i][:]
		copy(d.Payload, b.heads[i][:])
	}
	d.Payload = d.Payload[:length]
	if b.headers[i].Controllen > 0 && b.stamps[i].Type == unix.SCM_TIMESTAMPNS {
		d.Arrived = time.Unix(b.stamps[i].arrived.Unix())
	}
	return d
}

// source reads a sockaddr_in or sockaddr_in6.
func (b *batchBuffers) source(i int, is4 bool) netip.AddrPort {
	raw := &b.sources[i]
	port := binary.BigEndian.Uint16(raw[2:])
	if is4 {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(raw[4:])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(raw[8:])), port)
}

// listener reads one socket into the link's inbox.
type listener struct {
	link *Link
	name string
	key  listenerKey
	file *os.File
	raw  syscall.RawConn
	stop chan struct{}
}

// readers is what a link's listeners share.
type readers struct {
	// turn lets one listener read at a time, so that what was read first is delivered first.
	turn chan struct{}

	mu sync.Mutex
	// companions holds the listeners on the companion port; see deliverRecords.
	companions map[listenerKey]*listener
}

func newReaders() *readers {
	return &readers{turn: make(chan struct{}, 1), companions: make(map[listenerKey]*listener)}
}

func (l *Link) listen(on Interface, group netip.AddrPort) (io.Closer, error) {
	file, err := openListener(on, group)
	if err != nil {
		return nil, err
	}
	raw, err := file.SyscallConn()
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	r := &listener{
		link: l,
		name: on.Name,
		key:  listenerKey{on.Index, on.Epoch, group},
		file: file,
		raw:  raw,
		stop: make(chan struct{}),
	}
	if group.Port() == announce.CompanionPort {
		l.readers.mu.Lock()
		l.readers.companions[r.key] = r
		l.readers.mu.Unlock()
	}
	// Read calls drain each time that the socket is readable, and returns only once it is closed.
	go func() { _ = raw.Read(r.drain) }()
	return r, nil
}

// drain empties the socket, and reports whether the listener has been stopped.
// It holds a batch only while there is something to read.
func (r *listener) drain(fd uintptr) (stopped bool) {
	for more := true; more; {
		select {
		case r.link.readers.turn <- struct{}{}:
		case <-r.stop:
			return true
		}
		b := r.takeBatch()
		if b == nil {
			<-r.link.readers.turn
			return true
		}
		more = r.read(fd, b)
		r.deliverRecords(b)
		r.link.deliver(b)
		<-r.link.readers.turn
	}
	return false
}

// mostRecordBatches keeps a flood on the companion port from holding up the standard's.
const mostRecordBatches = 8

// deliverRecords delivers what waits on the companion port, ahead of a batch from the standard's port.
// A record is sent just before the standard message that it names, and must be heard before it too.
// It has arrived by now, but its own listener may not have had its turn.
func (r *listener) deliverRecords(before *Batch) {
	if r.key.group.Port() != announce.Port || len(before.Datagrams) == 0 {
		return
	}
	key := r.key
	key.group = netip.AddrPortFrom(key.group.Addr(), announce.CompanionPort)
	r.link.readers.mu.Lock()
	companion := r.link.readers.companions[key]
	r.link.readers.mu.Unlock()

	more := companion != nil
	for n := 0; more && n < mostRecordBatches; n++ {
		b := r.takeBatch()
		if b == nil {
			return
		}
		// Control fails only once that socket is closed. The batch is then empty, and the loop ends.
		more = false
		b.Datagrams = b.Datagrams[:0]
		_ = companion.raw.Control(func(fd uintptr) { more = companion.read(fd, b) })
		r.link.deliver(b)
	}
}

// takeBatch returns nil once the listener has been stopped.
func (r *listener) takeBatch() *Batch {
	select {
	case b := <-r.link.free:
		return b
	case <-r.stop:
		return nil
	}
}

// read fills a batch with what others have sent, and reports whether the socket may hold more.
func (r *listener) read(fd uintptr, b *Batch) (more bool) {
	n, errno := b.buffers.read(fd)
	own := r.link.routes.Load().own
	group := r.key.group
	b.Datagrams = b.Datagrams[:0]
	for i := range n {
		source := b.buffers.source(i, group.Addr().Is4())
		if !slices.ContainsFunc(own[source.Addr()], func(s *sender) bool { return s.sendsFrom(source.Port()) }) {
			d := b.buffers.datagram(i, group)
			d.Interface = r.name
			d.From = source
			d.Hops = HopsOf(source.Port())
			b.Datagrams = append(b.Datagrams, d)
		}
	}
	return n == batchSize || errno == unix.EINTR
}

func (l *Link) deliver(b *Batch) {
	if len(b.Datagrams) > 0 {
		l.inbox <- b // There is room for every batch.
	} else {
		b.Release()
	}
}

func (r *listener) Close() error {
	r.link.readers.mu.Lock()
	delete(r.link.readers.companions, r.key)
	r.link.readers.mu.Unlock()
	close(r.stop)
	return r.file.Close()
}

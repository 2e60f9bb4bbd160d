package prose

import (
	"encoding/binary"
	"io"
	"net/netip"
	"os"
	"slices"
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

// batchBuffers is the memory for one recvmmsg(2). It is called directly because
// x/net allocates an address for every datagram.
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

func (b *batchBuffers) read(fd uintptr) (int, unix.Errno) {
	if b.slots == nil {
		b.slots = new([batchSize][slotSize]byte)
		for i := range batchSize {
			b.vectors[i][0].Base, b.vectors[i][1].Base = &b.heads[i][0], &b.slots[i][headSize]
			b.vectors[i][0].SetLen(headSize)
			b.vectors[i][1].SetLen(slotSize - headSize)
			b.headers[i].Name, b.headers[i].Iov = &b.sources[i][0], &b.vectors[i][0]
			b.headers[i].SetIovlen(2)
			b.headers[i].Control = (*byte)(unsafe.Pointer(&b.stamps[i]))
		}
	}
	for i := range batchSize {
		b.headers[i].Namelen = unix.SizeofSockaddrInet6
		b.headers[i].SetControllen(int(unsafe.Sizeof(b.stamps[i])))
	}
	// It cannot block, and a raw call spares waking the runtime's monitor thread for every datagram.
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&b.headers)), batchSize, 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

func (b *batchBuffers) datagram(i int, to netip.AddrPort) Datagram {
	d, length := Datagram{To: to, Payload: b.heads[i][:]}, b.headers[i].length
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
	link  *Link
	name  string
	group netip.AddrPort
	file  *os.File
	stop  chan struct{}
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
	r := &listener{l, on.Name, group, file, make(chan struct{})}
	// Read calls drain each time that the socket is readable, and returns only once it is closed.
	go func() { _ = raw.Read(r.drain) }()
	return r, nil
}

// drain empties the socket, and reports whether the listener has been stopped.
// It holds a batch only while there is something to read.
func (r *listener) drain(fd uintptr) (stopped bool) {
	for {
		var b *Batch
		select {
		case b = <-r.link.free:
		case <-r.stop:
			return true
		}
		n, errno := b.buffers.read(fd)
		own := r.link.routes.Load().own
		b.Datagrams = b.Datagrams[:0]
		for i := range n {
			if source := b.buffers.source(i, r.group.Addr().Is4()); !slices.ContainsFunc(own[source.Addr()], func(s *sender) bool { return s.sendsFrom(source.Port()) }) {
				d := b.buffers.datagram(i, r.group)
				d.Interface, d.From, d.Hops = r.name, source, HopsOf(source.Port())
				b.Datagrams = append(b.Datagrams, d)
			}
		}
		if len(b.Datagrams) > 0 {
			r.link.inbox <- b // There is room for every batch.
		} else {
			b.Release()
		}
		if n < batchSize && errno != unix.EINTR {
			return false
		}
	}
}

func (r *listener) Close() error {
	close(r.stop)
	return r.file.Close()
}

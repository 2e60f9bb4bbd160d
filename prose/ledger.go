package prose

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
)

// maxMarks bounds the ledger. Only holders of a key can add to it.
const maxMarks = 8192

// Ledger is a device's replay protection: it numbers the sealed frames that it
// sends, and remembers the highest number seen from each sender's stream.
//
// A stream is random and new at every start, so a sender stores nothing, and one
// that has lost its state is still heard. A Ledger is not safe for concurrent use.
type Ledger struct {
	own   announce.Sequence
	marks map[streamKey]*mark
	// accepted counts the frames let in. It orders the marks by last use.
	accepted uint64
}

type streamKey struct {
	group  announce.GroupID // canonical
	stream uint64
}

type mark struct {
	Mark
	// used is the ledger's count of accepted frames when this mark was last raised.
	used uint64
}

// Mark is the highest counter seen in one stream on one group. It is stored.
type Mark struct {
	Group   announce.GroupID `cbor:"1,keyasint"`
	Stream  uint64           `cbor:"2,keyasint"`
	Counter uint64           `cbor:"3,keyasint"`
}

// NewLedger starts a new stream, and takes up what [Ledger.Marks] returned before a restart.
func NewLedger(marks []Mark) *Ledger {
	var stream [8]byte
	_, _ = rand.Read(stream[:]) // It never fails.
	l := &Ledger{marks: make(map[streamKey]*mark)}
	l.own.Stream = binary.BigEndian.Uint64(stream[:])
	for _, m := range marks {
		l.accept(m.Group, announce.Sequence{Stream: m.Stream, Counter: m.Counter})
	}
	return l
}

// Marks returns what to store, least recently used first.
func (l *Ledger) Marks() []Mark {
	marks := make([]Mark, 0, len(l.marks))
	for _, m := range l.byAge() {
		marks = append(marks, m.Mark)
	}
	return marks
}

// Revision changes whenever the marks do.
func (l *Ledger) Revision() uint64 { return l.accepted }

func (l *Ledger) byAge() []*mark {
	return slices.SortedFunc(maps.Values(l.marks), func(a, b *mark) int { return cmp.Compare(a.used, b.used) })
}

func (l *Ledger) next() announce.Sequence {
	l.own.Counter++
	return l.own
}

// accept reports whether a frame is later than all that were seen from its stream, and if so notes it.
// The device's own frames are refused.
//
// There is no window for frames out of order, so a withheld ALERT can never follow its CANCEL.
// A frame that was overtaken counts as lost, which the repeats mend.
func (l *Ledger) accept(group announce.GroupID, seq announce.Sequence) bool {
	key := streamKey{group, seq.Stream}
	m := l.marks[key]
	if seq.Stream == l.own.Stream || (m != nil && seq.Counter <= m.Counter) {
		return false
	}
	if m == nil {
		l.makeRoom()
		m = &mark{Mark: Mark{Group: group, Stream: seq.Stream}}
		l.marks[key] = m
	}
	l.accepted++
	m.Counter = seq.Counter
	m.used = l.accepted
	return true
}

// makeRoom drops the oldest eighth of a full ledger, so that the marks are seldom sorted.
func (l *Ledger) makeRoom() {
	if len(l.marks) < maxMarks {
		return
	}
	for _, old := range l.byAge()[:maxMarks/8] {
		delete(l.marks, streamKey{old.Group, old.Stream})
	}
}

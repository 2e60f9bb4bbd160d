package dissect

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"math/bits"
	"strings"
	"time"

	"github.com/gopacket/gopacket/pcapgo"
)

// The blocks of pcapng (draft-ietf-opsawg-pcapng) that are read. The last three each hold a frame.
const (
	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockObsolete  = 2
	blockSimple    = 3
	blockEnhanced  = 6
)

const (
	// blockFraming is the size of a block's type and its two lengths.
	blockFraming = 12
	// mostInterfaceBytes limits the interface blocks of a section, which are all kept in memory. Thousands fit.
	mostInterfaceBytes = 1 << 20
)

// fieldsLength is the size of the fixed fields that a block's body begins with. It is zero for a block that is skipped.
func fieldsLength(kind uint32) int {
	switch kind {
	case blockSection:
		return 16
	case blockInterface:
		return 8
	case blockSimple:
		return 4
	case blockEnhanced, blockObsolete:
		return 20
	}
	return 0
}

// pcapngFile reads pcapng with pcapgo, but hands it only blocks that have been checked.
// Left to itself, pcapgo takes as much memory as a file asks for, loses its place after a wrong length,
// and gives up at damage in comments, names or statistics, none of which we use.
type pcapngFile struct {
	input *bufio.Reader
	// order and interfaceBytes are those of the current section.
	order          binary.ByteOrder
	interfaceBytes int

	// checked is the reader's input. Each section has a reader of its own.
	checked bytes.Buffer
	reader  *pcapgo.NgReader
}

func (p *pcapngFile) next() (frame, error) {
	for {
		kind, body, err := p.readBlock()
		if err != nil {
			return frame{}, err
		}
		switch kind {
		case blockSection:
			err = p.beginSection(body)
		case blockInterface:
			err = p.addInterface(body)
		case blockSimple, blockEnhanced, blockObsolete:
			return p.frame(kind, body)
		}
		if err != nil {
			return frame{}, err
		}
	}
}

// readBlock returns a body that has all its fixed fields. Whatever goes beyond longestFrame is skipped.
func (p *pcapngFile) readBlock() (kind uint32, body []byte, err error) {
	const byteOrderMagic = 0x1a2b3c4d
	head, err := p.input.Peek(blockFraming)
	if len(head) == 0 { // Only here may the file end.
		return 0, nil, err
	}
	if err != nil {
		return 0, nil, unexpected(err)
	}
	kind = p.order.Uint32(head)
	if kind == blockSection {
		p.order = binary.LittleEndian
		if binary.BigEndian.Uint32(head[8:]) == byteOrderMagic {
			p.order = binary.BigEndian
		}
	}
	length := p.order.Uint32(head[4:])
	if length < uint32(blockFraming+fieldsLength(kind)) || length%4 != 0 {
		return 0, nil, errDamaged
	}
	block, err := readFull(p.input, int(min(length-4, longestFrame)))
	if err != nil {
		return 0, nil, err
	}
	if _, err := io.CopyN(io.Discard, p.input, int64(length-4)-int64(len(block))); err != nil {
		return 0, nil, unexpected(err)
	}
	trailer, err := readFull(p.input, 4)
	if err == nil && p.order.Uint32(trailer) != length {
		return 0, nil, errDamaged
	}
	return kind, block[8:], err
}

// hand puts a block before the reader.
func (p *pcapngFile) hand(kind uint32, body []byte) {
	var head [8]byte
	p.order.PutUint32(head[:], kind)
	p.order.PutUint32(head[4:], uint32(blockFraming+len(body)))
	p.checked.Write(head[:])
	p.checked.Write(body)
	p.checked.Write(head[4:])
}

func (p *pcapngFile) beginSection(body []byte) (err error) {
	const minorVersionAt = 6
	p.order.PutUint16(body[minorVersionAt:], 0) // Some programs write 1.2 for what is 1.0, and pcapgo would refuse it.
	p.interfaceBytes = 0
	p.checked.Reset()
	p.hand(blockSection, body[:fieldsLength(blockSection)])
	p.reader, err = pcapgo.NewNgReader(&p.checked, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return errDamaged
	}
	return nil
}

// addInterface hands on an interface with its options, as far as they are whole.
func (p *pcapngFile) addInterface(body []byte) error {
	const optionHeader, optionResolution, binaryResolution = 4, 9, 0x80
	p.interfaceBytes += blockFraming + len(body)
	if p.interfaceBytes > mostInterfaceBytes {
		return errDamaged
	}
	end := fieldsLength(blockInterface)
	for end < len(body) {
		code := p.order.Uint16(body[end:])
		length := int(p.order.Uint16(body[end+2:]))
		value := body[end+optionHeader:]
		if code == 0 || length > len(value) {
			break
		}
		if code == optionResolution && length == 1 && value[0] == 0 {
			value[0] = binaryResolution // pcapgo takes 10^0 seconds for "not given". 2^0 is the same unit.
		}
		end += optionHeader + roundUp(length, 4)
	}
	p.hand(blockInterface, body[:end])
	return nil
}

// frame reads a block that holds one. It takes no more data than the block has, and leaves out the options.
func (p *pcapngFile) frame(kind uint32, body []byte) (frame, error) {
	fields := fieldsLength(kind)
	lengthField := body
	if kind != blockSimple {
		lengthField = body[12:]
	}
	captured := min(p.order.Uint32(lengthField), uint32(len(body)-fields))
	p.order.PutUint32(lengthField, captured)
	p.hand(kind, body[:fields+roundUp(int(captured), 4)])

	if kind == blockEnhanced && p.order.Uint32(body) > math.MaxInt32 {
		return frame{}, errDamaged // On a 32-bit machine, pcapgo would panic at this interface number.
	}
	data, info, err := p.reader.ReadPacketData()
	if err != nil {
		return frame{}, errDamaged
	}
	iface, err := p.reader.Interface(info.InterfaceIndex)
	if err != nil {
		return frame{}, errDamaged
	}
	f := frame{
		data:   data,
		length: info.Length,
		link:   iface.LinkType,
		iface:  strings.TrimRight(iface.Name, "\x00"),
		at:     info.Timestamp,
	}
	if kind != blockSimple && iface.TimestampResolution.Binary() {
		f.at = binaryTime(uint64(p.order.Uint32(body[4:]))<<32|uint64(p.order.Uint32(body[8:])), iface)
	}
	return f, nil
}

// binaryTime converts ticks whose unit is a power of two. pcapgo rounds such a unit, and is out by 7% at 2^-32 seconds.
func binaryTime(ticks uint64, iface pcapgo.NgInterface) time.Time {
	exponent := iface.TimestampResolution.Exponent()
	nanoseconds, _ := bits.Mul64(ticks<<(64-exponent), uint64(time.Second))
	return time.Unix(int64(ticks>>exponent+iface.TimestampOffset), int64(nanoseconds))
}

func roundUp(length, unit int) int { return (length + unit - 1) / unit * unit }

package dissect

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"math/bits"
	"strings"
	"time"
)

// This file reads pcap and pcapng (draft-ietf-opsawg-pcap, draft-ietf-opsawg-pcapng). gopacket would, but its
// tables of every protocol would be resident in each agent, and built at each "mcue alert". The tests check against it.

// longestFrame is tcpdump's own limit. Of anything longer the rest is skipped.
const longestFrame = 256 << 10

// The blocks and options of pcapng.
const (
	blockSection, blockInterface               = 0x0a0d0d0a, 1
	blockObsolete, blockSimple, blockEnhanced  = 2, 3, 6
	optionName, optionResolution, optionOffset = 2, 9, 14
	byteOrderMagic                             = 0x1a2b3c4d
	microsecondMagic, nanosecondMagic          = 0xa1b2c3d4, 0xa1b23c4d
	mostInterfaces                             = 4096
)

var errDamaged = errors.New("the file is damaged")

// captureFile is a file that is being read.
type captureFile struct {
	r     *bufio.Reader
	order binary.ByteOrder
	// interfaces holds those of the current section. A pcap file has one.
	interfaces []captureInterface
}

type captureInterface struct {
	link linkType
	name string
	// perSecond is the resolution of its timestamps, and offset is added to them, in seconds.
	perSecond uint64
	offset    int64
}

func (i captureInterface) frame(ticks uint64, data []byte) frame {
	high, low := bits.Mul64(ticks%i.perSecond, uint64(time.Second))
	nanoseconds, _ := bits.Div64(high, low, i.perSecond)
	f := frame{data: data, link: i.link, name: i.name, at: time.Unix(int64(ticks/i.perSecond)+i.offset, int64(nanoseconds))}
	if year := f.at.Year(); year < 1 || year > 9999 { // JSON cannot say it.
		f.at = time.Time{}
	}
	return f
}

// openCapture returns the function that reads the next frame, or nil if the input is no capture.
func openCapture(r *bufio.Reader) (func() (frame, error), error) {
	magic, _ := r.Peek(4) // An error comes again, when it is read as hex.
	if len(magic) < 4 {
		return nil, nil
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		file := &captureFile{r: r, order: order}
		switch kind := order.Uint32(magic); kind {
		case blockSection:
			return file.nextBlock, nil
		case microsecondMagic, nanosecondMagic:
			header, err := file.read(24)
			if err == nil { // The upper half of the link type has flags.
				file.interfaces = []captureInterface{{link: linkType(order.Uint32(header[20:])), perSecond: map[uint32]uint64{microsecondMagic: 1e6, nanosecondMagic: 1e9}[kind]}}
			}
			return file.nextRecord, err
		}
	}
	return nil, nil
}

// read takes the end of the file for its being cut short.
func (c *captureFile) read(length uint32) ([]byte, error) {
	data := make([]byte, min(length, longestFrame))
	_, err := io.ReadFull(c.r, data)
	if err == nil {
		_, err = io.CopyN(io.Discard, c.r, int64(length)-int64(len(data)))
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return data, err
}

// readHeader is the only place where the file may end.
func (c *captureFile) readHeader(length uint32) ([]byte, error) {
	if _, err := c.r.Peek(1); err != nil {
		return nil, err
	}
	return c.read(length)
}

func (c *captureFile) nextRecord() (frame, error) {
	header, err := c.readHeader(16)
	if err != nil {
		return frame{}, err
	}
	on, length := c.interfaces[0], c.order.Uint32(header[8:])
	if length > longestFrame {
		return frame{}, errDamaged
	}
	data, err := c.read(length)
	return on.frame(uint64(c.order.Uint32(header))*on.perSecond+uint64(c.order.Uint32(header[4:])), data), err
}

// nextBlock reads up to the next block that holds a frame.
func (c *captureFile) nextBlock() (frame, error) {
	for {
		kind, body, err := c.readBlock()
		switch {
		case err != nil:
			return frame{}, err
		case kind == blockSection:
			c.interfaces = nil
		case kind == blockInterface && len(body) >= 8 && len(c.interfaces) < mostInterfaces:
			c.interfaces = append(c.interfaces, c.readInterface(body))
		case kind == blockSimple && len(body) >= 4 && len(c.interfaces) > 0:
			return frame{data: body[4:][:min(c.order.Uint32(body), uint32(len(body)-4))], link: c.interfaces[0].link}, nil
		case (kind == blockEnhanced || kind == blockObsolete) && len(body) >= 20:
			index := c.order.Uint32(body)
			if kind == blockObsolete {
				index = uint32(c.order.Uint16(body))
			}
			if index >= uint32(len(c.interfaces)) {
				return frame{}, errDamaged
			}
			ticks := uint64(c.order.Uint32(body[4:]))<<32 | uint64(c.order.Uint32(body[8:]))
			return c.interfaces[index].frame(ticks, body[20:][:min(c.order.Uint32(body[12:]), uint32(len(body)-20))]), nil
		case kind == blockInterface || kind == blockSimple || kind == blockEnhanced || kind == blockObsolete:
			return frame{}, errDamaged
		}
	}
}

// readBlock follows the byte order of each section.
func (c *captureFile) readBlock() (kind uint32, body []byte, err error) {
	const framing = 12
	header, err := c.readHeader(8)
	if err != nil {
		return 0, nil, err
	}
	if kind = c.order.Uint32(header); kind == blockSection {
		magic, err := c.r.Peek(4)
		if err != nil {
			return 0, nil, io.ErrUnexpectedEOF
		}
		if c.order = binary.LittleEndian; binary.BigEndian.Uint32(magic) == byteOrderMagic {
			c.order = binary.BigEndian
		}
	}
	length := c.order.Uint32(header[4:])
	if length < framing || length%4 != 0 {
		return 0, nil, errDamaged
	}
	if body, err = c.read(length - framing); err != nil {
		return 0, nil, err
	}
	trailer, err := c.read(4)
	if err == nil && c.order.Uint32(trailer) != length {
		err = errDamaged
	}
	return kind, body, err
}

func (c *captureFile) readInterface(body []byte) captureInterface {
	i := captureInterface{link: linkType(c.order.Uint16(body)), perSecond: 1e6}
	for options := body[8:]; len(options) >= 4; {
		code, value := c.order.Uint16(options), options[4:][:min(int(c.order.Uint16(options[2:])), len(options)-4)]
		switch {
		case code == optionName:
			i.name = strings.TrimRight(string(value), "\x00")
		case code == optionOffset && len(value) == 8:
			i.offset = int64(c.order.Uint64(value))
		case code == optionResolution && len(value) == 1 && value[0] >= 0x80:
			i.perSecond = 1 << min(value[0]-0x80, 63)
		case code == optionResolution && len(value) == 1:
			i.perSecond = uint64(math.Pow10(int(min(value[0], 18))))
		}
		options = options[min(4+(len(value)+3)&^3, len(options)):]
	}
	return i
}

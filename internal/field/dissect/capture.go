package dissect

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket/layers"

	"github.com/mcue/mcue/prose"
)

// longestFrame is tcpdump's own limit.
const longestFrame = 256 << 10

var errDamaged = errors.New("the file is damaged")

// Summary is what a whole input held.
type Summary struct {
	// Frames is zero for hex.
	Frames, Messages, Bad int
	// Records counts those of the messages that are a standard one with its record.
	Records int
	// Unreadable counts frames of an unknown kind, or that end before their ports.
	Unreadable int
	// Encrypted counts Wi-Fi data frames that are protected, so that not even their ports can be seen.
	Encrypted int
	// Corrupt counts Wi-Fi frames that failed their frame check sequence (FCS).
	Corrupt int
	// CutShort means that the file ends within a frame. All before that has been read.
	CutShort bool
}

// frameReader is an open capture file. It returns io.EOF at the end, or io.ErrUnexpectedEOF if that is within a frame.
type frameReader interface {
	next() (frame, error)
}

// Read takes hex text, pcap or pcapng, perhaps gzipped, as a stream. It gives each message to a function as soon as it has it.
func (x *Dissector) Read(input io.Reader, each func(Entry) error) (Summary, error) {
	r, err := unzip(input)
	if err != nil {
		return Summary{}, err
	}
	var summary Summary
	count := func(e Entry) error {
		summary.countMessage(e)
		return each(e)
	}
	file, err := openCapture(r)
	if file == nil && err == nil {
		err = x.readHex(r, count)
		return summary, err
	}
	for err == nil {
		err = x.readFrame(file, &summary, count)
	}
	summary.CutShort = errors.Is(err, io.ErrUnexpectedEOF)
	if summary.CutShort || errors.Is(err, io.EOF) {
		return summary, nil
	}
	return summary, err
}

// unzip undoes gzip, if the input has it. It comes first, since the format can be told only from what is inside.
func unzip(input io.Reader) (*bufio.Reader, error) {
	r := bufio.NewReader(input)
	if magic, _ := r.Peek(2); string(magic) != "\x1f\x8b" {
		return r, nil
	}
	unzipped, err := gzip.NewReader(r)
	if err != nil {
		return nil, err
	}
	return bufio.NewReader(unzipped), nil
}

// openCapture returns nil, and reads nothing, if the input is no capture.
func openCapture(r *bufio.Reader) (frameReader, error) {
	magic, _ := r.Peek(4) // An error comes again when the input is read as hex.
	if len(magic) < 4 {
		return nil, nil
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		switch order.Uint32(magic) {
		case blockSection:
			return &pcapngFile{input: r, order: order}, nil
		case microsecondMagic, nanosecondMagic:
			return openPcap(r, order)
		}
	}
	return nil, nil
}

// readFull reads bytes that must be there, so the end of the input means that it is cut short.
func readFull(r io.Reader, length int) ([]byte, error) {
	data := make([]byte, length)
	_, err := io.ReadFull(r, data)
	return data, unexpected(err)
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// readFrame counts the next frame, and gives its messages to a function.
func (x *Dissector) readFrame(file frameReader, summary *Summary, each func(Entry) error) error {
	f, err := file.next()
	if err != nil {
		return err
	}
	packets, fault := f.packets()
	summary.countFrame(fault)
	for _, p := range packets {
		p.Interface = f.iface
		if year := f.at.Local().Year(); year >= 1 && year <= 9999 && !f.at.IsZero() { // JSON can hold no other year.
			p.Arrived = f.at.Local()
		}
		e := x.packet(p)
		e.Frame = summary.Frames
		if err := each(e); err != nil {
			return err
		}
	}
	return nil
}

func (s *Summary) countFrame(fault frameFault) {
	s.Frames++
	switch fault {
	case noFault:
	case unreadable:
		s.Unreadable++
	case encrypted:
		s.Encrypted++
	case corrupt:
		s.Corrupt++
	}
}

func (s *Summary) countMessage(e Entry) {
	s.Messages++
	if e.Error != "" {
		s.Bad++
	}
	if e.isRecord() {
		s.Records++
	}
}

// Bytes is like [Dissector.Messages], and returns the first.
func (x *Dissector) Bytes(data []byte) Entry { return x.Messages(data)[0] }

// Messages takes a message, or a whole frame or IP packet. It returns at least one entry, and more for a Wi-Fi aggregate.
func (x *Dissector) Messages(data []byte) (entries []Entry) {
	// Hex does not say which link it was copied from, so each of the common ones is tried.
	for _, link := range []layers.LinkType{
		layers.LinkTypeEthernet,
		layers.LinkTypeRaw,
		layers.LinkTypeLinuxSLL,
		layers.LinkTypeLinuxSLL2,
		layers.LinkTypeIEEE80211Radio,
		layers.LinkTypeIEEE802_11,
	} {
		packets, _ := frame{data: data, link: link}.packets()
		for _, p := range packets {
			entries = append(entries, x.packet(p))
		}
		if len(entries) > 0 {
			return entries
		}
	}
	return []Entry{x.Datagram(prose.Datagram{Payload: data})}
}

func (x *Dissector) packet(p packet) Entry {
	e := x.Datagram(p.Datagram)
	if len(p.Payload) < p.length {
		e.Remark = fmt.Sprintf("only %d of its %d bytes are in this frame", len(p.Payload), p.length)
	}
	return e
}

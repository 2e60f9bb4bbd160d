package dissect

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/mcue/mcue/prose"
)

// Summary is what a whole input held.
type Summary struct {
	// Frames is zero for hex.
	Frames, Messages, Bad int
	// Records counts those of the messages that are a standard one with its record.
	Records int
	// Unreadable counts frames of an unknown kind, or that end before their ports.
	Unreadable int
	// CutShort means that the file ends within a frame. All before that has been read.
	CutShort bool
}

// Read takes hex text, pcap or pcapng, perhaps gzipped, as a stream. It gives each message to a function as soon as it has it.
func (x *Dissector) Read(input io.Reader, each func(Entry) error) (summary Summary, err error) {
	r := bufio.NewReader(input)
	if magic, _ := r.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(r)
		if err != nil {
			return summary, err
		}
		r = bufio.NewReader(unzipped)
	}
	count := func(e Entry) error {
		summary.Messages++
		if e.Error != "" {
			summary.Bad++
		}
		if e.isRecord() {
			summary.Records++
		}
		return each(e)
	}
	next, err := openCapture(r)
	if next == nil && err == nil {
		err = x.readHex(r, count)
		return summary, err
	}
	for err == nil {
		var f frame
		if f, err = next(); err != nil {
			break
		}
		summary.Frames++
		switch p := f.packet(); p.kind {
		case otherTraffic:
		case unreadable:
			summary.Unreadable++
		case ours:
			e := x.packet(p)
			e.Frame = summary.Frames
			err = count(e)
		}
	}
	if summary.CutShort = errors.Is(err, io.ErrUnexpectedEOF); summary.CutShort || errors.Is(err, io.EOF) {
		err = nil
	}
	return summary, err
}

// Bytes takes a message, or a whole Ethernet frame or IP packet with one in it.
func (x *Dissector) Bytes(data []byte) Entry {
	for _, link := range []linkType{linkEthernet, linkRaw, linkCooked, linkCooked2} {
		if p := (frame{data: data, link: link}).packet(); p.kind == ours {
			return x.packet(p)
		}
	}
	return x.Datagram(prose.Datagram{Payload: data})
}

func (x *Dissector) packet(p packet) Entry {
	e := x.Datagram(p.Datagram)
	if len(p.Payload) < p.length {
		e.Remark = fmt.Sprintf("only %d of its %d bytes are in this frame", len(p.Payload), p.length)
	}
	return e
}

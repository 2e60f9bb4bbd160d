package dissect

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"

	"github.com/gopacket/gopacket/pcapgo"
)

// A pcap file begins with one of these, in its own byte order (draft-ietf-opsawg-pcap).
const microsecondMagic, nanosecondMagic = 0xa1b2c3d4, 0xa1b23c4d

// pcapFile reads pcap with pcapgo, and also takes the forms that pcapgo refuses.
type pcapFile struct {
	// input is shared with the reader, which puts no second buffer before a bufio.Reader.
	input  *bufio.Reader
	reader *pcapgo.Reader
}

func openPcap(r io.Reader, order binary.ByteOrder) (frameReader, error) {
	const headerLength, minorVersionAt = 24, 6
	header, err := readFull(r, headerLength)
	if err != nil {
		return nil, err
	}
	order.PutUint16(header[minorVersionAt:], 4) // pcapgo takes only version 2.4, though the others have the same layout.
	input := bufio.NewReader(io.MultiReader(bytes.NewReader(header), r))
	reader, err := pcapgo.NewReader(input)
	if err != nil {
		return nil, errDamaged
	}
	reader.SetSnaplen(longestFrame) // Otherwise the file would choose how much memory a frame may take.
	return &pcapFile{input, reader}, nil
}

func (p *pcapFile) next() (frame, error) {
	data, info, err := p.reader.ReadPacketData()
	switch {
	case info.CaptureLength < 0 || info.CaptureLength > longestFrame:
		return frame{}, errDamaged
	case info.CaptureLength > info.Length:
		// pcapgo stops before the data of a record that understates the frame's original length.
		data, err = readFull(p.input, info.CaptureLength)
	case info.CaptureLength > 0:
		// pcapgo reports a clean end if the file stops between a record's header and its data.
		err = unexpected(err)
	}
	return frame{data: data, link: p.reader.LinkType(), at: info.Timestamp, length: info.Length}, err
}

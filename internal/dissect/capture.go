package dissect

import (
	"bufio"
	"compress/gzip"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/prose"
)

// Summary is what a whole input held.
type Summary struct {
	// Frames is zero for hex.
	Frames, Messages, Bad int
	// Fragments counts multicast IP fragments, which are not put together.
	Fragments int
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
		if summary.Messages++; e.Error != "" {
			summary.Bad++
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
		switch d, kind := f.datagram(); kind {
		case otherTraffic:
		case fragment:
			summary.Fragments++
		case unreadable:
			summary.Unreadable++
		case ours:
			e := x.Datagram(d)
			if e.Frame = summary.Frames; f.CaptureLength < f.Length {
				e.Remark = fmt.Sprintf("the capture kept only %d of the frame's %d bytes", f.CaptureLength, f.Length)
			}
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
	for _, link := range []layers.LinkType{layers.LinkTypeEthernet, layers.LinkTypeRaw, layers.LinkTypeLinuxSLL, layers.LinkTypeLinuxSLL2} {
		if d, kind := (frame{data: data, link: link}).datagram(); kind == ours {
			return x.Datagram(d)
		}
	}
	return x.Datagram(prose.Datagram{Payload: data})
}

type frame struct {
	gopacket.CaptureInfo
	data []byte
	link layers.LinkType
}

// longestFrame is tcpdump's own limit.
const longestFrame = 256 << 10

// openCapture returns the function that reads the next frame, or nil if the input is no capture.
func openCapture(r *bufio.Reader) (func() (frame, error), error) {
	magic, _ := r.Peek(4)
	switch hex.EncodeToString(magic) {
	case "0a0d0d0a":
		file, err := pcapgo.NewNgReader(r, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
		return func() (f frame, err error) {
			if f.data, f.CaptureInfo, err = file.ReadPacketData(); err == nil {
				f.link, _ = f.AncillaryData[0].(layers.LinkType)
			}
			return f, err
		}, err
	case "a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1":
		file, err := pcapgo.NewReader(r)
		if err != nil {
			return nil, err
		}
		file.SetSnaplen(longestFrame)
		return func() (f frame, err error) {
			f.link = file.LinkType()
			if f.data, f.CaptureInfo, err = file.ReadPacketData(); errors.Is(err, io.EOF) && f.CaptureLength > 0 { // It ends after a frame's header.
				err = io.ErrUnexpectedEOF
			}
			return f, err
		}, nil
	}
	return nil, nil
}

type frameKind uint8

const (
	otherTraffic frameKind = iota
	ours
	fragment
	unreadable
)

func (f frame) datagram() (d prose.Datagram, _ frameKind) {
	if f.link == layers.LinkTypeIPv4 || f.link == layers.LinkTypeIPv6 {
		f.link = layers.LinkTypeRaw
	}
	if f.link >= layers.LinkTypeMax {
		return d, unreadable
	}
	packet := gopacket.NewPacket(f.data, f.link, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
	network := packet.NetworkLayer()
	if network == nil {
		if packet.ErrorLayer() != nil {
			return d, unreadable
		}
		return d, otherTraffic
	}
	source, _ := netip.AddrFromSlice(network.NetworkFlow().Src().Raw())
	destination, _ := netip.AddrFromSlice(network.NetworkFlow().Dst().Raw())
	switch udp, _ := packet.Layer(layers.LayerTypeUDP).(*layers.UDP); {
	case udp != nil && (udp.DstPort == announce.Port || udp.DstPort == announce.CompanionPort):
		return prose.Datagram{
			From: netip.AddrPortFrom(source, uint16(udp.SrcPort)), To: netip.AddrPortFrom(destination, uint16(udp.DstPort)), Payload: udp.Payload, Arrived: f.Timestamp,
		}, ours
	case destination.IsMulticast() && packet.Layer(gopacket.LayerTypeFragment) != nil:
		return d, fragment
	case (udp == nil || udp.DstPort == 0) && packet.Metadata().Truncated && (destination.IsMulticast() || !destination.IsValid()):
		return d, unreadable
	}
	return d, otherTraffic
}

package dissect

import (
	"errors"
	"io"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/mcue/mcue/prose"
)

// Recorder writes pcapng. A socket shows no headers, so IP and UDP are made up from the addresses and ports.
// The TTL is not the real one.
type Recorder struct {
	file       *pcapgo.NgWriter
	interfaces []string
}

// NewRecorder writes the head of the file. Every datagram must come from one of the interfaces.
func NewRecorder(out io.Writer, interfaces []string) (*Recorder, error) {
	if len(interfaces) == 0 {
		return nil, errors.New("there is no interface to record")
	}
	describe := func(name string) pcapgo.NgInterface {
		return pcapgo.NgInterface{Name: name, LinkType: layers.LinkTypeRaw, SnapLength: longestFrame}
	}
	file, err := pcapgo.NewNgWriterInterface(out, describe(interfaces[0]), pcapgo.NgWriterOptions{})
	if err != nil {
		return nil, err
	}
	for _, name := range interfaces[1:] {
		if _, err := file.AddInterface(describe(name)); err != nil {
			return nil, err
		}
	}
	return &Recorder{file, interfaces}, file.Flush()
}

// Record leaves the file whole, so that it can be read at any moment.
func (r *Recorder) Record(d prose.Datagram) error {
	packet, err := ipPacket(d)
	if err != nil {
		return err
	}
	info := gopacket.CaptureInfo{
		Timestamp:      d.Arrived,
		CaptureLength:  len(packet),
		Length:         len(packet),
		InterfaceIndex: slices.Index(r.interfaces, d.Interface),
	}
	if err := r.file.WritePacket(info, packet); err != nil {
		return err
	}
	return r.file.Flush()
}

func ipPacket(d prose.Datagram) ([]byte, error) {
	const ttl = 255
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	}
	from, to := d.From.Addr().AsSlice(), d.To.Addr().AsSlice()
	if d.To.Addr().Is6() {
		ip = &layers.IPv6{Version: 6, HopLimit: ttl, NextHeader: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
	} else {
		ip = &layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(d.From.Port()), DstPort: layers.UDPPort(d.To.Port())}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return nil, err
	}
	packet := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	err := gopacket.SerializeLayers(packet, options, ip, udp, gopacket.Payload(d.Payload))
	return packet.Bytes(), err
}

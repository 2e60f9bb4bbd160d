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

// Recorder writes pcapng. A socket shows no headers, so IP and UDP are made up from the addresses and ports; the TTL is not the real one.
type Recorder struct {
	file       *pcapgo.NgWriter
	interfaces []string
}

// NewRecorder needs at least one interface.
func NewRecorder(out io.Writer, interfaces []string) (*Recorder, error) {
	describe := func(name string) pcapgo.NgInterface {
		return pcapgo.NgInterface{Name: name, LinkType: layers.LinkTypeRaw, TimestampResolution: 9}
	}
	file, err := pcapgo.NewNgWriterInterface(out, describe(interfaces[0]), pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "mcue monitor"}})
	for _, name := range interfaces[1:] {
		if err == nil {
			_, err = file.AddInterface(describe(name))
		}
	}
	if err != nil {
		return nil, err
	}
	return &Recorder{file, interfaces}, file.Flush()
}

// Record leaves the file whole, so that it can be read at any moment.
func (r *Recorder) Record(d prose.Datagram) error {
	const ttl = 255
	from, to := d.From.Addr().AsSlice(), d.To.Addr().AsSlice()
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv6{Version: 6, HopLimit: ttl, NextHeader: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
	if d.To.Addr().Is4() {
		ip = &layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
	}
	udp, packet := &layers.UDP{SrcPort: layers.UDPPort(d.From.Port()), DstPort: layers.UDPPort(d.To.Port())}, gopacket.NewSerializeBuffer()
	if err := errors.Join(udp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp, gopacket.Payload(d.Payload))); err != nil {
		return err
	}
	length := len(packet.Bytes())
	info := gopacket.CaptureInfo{Timestamp: d.Arrived, CaptureLength: length, Length: length, InterfaceIndex: slices.Index(r.interfaces, d.Interface)}
	return errors.Join(r.file.WritePacket(info, packet.Bytes()), r.file.Flush())
}

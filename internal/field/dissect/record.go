package dissect

import (
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"slices"

	"github.com/mcue/mcue/prose"
)

// Recorder writes pcapng. A socket shows no headers, so IP and UDP are made up from the addresses and ports; the TTL is not the real one.
type Recorder struct {
	out        io.Writer
	interfaces []string
}

// words writes each as 32 bits. The whole file is big-endian, as the packets are.
func words(values ...uint32) (data []byte) {
	for _, value := range values {
		data = binary.BigEndian.AppendUint32(data, value)
	}
	return data
}

func padded(data []byte) []byte { return slices.Concat(data, make([]byte, -len(data)&3)) }

func block(kind uint32, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	length := uint32(len(body) + 12)
	return slices.Concat(words(kind, length), body, words(length))
}

// NewRecorder writes the head of the file.
func NewRecorder(out io.Writer, interfaces []string) (*Recorder, error) {
	const version, unknownLength, endOfOptions = 1 << 16, math.MaxUint32, 0
	head := block(blockSection, words(byteOrderMagic, version, unknownLength, unknownLength))
	for _, name := range interfaces {
		head = append(head, block(blockInterface, words(uint32(linkRaw)<<16, longestFrame, optionName<<16|uint32(len(name))), padded([]byte(name)), words(endOfOptions))...)
	}
	_, err := out.Write(head)
	return &Recorder{out, interfaces}, err
}

// Record leaves the file whole, so that it can be read at any moment.
func (r *Recorder) Record(d prose.Datagram) error {
	packet, at := ipPacket(d), uint64(d.Arrived.UnixMicro())
	index, length := uint32(slices.Index(r.interfaces, d.Interface)), uint32(len(packet))
	_, err := r.out.Write(block(blockEnhanced, words(index, uint32(at>>32), uint32(at), length, length), padded(packet)))
	return err
}

func ipPacket(d prose.Datagram) []byte {
	const ttl = 255
	addresses, length := slices.Concat(d.From.Addr().AsSlice(), d.To.Addr().AsSlice()), uint32(udpHeader+len(d.Payload))
	udp := slices.Concat(words(uint32(d.From.Port())<<16|uint32(d.To.Port()), length<<16), d.Payload)
	// RFC 768: zero would mean that there is none.
	binary.BigEndian.PutUint16(udp[6:], cmp.Or(checksum(slices.Concat(addresses, words(length, protocolUDP), udp)), math.MaxUint16))
	if d.To.Addr().Is6() {
		return slices.Concat(words(6<<28, length<<16|protocolUDP<<8|ttl), addresses, udp)
	}
	header := slices.Concat(words(0x45<<24|(ipv4Header+length), 0, ttl<<24|protocolUDP<<16), addresses)
	binary.BigEndian.PutUint16(header[10:], checksum(header))
	return append(header, udp...)
}

// checksum is that of RFC 1071.
func checksum(data []byte) uint16 {
	sum := 0
	for pair := range slices.Chunk(padded(data), 2) {
		sum += be16(pair)
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}
